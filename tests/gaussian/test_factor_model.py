import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import log_ndtr, log_softmax, logsumexp
from sklearn.utils.estimator_checks import check_estimator

import skising
from skising import DichotomizedGaussian, IndependentModel, compare_models
from skising._warnings import collect_warnings
from skising.exceptions import ApproximationWarning, SkisingWarning
from tests.brute_force import all_spins
from tests.estimators.catalog import quietly
from tests.gaussian.blocks import Blocks
from tests.gaussian.one_factor import FACTOR, OneFactor

pytestmark = pytest.mark.filterwarnings("error")


def factor_model(k, **options):
    return DichotomizedGaussian(n_components=k, random_state=0, **options)


def planted(n_units, k, seed=0):
    rng = np.random.default_rng(seed)
    slopes = rng.normal(0, 0.9 / np.sqrt(k), (n_units, k))
    loadings = slopes / np.sqrt(1 + np.sum(slopes**2, axis=1, keepdims=True))
    correlation = loadings @ loadings.T
    np.fill_diagonal(correlation, 1)
    return DichotomizedGaussian(random_state=1).fit_params(
        rng.normal(-0.7, 0.4, n_units), correlation
    )


def test_planted_factors_come_back_from_moments_and_from_data():
    truth = planted(25, 3)
    correlation = truth.latent_params_.covariance
    from_moments = factor_model(3).fit_moments(*truth.moments_)
    assert_allclose(from_moments.latent_params_.covariance, correlation, atol=1e-4)
    model = factor_model(3).fit(truth.sample(40_000, random_state=0))
    assert_allclose(model.latent_params_.covariance, correlation, atol=0.04)
    gram = model.components_ @ model.components_.T
    assert_allclose(gram, np.diag(np.sort(np.diag(gram))[::-1]), atol=1e-9)
    shared = model.components_.T @ model.components_
    assert_allclose(np.triu(shared, 1), np.triu(model.latent_params_.covariance, 1), atol=1e-12)


def test_with_few_rows_it_beats_the_full_model():
    X = planted(60, 2).sample(700, random_state=0)
    with quietly():
        result = compare_models(
            [factor_model(2), DichotomizedGaussian()], X.tolist(), cv=2, random_state=0
        )
    assert result.table.index[0].startswith("DichotomizedGaussian(n_components=2")


@settings(max_examples=10)
@given(seed=st.integers(0, 999), k=st.integers(1, 3))
def test_scores_sum_to_one_and_match_the_full_model(seed, k):
    full = planted(7, k, seed)
    with collect_warnings():
        model = factor_model(k).fit_params(*full.latent_params_)
    p = np.exp(model.score_samples(all_spins(7)))
    assert p.sum() == pytest.approx(1, abs=2e-3)
    assert_allclose(p, np.exp(full.score_samples(all_spins(7))), rtol=0.02, atol=1e-5)


@pytest.mark.parametrize(
    ("sizes", "loading", "link"),
    [([30] * 5, 0.99, 0), ([40] * 8, (0.3, 0.9), 0.5), ([500], 0.5, 0)],
)
def test_blocks_agree_with_quadrature(sizes, loading, link):
    exact = Blocks(sizes, loading, 0.2, link=link)
    model = factor_model(len(sizes)).fit_params(exact.mean, exact.covariance)
    rows = (model.sample(60, random_state=0) > 0).astype(int)
    score = model.score_with_error(rows)
    assert abs(score.value - exact.log_prob(rows).mean()) < 3 * score.stderr < 0.01


@pytest.mark.parametrize("n_components", [3, None])
def test_overlapping_groups_agree_with_quadrature(n_components):
    rng = np.random.default_rng(0)
    loadings = rng.uniform(0.3, 1, (90, 3)) * (np.arange(90)[:, None] % 3 != np.arange(3))
    loadings *= 0.97 / np.linalg.norm(loadings, axis=1, keepdims=True)
    covariance = loadings @ loadings.T + (1 - 0.97**2) * np.eye(90)
    model = factor_model(n_components).fit_params(np.full(90, -1.0), covariance)
    rows = np.unique(model.sample(40, random_state=0) > 0, axis=0).astype(int)
    grid = np.stack(np.meshgrid(*[np.arange(-5, 5, 0.15)] * 3), axis=-1).reshape(-1, 3)
    grid = grid[np.linalg.norm(grid, axis=1) < 5]
    levels = (grid @ loadings.T - 1) / np.sqrt(1 - 0.97**2)
    terms = rows @ log_ndtr(levels).T + (1 - rows) @ log_ndtr(-levels).T
    exact = logsumexp(terms + log_softmax(-np.sum(grid**2, axis=1) / 2), axis=1)
    score = model.score_with_error(rows)
    assert abs(score.value - exact.mean()) < 3 * score.stderr < 0.02


def test_factors_and_missing_entries_agree_with_quadrature():
    exact = OneFactor.random(False, 30, seed=0)
    model = factor_model(1, missing="marginalize").fit_params(exact.mean, exact.covariance)
    rows = (model.sample(20, random_state=0) > 0).astype(float)
    rows[np.random.default_rng(0).random(rows.shape) < 0.3] = np.nan
    rows[0] = np.nan
    assert_allclose(model.components_[0], exact.loadings, atol=1e-6)
    assert_allclose(model.score_samples(rows), exact.log_prob(rows), atol=3e-3)
    assert_allclose(model.transform(rows)[:, 0], exact._posterior(rows) @ FACTOR, atol=0.01)
    assert_allclose(model.impute(rows), exact.impute(rows), atol=3e-3)


def test_a_score_depends_on_the_seed_and_the_row_alone(tmp_path):
    X = pd.DataFrame(planted(37, 3).sample(500, random_state=0)).add_prefix("unit")
    with quietly():
        model, threaded = factor_model(3).fit(X), factor_model(3, n_jobs=2).fit(X)
    skising.save(model, tmp_path / "model")
    for other in (threaded, skising.load(tmp_path / "model")):
        assert_array_equal(other.score_samples(X), model.score_samples(X))
    assert model.score(X[7:8]) == model.score_samples(X)[7]
    factors = model.set_output(transform="pandas").transform(X[:4])
    assert list(factors) == [f"dichotomizedgaussian{k}" for k in range(3)]


def test_constant_and_duplicate_units_leave_every_pattern_possible():
    X = planted(6, 2).sample(300, random_state=0)
    X = np.column_stack([X, X[:, 0], -X[:, 1], -np.ones(300)])
    with quietly():
        model = factor_model(3).fit(X)
    assert model.converged_
    assert model.latent_params_.covariance[0, 6] > 0.9
    assert model.score([[1, 1, 1, 1, 1, 1, -1, 1, 1]]) > -500


def test_too_few_components_for_given_parameters_warn():
    with pytest.warns(ApproximationWarning, match="moved a correlation"):
        factor_model(1).fit_params(*planted(10, 3).latent_params_)


@pytest.mark.parametrize("k", [0, 1.5, "auto", 4])
def test_a_bad_number_of_components_is_refused(k):
    with pytest.raises(ValueError, match="n_components"):
        factor_model(k).fit(all_spins(3))


def test_check_estimator():
    with quietly():
        check_estimator(factor_model(1), on_skip=None)


def test_a_comparison_names_the_factor_model_before_it_fits_a_slow_one():
    X = np.zeros((15_000, 3000), np.int8)
    with pytest.raises(SkisingWarning, match=r"DichotomizedGaussian may .* hours.*n_components=10"):
        compare_models([IndependentModel(), DichotomizedGaussian()], X)
