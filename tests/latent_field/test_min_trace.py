import cvxpy
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from skising import AdaptiveTAP, VariationalCox
from skising.datasets import make_couplings
from skising.exceptions import ConvergenceWarning
from skising.latent import min_trace_diagonal
from tests.brute_force import enumerate_ising, random_ising
from tests.mean_field.methods import REFERENCE, random_tree, reference_inputs


def test_reference_diagonal_before_and_after_the_ridge():
    h, J = reference_inputs("four_spins")
    expected = REFERENCE["four_spins"]["min_trace"]
    assert_allclose(min_trace_diagonal(J), expected["diagonal"], atol=1e-8)
    L = AdaptiveTAP().fit_params(h, J).latent_J_
    assert_allclose(np.diag(L), expected["diagonal_condition_10"], atol=1e-8)
    assert np.linalg.cond(L) == pytest.approx(10)


@pytest.mark.parametrize("solver", ["interior_point", "cvxpy"])
def test_known_answers(solver):
    _, tree = random_tree(9, 0)
    for J, expected in [
        (tree, np.abs(tree).sum(axis=1)),
        (np.full((5, 5), 0.2), 0.2),
        (np.full((5, 5), -0.2), 0.8),
        ([[0, 0.9, 0], [0.9, 0, 0], [0, 0, 0]], [0.9, 0.9, 0]),
        (np.eye(3), 0),
    ]:
        assert_allclose(min_trace_diagonal(J, solver=solver), expected, atol=1e-7)


def test_agrees_with_a_general_interior_point_solver():
    _, J = random_ising(15, 0)
    y = cvxpy.Variable(15)
    trace = cvxpy.Problem(cvxpy.Minimize(cvxpy.sum(y)), [J + cvxpy.diag(y) >> 0]).solve("CLARABEL")
    diagonal = min_trace_diagonal(J)
    assert diagonal.sum() == pytest.approx(trace, abs=1e-6)
    assert_allclose(diagonal, y.value, atol=1e-3)


@given(st.integers(2, 40), st.integers(0, 999), st.sampled_from([0.1, 1.0]), st.integers(-9, 6))
def test_the_certificate_proves_the_gap(n, seed, density, exponent):
    J = make_couplings(n, p=density, random_state=seed) * 10.0**exponent
    y, (X, lower_bound, gap) = min_trace_diagonal(J, return_certificate=True)
    assert np.linalg.eigvalsh(J + np.diag(y))[0] >= -1e-13 * y.sum()
    assert np.linalg.eigvalsh(X)[0] >= -1e-13
    assert_allclose(np.diag(X), 1)
    assert lower_bound == pytest.approx(-np.sum(J * X), rel=1e-12)
    assert y.sum() - lower_bound == pytest.approx(gap, abs=1e-13 * y.sum())
    assert gap <= 1e-9 * y.sum()


def test_tol_is_met_or_reported():
    _, J = random_ising(20, 1)
    assert 1e-6 < min_trace_diagonal(J, tol=1e-2, return_certificate=True)[1].gap <= 1e-2
    with pytest.warns(ConvergenceWarning, match="duality gap"):
        min_trace_diagonal(J, tol=1e-30)


@pytest.mark.parametrize(
    ("J", "options", "message"),
    [
        ([[0, 1], [0, 0]], {}, "symmetric"),
        (np.eye(2), {"solver": "simplex"}, "solver"),
        (np.eye(2), {"tol": 0}, "tol"),
    ],
)
def test_bad_input_is_refused(J, options, message):
    with pytest.raises(ValueError, match=message):
        min_trace_diagonal(J, **options)


def test_a_given_diagonal_is_kept_or_refused():
    h, J = reference_inputs("four_spins")
    assert_array_equal(VariationalCox(diagonal="given").fit_params(h, J).latent_J_, J)
    with pytest.raises(ValueError, match="not positive definite"):
        VariationalCox(diagonal=np.full(4, 0.1)).fit_params(h, J)


@pytest.mark.parametrize("diagonal", ["min_trace", "optimize", "given"])
def test_without_couplings_the_spins_are_independent(diagonal):
    h = np.array([0.3, -2.0])
    model = VariationalCox(diagonal=diagonal).fit_params(h, np.zeros((2, 2)))
    assert_allclose(model.moments_.mean, np.tanh(h), atol=1e-9)
    assert_allclose(model.latent_params_.covariance, 0, atol=1e-9)


@pytest.mark.parametrize("field", [0.0, 1.0])
def test_the_optimized_diagonal_cuts_the_true_error(field):
    h, J = random_ising(12, 0, coupling=0.15, field=field)
    exact = enumerate_ising(h, J).covariance
    usual, optimized = (
        np.abs(VariationalCox(diagonal=rule).fit_params(h, J).moments_.covariance - exact).mean()
        for rule in ("min_trace", "optimize")
    )
    assert optimized < 0.9 * usual
