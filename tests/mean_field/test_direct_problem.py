import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq

from skising import TAP, AdaptiveTAP, BetheApprox, NaiveMeanField, VariationalCox
from skising._solvers.mean_field.adaptive_tap import AdaptiveTAPEquations
from skising.datasets import make_couplings
from skising.exceptions import ApproximationWarning, ConvergenceWarning
from tests.brute_force import enumerate_ising, random_ising
from tests.mean_field.methods import (
    ESTIMATORS,
    METHODS,
    REFERENCE,
    each_estimator,
    each_method,
    ferromagnet,
    random_tree,
    reference_inputs,
)

each_fixed_point = pytest.mark.parametrize("estimator", [*ESTIMATORS, VariationalCox])
quiet = pytest.mark.filterwarnings("ignore::skising.exceptions.SkisingWarning")


@each_method
@pytest.mark.parametrize("solver", ["anderson", "damped"])
@pytest.mark.filterwarnings("error")
def test_reference_values(method, solver):
    model = method.estimator(solver=solver).fit_params(*reference_inputs("four_spins"))
    expected = REFERENCE["four_spins"][method.reference_key]
    assert_allclose(model.moments_.mean, expected["m"], atol=1e-8)
    assert_allclose(model.moments_.covariance, expected["C"], atol=1e-8)
    assert -model.free_energy_ == pytest.approx(expected["logZ_zero_diagonal"], abs=1e-8)


@given(st.integers(1, 9), st.integers(0, 999), st.sampled_from([0.3, 2.0, 20.0]))
def test_bethe_is_exact_on_trees(n, seed, coupling):
    h, J = random_tree(n, seed, coupling)
    model, exact = BetheApprox().fit_params(h, J), enumerate_ising(h, J)
    assert_allclose(model.moments_.mean, exact.mean, atol=1e-8)
    assert_allclose(model.moments_.covariance, exact.covariance, atol=1e-6)
    assert -model.free_energy_ == pytest.approx(exact.log_z, abs=1e-8)


@pytest.mark.parametrize(
    ("estimator", "order"), [*((m.estimator, m.error_order) for m in METHODS), (VariationalCox, 3)]
)
def test_errors_shrink_at_the_expected_order(estimator, order):
    h, J = random_ising(5, 3, coupling=1.0)

    def errors(scale):
        model, exact = estimator(tol=1e-14).fit_params(h, scale * J), enumerate_ising(h, scale * J)
        return np.abs(model.moments_.mean - exact.mean).max(), abs(model.free_energy_ + exact.log_z)

    assert_allclose(np.log2(np.divide(errors(0.002), errors(0.001))), order, atol=0.1)


def derivatives_in_h(function, h, step=1e-5):
    return np.array(
        [(function(h + e) - function(h - e)) / (2 * step) for e in step * np.eye(len(h))]
    )


@pytest.mark.parametrize("estimator", [NaiveMeanField, TAP, BetheApprox])
def test_the_covariance_is_the_derivative_of_the_mean(estimator):
    h, J = random_ising(5, 0, coupling=0.2)
    slopes = derivatives_in_h(lambda h: estimator(tol=1e-13).fit_params(h, J).moments_.mean, h)
    assert_allclose(estimator().fit_params(h, J).moments_.covariance, slopes, atol=1e-7)


@each_fixed_point
def test_the_mean_is_the_derivative_of_the_free_energy(estimator):
    h, J = random_ising(5, 0, coupling=0.2)
    slopes = derivatives_in_h(lambda h: -estimator(tol=1e-13).fit_params(h, J).free_energy_, h)
    assert_allclose(estimator().fit_params(h, J).moments_.mean, slopes, atol=1e-7)


@each_fixed_point
@pytest.mark.parametrize(("J0", "J"), [(0.5, 0.5), (1.6, 0.3), (0.5, 1.0)])
@quiet
def test_acceleration_reaches_the_damped_solution(estimator, J0, J):
    h = np.random.default_rng(0).normal(0.02, 0.05, 20)
    couplings = make_couplings(20, J0=J0, J=J, random_state=1)
    fast, slow = (estimator(solver=s).fit_params(h, couplings) for s in ("anderson", "damped"))
    assert fast.converged_
    assert slow.converged_
    assert_allclose(fast.moments_.mean, slow.moments_.mean, atol=1e-7)


