"""What the mean-field methods share: single spins, and linear response in both directions.

Matrices are scaled by the spins' standard deviations, so that saturated spins stay finite.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from skising._solvers.definite import cholesky, inverse_from_factor, plus_diagonal
from skising._values import FloatArray, Moments

LEAST_VARIANCE = 1e-100
_LEAST_CORRELATION_EIGENVALUE = 1e-6


class Inverse(NamedTuple):
    """The parameters for which a method predicts given moments."""

    h: FloatArray
    J: FloatArray
    x: FloatArray
    """The method's variables at the given means."""
    n_clipped_pairs: int = 0


def log_two_cosh(field: FloatArray) -> FloatArray:
    size = np.abs(field)
    return np.asarray(size + np.log1p(np.exp(-2 * size)))


def spin_variance(field: FloatArray) -> FloatArray:
    """``1 - tanh² field``, without cancellation."""
    odds = np.exp(-2 * np.abs(field))
    return np.asarray(np.maximum(4 * odds / (1 + odds) ** 2, LEAST_VARIANCE))


def naive_log_partition(h: FloatArray, J: FloatArray, field: FloatArray) -> float:
    """The entropy plus the mean log weight of independent spins in the given fields."""
    m = np.tanh(field)
    return float(log_two_cosh(field).sum() + (h - field) @ m + m @ J @ m / 2)


def scaled(matrix: FloatArray, variance: FloatArray) -> FloatArray:
    """``√variance matrix √variance``."""
    deviation = np.sqrt(variance)
    return matrix * np.outer(deviation, deviation)


def linear_response(scaled_precision: FloatArray, variance: FloatArray) -> tuple[FloatArray, bool]:
    """Return C from ``√variance C⁻¹ √variance``, and whether it is positive definite."""
    factor = cholesky(scaled_precision)
    if factor is not None:
        return scaled(inverse_from_factor(factor), variance), True
    values, vectors = np.linalg.eigh(scaled_precision)
    values[np.abs(values) < 1e-12] = -1e-12  # At a transition the response diverges.
    inverse = (vectors / values) @ vectors.T
    return scaled((inverse + inverse.T) / 2, variance), False


def precision_of(moments: Moments) -> FloatArray:
    """``C⁻¹``; where C is singular, as for duplicate units, that of a matrix just beside it."""
    weights = 1 / np.diag(moments.covariance)
    correlation = scaled(moments.covariance, weights)
    if cholesky(plus_diagonal(correlation, -_LEAST_CORRELATION_EIGENVALUE)) is None:
        ridge = _LEAST_CORRELATION_EIGENVALUE - np.linalg.eigvalsh(correlation)[0]
        correlation = plus_diagonal(correlation, ridge) / (1 + ridge)
    return linear_response(correlation, weights)[0]


class GaussianResponse:
    """``C = (diag(1/d) - J)⁻¹``, the form that adaptive TAP and the variational Cox share."""

    def __init__(self, J: FloatArray, d: FloatArray, factor: FloatArray) -> None:
        self._J, self._d, self._factor = J, d, factor

    @classmethod
    def at(cls, J: FloatArray, d: FloatArray) -> "GaussianResponse | None":
        """None unless C is positive definite."""
        if d.min() <= 0:
            return None
        root = np.sqrt(d)
        matrix = J * root
        matrix *= -root[:, None]
        matrix.flat[:: len(d) + 1] += 1
        factor = cholesky(matrix)
        return None if factor is None else cls(J, d, factor)

    @property
    def log_determinant(self) -> float:
        """``log det(I - D J)``."""
        return float(2 * np.log(np.diag(self._factor)).sum())

    def covariance(self) -> FloatArray:
        return scaled(inverse_from_factor(self._factor), self._d)

    def field_variances(self) -> FloatArray:
        """The diagonal of ``J + J C J``, which is ``(C_ii / d_i - 1) / d_i``.

        The 1 is cancelled on paper, through the factor's off-diagonal entries, since d may be tiny.
        """
        inverse = lapack.dtrtri(self._factor, lower=True)[0]
        np.fill_diagonal(inverse, 0)
        pivots = np.diag(self._factor).copy()
        np.fill_diagonal(self._factor, 0)
        earlier = np.einsum("ik,ik->i", self._factor, self._factor)
        np.fill_diagonal(self._factor, pivots)
        later = np.einsum("ki,ki->i", inverse, inverse)
        return np.asarray((np.diag(self._J) + earlier / self._d) / pivots**2 + later / self._d)


def starting_precisions(J: FloatArray, m: FloatArray) -> FloatArray:
    """The paper's start for ``1/d``: ``1/(1 - m²)``, raised until C is just positive definite."""
    precisions = 1 / np.maximum(1 - m**2, 1e-6)
    margin = 0.1
    if cholesky(plus_diagonal(-J, precisions - margin)) is not None:
        return precisions
    excess = np.linalg.eigvalsh(plus_diagonal(J, -precisions))[-1]
    return np.asarray(precisions + excess + max(margin, 1e-6 * excess))


def covariance_flaw(moments: Moments) -> str | None:
    """Why a linear response cannot be the covariance of spins, if it cannot."""
    variance = np.maximum(1 - moments.mean**2, 1e-12)
    relative = scaled(moments.covariance, 1 / variance)
    if cholesky(plus_diagonal(relative, 1e-6)) is None:
        return "it is not positive definite"
    if (excess := np.diag(relative).max()) > 2:
        return f"it gives a spin {excess:.3g} times the variance that its mean allows"
    return None
