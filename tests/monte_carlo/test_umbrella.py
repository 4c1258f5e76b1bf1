"""Rare bursts among more units than a proposal can learn, against exact sums."""

from functools import cache

import numpy as np
import pytest
from scipy import stats

from skising import IsingModel
from skising._distributions.ising.distribution import IsingDistribution
from skising._distributions.ising.gibbs_model import GibbsModel
from skising._distributions.ising.monte_carlo.search import search
from skising._distributions.ising.monte_carlo.umbrella import needs_an_umbrella, umbrella_sampler
from skising._values import spin_moments
from tests.block_models import with_rare_bursts
from tests.multimodal_models import assemble, free, group

pytestmark = pytest.mark.filterwarnings("error::skising.exceptions.SkisingWarning")
ENGINE = "skising._distributions.ising.monte_carlo"


@cache
def one_burst():
    return assemble([group(40, 0.2, 0.004), free(np.full(290, -4.0))])


def searched(exact):
    model = GibbsModel(IsingDistribution(exact.h, exact.J).energy)
    no_rows = np.empty((0, model.n_units), np.int8)
    return model, search(model, no_rows, np.random.default_rng(0))


@pytest.mark.parametrize("sign", [1, -1], ids=["of activity", "of silence"])
def test_log_z_and_samples_give_a_burst_its_weight(sign, monkeypatch):
    monkeypatch.delattr(f"{ENGINE}.engine.learn")
    monkeypatch.setattr(f"{ENGINE}.engine._MOMENT_ROWS", 2**18)
    exact = one_burst()
    model = IsingDistribution(sign * exact.h, exact.J)
    log_z, stderr = model.log_partition()
    assert abs(log_z - exact.log_z) < 4 * stderr < 0.01
    rows = model.sample(20_000, 0)
    n_bursts = round(len(rows) * exact.shares_in(sign * (rows - 0.5))[0])
    assert stats.binomtest(n_bursts, len(rows), exact.shares[0]).pvalue > 1e-4
    assert np.isfinite(model.log_prob(rows).values).all()


def test_short_runs_from_home_are_unbiased():
    exact = one_burst()
    sampler = umbrella_sampler(*searched(exact), 0, None)
    shares = [
        np.exp(batch.log_weights) @ (batch.rows.rows()[:, :40].sum(axis=1) > 20)
        for batch in (sampler.batch(200, seed) for seed in range(1000))
    ]
    assert np.median(shares) == 0
    assert abs(np.mean(shares) - exact.shares[0]) < 3.5 * stats.sem(shares) < exact.shares[0] / 2


@pytest.mark.parametrize(
    "hidden", [group(6, 3.0, 0.01), group(40, 0.6, 0.004)], ids=["at home", "behind another"]
)
def test_a_mode_that_the_count_does_not_open_is_left_to_jumps(hidden):
    model, found = searched(assemble([group(40, 0.2, 0.004), hidden, free(np.full(280, -3.0))]))
    assert needs_an_umbrella(found)
    assert umbrella_sampler(model, found, 0, None) is None


def test_one_mode_needs_none():
    assert not needs_an_umbrella(searched(assemble([free(np.full(330, -3.0))]))[1])


def test_a_fit_recovers_the_weight_of_bursts_whatever_n_jobs(monkeypatch):
    monkeypatch.setattr(f"{ENGINE}.umbrella.MAX_LEADING_UNITS", 0)
    monkeypatch.delattr("skising._solvers.likelihood.monte_carlo.point.learn")
    exact = with_rare_bursts([20, 20], [-4.2, -3.6], [[1.2, 1], [1, 0.8]], mass=0.001)
    one, two = (
        IsingModel(random_state=0, n_jobs=n).fit_moments(
            *spin_moments(exact.coactivation), n_samples=100_000
        )
        for n in (1, 2)
    )
    np.testing.assert_array_equal(one.J_, two.J_)
    assert one.converged_
    monkeypatch.undo()
    fresh = IsingModel(random_state=0).fit_params(one.h_, one.J_).sample(100_000, random_state=0)
    assert abs(np.sum((fresh > 0).sum(axis=1) >= 20) - 100) < 40
