"""The domain verdict, chains from chosen starts, and the inverse through a latent Gaussian."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skising import (
    AdaptiveTAP,
    CoxModel,
    DichotomizedGaussian,
    IndependentModel,
    IsingModel,
    KPairwiseModel,
    OptimalCox,
    VariationalCox,
)
from skising._solvers.latent_field.inverse import invert_optimal
from skising.datasets import make_couplings
from skising.exceptions import ApproximationWarning
from skising.latent import gibbs_chains, latent_to_ising, mean_field_domain
from tests.brute_force import enumerate_ising, random_ising

H, J = random_ising(8, 0, coupling=0.12)
EXACT = enumerate_ising(H, J)


def true_error(h, J):
    true, pairs = enumerate_ising(h, J).covariance, np.triu_indices(len(h), 1)
    scale = np.sqrt(np.outer(np.diag(true), np.diag(true)))
    error = (AdaptiveTAP().fit_params(h, J).moments_.covariance - true) / scale
    return np.linalg.norm(error[pairs]) / np.linalg.norm((true / scale)[pairs])


@pytest.mark.parametrize("seed", range(4))
def test_the_estimated_error_of_adaptive_tap_is_near_the_true_one(seed):
    h, J = random_ising(12, seed, coupling=0.1)
    verdict = mean_field_domain(h, J)
    assert verdict
    assert verdict.error == pytest.approx(true_error(h, J), rel=0.35)
    assert not mean_field_domain(h, J, tolerance=verdict.error / 2)


def test_a_ferromagnet_is_outside_the_domain_because_of_its_second_mode():
    h, J = np.full(14, 0.02), make_couplings(14, J0=2.0, J=0.1, random_state=0)
    verdict = mean_field_domain(IsingModel().fit_params(h, J))
    assert true_error(h, J) > verdict.tolerance
    assert not verdict
    assert verdict.n_solutions >= 2
    assert verdict.mode_error > verdict.tolerance
    assert "Outside" in repr(verdict)


def test_the_verdict_needs_ising_parameters():
    with pytest.raises(TypeError, match="fitted estimator alone"):
        mean_field_domain(H)
    for model in (IndependentModel().fit_params(H), KPairwiseModel().fit_params(H, J, np.ones(9))):
        with pytest.raises(TypeError, match="not defined by Ising fields"):
            mean_field_domain(model)


def test_a_cox_model_of_adaptive_tap_beats_the_optimal_one():
    h, J = np.zeros(16), make_couplings(16, J0=0.3, J=0.3, random_state=0)
    matched = CoxModel().fit_moments(*AdaptiveTAP().fit_params(h, J).moments_)
    optimal, true = OptimalCox().fit_params(h, J), enumerate_ising(h, J).covariance
    errors = [np.abs(model.moments_.covariance - true).mean() for model in (matched, optimal)]
    assert errors[0] < errors[1] / 1.5


@pytest.mark.parametrize("start", [np.ones(8), VariationalCox().fit_params(H, J)])
def test_chains_reach_the_model_for_any_n_jobs(start):
    options = {"start": start, "n_sweeps": 400, "n_chains": 300, "thin": 2, "random_state": 0}
    spins = gibbs_chains(H, J, **options)
    assert_array_equal(spins, gibbs_chains(H, J, n_jobs=2, **options))
    assert spins.shape == (300, 200, 8)
    rows = spins[:, 5:].reshape(-1, 8)
    assert_allclose(rows.mean(axis=0), EXACT.mean, atol=0.02)
    assert_allclose(np.cov(rows.T), EXACT.covariance, atol=0.02)


def test_chains_keep_the_mode_that_they_start_in():
    starts = np.array([[1] * 30, [0] * 30])
    spins = gibbs_chains(np.zeros(30), np.full((30, 30), 0.2), start=starts, n_sweeps=20)
    assert_allclose(spins.mean(axis=(1, 2)), [1, -1], atol=0.02)


@pytest.mark.parametrize("start", [np.ones(7), np.full(8, 2), np.ones((0, 8))])
def test_bad_starts_are_refused(start):
    with pytest.raises(ValueError, match="start must be"):
        gibbs_chains(H, J, start=start, n_sweeps=1)


def test_the_closed_forms_invert_the_cox_approximations():
    h, found = latent_to_ising(VariationalCox().fit_params(H, J), method="variational")
    assert_allclose(h, H, atol=1e-8)
    assert_allclose(found, J, atol=1e-8)
    ising = IsingModel().fit_params(H, J)
    h, L = invert_optimal(ising.latent_params_, ising.moments_)
    assert_allclose(h, H, atol=1e-10)
    assert_allclose(L, ising.latent_J_, atol=1e-10)


@pytest.mark.parametrize("family", [CoxModel, DichotomizedGaussian])
def test_samples_of_a_latent_model_give_back_weak_couplings(family):
    model = family().fit_moments(EXACT.mean, EXACT.covariance)
    h, found = latent_to_ising(model, random_state=0)
    assert_allclose(h, H, atol=0.02)
    assert_allclose(found, J, atol=0.02)


def test_an_inverse_that_is_far_off_warns():
    model = CoxModel(latent_variance=20).fit_moments(EXACT.mean, EXACT.covariance)
    with pytest.warns(ApproximationWarning, match="method='samples'"):
        latent_to_ising(model, method="optimal")
    with pytest.raises(TypeError, match="no Gaussian latent field"):
        latent_to_ising(IsingModel().fit_params(H, J))
