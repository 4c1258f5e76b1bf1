from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit, logit, softmax

from skising._kernels.counting import coactivation_of
from skising._kernels.ising import gibbs
from skising._kernels.ising.energy import Energy
from skising._kernels.ising.gibbs import Target, sweep
from skising._kernels.noise import fill_logistic, new_streams
from tests.brute_force import all_spins, random_ising


@pytest.fixture(params=["flips", "lanes"])
def either_loop(request, monkeypatch):
    monkeypatch.setattr(gibbs, "_flip_cycles", lambda _: 0 if request.param == "flips" else np.inf)


def random_energy(n, seed, potential=0.5):
    b, W = random_ising(n, seed, coupling=2 / np.sqrt(n))
    return Energy(b, W, np.random.default_rng(seed).normal(0, potential, n + 1))


def test_noise_is_standard_logistic():
    noise = np.empty(400_000, np.float32)
    fill_logistic(noise, new_streams(np.random.default_rng(7)))
    assert stats.kstest(noise, "logistic").pvalue > 0.01
    for lag in (1, 32):
        assert abs(np.corrcoef(noise[lag:], noise[:-lag])[0, 1]) < 0.005


def xoshiro128_plus_plus(state):
    def rotated(word, k):
        return (word << k | word >> 32 - k) % 2**32

    while True:
        yield (rotated((state[0] + state[3]) % 2**32, 7) + state[0]) % 2**32
        shifted = (state[1] << 9) % 2**32
        for target, source in [(2, 0), (3, 1), (1, 2), (0, 3)]:
            state[target] ^= state[source]
        state[2], state[3] = state[2] ^ shifted, rotated(state[3], 11)


def test_each_lane_is_the_logit_of_its_own_generator_to_the_far_tails():
    streams, noise = new_streams(np.random.default_rng(0)), np.empty((50, 32), np.float32)
    states = streams.view(np.uint32).reshape(4, 32)
    states[:, :2] = [[0, 2**31], [1, 1], [1, 1], [0, 2**31]]  # The first words are the extremes.
    words = np.array([list(islice(xoshiro128_plus_plus(s), 50)) for s in states.T.tolist()]).T
    for half in np.split(noise, 2):
        fill_logistic(half.ravel(), streams)
    expected = np.where(words < 2**31, -1, 1) * logit((words % 2**31 + 0.5) / 2**32)
    assert min(expected[0, 0], -expected[0, 1]) > 22
    np.testing.assert_allclose(noise, expected, atol=3e-6)


@pytest.mark.usefixtures("either_loop")
@pytest.mark.parametrize("beta", [0.0, 0.4, 1.0])
@pytest.mark.parametrize("potential", [0.0, 0.5])
def test_chains_reach_the_tempered_distribution(beta, potential):
    energy, reference = random_energy(6, 0, potential), np.linspace(-1, 1, 6)
    states = (all_spins(6) > 0).astype(np.int8)
    expected = softmax(beta * energy.log_weights(states) + (1 - beta) * states @ reference)
    starts, rng = np.zeros((50_001, 6), np.int8), np.random.default_rng(0)
    ends = sweep(Target.of(energy, reference), starts, np.full(40, beta), rng).states
    observed = np.bincount(ends @ (1 << np.arange(6))[::-1], minlength=64)
    assert stats.chisquare(observed, expected * len(ends)).pvalue > 0.001


@pytest.mark.usefixtures("either_loop")
@pytest.mark.parametrize("n", [1, 31, 32, 33, 70])
@pytest.mark.parametrize("potential", [0.0, 0.5])
def test_tracked_log_weights_match_the_recorded_states(n, potential, monkeypatch):
    monkeypatch.setattr(gibbs, "_CYCLES_PER_CALL", 1e6)
    energy, rng = random_energy(n, n, potential), np.random.default_rng(0)
    starts = rng.integers(2, size=(37, n), dtype=np.int8)
    run = sweep(Target.of(energy), starts, 150, rng, thin=3)
    visited = np.concatenate([starts[None], run.records])
    expected = [energy.log_weights(rows) - energy.potential[0] for rows in visited]
    np.testing.assert_allclose(run.excess[::3], expected, atol=1e-3)
    np.testing.assert_array_equal(run.states, run.records[-1])


@pytest.mark.usefixtures("either_loop")
def test_rare_units_fire_at_their_rate():
    energy = Energy(np.full(40, -9.0), np.zeros((40, 40)), np.zeros(41))
    run = sweep(Target.of(energy), np.zeros((64, 40), np.int8), 4000, np.random.default_rng(0), 1)
    assert stats.binomtest(int(run.records.sum()), run.records.size, expit(-9)).pvalue > 0.001


@pytest.mark.parametrize("states", [np.zeros((2, 5), np.int8), np.full((2, 6), -1, np.int8)])
def test_wrong_states_never_reach_a_loop(states):
    with pytest.raises(ValueError, match="0/1 states of 6 units"):
        sweep(Target.of(random_energy(6, 0)), states, 1, np.random.default_rng(0))


@given(st.integers(1, 1200), st.integers(1, 40))
def test_bitwise_pair_counts_equal_a_matrix_product(n_rows, n_units):
    rows = np.random.default_rng(n_rows).integers(2, size=(n_rows, n_units), dtype=np.int8)
    np.testing.assert_allclose(coactivation_of(rows), rows.T.astype(float) @ rows / n_rows)
