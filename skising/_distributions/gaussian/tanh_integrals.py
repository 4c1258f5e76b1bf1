"""Gaussian averages of tanh, by accurate quadrature or by the paper's closed forms."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erf, ndtr

from skising._distributions.gaussian.latent_pairs import (
    LOGISTIC_NOISE,
    LatentPairs,
    bivariate_density,
    correlation_matrix,
    normal_density,
    orthant_excess,
    pair_matrix,
)
from skising._options import check_option
from skising._values import FloatArray, Moments

INTEGRALS = ("quadrature", "closed_form")

# The paper's approximation of the logistic: Phi(r/κ) + ν λ² (d/dr)² Phi(r/λ).
_KAPPA, _NU, _LAMBDA = 0.7072, 0.1648, 0.9712
_LEAST_SLOPE = 1e-150
"""The floor of `d`, whose reciprocal can then be squared."""


class TanhAverages(NamedTuple):
    """Averages over ``r ~ N(mu, v)``."""

    m: FloatArray
    """``E tanh r``."""
    d: FloatArray
    """``E (1 - tanh² r)``, which is positive."""
    F: FloatArray
    """``E log 2cosh r``."""


def tanh_averages(mu: ArrayLike, v: ArrayLike, integrals: str = "quadrature") -> TanhAverages:
    """Average over Gaussians of means `mu` and variances `v`, which are broadcast together."""
    mean, variance = np.asarray(mu, np.float64), np.maximum(np.asarray(v, np.float64), 0)
    if check_option(integrals, "integrals", INTEGRALS) == "closed_form":
        m, d, F = _closed_form_averages(mean, variance)
    else:
        rate, d = minority_rate(mean, variance)
        m, F = np.sign(mean) * (1 - 2 * rate), _log_cosh_average(mean, variance)
    return TanhAverages(m, np.maximum(d, _LEAST_SLOPE), F)


def minority_rate(mean: FloatArray, variance: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The probability of a spin's rarer state, and `d`, both accurate in relative terms.

    Far in the tail, the identity ``p(mu) = exp(2 mu + 2 v) p(-mu - 2 v)`` leads back to the bulk.
    """
    depth = np.abs(mean)
    is_far = depth > variance
    levels, deviations = _noisy_levels(np.where(is_far, depth - 2 * variance, -depth), variance)
    rate = np.sum(ndtr(levels) * LOGISTIC_NOISE.weights, axis=-1)
    d = 2 * np.sum(normal_density(levels) / deviations * LOGISTIC_NOISE.weights, axis=-1)
    factor = np.exp(2 * np.minimum(variance - depth, 0))
    return factor * rate, factor * np.where(is_far, 4 * rate - d, d)


def cox_moments(mean: FloatArray, covariance: FloatArray, integrals: str = "quadrature") -> Moments:
    """The moments of spins that are independent given a Gaussian field, with means ``tanh r``."""
    variance = np.maximum(np.diag(covariance), 0)
    if check_option(integrals, "integrals", INTEGRALS) == "closed_form":
        m = np.clip(_closed_form_averages(mean, variance).m, -1, 1)
        first, second = np.triu_indices(len(mean), 1)
        upper = closed_form_covariance(
            mean[first], variance[first], mean[second], variance[second], covariance[first, second]
        )
        return Moments(m, pair_matrix(upper, 1 - m**2))
    C = LatentPairs(mean, variance, LOGISTIC_NOISE).moments(correlation_matrix(covariance))[1]
    rate, _ = minority_rate(mean, variance)
    np.fill_diagonal(C, 4 * rate * (1 - rate))
    return Moments(np.sign(mean) * (1 - 2 * rate), C)


def closed_form_covariance(
    mu_i: FloatArray, v_i: FloatArray, mu_j: FloatArray, v_j: FloatArray, shared: FloatArray
) -> FloatArray:
    """The covariance of two spins whose fields have covariance `shared`, within 0.001."""
    (a_i, b_i, g_i), (a_j, b_j, g_j) = _closed_form_scales(v_i), _closed_form_scales(v_j)
    return 4 * (
        orthant_excess(mu_i / a_i, mu_j / a_j, np.clip(shared / (a_i * a_j), -1, 1))
        + g_j * _curvature_in_one(mu_i / a_i, mu_j / b_j, shared / (a_i * b_j))
        + g_i * _curvature_in_one(mu_j / a_j, mu_i / b_i, shared / (a_j * b_i))
        + g_i * g_j * _curvature_in_both(mu_i / b_i, mu_j / b_j, shared / (b_i * b_j))
    )


def _noisy_levels(mean: FloatArray, variance: FloatArray) -> tuple[FloatArray, FloatArray]:
    deviations = np.sqrt(variance[..., None] + LOGISTIC_NOISE.variances)
    return mean[..., None] / deviations, deviations


def _log_cosh_average(mean: FloatArray, variance: FloatArray) -> FloatArray:
    """``log 2cosh r`` is the mean of ``|r + noise|``."""
    levels, deviations = _noisy_levels(-np.abs(mean), variance)
    overshoot = deviations * (levels * ndtr(levels) + normal_density(levels))
    return np.asarray(np.abs(mean) + 2 * np.sum(overshoot * LOGISTIC_NOISE.weights, axis=-1))


def _closed_form_scales(variance: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    a, b = np.sqrt(_KAPPA**2 + variance), np.sqrt(_LAMBDA**2 + variance)
    return a, b, _NU * (_LAMBDA / b) ** 2


def _closed_form_averages(mean: FloatArray, variance: FloatArray) -> TanhAverages:
    """The last term of `F` is misprinted in the paper; this one has `m` as its derivative."""
    a, b, g = _closed_form_scales(variance)
    y = np.clip(mean / b, -40, 40)
    sign, peak, bump = erf(mean / a / np.sqrt(2)), normal_density(mean / a), normal_density(y)
    return TanhAverages(
        sign - 2 * g * y * bump,
        2 * peak / a + 2 * g * (y**2 - 1) * bump / b,
        mean * sign + 2 * a * peak + 2 * g * b * bump,
    )


def _curvature_in_one(x: FloatArray, y: FloatArray, rho: FloatArray) -> FloatArray:
    """The second derivative of `orthant_excess` in `y`."""
    rho = np.clip(rho, -1 + 1e-15, 1 - 1e-15)
    shift = ndtr((x - rho * y) / np.sqrt(1 - rho**2)) - ndtr(x)
    return np.asarray(-y * normal_density(y) * shift - rho * bivariate_density(x, y, rho))


def _curvature_in_both(x: FloatArray, y: FloatArray, rho: FloatArray) -> FloatArray:
    """The second derivative of `orthant_excess` in both `x` and `y`."""
    rho = np.clip(rho, -1 + 1e-15, 1 - 1e-15)
    q = 1 - rho**2
    joint = bivariate_density(x, y, rho) * ((x - rho * y) * (y - rho * x) / q**2 + rho / q)
    return np.asarray(joint - x * y * normal_density(x) * normal_density(y))
