import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime

from skising import TAP, AdaptiveTAP, BetheApprox, NaiveMeanField, VariationalCox
from skising.latent import plefka_fields, plefka_free_energy
from tests.brute_force import enumerate_ising, random_ising

H, COUPLINGS = random_ising(5, 0, coupling=0.5, field=0.7)
COUPLINGS = COUPLINGS + np.diag([1.6, 2.0, 1.8, 2.2, 1.7])
SOLVERS = {"naive": NaiveMeanField, "tap": TAP, "bethe": BetheApprox, "adaptive_tap": AdaptiveTAP}
METHODS = ["exact", *SOLVERS, "variational_cox"]


def solve(method, J):
    """The method's own means, and its log Z."""
    if method == "exact":
        exact = enumerate_ising(H, J)
        return exact.mean, exact.log_z
    if method == "variational_cox":
        model = VariationalCox(diagonal="given", tol=1e-13).fit_params(H, J)
    else:
        model = SOLVERS[method](tol=1e-13).fit_params(H, J)
    return model.moments_.mean, -model.free_energy_


def residuals(method, expansion, scale):
    J = scale * COUPLINGS
    m, log_z = solve(method, J)
    options = [{"method": expansion, "order": order} for order in range(5)]
    fields = [np.linalg.norm(plefka_fields(m, J, **option) - H) for option in options]
    energies = [abs(plefka_free_energy(m, H, J, **option) + log_z) for option in options]
    return np.array([fields, energies])


def residual_orders(method, expansion):
    # Bethe's last residual is so small that rounding would hide it at the weaker couplings.
    scale = 0.02 if method == "bethe" else 0.01
    return np.log2(residuals(method, expansion, scale) / residuals(method, expansion, scale / 2))


@pytest.mark.parametrize("method", ["exact", "bethe", "adaptive_tap", "variational_cox"])
def test_each_order_removes_one_power_from_the_residual(method):
    np.testing.assert_allclose(residual_orders(method, method), [[1, 2, 3, 4, 5]] * 2, atol=0.2)


@pytest.mark.parametrize(("method", "last_order"), [("naive", 1), ("tap", 2)])
def test_truncated_methods_are_their_own_expansions(method, last_order):
    errors = residuals(method, method, 0.2)
    assert errors[:, last_order:].max() < 1e-11
    assert errors[:, :last_order].min() > 1e-4


@pytest.mark.parametrize("method", METHODS[1:])
def test_each_approximation_leaves_the_exact_series_where_the_paper_says(method):
    expected = 2 if method == "naive" else 3
    assert residual_orders("exact", method)[0, -1] == pytest.approx(expected, abs=0.1)


@given(st.sampled_from(METHODS), st.integers(1, 6), st.integers(0, 1000))
def test_fields_are_the_gradient_of_the_free_energy(method, n, seed):
    h, J = random_ising(n, seed)
    m, J = np.tanh(h[::-1]), J + np.diag(np.abs(h))
    gradient = approx_fprime(m, lambda m: plefka_free_energy(m, h, J, method=method))
    np.testing.assert_allclose(gradient, plefka_fields(m, J, method=method) - h, atol=1e-5)


@pytest.mark.parametrize(
    ("mean", "options", "message"),
    [([1.0], {}, "strictly"), ([0], {"order": 5}, "at most 4"), ([0], {"method": "x"}, "one of")],
)
def test_bad_input_is_named(mean, options, message):
    with pytest.raises(ValueError, match=message):
        plefka_fields(mean, [[0]], **options)
