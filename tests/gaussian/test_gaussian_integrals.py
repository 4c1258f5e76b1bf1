import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit, logsumexp

from skising._distributions.gaussian.tanh_integrals import cox_moments, minority_rate, tanh_averages


def normal_grid(step, half_width):
    x = np.arange(-half_width, half_width, step)
    return x, step * np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)


def pair_covariance(mu, v, rho):
    x, w = normal_grid(min(0.25, 0.2 / np.sqrt(max(v))), 8)
    first = np.tanh(mu[0] + np.sqrt(v[0]) * x)
    second = np.tanh(mu[1] + np.sqrt(v[1]) * (rho * x[:, None] + np.sqrt(1 - rho**2) * x)) @ w
    return w @ (first * second) - (w @ first) * (w @ second)


def two_fields(v, rho):
    shared = rho * np.sqrt(v[0] * v[1])
    return np.array([[v[0], shared], [shared, v[1]]])


@pytest.mark.parametrize("v", [0, 1e-6, 0.1, 1, 5, 25, 400])
@pytest.mark.parametrize("mu", [0, 0.3, -1, 4, -12, -50])
def test_averages_are_accurate_in_relative_terms(mu, v):
    x, w = normal_grid(0.005, 25)
    r = mu + np.sqrt(v) * x
    m, d, F = tanh_averages(mu, v)
    assert_allclose(m, w @ np.tanh(r), atol=1e-11)
    assert_allclose(d, w @ (4 * expit(2 * r) * expit(-2 * r)), rtol=1e-10)
    assert_allclose(F, w @ logsumexp([r, -r], axis=0), rtol=1e-11)
    rate, _ = minority_rate(np.array(float(mu)), np.array(float(v)))
    assert_allclose(rate, w @ expit(-2 * r if mu > 0 else 2 * r), rtol=1e-10)


@pytest.mark.parametrize("integrals", ["quadrature", "closed_form"])
def test_extreme_arguments_stay_finite(integrals):
    mu, v = np.array([0, 1e3, -1e8, 1e200])[:, None], np.array([0, 1e-300, 1e12, 1e200])
    m, d, F = tanh_averages(mu, v, integrals)
    assert np.isfinite([m, 1 / d**2, F]).all()
    assert (d > 0).all()
    assert (np.abs(m) <= 1).all()


def test_closed_forms_meet_their_bounds():
    mu, v = np.linspace(-12, 12, 2401)[:, None], np.array([0, 0.01, 0.1, 1, 5, 25, 100])
    errors = np.abs(np.subtract(tanh_averages(mu, v, "closed_form"), tanh_averages(mu, v)))
    assert_allclose(errors.max(axis=(1, 2)), [0.00148, 0.00716, 0.00205], rtol=0.01)


@given(
    mu=st.tuples(*[st.floats(-4, 4)] * 2),
    v=st.tuples(*[st.floats(0.01, 25)] * 2),
    rho=st.floats(-1, 1),
)
def test_pair_covariance_matches_quadrature(mu, v, rho):
    exact = pair_covariance(mu, v, rho)
    for integrals, bound in [("quadrature", 1e-10), ("closed_form", 1e-3)]:
        found = cox_moments(np.array(mu), two_fields(v, rho), integrals).covariance[0, 1]
        assert abs(found - exact) < bound


@pytest.mark.parametrize("rho", [1, -1, 0.999, 0.97])
@pytest.mark.parametrize("mu", [(0.0, 0.0), (3.0, -8.0)])
def test_sharp_thresholds_at_extreme_correlations(mu, rho):
    found = cox_moments(np.array(mu), two_fields((200, 90), rho)).covariance[0, 1]
    assert_allclose(found, pair_covariance(mu, (200, 90), rho), atol=1e-10)


def test_sparse_pairs_are_accurate_in_relative_terms():
    found = cox_moments(np.array([-6.0, -5.0]), two_fields((0.1, 1), 0.3)).covariance[0, 1]
    assert_allclose(found, pair_covariance((-6, -5), (0.1, 1), 0.3), rtol=1e-5)


def test_reference_values():
    covariance = np.array([[36.015421534, 27.402171073], [27.402171073, 36.4742779655]])
    m, C = cox_moments(np.array([1.3141181705, 0.8845353957]), covariance)
    assert_allclose(m, [0.1714254772, 0.1151686116], atol=1e-9)
    assert_allclose(C, [[0.9706133058, 0.5159465226], [0.5159465226, 0.9867361909]], atol=1e-9)
    m, d, _ = tanh_averages([0.4745929268, 0.2666746222], [3.4700654411, 3.4748556128])
    assert_allclose(m, [0.1820303513, 0.1028473061], atol=1e-9)
    assert_allclose(d, [0.3767684782, 0.3835044832], atol=1e-9)


def test_constant_fields_give_independent_spins():
    m, C = cox_moments(np.array([0.3, -50.0]), np.zeros((2, 2)))
    assert_allclose(m, np.tanh([0.3, -50]), atol=1e-12)
    assert_allclose(C, np.diag(np.cosh([0.3, -50]) ** -2), rtol=1e-10)


@pytest.mark.parametrize(
    ("mu", "v", "expected"),
    [
        (0, 1, (0, 0.6057055096, 1.0677143881)),
        (0.7, 5, (0.2288414467, 0.3177569486, 2.0041424055)),
        (-3, 0.1, (-0.9939720565, 0.0120019165, 3.0030207481)),
        (-4, 1, (-0.9953779583, 0.0087763498, 4.0023826164)),
        (2, 25, (0.3061484049, 0.1453280114, 4.3643948798)),
    ],
)
def test_reference_averages(mu, v, expected):
    assert_allclose(tanh_averages(mu, v), expected, atol=1e-9)
