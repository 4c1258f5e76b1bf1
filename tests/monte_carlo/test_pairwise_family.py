"""The Monte Carlo fit's features, against sums over every state."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skising._data.patterns import Statistics
from skising._kernels.ising.energy import Energy
from skising._kernels.packed import PackedRows
from skising._solvers.likelihood.monte_carlo.pairwise import PairwiseFamily
from skising._solvers.likelihood.objective import LikelihoodProblem, Penalty
from tests.brute_force import all_spins

N_UNITS = 7
STATES = (all_spins(N_UNITS) > 0).astype(np.int8)


def probabilities(energy):
    x = STATES.astype(float)
    weights = np.exp(
        x @ energy.b + np.sum(x @ energy.W * x, axis=1) / 2 + energy.potential[STATES.sum(axis=1)]
    )
    return weights / weights.sum()


def random_energy(rng, has_counts):
    """Some of its units are mostly active, and some mostly silent."""
    W = np.triu(rng.normal(0, 0.7, (N_UNITS, N_UNITS)), 1)
    potential = has_counts * rng.normal(0, 0.5, N_UNITS + 1)
    return Energy(rng.permutation(np.linspace(-3, 3, N_UNITS)), W + W.T, potential)


def family_and_features(rng, has_counts):
    p = probabilities(random_energy(rng, has_counts))
    statistics, counts = Statistics((STATES.T * p) @ STATES, None), STATES.sum(axis=1)
    frequencies = np.bincount(counts, p) if has_counts else None
    family = PairwiseFamily(LikelihoodProblem(statistics, Penalty(), frequencies))
    rarer = STATES ^ (statistics.rates > 0.5)
    centred = rarer - p @ rarer
    i, j = np.tril_indices(N_UNITS)
    pairs = np.where(i == j, rarer[:, i], centred[:, i] * centred[:, j])
    return family, np.hstack([pairs, np.eye(N_UNITS + 1)[counts]]) if has_counts else pairs


@pytest.mark.parametrize("has_counts", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_conditional_probabilities_leave_every_mean_as_it_is(seed, has_counts):
    rng = np.random.default_rng(seed)
    family, features = family_and_features(rng, has_counts)
    energy = random_energy(rng, has_counts)
    p = probabilities(energy)
    found = family.mean(family.model(family.theta(energy)), PackedRows.of(STATES), p)
    assert_allclose(found, p @ features, atol=2e-6)


@pytest.mark.parametrize("has_counts", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_a_step_changes_log_weights_by_its_product_with_the_features(seed, has_counts):
    rng = np.random.default_rng(seed)
    family, features = family_and_features(rng, has_counts)
    step = rng.normal(size=features.shape[1])
    assert_allclose(family.along(step)(PackedRows.of(STATES)), features @ step, atol=1e-12)
