import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit, softmax

from skising._kernels.counting import coactivation_of
from skising._kernels.ising import gibbs
from skising._kernels.ising.energy import Energy
from skising._kernels.ising.gibbs import Target, sweep
from skising._kernels.ising.gibbs_loops import fill_logistic
from tests.brute_force import all_spins, random_ising


@pytest.fixture(params=["flips", "lanes"])
def either_loop(request, monkeypatch):
    monkeypatch.setattr(gibbs, "_flip_cycles", lambda _: 0 if request.param == "flips" else np.inf)


def random_energy(n, seed):
    b, W = random_ising(n, seed, coupling=2 / np.sqrt(n))
    return Energy(b, W, np.random.default_rng(seed).normal(0, 0.5, n + 1))


def test_noise_is_standard_logistic():
    noise = np.empty(400_000, np.float32)
    fill_logistic(noise, np.empty(200_000, np.uint64), np.uint64(7))
    assert stats.kstest(noise, "logistic").pvalue > 0.01
    assert abs(np.corrcoef(noise[1:], noise[:-1])[0, 1]) < 0.005


@pytest.mark.usefixtures("either_loop")
@pytest.mark.parametrize("beta", [0.0, 0.4, 1.0])
def test_chains_reach_the_tempered_distribution(beta):
    energy, reference = random_energy(6, 0), np.linspace(-1, 1, 6)
    states = (all_spins(6) > 0).astype(np.int8)
    expected = softmax(beta * energy.log_weights(states) + (1 - beta) * states @ reference)
    starts, rng = np.zeros((50_001, 6), np.int8), np.random.default_rng(0)
    ends = sweep(Target.of(energy, reference), starts, np.full(40, beta), rng).states
    observed = np.bincount(ends @ (1 << np.arange(6))[::-1], minlength=64)
    assert stats.chisquare(observed, expected * len(ends)).pvalue > 0.001


@pytest.mark.usefixtures("either_loop")
@pytest.mark.parametrize("n", [1, 31, 32, 33, 70])
def test_tracked_log_weights_match_the_recorded_states(n, monkeypatch):
    monkeypatch.setattr(gibbs, "_CYCLES_PER_CALL", 1e6)
    energy, rng = random_energy(n, n), np.random.default_rng(0)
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
