import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat
from scipy.optimize import minimize

from skising import AdaptiveTAP, CoxModel, DichotomizedGaussian
from skising._solvers.moment_matching.correlation_repair import repair_correlation
from skising._warnings import collect_warnings
from skising.datasets import make_couplings
from skising.exceptions import ApproximationWarning, DataWarning
from skising.latent import cox_to_dichotomized, dichotomized_to_cox
from tests.gaussian.one_factor import OneFactor

pytestmark = pytest.mark.filterwarnings("error::skising.exceptions.SkisingWarning")
both_families = pytest.mark.parametrize("family", [DichotomizedGaussian, CoxModel])


def random_correlated(n_units, seed, level=-0.5, ridge=0.5):
    rng = np.random.default_rng(seed)
    root = np.hstack([rng.normal(0, 0.6, (n_units, 3)), np.sqrt(ridge) * np.eye(n_units)])
    root /= np.linalg.norm(root, axis=1)[:, None]
    return rng.normal(level, 0.6, n_units), root @ root.T


def draw_signs(mean, covariance, n_rows):
    return np.random.default_rng(0).multivariate_normal(mean, covariance, n_rows) > 0


def assert_same_moments(found, expected, atol):
    assert_allclose(found.mean, expected.mean, atol=atol, rtol=0)
    assert_allclose(found.covariance, expected.covariance, atol=atol, rtol=0)


@given(rho=st.floats(-1, 1))
@example(rho=1 - 1e-15)
def test_balanced_pairs_follow_the_arcsine_law(rho):
    c = 2 / np.pi * np.arcsin(rho)
    with collect_warnings():
        model = DichotomizedGaussian().fit_moments([0, 0], [[1, c], [c, 1]])
    assert_allclose(model.tetrachoric_[0, 1], rho, atol=1e-9)
    assert_allclose(model.moments_.covariance[0, 1], c, atol=1e-6)


@given(seed=st.integers(0, 999), level=st.floats(-2, 2))
def test_exact_moments_give_back_the_parameters(seed, level):
    mean, correlation = random_correlated(6, seed, level, ridge=1.5)
    with collect_warnings():
        moments = DichotomizedGaussian().fit_params(mean, correlation).moments_
        signs = DichotomizedGaussian().fit_moments(*moments)
        moments = CoxModel().fit_params(mean, 3 * correlation).moments_
        cox = CoxModel(latent_variance=3).fit_moments(*moments)
    assert_allclose(signs.latent_params_.mean, mean, atol=1e-8)
    assert_allclose(signs.latent_params_.covariance, correlation, atol=1e-4)
    assert_allclose(cox.latent_params_.mean, mean, atol=1e-8)
    assert_allclose(cox.latent_params_.covariance, 3 * correlation, atol=1e-8)


@both_families
def test_valid_data_are_matched_exactly(family):
    X = draw_signs(*random_correlated(8, 0), 20_000)
    model = family().fit(X)
    assert_allclose(model.moments_.coactivation, X.T @ (X / len(X)), atol=1e-10)
    assert model.repair_.least_eigenvalue > 0
    assert model.repair_.z < 1e-6


@pytest.mark.parametrize("integrals", ["quadrature", "closed_form"])
def test_cox_stands_in_for_adaptive_tap_with_the_least_variance(integrals):
    h, J = np.linspace(-0.5, 0.5, 100), make_couplings(100, random_state=0)
    moments = AdaptiveTAP().fit_params(h, J).moments_
    model = CoxModel(integrals=integrals).fit_moments(*moments)
    assert_same_moments(model.moments_, moments, 1e-9)
    assert_same_moments(model.distribution_moments(), moments, 0.003)
    variance = model.latent_params_.covariance[0, 0]
    smaller = CoxModel(latent_variance=0.99 * variance, integrals=integrals).fit_moments(*moments)
    assert smaller.repair_.least_eigenvalue < 0 < model.repair_.least_eigenvalue


def test_independent_spins_need_no_latent_variance():
    model = CoxModel().fit_moments([0.5, -0.2], np.diag([0.75, 0.96]))
    assert_allclose(model.latent_params_.mean, np.arctanh([0.5, -0.2]))
    assert not model.latent_params_.covariance.any()


