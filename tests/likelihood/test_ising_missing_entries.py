import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import gammaln, logsumexp

from skising import IsingModel, to_binary_params
from skising._data.patterns import Patterns
from skising._distributions.ising import missing as ising_missing
from skising._kernels.ising.energy import Energy
from skising._solvers.likelihood.exact import to_energy, to_vector
from skising._solvers.likelihood.missing import observed_loss, sampled_completion
from skising.exceptions import DataWarning
from tests.brute_force import draw_ising, enumerate_ising, random_ising

pytestmark = pytest.mark.filterwarnings("error")


def with_holes(X, share, seed=0):
    return np.where(np.random.default_rng(seed).random(X.shape) < share, np.nan, X)


def as_rows(X):
    return np.nan_to_num(X, nan=-1).astype(np.int8)


def as_energy(h, J):
    return Energy(*to_binary_params(h, J), np.zeros(len(h) + 1))


def marginals(h, J, X):
    """The log-probability of each row's observed entries, and its posterior over states."""
    exact = enumerate_ising(h, J)
    states = (exact.states > 0) * 1.0
    agrees = (X == 1) @ (1 - states.T) + (X == 0) @ states.T == 0
    joint = agrees * exact.prob
    return np.log(joint.sum(axis=1)), joint / joint.sum(axis=1, keepdims=True), states


@given(n=st.integers(1, 8), seed=st.integers(0, 1000), share=st.floats(0.1, 1))
def test_scores_and_imputations_match_enumeration(n, seed, share):
    h, J = random_ising(n, seed)
    X = with_holes(draw_ising(h, J, 20, seed), share, seed)
    model = IsingModel(missing="marginalize").fit_params(h, J)
    log_prob, posterior, states = marginals(h, J, X)
    assert_allclose(model.score_samples(X), log_prob, atol=1e-10)
    assert_allclose(model.impute(X), posterior @ states, atol=1e-10)


def test_gradient_and_hessian_match_finite_differences():
    h, J = random_ising(4, 0)
    patterns = Patterns.from_rows(as_rows(with_holes(draw_ising(h, J, 100, 0), 0.4)))
    b, W = to_binary_params(*random_ising(4, 1))
    theta = to_vector(W + np.diag(b))
    here = observed_loss(patterns, to_energy(theta, 4))
    for k, step in enumerate(1e-5 * np.eye(len(theta))):
        up, down = (observed_loss(patterns, to_energy(theta + s, 4)) for s in (step, -step))
        assert (up.value - down.value) / 2e-5 == pytest.approx(here.gradient[k], abs=1e-8)
        assert_allclose((up.gradient - down.gradient) / 2e-5, here.hessian[k], atol=1e-8)


@pytest.mark.parametrize("share", [0.2, 0.7])
def test_fit_is_a_fixed_point_of_em(share):
    X = with_holes(draw_ising(*random_ising(6, 0), 1000, 0), share)
    model = IsingModel(missing="marginalize").fit(X)
    _, posterior, states = marginals(model.h_, model.J_, X)
    refitted = IsingModel().fit(states, sample_weight=posterior.sum(axis=0))
    assert_allclose(model.J_, refitted.J_, atol=1e-8)
    assert model.n_iter_ < 15


def test_known_couplings_are_recovered_with_a_fifth_missing():
    h, J = random_ising(8, 0)
    X = with_holes(draw_ising(h, J, 20_000, 0), 0.2)
    exact = IsingModel(missing="marginalize").fit(X)
    simulated = IsingModel(missing="marginalize", method="mcmc", random_state=0).fit(X)
    pairs = np.triu_indices(8, 1)
    errors = exact.standard_errors().J[pairs]
    assert errors.max() < 0.025
    assert np.sqrt(np.mean(((exact.J_ - J)[pairs] / errors) ** 2)) < 1.3
    assert np.sqrt(np.mean(((simulated.J_ - exact.J_)[pairs] / errors) ** 2)) < 0.7


def test_sampled_completion_matches_enumeration():
    h, J = random_ising(6, 0)
    X = with_holes(draw_ising(h, J, 500, 0), 0.5)
    _, posterior, states = marginals(h, J, X)
    found = sampled_completion(Patterns.from_rows(as_rows(X)), 0, None, as_energy(h, J))
    assert_allclose(found.coactivation, (states.T * posterior.mean(axis=0)) @ states, atol=3e-3)


def test_units_that_are_constant_or_never_seen_stay_independent():
    X = with_holes(draw_ising(*random_ising(4, 0), 300, 0), 0.2)
    extra = np.column_stack([with_holes(np.zeros(300), 0.5), np.full(300, np.nan)])
    with pytest.warns(DataWarning):
        model = IsingModel(missing="marginalize").fit(np.hstack([X, extra]))
    assert_allclose(model.J_[:4, :4], IsingModel(missing="marginalize").fit(X).J_, atol=1e-9)
    n_seen = np.isfinite(extra[:, 0]).sum()
    assert_allclose(model.moments_.rates[4:], [0.5 / (n_seen + 1), 0.5])


@pytest.mark.parametrize("coupling", [0.1, 0.3, 0.6, 1.0])
def test_monte_carlo_sums_have_honest_errors(coupling, monkeypatch):
    energy = as_energy(*random_ising(30, 0, coupling=coupling))
    rng = np.random.default_rng(0)
    rows = rng.integers(2, size=(100, 30), dtype=np.int8)
    rows[rng.permuted(np.tile(np.arange(30) < 15, (100, 1)), axis=1)] = -1
    monkeypatch.setattr(ising_missing, "_ENUMERATED", 14)
    values, stderr, _ = ising_missing.sum_out(energy, rows, 0)
    rates = ising_missing.sum_out(energy, rows, 0, with_rates=True).rates
    alone = ising_missing.sum_out(energy, rows[7:8], 0)[0]
    assert_array_equal(alone, values[7:8])
    monkeypatch.setattr(ising_missing, "_ENUMERATED", 15)
    error = values - ising_missing.sum_out(energy, rows, 0)[0]
    simulated = stderr > 0
    assert simulated.sum() > 20
    assert 0.7 < np.sqrt(np.mean((error[simulated] / stderr[simulated]) ** 2)) < 1.3
    assert np.std(rates - ising_missing.sum_out(energy, rows, 0, with_rates=True).rates) < 0.01


def test_both_modes_of_a_ferromagnet_are_summed():
    n, field, coupling = 40, 0.01, 0.05
    energy = as_energy(np.full(n, field), coupling * (1 - np.eye(n)))
    K = np.arange(n + 1)
    log_terms = gammaln(n + 1) - gammaln(K + 1) - gammaln(n - K + 1)
    log_terms += energy.b[0] * K + energy.W[0, 1] * K * (K - 1) / 2
    rows = np.full((1, n), -1, np.int8)
    value, stderr, _ = ising_missing.sum_out(energy, rows, 0)
    assert abs(value[0] - logsumexp(log_terms)) < 4 * stderr[0] < 0.15
    rate = np.exp(log_terms - logsumexp(log_terms)) @ K / n
    assert_allclose(ising_missing.sum_out(energy, rows, 0, with_rates=True).rates, rate, atol=0.04)
