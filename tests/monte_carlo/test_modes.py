"""Models with several modes, against exact sums. `benchmarks.accuracy.modes` runs many more."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import gammaln, logsumexp

from skising import IsingModel, KPairwiseModel
from skising._distributions.ising.distribution import IsingDistribution
from skising._distributions.ising.gibbs_model import GibbsModel
from skising.exceptions import MonteCarloWarning
from tests.brute_force import enumerate_ising, random_ising
from tests.multimodal_models import (
    KINDS,
    assemble,
    competing,
    fixed_count,
    free,
    group,
    make_multimodal,
    two_rare_groups,
)

pytestmark = pytest.mark.filterwarnings("error::skising.exceptions.MonteCarloWarning")


def assert_matches(exact, n_rows):
    model = IsingModel(random_state=0).fit_params(exact.h, exact.J)
    log_z, stderr = model.log_partition()
    assert abs(log_z - exact.log_z) < 4 * stderr < 0.03
    counts = np.rint(n_rows * exact.shares_in(model.sample(n_rows, random_state=0))).astype(int)
    for count, share in zip(counts, exact.shares, strict=True):
        assert stats.binomtest(count, n_rows, share).pvalue > 1e-4


def flipped(h, J, seed):
    signs = np.random.default_rng(seed).choice([-1.0, 1.0], len(h))
    return signs * h, np.outer(signs, signs) * J


def assemblies(n_rows, sizes, share=0.05):
    rng = np.random.default_rng(0)
    is_on = np.repeat(rng.random((n_rows, len(sizes))) < share, sizes, axis=1)
    return (rng.random(is_on.shape) < np.where(is_on, 0.9, 0.03)).astype(np.int8)


def test_the_generated_models_match_enumeration():
    parts = [competing([3, 4], [2.0, 1.5], [0.2, 0.1], 0.5), group(3, 2, 0.3), fixed_count(4, 2, 5)]
    model = assemble(parts, np.random.default_rng(0))
    exact = enumerate_ising(model.h, model.J)
    assert model.log_z == pytest.approx(exact.log_z)
    np.testing.assert_allclose(exact.prob @ (exact.states @ model.groups.T > 0), model.shares)


def test_two_rare_groups():
    assert two_rare_groups().log_z == pytest.approx(139.1732, abs=1e-4)
    assert_matches(two_rare_groups(), 50_000)


@pytest.mark.parametrize("seed", range(len(KINDS)), ids=KINDS)
def test_log_z_and_shares_of_each_kind(seed):
    assert_matches(make_multimodal(seed, max_units=70), 30_000)


def test_rare_modes_that_chains_leave_within_a_few_sweeps():
    brief = [group(3, 5.6, 0.001), group(3, 4.5, 0.001), group(4, 3.0, 0.001)]
    assert_matches(assemble([group(20, 0.8, 0.1), *brief], np.random.default_rng(0)), 200_000)


def test_a_shallow_mode_among_many_units_is_left_to_sweeps(monkeypatch):
    monkeypatch.delattr("skising._distributions.ising.monte_carlo.engine.learn")
    assert_matches(assemble([group(20, 0.26, 0.02), free(np.full(320, -3.0))]), 10_000)


def test_modes_that_a_count_potential_makes():
    k = np.arange(41)
    counts = 0.7 * stats.binom.pmf(k, 40, 0.01) + 0.3 * stats.binom.pmf(k, 40, 0.4)
    potential = np.log(counts) - gammaln(41) + gammaln(k + 1) + gammaln(41 - k)
    model = KPairwiseModel(random_state=0).fit_params(np.zeros(40), np.zeros((40, 40)), potential)
    log_z, stderr = model.log_partition()
    assert abs(log_z - logsumexp(np.log(counts))) < min(4 * stderr, 0.03)
    is_up = (model.sample(20_000, random_state=0) > 0).sum(axis=1) > 5
    assert is_up.mean() == pytest.approx(counts[6:].sum(), abs=0.015)


@pytest.mark.parametrize(("n_records", "thin"), [(40, 1), (14, 3), (3, 20)])
def test_pair_flips_keep_the_distribution_and_free_a_fixed_count(n_records, thin):
    stiff, (h, J) = assemble([fixed_count(6, 2, 40.0)]), random_ising(6, 0)
    parameters = stiff.h + h, stiff.J + J, np.sin(np.arange(7))
    model = GibbsModel(IsingDistribution(*parameters).energy)
    starts = np.tile(np.array([1, 1, 0, 0, 0, 0], np.int8), (4000, 1))
    records = model.sweep(starts, n_records, thin, np.random.default_rng(0))
    assert records.shape == (n_records, 4000, 6)
    np.testing.assert_allclose(
        2 * records[-1].mean(axis=0) - 1, enumerate_ising(*parameters).mean, atol=0.06
    )


@pytest.mark.filterwarnings("ignore::skising.exceptions.RunawayModeWarning")
@settings(max_examples=4)
@given(st.sampled_from(["mcmc", "pseudolikelihood"]), st.integers(0, 1000))
def test_flipping_spins_leaves_log_z_of_a_fit_within_its_error(method, seed):
    fitted = IsingModel(method=method, random_state=seed).fit(assemblies(2000, [10, 18]))
    mirror = IsingModel(random_state=seed + 1).fit_params(*flipped(fitted.h_, fitted.J_, seed))
    one, other = fitted.log_partition(), mirror.log_partition()
    assert abs(one.value - other.value) < 4 * np.hypot(one.stderr, other.stderr) < 0.03


def test_a_fit_gives_assemblies_their_shares():
    X = assemblies(5000, [12, 24], share=0.02)
    model = IsingModel(tol=0.3, random_state=0).fit(X)
    rows = model.sample(50_000, random_state=0)
    assert model.converged_
    for units in (slice(12), slice(12, None)):
        found, wanted = (np.mean(x[:, units].mean(axis=1) > 0.5) for x in (rows, X))
        assert found == pytest.approx(wanted, rel=0.2)


class TestAModeThatTheSearchMisses:
    """The search is made to start from silence, from which no chain reaches the group's mode."""

    exact, on = assemble([group(40, 1.0, 0.5)]), np.ones((1, 40), np.int8)

    @pytest.fixture(autouse=True)
    def blind_search(self, monkeypatch):
        monkeypatch.setattr(GibbsModel, "disturb", lambda self, states, rng: 0 * states)

    def test_a_landmark_repairs_it(self):
        model = IsingDistribution(self.exact.h, self.exact.J, landmarks=self.on)
        assert model.log_partition().value == pytest.approx(self.exact.log_z, abs=0.02)

    def test_scoring_a_row_in_it_warns(self):
        with pytest.warns(MonteCarloWarning, match="rows lie in one that the search missed"):
            IsingDistribution(self.exact.h, self.exact.J).log_prob(self.on)
