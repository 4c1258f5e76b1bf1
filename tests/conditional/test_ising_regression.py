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


def blocks_of_ten(coupling):
    parts = [planted(10, 1, seed, coupling)[0] for seed in range(10)]
    model = IsingRegression(random_state=0).fit_params(
        np.vstack([part.coef_ for part in parts]),
        np.concatenate([part.intercept_ for part in parts]),
        block_diag(*[part.J_ for part in parts]),
    )
    return model, parts


@pytest.mark.parametrize("coupling", [0.05, 0.15])
def test_a_hundred_units_are_normalised_for_every_row(coupling):
    (model, parts), X = blocks_of_ten(coupling), np.random.default_rng(0).normal(size=(60, 2))
    y = model.sample(X, random_state=0)
    exact = sum(p.score_samples(X, y[:, 10 * k : 10 * k + 10]) for k, p in enumerate(parts))
    found, (mean, stderr) = model.score_samples(X, y), model.score_with_error(X, y)
    assert abs(mean - exact.mean()) < min(3.5 * stderr, 0.01)
    assert np.std(found - exact) < 1.4 * stderr * np.sqrt(60)
    assert_array_equal(model.score_samples(X[5:2:-1], y[5:2:-1]), found[5:2:-1])


def test_a_hundred_units_have_the_rates_of_their_blocks():
    (model, parts), X = blocks_of_ten(0.1), np.random.default_rng(0).normal(size=(10, 2))
    rates = np.hstack([part.predict_proba(X) for part in parts])
    assert np.abs(model.predict_proba(X) - rates).mean() < 0.01


def two_modes(n_rows):
    """30 like units that are all off or all on, with signs flipped, and the exact log Z."""
    n, signs = 30, np.random.default_rng(0).choice([-1, 1], 30)
    h, J = to_spin_params(np.full(n, -5.9), 0.4 * (1 - np.eye(n)))
    X, totals = np.linspace(0, 0.06, n_rows)[:, None], 2 * np.arange(n + 1) - n
    ways = -gammaln((n + totals) / 2 + 1) - gammaln((n - totals) / 2 + 1) + gammaln(n + 1)
    log_weights = ways + (h[0] + X) * totals + J[0, 1] * (totals**2 - n) / 2
    model = IsingRegression(random_state=0)
    model.fit_params(signs[:, None], signs * h, J * np.outer(signs, signs))
    return model, X, np.tile(-signs, (n_rows, 1)), log_weights[:, 0] - logsumexp(log_weights, 1)


def test_too_many_rows_with_a_second_mode_are_not_scored_in_silence():
    model, X, y, _ = two_modes(200)
    with pytest.warns(MonteCarloWarning, match="modes"):
        model.score(X, y)


def test_a_mask_and_a_short_fit_are_respected():
    truth, X = planted(4, 500)
    y, mask = truth.sample(X, random_state=0), np.kron(np.eye(2), np.ones((2, 2))) > 0
    assert_array_equal(IsingRegression(mask=mask).fit(X, y).J_ != 0, mask & ~np.eye(4, dtype=bool))
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        assert not IsingRegression(max_iter=1).fit(X, y).converged_
