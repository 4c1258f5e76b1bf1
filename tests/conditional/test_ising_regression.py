"""The Ising model given covariates, against enumeration, finite differences and planted truths."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag
from scipy.special import gammaln, logsumexp

from skising import IsingModel, IsingRegression, to_spin_params
from skising.exceptions import ConvergenceWarning, MonteCarloWarning
from tests.brute_force import all_spins, enumerate_ising, random_ising

pytestmark = pytest.mark.filterwarnings("error")


def planted(n_units, n_rows, seed=0, coupling=0.3, drive=0.5, **params):
    rng = np.random.default_rng(seed)
    h, J = random_ising(n_units, seed, coupling)
    np.fill_diagonal(J, 0)
    model = IsingRegression(**params).fit_params(rng.normal(0, drive, (n_units, 2)), h, J)
    return model, rng.normal(size=(n_rows, 2))


def fields(model, X):
    return model.intercept_ + X @ model.coef_.T


@given(st.integers(1, 7), st.integers(0, 99), st.sampled_from([0.3, 3.0, 300.0]))
def test_few_units_match_enumeration(n_units, seed, scale):
    model, X = planted(n_units, 2, seed, coupling=scale, drive=scale)
    states = all_spins(n_units)
    for x, h in zip(X, fields(model, X), strict=True):
        exact = enumerate_ising(h, model.J_)
        scores = model.score_samples(np.tile(x, (len(states), 1)), states)
        assert_allclose(scores, exact.log_prob, atol=1e-8)
        assert_allclose(model.given(x).score_samples(states), exact.log_prob, atol=1e-8)
        assert_allclose(model.predict_proba([x])[0], (1 + exact.mean) / 2, atol=1e-9)


@pytest.mark.parametrize("method", ["exact", "mcmc"])
def test_samples_follow_the_scores(method):
    model, X = planted(4, 2, coupling=0.6, method=method, random_state=0)
    which = np.arange(40_000) % 2
    codes = (model.sample(X[which], random_state=0) > 0) @ [8, 4, 2, 1]
    for k, h in enumerate(fields(model, X)):
        expected = 20_000 * enumerate_ising(h, model.J_).prob
        found = np.bincount(codes[which == k], minlength=16)
        assert np.abs((found - expected) / np.sqrt(expected + 1)).max() < 4


def test_the_exact_fit_is_a_maximum_of_the_stated_objective():
    truth, X = planted(4, 400)
    y = truth.sample(X, random_state=0)
    model = IsingRegression(alpha=0.02, covariate_alpha=0.05).fit(X, y)

    def objective(coef, intercept, J):
        exact = [enumerate_ising(h, J).log_z for h in intercept + X @ coef.T]
        energies = np.sum(y * (intercept + X @ coef.T + y @ J / 2), axis=1)
        return np.mean(exact - energies) + 0.025 * np.sum(coef**2) + 0.005 * np.sum(J**2)

    rng, best = np.random.default_rng(0), (model.coef_, model.intercept_, model.J_)
    for k in range(3):
        step = 1e-4 * rng.normal(size=best[k].shape)
        step = np.triu(step, 1) + np.triu(step, 1).T if k == 2 else step
        up, down = ([*best[:k], best[k] + sign * step, *best[k + 1 :]] for sign in (1, -1))
        assert abs(objective(*up) - objective(*down)) / 2e-4 < 1e-5


def test_the_monte_carlo_fit_agrees_with_the_exact_one_whatever_the_threads():
    truth, X = planted(8, 5000)
    y = truth.sample(X, random_state=0)
    exact = IsingRegression().fit(X, y)
    one, two = (IsingRegression(method="mcmc", random_state=0, n_jobs=n).fit(X, y) for n in (1, 2))
    assert_array_equal(one.J_, two.J_)
    # Sampling error alone costs half a nat for each of the 52 parameters.
    same = IsingRegression().fit_params(one.coef_, one.intercept_, one.J_)
    assert abs(exact.score(X, y) - same.score(X, y)) * len(X) < 0.05 * 52 / 2
    assert_allclose(exact.J_, truth.J_, atol=0.1)


@pytest.mark.parametrize("n_units", [8, 30])
def test_shared_drive_is_not_taken_for_couplings(n_units):
    X = np.random.default_rng(0).choice([-1.0, 0.0, 1.0], size=(20_000, 1))
    truth = IsingRegression().fit_params(
        np.full((n_units, 1), 0.7), np.full(n_units, -0.3), np.zeros((n_units, n_units))
    )
    y, pairs = truth.sample(X, random_state=0), np.triu_indices(n_units, 1)
    static = IsingModel(method="pseudolikelihood").fit(y).J_[pairs].mean()
    found = IsingRegression(random_state=0).fit(X, y).J_[pairs]
    assert static * n_units > 0.7
    assert abs(found.mean()) < 0.05 * static
    assert found.std() < 0.013


def blocks_of_ten(coupling, method="mcmc"):
    parts = [planted(10, 1, seed, coupling)[0] for seed in range(10)]
    model = IsingRegression(method=method, random_state=0).fit_params(
        np.vstack([part.coef_ for part in parts]),
        np.concatenate([part.intercept_ for part in parts]),
        block_diag(*[part.J_ for part in parts]),
    )
    return model, parts


def exact_scores(parts, X, y):
    return sum(part.score_samples(X, y[:, 10 * k : 10 * k + 10]) for k, part in enumerate(parts))


@pytest.mark.parametrize(("coupling", "n_rows"), [(0.05, 200), (0.15, 100), (0.3, 20)])
def test_a_hundred_units_are_normalised_for_every_row(coupling, n_rows):
    (model, parts), X = blocks_of_ten(coupling), np.random.default_rng(0).normal(size=(n_rows, 2))
    y = model.sample(X, random_state=0)
    found = model._row_log_prob(X, y)
    errors = found.values - exact_scores(parts, X, y)
    assert abs(errors.mean()) < min(3.5 * found.mean(np.ones(n_rows)).stderr, 0.01)
    assert 0.6 < np.sqrt(np.mean((errors / found.row_stderr) ** 2)) < 1.4
    assert_array_equal(model.score_samples(X[4:2:-1], y[4:2:-1]), found.values[4:2:-1])


def test_a_hundred_units_have_the_rates_of_their_blocks():
    (model, parts), X = blocks_of_ten(0.1), np.random.default_rng(0).normal(size=(10, 2))
    rates = np.hstack([part.predict_proba(X) for part in parts])
    assert np.abs(model.predict_proba(X) - rates).mean() < 0.01


def test_small_uncoupled_blocks_are_exact_in_any_order():
    (model, parts), rng = blocks_of_ten(1.0, "auto"), np.random.default_rng(0)
    X, order = rng.normal(size=(2, 2))[np.arange(4000) % 2], rng.permutation(100)
    model.fit_params(model.coef_[order], model.intercept_[order], model.J_[np.ix_(order, order)])
    y, rates = model.sample(X, random_state=0), model.predict_proba(X[:1])[0]
    assert_allclose(model.score_samples(X, y), exact_scores(parts, X, y[:, order.argsort()]))
    assert_allclose(rates, np.hstack([part.predict_proba(X[:1])[0] for part in parts])[order])
    assert_allclose((y[::2] > 0).mean(axis=0), rates, atol=0.05)


def two_modes():
    """30 like units, all off or all on, with signs flipped; and the exact law of their sum."""
    n, signs = 30, np.random.default_rng(0).choice([-1, 1], 30)
    h, J = to_spin_params(np.full(n, -5.9), 0.4 * (1 - np.eye(n)))
    X, totals = np.linspace(0, 0.1, 4)[:, None], 2 * np.arange(n + 1) - n
    ways = -gammaln((n + totals) / 2 + 1) - gammaln((n - totals) / 2 + 1) + gammaln(n + 1)
    log_weights = ways + (h[0] + X) * totals + J[0, 1] * (totals**2 - n) / 2
    model = IsingRegression(random_state=0)
    model.fit_params(signs[:, None], signs * h, J * np.outer(signs, signs))
    return model, X, signs, log_weights - logsumexp(log_weights, axis=1, keepdims=True)


def test_modes_that_no_chain_crosses_get_their_weights():
    model, X, signs, exact = two_modes()
    found = model._row_log_prob(X, np.tile(-signs, (4, 1)))
    assert (np.abs(found.values - exact[:, 0]) < np.minimum(3.5 * found.row_stderr, 0.1)).all()
    is_on = model.sample(np.repeat(X, 300, axis=0), random_state=0) @ signs > 0
    shares = np.exp(exact[:, 16:]).sum(axis=1)
    assert_allclose(is_on.reshape(4, 300).mean(axis=1), shares, atol=0.08)
    assert shares[0] < 0.1 < 0.9 < shares[-1]


def test_annealing_owns_up_to_its_error_where_units_are_all_but_frozen():
    model, X = planted(12, 300, coupling=1.0, drive=2.0, method="mcmc", random_state=0)
    exact = IsingRegression().fit_params(model.coef_, model.intercept_, model.J_)
    y = exact.sample(X, random_state=0)
    found = model._row_log_prob(X, y)
    simulated = found.row_stderr > 0
    z = (found.values - exact.score_samples(X, y))[simulated] / found.row_stderr[simulated]
    assert simulated.sum() > 250
    assert np.sqrt(np.mean(z**2)) < 1.3


def test_doubtful_rows_go_to_the_static_model_or_are_reported(monkeypatch):
    monkeypatch.setattr(
        "skising._distributions.ising.annealing.particles._LEAST_EFFECTIVE_SHARE", 2
    )
    (model, X), y = planted(4, 101, method="mcmc", random_state=0), np.ones((101, 4))
    exact = enumerate_ising(fields(model, X)[0], model.J_).log_prob[-1]
    assert model.score_with_error(X[:1], y[:1]) == pytest.approx((exact, 0))
    with pytest.warns(MonteCarloWarning, match="modes"):
        model.score(X, y)


def test_a_fit_that_weighs_its_modes_wrongly_says_so():
    rng = np.random.default_rng(0)
    y = rng.random((1000, 22)) < np.where(rng.random((1000, 1)) < 0.2, 0.85, 0.02)
    with pytest.warns(ConvergenceWarning, match="did not cross"):
        IsingRegression(tol=100, random_state=0).fit(rng.integers(2, size=(1000, 1)), y)


def test_a_mask_and_a_short_fit_are_respected():
    truth, X = planted(4, 500)
    y, mask = truth.sample(X, random_state=0), np.kron(np.eye(2), np.ones((2, 2))) > 0
    assert_array_equal(IsingRegression(mask=mask).fit(X, y).J_ != 0, mask & ~np.eye(4, dtype=bool))
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        assert not IsingRegression(max_iter=1).fit(X, y).converged_
