import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from skising import LogGaussianCox
from skising.exceptions import ApproximationWarning, DataWarning

pytestmark = pytest.mark.filterwarnings("error::skising.exceptions.SkisingWarning")

MEAN = np.array([0.5, -1.0, 0.0])
COVARIANCE = np.array([[0.4, 0.2, -0.1], [0.2, 0.6, 0.0], [-0.1, 0.0, 0.3]])


def draw_counts(n_rows, covariance=COVARIANCE):
    rng = np.random.default_rng(0)
    return rng.poisson(np.exp(rng.multivariate_normal(MEAN, covariance, n_rows)))


def test_a_fit_matches_the_moments_and_recovers_the_field():
    X = draw_counts(200_000)
    model = LogGaussianCox().fit(X)
    assert_allclose(model.moments_.mean, X.mean(axis=0))
    assert_allclose(model.moments_.covariance, np.cov(X.T, bias=True), atol=1e-10)
    assert_allclose(model.latent_params_.mean, MEAN, atol=0.02)
    assert_allclose(model.latent_params_.covariance, COVARIANCE, atol=0.03)


def test_samples_have_the_stated_moments():
    model = LogGaussianCox().fit_params(MEAN, COVARIANCE)
    X = model.sample(300_000, random_state=0)
    assert_allclose(X.mean(axis=0), model.moments_.mean, rtol=0.01)
    assert_allclose(np.cov(X.T), model.moments_.covariance, rtol=0.02, atol=0.01)
    assert_array_equal(model.sample(5, random_state=1), model.sample(5, random_state=1))
    assert_allclose(
        LogGaussianCox().fit_moments(*model.moments_).latent_params_[1], COVARIANCE, atol=1e-12
    )


def test_weights_repeats_and_sparse_input_agree():
    X, weights = draw_counts(3000), np.arange(3000) % 3
    repeated = LogGaussianCox().fit(np.repeat(X, weights, axis=0))
    weighted = LogGaussianCox().fit(sparse.csc_array(X), sample_weight=weights)
    assert_allclose(weighted.latent_params_.covariance, repeated.latent_params_.covariance)


def test_plain_poisson_counts_give_no_warning():
    model = LogGaussianCox().fit(draw_counts(20_000, np.zeros((3, 3))))
    assert_allclose(model.latent_params_.covariance, 0, atol=0.05)


def test_underdispersed_counts_warn_and_keep_their_means():
    X = np.minimum(draw_counts(5000), 1)
    with pytest.warns(ApproximationWarning, match="less variable than Poisson"):
        model = LogGaussianCox().fit(X)
    assert_allclose(model.moments_.mean, X.mean(axis=0))
    assert np.linalg.eigvalsh(model.latent_params_.covariance)[0] > -1e-12


def test_a_silent_unit_is_named_and_changes_nothing_else():
    X = pd.DataFrame(draw_counts(5000), columns=list("abc"))
    with pytest.warns(DataWarning, match=r"Silent units: \[quiet\]"):
        model = LogGaussianCox().fit(X.assign(quiet=0))
    assert_allclose(model.moments_.covariance[:3, :3], np.cov(X.T, bias=True), atol=1e-8)
    assert_allclose(model.moments_.mean[3], 0.5 / 5000)


def test_bad_input_leaves_the_earlier_fit():
    model = LogGaussianCox().fit_params(MEAN, COVARIANCE)
    with pytest.raises(ValueError, match="Negative"):
        model.fit([[1, -1], [0, 1]])
    with pytest.raises(ValueError, match="Impossible moments"):
        model.fit_moments([1, 1], [[3, -2], [-2, 3]])
    assert model.sample(2).shape == (2, 3)
