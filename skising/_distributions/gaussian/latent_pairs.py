"""How the covariance of two spins depends on the correlation of their Gaussian fields.

A spin is the sign of its field plus noise. There is no noise in the dichotomized Gaussian. In the
Cox distribution it has the density ``sech²/2``, which is that of a normal variable whose scale
follows Kolmogorov's distribution. So one scale mixture of normals describes both.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, owens_t

from skising._kernels.gaussian.hermite import probit_coefficients, sum_series
from skising._runtime.parallel import stop_if_abandoned
from skising._values import FloatArray, Moments

Units = NDArray[np.intp]

_N_TERMS = 1032
"""Not a power of 2, at which all units' first terms would compete for a few lines of cache."""
_INTEGRALS_PER_CHUNK = 1 << 18
_SATURATED = 40.0
"""A normal tail beyond this many standard deviations is below the smallest float."""


class Noise(NamedTuple):
    """A mixture of centred normal distributions."""

    variances: FloatArray
    weights: FloatArray


def _logistic_noise() -> Noise:
    """The trapezoid rule in the logarithm of the scale, which converges geometrically."""
    scales = np.exp(np.arange(-13, 13) / 8)
    k = np.arange(1, 40)[:, None]
    series = np.sum((-1.0) ** (k - 1) * k**2 * np.exp(-2 * (k * scales) ** 2), axis=0)
    weights = np.maximum(scales**2 * series, 0)
    return Noise(scales**2, weights / weights.sum())


LOGISTIC_NOISE = _logistic_noise()
NO_NOISE = Noise(np.zeros(1), np.ones(1))


def normal_density(x: FloatArray) -> FloatArray:
    """The standard normal density."""
    return np.asarray(np.exp(-0.5 * np.minimum(np.abs(x), _SATURATED) ** 2) / np.sqrt(2 * np.pi))


def orthant_excess(x: FloatArray, y: FloatArray, rho: FloatArray) -> FloatArray:
    """``Phi2(x, y; rho) - Phi(x) Phi(y)``, by Owen's T function in the lower tails."""
    sign = np.where((x > 0) == (y > 0), 1.0, -1.0)
    x, y = (-np.clip(np.abs(level), 1e-30, _SATURATED) for level in (x, y))
    rho = sign * rho
    root = np.maximum(np.sqrt((1 - rho) * (1 + rho)), 1e-100)
    wedges = owens_t(x, (y - rho * x) / (x * root)) + owens_t(y, (x - rho * y) / (y * root))
    return np.asarray(sign * ((ndtr(x) + ndtr(y)) / 2 - wedges - ndtr(x) * ndtr(y)))


def bivariate_density(x: FloatArray, y: FloatArray, rho: FloatArray) -> FloatArray:
    """The standard bivariate normal density, which is the slope of `orthant_excess` in `rho`."""
    root = np.maximum(np.sqrt((1 - rho) * (1 + rho)), 1e-100)
    return normal_density(y) * normal_density((x - rho * y) / root) / root


def correlation_matrix(covariance: FloatArray) -> FloatArray:
    """Scale a covariance to a unit diagonal. A constant variable is uncorrelated."""
    deviations = np.sqrt(np.maximum(np.diag(covariance), 0))
    deviations[deviations == 0] = np.inf
    correlation = np.clip(covariance / deviations / deviations[:, None], -1, 1)
    correlation = (correlation + correlation.T) / 2
    np.fill_diagonal(correlation, 1)
    return np.asarray(correlation)


def pair_matrix(upper: FloatArray, diagonal: FloatArray) -> FloatArray:
    """The symmetric matrix with these entries, in the order of `numpy.triu_indices`."""
    matrix = np.diag(diagonal)
    first, second = np.triu_indices(len(diagonal), 1)
    matrix[first, second] = matrix[second, first] = upper
    return matrix


class LatentPairs:
    """Pairs of units whose fields have given means and variances, and any correlation."""

    def __init__(self, mean: FloatArray, variance: FloatArray, noise: Noise) -> None:
        variance = np.maximum(variance, 0)[:, None]
        total = np.sqrt(variance + noise.variances)
        # A field that is exactly 0 is not above its threshold.
        saturated = np.where(mean > 0, np.inf, -np.inf)[:, None] + np.zeros_like(total)
        levels = np.divide(mean[:, None], total, out=saturated, where=total > 0)
        self._levels = np.clip(levels, -_SATURATED, _SATURATED)
        self._gains = np.sqrt(variance) / np.where(total > 0, total, 1)
        self._weights = noise.weights
        self._coefficients = np.zeros((len(mean), _N_TERMS))
        probit_coefficients(self._levels, self._gains, self._weights, self._coefficients)
        tails = np.cumsum(self._coefficients[:, ::-1] ** 2, axis=1)[:, ::-1]
        # The squares fall at least as fast as n^-1.5, which bounds those that are left out.
        tails = tails + 3 * tails[:, _N_TERMS // 2, None]
        self._tails = np.sqrt(tails / np.maximum(tails[:, :1], 1e-300))

    @property
    def rates(self) -> FloatArray:
        return np.asarray(ndtr(self._levels) @ self._weights)

    def covariance(
        self, first: Units, second: Units, rho: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """The covariance of the 0/1 units of each pair, and its derivative in `rho`."""
        values, slopes = np.empty((2, len(rho)))
        i, j, rho = np.ascontiguousarray(first), np.ascontiguousarray(second), np.array(rho)
        for start in range(0, len(rho), _INTEGRALS_PER_CHUNK):
            stop_if_abandoned()
            part = slice(start, start + _INTEGRALS_PER_CHUNK)
            sum_series(
                self._coefficients,
                self._tails,
                i[part],
                j[part],
                rho[part],
                values[part],
                slopes[part],
            )
        slow = np.flatnonzero(np.isnan(values))
        step = _INTEGRALS_PER_CHUNK // len(self._weights) ** 2
        for start in range(0, len(slow), step):
            stop_if_abandoned()
            some = slow[start : start + step]
            values[some], slopes[some] = self._by_orthants(first[some], second[some], rho[some])
        return values, slopes

    def moments(self, correlation: FloatArray) -> Moments:
        """The moments of the ±1 spins."""
        first, second = np.triu_indices(len(correlation), 1)
        upper, _ = self.covariance(first, second, correlation[first, second])
        active, inactive = self.rates, ndtr(-self._levels) @ self._weights
        return Moments(np.clip(active - inactive, -1, 1), 4 * pair_matrix(upper, active * inactive))

    def _by_orthants(
        self, first: Units, second: Units, rho: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """For sharp thresholds and correlations near ±1, where the series is slow."""
        x, y = self._levels[first, :, None], self._levels[second, None, :]
        gains = self._gains[first, :, None] * self._gains[second, None, :]
        effective = gains * rho[:, None, None]
        values, slopes = orthant_excess(x, y, effective), gains * bivariate_density(x, y, effective)
        return values @ self._weights @ self._weights, slopes @ self._weights @ self._weights