def test_too_small_a_variance_warns_and_keeps_the_rates():
    with pytest.warns(ApproximationWarning, match="Raise latent_variance"):
        model = CoxModel(latent_variance=[0.1, 0.2]).fit_moments([0, 0], [[1, 0.6], [0.6, 1]])
    assert_allclose(np.diag(model.latent_params_.covariance), [0.1, 0.2])
    assert_allclose(model.moments_.mean, 0, atol=1e-12)
    assert_allclose(model.repair_.covariance_shift, 0.6 - model.moments_.covariance[0, 1])
    assert model.latent_params_.covariance[0, 1] > 0.99 * np.sqrt(0.02)


def test_the_repair_finds_the_minimum():
    rng, upper = np.random.default_rng(0), np.triu_indices(4, 1)
    estimate, precision = np.array([0.9, 0.9, 0.2, -0.6, 0.5, -0.7]), 10 ** rng.uniform(1, 3, 6)

    def matrix(entries, diagonal=1):
        half = np.zeros((4, 4))
        half[upper] = entries
        return half + half.T + diagonal * np.eye(4)

    def loss(entries):
        eigenvalues = np.linalg.eigvalsh(matrix(entries))
        if eigenvalues[0] <= 0:
            return 1e9
        return precision @ (entries - estimate) ** 2 / 2 - 4 * np.log(eigenvalues).sum()

    found = repair_correlation(matrix(estimate), matrix(precision, 0), 4)
    assert found.converged
    assert_allclose(found.correlation, matrix(minimize(loss, np.zeros(6)).x), atol=2e-3)


@both_families
def test_a_repair_of_noise_stays_within_sampling_error(family):
    X = draw_signs(*random_correlated(40, 0, level=0, ridge=0.3), 400)
    with collect_warnings() as warnings:
        model = family().fit(X)
    assert {type(warning) for warning in warnings} <= {DataWarning}
    assert model.repair_.least_eigenvalue < 0 < np.linalg.eigvalsh(model.latent_params_[1])[0]
    both, pairs = X.T @ (X / len(X)), np.triu_indices(40, 1)
    z = (model.moments_.coactivation - both) / np.sqrt(np.maximum(both - both**2, 1 / 400) / 400)
    assert_allclose(model.repair_.z, np.sqrt(np.mean(z[pairs] ** 2)))
    assert model.repair_.z <= 1
    assert_allclose(model.moments_.rates, X.mean(axis=0), atol=1e-10)


@both_families
def test_moments_outside_the_family_warn(family):
    # One unit at a time, or else all: more exclusive than correlations of -1/5 can make them.
    X = np.vstack([np.eye(6), np.ones((1, 6))])
    with pytest.warns(ApproximationWarning, match="sampling error"):
        model = family().fit(X, sample_weight=[1e4] * 6 + [100])
    assert model.repair_.z > 1


def degenerate_data():
    X = draw_signs(*random_correlated(5, 1), 2000)
    return {
        "constant": np.column_stack([X, np.zeros(2000), np.ones(2000)]),
        "duplicate": np.column_stack([X, X[:, 0]]),
        "never together": np.array([[1, 0]] * 30 + [[0, 1]] * 30 + [[0, 0]] * 40),
        "one unit": X[:, :1],
        "one row": X[:1],
        "all ones": np.ones((20, 4)),
        "wide": draw_signs(*random_correlated(30, 1), 15),
    }


@both_families
@pytest.mark.parametrize("name", degenerate_data())
def test_degenerate_data_give_finite_results_and_one_warning(family, name):
    X = degenerate_data()[name]
    with collect_warnings() as warnings:
        model = family(random_state=0).fit(X)
        rows = np.vstack([X[:3], np.ones(X.shape[1]), np.arange(X.shape[1]) % 2])
        scores = model.score_samples(rows)
    assert (scores > -300).all()
    assert [type(warning) for warning in warnings] == [DataWarning]


def test_an_empty_cell_is_kept_in_tetrachoric_and_smoothed_in_the_model():
    with pytest.warns(DataWarning):
        model = DichotomizedGaussian().fit(degenerate_data()["never together"])
    assert model.tetrachoric_[0, 1] == -1
    assert_allclose(model.moments_.coactivation[0, 1], 0.5 / 100)


