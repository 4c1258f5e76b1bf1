import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from skising import (
    AdaptiveTAP,
    IndependentModel,
    IsingModel,
    NaiveMeanField,
    OptimalCox,
    VariationalCox,
)
from skising._solvers.latent_field.variational_cox import VariationalCoxEquations
from skising.exceptions import ApproximationWarning
from tests.brute_force import all_spins, draw_ising, enumerate_ising, random_ising
from tests.mean_field.methods import REFERENCE, ferromagnet, reference_inputs

each_reference = pytest.mark.parametrize("name", REFERENCE)
each_wrapper = pytest.mark.parametrize("wrapper", [VariationalCox, OptimalCox])
quiet = pytest.mark.filterwarnings("ignore::skising.exceptions.ApproximationWarning")


@each_reference
@pytest.mark.parametrize("solver", ["anderson", "damped"])
@quiet
def test_variational_reference_values(name, solver):
    h, J = reference_inputs(name)
    model = VariationalCox(diagonal="given", solver=solver).fit_params(h, J)
    expected = min(REFERENCE[name]["variational_cox"], key=lambda s: np.abs(s["m"]).sum())
    found = {
        "m": model.moments_.mean,
        "C": model.moments_.covariance,
        "mu": model.latent_params_.mean,
        "Sigma": model.latent_params_.covariance,
        "C_cox": model.distribution_moments().covariance,
        "logZ_bound": model.log_partition_bound_ + np.trace(J) / 2,
    }
    for key, value in found.items():
        assert_allclose(value, expected[key], rtol=0, atol=1e-8, err_msg=key)
    gaps = np.abs(np.subtract(expected["C_cox"], expected["C"]))[np.triu_indices(len(h), 1)]
    assert model.discrepancy_ == pytest.approx(gaps.mean(), abs=1e-8)


@each_reference
def test_optimal_reference_values(name):
    model = OptimalCox(diagonal="given").fit_params(*reference_inputs(name))
    found = (*model.latent_params_, *model.moments_)
    for key, value in zip(("mu", "Sigma", "m_cox", "C_cox"), found, strict=True):
        assert_allclose(value, REFERENCE[name]["optimal_cox"][key], rtol=0, atol=1e-8, err_msg=key)


def test_more_starts_find_every_minimum_of_the_two_spin_model():
    h, J = reference_inputs("fig2D_Jii_5")
    with pytest.warns(ApproximationWarning, match="backward covariance"):
        model = VariationalCox(diagonal="given", n_init=9, random_state=0, n_jobs=2).fit_params(
            h, J
        )
    minima = [s for s in REFERENCE["fig2D_Jii_5"]["variational_cox"] if "minimum" in s["kind"]]
    found = sorted(model.solutions_, key=lambda s: s.free_energy)
    assert_allclose([s.mean for s in found], [s["m"] for s in minima], atol=1e-8)


@pytest.mark.parametrize("point", REFERENCE["fig2D_Jii_5"]["variational_cox"])
def test_saddles_are_told_from_minima(point):
    equations = VariationalCoxEquations(*reference_inputs("fig2D_Jii_5"))
    x = np.concatenate([point["m"], np.reciprocal(point["d"])])
    assert_allclose(equations.update(x), x, rtol=1e-6)
    assert equations.solution(x).stable == ("minimum" in point["kind"])


@quiet
@given(st.integers(1, 8), st.integers(0, 999), st.floats(0.05, 0.6))
def test_the_bound_lies_below_log_z(n, seed, coupling):
    h, J = random_ising(n, seed, coupling)
    bound = VariationalCox().fit_params(h, J).log_partition_bound_
    assert -0.5 * n < bound - enumerate_ising(h, J).log_z < 1e-9


def test_the_zero_diagonal_variant_has_moments_only():
    h, J = random_ising(8, 0, coupling=0.15)
    target = AdaptiveTAP().fit_params(h, J).moments_.covariance
    variant = VariationalCox(diagonal=np.zeros(8)).fit_params(h, J)
    usual = VariationalCox().fit_params(h, J)
    distances = [np.abs(m.moments_.covariance - target).mean() for m in (variant, usual)]
    assert distances[0] < 0.1 * distances[1]
    X = all_spins(8)
    for use in (
        variant.sample,
        variant.distribution_moments,
        lambda: variant.score(X),
        lambda: variant.transform(X),
        lambda: variant.log_partition_bound_,
    ):
        with pytest.raises(ValueError, match="zero diagonal"):
            use()


@each_wrapper
def test_closed_forms_are_close_to_quadrature(wrapper):
    h, J = random_ising(5, 0)
    closed, accurate = (
        wrapper(integrals=name).fit_params(h, J).moments_ for name in ("closed_form", "quadrature")
    )
    assert 1e-6 < np.abs(closed.mean - accurate.mean).max() < 0.003


@each_wrapper
def test_a_fit_to_data_goes_through_the_inner_estimator(wrapper):
    X = draw_ising(*random_ising(4, 0, coupling=0.2), 2000, 0)
    inner = AdaptiveTAP()
    model = wrapper(inner, random_state=3, n_jobs=2).fit(X)
    assert not hasattr(inner, "h_")
    assert (model.estimator_.random_state, model.estimator_.n_jobs) == (3, 2)
    assert_array_equal(model.J_, AdaptiveTAP().fit(X).J_)
    from_params = wrapper(inner).fit_params(model.h_, model.J_)
    assert_allclose(model.latent_params_.covariance, from_params.latent_params_.covariance)
    assert_allclose(wrapper().fit(X).J_, IsingModel().fit(X).J_)
    with pytest.raises(ValueError, match="Ising parameters"):
        wrapper(IndependentModel()).fit(X)


@each_wrapper
def test_scores_and_samples_are_of_the_cox_distribution(wrapper):
    model, states = wrapper(random_state=0).fit_params(*random_ising(3, 1, 0.5)), all_spins(3)
    p = np.exp(model.score_samples(states))
    mean, covariance = model.distribution_moments()
    assert p.sum() == pytest.approx(1, abs=0.005)
    assert_allclose((states.T * p) @ states, covariance + np.outer(mean, mean), atol=0.005)
    assert_allclose(np.cov(model.sample(40_000, random_state=0).T), covariance, atol=0.02)


@pytest.mark.parametrize("from_data", [False, True])
def test_the_variational_cox_says_when_it_misses_sparse_bursts(from_data):
    h, J = np.full(6, -0.6), np.kron(np.eye(3), [[0, 1.2], [1.2, 0]])
    X = draw_ising(h, J, 20_000, 0)
    with pytest.warns(ApproximationWarning, match="covers only part of the field"):
        model = VariationalCox().fit(X) if from_data else VariationalCox().fit_params(h, J)
    assert model.moments_.rates.mean() < 0.7 * X.mean()


def test_an_indefinite_response_still_gives_a_valid_optimal_cox():
    with pytest.warns(ApproximationWarning, match="not a covariance"):
        model = OptimalCox(NaiveMeanField()).fit_params(*ferromagnet(10, 2.0, 0.0))
    assert np.linalg.eigvalsh(model.latent_params_.covariance)[0] > -1e-12