@pytest.mark.parametrize("estimator", [AdaptiveTAP, VariationalCox])
def test_acceleration_needs_few_factorisations(estimator):
    h, J = np.random.default_rng(0).normal(0, 0.3, 220), make_couplings(220, random_state=0)
    assert estimator(diagonal=np.full(220, 1.3)).fit_params(h, J).n_iter_ <= 8


@each_estimator
def test_more_starts_find_both_modes_of_a_ferromagnet(estimator):
    h, J = ferromagnet(30, 2.0, 0.01)
    solutions = estimator(n_init=6, random_state=0).fit_params(h, J).solutions_
    up, down = (extreme(solutions, key=lambda s: s.mean.mean()) for extreme in (max, min))
    assert up.mean.min() > 0.9 > -0.9 > down.mean.max()
    assert up.stable
    assert down.stable
    assert len(solutions) <= 3
    # To first order the field separates the modes by 2 h·m.
    assert down.free_energy - up.free_energy == pytest.approx(2 * h @ up.mean, rel=0.01)
    assert_array_equal(solutions[0].mean, estimator().fit_params(h, J).moments_.mean)
    given_starts = estimator(init=[[1.0] * 30, [-1.0] * 30]).fit_params(h, J).solutions_
    assert_allclose([s.free_energy for s in given_starts], [s.free_energy for s in solutions])


@pytest.mark.parametrize("estimator", [NaiveMeanField, TAP, BetheApprox])
def test_an_unstable_symmetric_solution_is_reported_with_a_warning(estimator):
    with pytest.warns(ApproximationWarning, match="not a covariance"):
        model = estimator().fit_params(*ferromagnet(30, 2.0, 0.0))
    assert not model.moments_.mean.any()
    assert not model.solutions_[0].stable


def test_a_singular_response_stays_finite():
    with pytest.warns(ApproximationWarning, match="not a covariance"):
        model = NaiveMeanField().fit_params([0, 0], [[0, 1], [1, 0]])
    assert np.isfinite(model.moments_.covariance).all()


@pytest.mark.parametrize(("m", "stable"), [(0.01, True), (0.3, False), (0.7, False), (0.95, True)])
def test_adaptive_tap_is_stable_where_its_field_rises_with_the_mean(m, stable):
    """The inverse gives the field that sustains each mean, and the Hessian is its derivative."""
    n, J = 30, ferromagnet(30, 2.0, 0.0)[1]

    def sustaining(m):
        def variance_error(V):
            return np.linalg.inv(np.eye(n) * (1 / (1 - m**2) + V) - J)[0, 0] - (1 - m**2)

        V = brentq(variance_error, max(J[0].sum() - 1 / (1 - m**2), 0) + 1e-9, 10, xtol=1e-14)
        return np.arctanh(m) - J[0].sum() * m + m * V, V

    field, V = sustaining(m)
    solution = AdaptiveTAPEquations(np.full(n, field), J).solution(np.repeat([m, V], n))
    assert solution.stable == (sustaining(m + 1e-5)[0] > field)
    assert solution.stable == stable


@each_fixed_point
def test_running_out_of_iterations_warns(estimator):
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        model = estimator(max_iter=2).fit_params(*random_ising(5, 0))
    assert not model.converged_
    assert model.n_iter_ == 2


@each_fixed_point
@quiet
@settings(max_examples=8)
@given(data=st.data())
def test_extreme_parameters_stay_finite(estimator, data):
    h = data.draw(arrays(float, 4, elements=st.sampled_from([-50.0, 0.0, 0.3, 50.0])))
    J = np.triu(data.draw(arrays(float, (4, 4), elements=st.sampled_from([-20.0, 0.0, 20.0]))), 1)
    model = estimator(max_iter=100).fit_params(h, J + J.T)
    for values in (*model.moments_, *model.latent_params_, model.free_energy_):
        assert np.isfinite(values).all()


@each_estimator
def test_scores_are_those_of_the_ising_model_not_of_the_free_energy(estimator):
    h, J = random_ising(5, 2, coupling=0.2)
    exact = enumerate_ising(h, J)
    assert_allclose(estimator().fit_params(h, J).score_samples(exact.states), exact.log_prob)


@pytest.mark.parametrize(
    "options",
    [
        {"solver": "newton"},
        {"tol": 0},
        {"max_iter": 0},
        {"n_init": 0},
        {"init": [[0.0, 0.0]]},
        {"init": [2.0, 0.0, 0.0]},
        {"shrinkage": 1.5},
        {"shrinkage": "much"},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        TAP(**options).fit_params(*random_ising(3, 0))
