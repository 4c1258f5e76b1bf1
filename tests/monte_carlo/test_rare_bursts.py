"""Models in which one row in hundreds has most units active, against exact sums."""

from functools import cache

import numpy as np
import pytest

from skising import IsingModel
from skising._distributions.ising.distribution import IsingDistribution
from skising._values import spin_moments
from tests.block_models import solve_blocks, with_rare_bursts
from tests.brute_force import enumerate_ising

pytestmark = pytest.mark.filterwarnings("error::skising.exceptions.SkisingWarning")


@cache
def bursty():
    return with_rare_bursts([20, 20], [-4.2, -3.6], [[1.2, 1], [1, 0.8]], mass=0.001)


def test_block_sums_match_enumeration():
    blocks = solve_blocks([3, 4], [-1.0, 0.3], np.array([[0.5, -0.2], [-0.2, 0.4]]))
    exact = enumerate_ising(blocks.h, blocks.J)
    assert blocks.log_z == pytest.approx(exact.log_z)
    np.testing.assert_allclose(
        spin_moments(blocks.coactivation).covariance, exact.covariance, atol=1e-12
    )


@pytest.mark.parametrize("seed", range(3))
def test_moments_samples_and_log_z_give_bursts_their_weight(seed):
    exact, pairs = bursty(), np.triu_indices(40, 1)
    model = IsingDistribution(exact.h, exact.J, seed=seed)
    estimate = model.moment_estimate(n_rows=200_000)
    truth = spin_moments(exact.coactivation).covariance
    z = (estimate.moments.covariance - truth)[pairs] / estimate.stderr.covariance[pairs]
    assert np.sqrt(np.mean(z**2)) < 2.5
    assert estimate.moments.covariance[pairs].mean() == pytest.approx(truth[pairs].mean(), rel=0.1)
    n_bursts = np.sum(model.sample(100_000, seed).sum(axis=1) >= 20)
    assert abs(n_bursts - 100) < 35
    log_z, stderr = model.log_partition()
    assert abs(log_z - exact.log_z) < 4 * stderr < 0.03


def test_a_fit_to_shared_input_matches_the_data_by_enumeration():
    rng = np.random.default_rng(0)
    X = 0.4 * rng.normal(size=(200_000, 1)) + rng.normal(size=(200_000, 24)) > 2.1
    model = IsingModel(random_state=0, max_iter=2000, n_jobs=2).fit(X)
    data = X.T.astype(float) @ X / len(X)
    z = (model.moments_.coactivation - data) / np.sqrt(data / len(X))
    assert model.converged_
    assert np.sqrt(np.mean(z**2)) < 0.8


def test_a_fit_recovers_the_weight_of_bursts_whatever_n_jobs():
    moments = spin_moments(bursty().coactivation)
    one, two = (
        IsingModel(random_state=0, max_iter=2000, n_jobs=n).fit_moments(*moments, n_samples=100_000)
        for n in (1, 2)
    )
    np.testing.assert_array_equal(one.J_, two.J_)
    assert one.converged_
    assert abs(np.sum((one.sample(100_000, random_state=0) > 0).sum(axis=1) >= 20) - 100) < 40