def test_parameters_are_recovered_with_a_fifth_missing():
    exact = OneFactor.random(False, 8, seed=0)
    scales = np.sqrt(np.diag(exact.covariance))
    X = draw_signs(exact.mean, exact.covariance, 60_000).astype(float)
    X[np.random.default_rng(1).random(X.shape) < 0.2] = np.nan
    model = DichotomizedGaussian(missing="marginalize", random_state=0).fit(X)
    assert_allclose(model.latent_params_.mean, exact.mean / scales, atol=0.025)
    assert_allclose(model.tetrachoric_, exact.covariance / np.outer(scales, scales), atol=0.035)
    assert_allclose(model.impute(X[:20]), exact.impute(X[:20]), atol=0.02)
    assert_allclose(model.score(X[:50]), exact.log_prob(X[:50]).mean(), atol=0.01)


def test_an_empty_row_changes_nothing():
    X = degenerate_data()["duplicate"].astype(float)
    with collect_warnings():
        complete = DichotomizedGaussian().fit(X)
        padded = DichotomizedGaussian(missing="marginalize").fit(np.vstack([X, [np.nan] * 6]))
    assert_allclose(padded.tetrachoric_, complete.tetrachoric_, atol=1e-8)
    assert_allclose(padded.latent_params_[1], complete.latent_params_[1], atol=1e-6)


def test_pairs_never_observed_together_warn():
    X = draw_signs(*random_correlated(3, 0), 500).astype(float)
    X[:250, 0] = X[250:, 1] = np.nan
    with pytest.warns(DataWarning, match=r"never observed together: \(0, 1\)"):
        assert DichotomizedGaussian(missing="marginalize").fit(X).tetrachoric_[0, 1] == 0


@both_families
def test_an_indefinite_covariance_is_refused(family):
    with pytest.raises(ValueError, match="positive semidefinite"):
        family().fit_params([0, 0], [[1, 2], [2, 1]])


@pytest.mark.parametrize("value", [0, -1, "least", [1, 2, 3], [1, 0], np.nan])
def test_bad_latent_variances_are_refused(value):
    with pytest.raises(ValueError, match="latent_variance"):
        CoxModel(latent_variance=value).fit_moments([0, 0], np.eye(2))


def test_conversions_keep_the_moments():
    mean, correlation = random_correlated(6, 0, level=-2)
    moments = CoxModel().fit_params(mean, 2 * correlation).moments_
    signs = cox_to_dichotomized(mean, 2 * correlation)
    assert_same_moments(DichotomizedGaussian().fit_params(*signs).moments_, moments, 1e-10)
    assert_same_moments(
        CoxModel().fit_params(*dichotomized_to_cox(*signs)).moments_, moments, 1e-10
    )
    assert_allclose(dichotomized_to_cox(*signs, latent_variance=2)[1], 2 * correlation, atol=1e-7)


def test_the_probit_rule():
    mean, correlation = random_correlated(6, 0)
    moments = CoxModel().fit_params(mean, correlation).moments_
    signs = cox_to_dichotomized(mean, correlation, method="probit")
    assert_same_moments(DichotomizedGaussian().fit_params(*signs).moments_, moments, 0.02)
    back = dichotomized_to_cox(*signs, method="probit")
    assert_array_equal(back.mean, mean)
    assert_allclose(back.covariance, correlation)
    scaled = dichotomized_to_cox(signs.mean / 10, signs.covariance / 100, method="probit")
    assert_same_moments(CoxModel().fit_params(*scaled).moments_, moments, 0.02)


def test_the_retina_repair_beats_flooring_eigenvalues(real_data):
    repeats = loadmat(real_data / "bint_fishmovie32_100.mat")["bint"].transpose(0, 2, 1)[..., 80:]
    train, test = repeats[:238].reshape(-1, 80), repeats[238:].reshape(-1, 80)[::31]
    with collect_warnings() as warnings:
        model = DichotomizedGaussian(random_state=0).fit(train)
    assert ApproximationWarning in map(type, warnings)
    eigenvalues, vectors = np.linalg.eigh(model.tetrachoric_)
    floored = (vectors * np.maximum(eigenvalues, 0.1)) @ vectors.T
    mean = model.latent_params_.mean * np.sqrt(np.diag(floored))
    assert model.score(test) > DichotomizedGaussian(random_state=0).fit_params(mean, floored).score(
        test
    )
