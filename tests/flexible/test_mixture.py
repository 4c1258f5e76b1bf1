"""The Bernoulli mixture, against its formula and against data of known classes."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from skising import BernoulliMixture
from skising.exceptions import ConvergenceWarning, DataWarning

WEIGHTS = np.array([0.6, 0.25, 0.1, 0.05])
RATES = np.random.default_rng(0).beta(0.6, 1, (4, 30))


def draw(n_rows, seed, missing=0.0):
    rng = np.random.default_rng(seed)
    classes = rng.choice(4, n_rows, p=WEIGHTS)
    X = rng.random((n_rows, 30)) < RATES[classes]
    return np.where(rng.random(X.shape) < missing, np.nan, X)


def joint(weights, rates, X):
    return weights * np.nanprod(X[:, None] * rates + (1 - X[:, None]) * (1 - rates), axis=2)


@pytest.mark.parametrize("missing", [0, 0.3])
def test_it_finds_the_classes_and_their_number(missing):
    X = draw(5000, 1, missing)
    model = BernoulliMixture(missing="marginalize", random_state=0).fit(X)
    assert model.n_components_ == 4
    assert_allclose(model.weights_, WEIGHTS, atol=4 * np.sqrt(0.25 / 5000))
    rows_seen = 5000 * (1 - missing) * WEIGHTS[:, None]
    assert np.all(np.abs(model.rates_ - RATES) < 4 * np.sqrt(0.25 / rows_seen))
    assert np.mean(model.predict(X) == joint(WEIGHTS, RATES, X).argmax(axis=1)) > 0.99


def test_independent_units_get_one_component():
    X = np.random.default_rng(0).random((3000, 12)) < np.linspace(0.05, 0.9, 12)
    assert BernoulliMixture(random_state=0).fit(X).n_components_ == 1


@pytest.mark.filterwarnings("ignore::skising.exceptions.DataWarning")
@settings(max_examples=8)
@given(seed=st.integers(0, 999), size=st.integers(1, 20), missing=st.sampled_from([0, 0.2, 0.9]))
def test_scores_posteriors_and_imputations_follow_the_formula(seed, size, missing):
    X = draw(200, seed, missing)
    model = BernoulliMixture(size, missing="marginalize", random_state=seed).fit(X)
    p = joint(model.weights_, model.rates_, X)
    posterior = p / p.sum(axis=1, keepdims=True)
    assert p.shape == (200, size)
    assert_allclose(model.score_samples(X), np.log(p.sum(axis=1)), atol=1e-9)
    assert_allclose(model.predict_proba(X), posterior, atol=1e-9)
    assert_allclose(model.impute(X), np.where(np.isnan(X), posterior @ model.rates_, X), atol=1e-9)


def test_the_fit_is_a_stationary_point_of_the_posterior():
    X = draw(1000, 2, 0.2)[:, :8]
    model = BernoulliMixture(2, alpha=5, tol=0, missing="marginalize", random_state=0).fit(X)
    overall = (np.nansum(X, axis=0) + 0.5) / (np.isfinite(X).sum(axis=0) + 1)

    def objective(rates):
        prior = 5 * np.sum(overall * np.log(rates) + (1 - overall) * np.log1p(-rates))
        return np.log(joint(model.weights_, rates, X).sum(axis=1)).sum() + prior

    for step in 1e-3 * np.eye(16).reshape(16, 2, 8):
        moved = objective(model.rates_ + step), objective(model.rates_ - step)
        assert max(moved) < objective(model.rates_)


def test_groups_keep_it_from_memorising_repeated_rows():
    X = np.repeat(np.random.default_rng(0).random((60, 15)) < 0.5, 20, axis=0)
    model = BernoulliMixture(random_state=0)
    assert model.fit(X).score(X) > -5
    assert model.fit(X, groups=np.arange(1200) // 20).score(X) < -9
    with pytest.warns(DataWarning, match="one group"):
        model.fit(X, groups=np.zeros(1200))


def test_an_unfinished_fit_warns():
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        model = BernoulliMixture(9, max_iter=1, tol=0, random_state=0).fit(draw(500, 0))
    assert not model.converged_


def test_sparse_rows():
    X = draw(500, 0)
    model = BernoulliMixture(3, random_state=0).fit(sparse.csr_array(X))
    assert_array_equal(model.predict(sparse.csr_array(X)), model.predict_proba(X).argmax(axis=1))
    with pytest.raises(ValueError, match="toarray"):
        model.predict_proba(sparse.csr_array(X))
