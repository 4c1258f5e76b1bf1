"""The Bernoulli GLM, against scikit-learn's logistic regression and against its own definition."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from skising import IndependentModel, IndependentRegression
from skising.exceptions import ConvergenceWarning, DataWarning

pytestmark = pytest.mark.filterwarnings("error")


def planted(X, n_units, spread, seed=0):
    rng = np.random.default_rng(seed)
    coef = rng.normal(0, spread, (n_units, X.shape[1]))
    return (rng.random((X.shape[0], n_units)) < expit(2 * (X @ coef.T) - 1)).astype(np.int8)


def designs():
    rng = np.random.default_rng(1)
    dense, levels = rng.normal(size=(1500, 4)), np.eye(300)[rng.integers(300, size=1500)]
    return {
        "dense": dense,
        "correlated": dense @ (np.ones((4, 4)) + 0.05 * np.eye(4)) / 2,
        "levels among others": sparse.csr_array(np.hstack([dense[:, :2], levels, dense[:, 2:]])),
        "many sparse": sparse.csr_array(1.0 * (rng.random((1500, 280)) < 0.02)),
    }


@pytest.mark.parametrize("name", designs())
def test_it_matches_logistic_regression_at_the_same_penalty(name):
    X, alpha = designs()[name], 0.003
    y = planted(X, 34, 0.4)
    model = IndependentRegression(covariate_alpha=alpha, tol=1e-11).fit(X, y)
    for unit in (0, 33):
        peer = LogisticRegression(C=4 / (alpha * len(y)), solver="newton-cholesky", tol=1e-10)
        peer.fit(X, y[:, unit])
        assert_allclose(2 * model.coef_[unit], peer.coef_[0], atol=1e-4)
        assert_allclose(model.predict_proba(X)[:, unit], peer.predict_proba(X)[:, 1], atol=1e-5)


@pytest.mark.parametrize("name", ["dense", "levels among others"])
@pytest.mark.parametrize("spread", [0.15, 0.6])
def test_the_automatic_ridge_finds_the_spread_of_the_true_weights(name, spread):
    X = designs()[name]
    model = IndependentRegression().fit(X, planted(X, 32, spread))
    assert (model.covariate_alpha_ * 1500) ** -0.5 == pytest.approx(spread, rel=0.2)


def test_useless_covariates_cost_nothing():
    X = designs()["many sparse"]
    y = planted(X, 6, 0.0)
    model, static = (
        IndependentRegression().fit(X[:1000], y[:1000]),
        IndependentModel().fit(y[:1000]),
    )
    assert model.score(X[1000:], y[1000:]) == pytest.approx(static.score(y[1000:]), abs=0.01)


def test_constant_collinear_and_distant_columns_change_no_prediction():
    X = designs()["dense"]
    y = planted(X, 3, 0.5)
    expected = IndependentRegression(covariate_alpha=0).fit(X, y).predict_proba(X)
    awkward = np.column_stack([X + 1e7, X[:, 0] - X[:, 1], np.full(len(X), 0.3), 0 * X[:, 0]])
    model = IndependentRegression(covariate_alpha=0).fit(awkward, y)
    assert_allclose(model.predict_proba(awkward), expected, atol=1e-4)
    assert_array_equal(model.coef_[:, -2:], 0)


def test_a_separating_covariate_is_held_by_the_ridge_or_named():
    X = designs()["dense"]
    y = np.column_stack([planted(X, 1, 0.5), X[:, 0] > 0])
    model = IndependentRegression().fit(X[:1000], y[:1000])
    assert np.isfinite(model.score(X[1000:], y[1000:]))
    assert (model.predict(X[1000:])[:, 1] == y[1000:, 1]).mean() > 0.98
    with pytest.warns(ConvergenceWarning, match=r"separate the active rows of the units \[1\]"):
        assert not IndependentRegression(covariate_alpha=0).fit(X, y).converged_


def test_a_constant_unit_gets_half_a_pseudocount():
    X = designs()["dense"]
    y = np.column_stack([planted(X, 1, 0.5), np.zeros(len(X)), np.ones(len(X))])
    with pytest.warns(DataWarning, match="Silent"):
        model, static = IndependentRegression().fit(X, y), IndependentModel().fit(y)
    assert_allclose(model.intercept_[1:], static.h_[1:], atol=1e-8)
    assert_allclose(model.coef_[1:], 0, atol=1e-8)


def test_covariates_of_very_different_scales_are_pointed_out():
    X = designs()["dense"]
    with pytest.warns(DataWarning, match="x2 spans"):
        IndependentRegression().fit(X * [1, 1, 1e5, 1], planted(X, 3, 0.5))


def test_too_few_steps_are_reported():
    X = designs()["dense"]
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        IndependentRegression(max_iter=1, covariate_alpha=0.01).fit(X, planted(X, 3, 1.0))
