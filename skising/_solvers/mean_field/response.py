"""What the mean-field methods share: single spins, and linear response in both directions.

Matrices are scaled by the spins' standard deviations, so that saturated spins stay finite.
"""

from typing import NamedTuple

import numpy as np

from skising._solvers.cholesky import cholesky, inverse_from_factor, plus_diagonal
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


class Response(NamedTuple):
    covariance: FloatArray
    is_definite: bool
    log_determinant: float
    """Of the scaled precision, in absolute value."""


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
    product = np.outer(deviation, deviation)
    product *= matrix
    return product


def linear_response(scaled_precision: FloatArray, variance: FloatArray) -> Response:
    """Recover C from ``√variance C⁻¹ √variance``."""
    factor = cholesky(scaled_precision)
    if factor is not None:
        log_determinant = 2 * np.log(np.diag(factor)).sum()
        return Response(scaled(inverse_from_factor(factor), variance), True, log_determinant)
    values, vectors = np.linalg.eigh(scaled_precision)
    values[np.abs(values) < 1e-12] = -1e-12  # At a transition the response diverges.
    inverse = (vectors / values) @ vectors.T
    log_determinant = np.log(np.abs(values)).sum()
    return Response(scaled((inverse + inverse.T) / 2, variance), False, log_determinant)


def precision_of(moments: Moments) -> FloatArray:
    """``C⁻¹``; where C is singular, as for duplicate units, that of a matrix just beside it."""
    weights = 1 / np.diag(moments.covariance)
    correlation = scaled(moments.covariance, weights)
    if cholesky(plus_diagonal(correlation, -_LEAST_CORRELATION_EIGENVALUE)) is None:
        ridge = _LEAST_CORRELATION_EIGENVALUE - np.linalg.eigvalsh(correlation)[0]
        correlation = plus_diagonal(correlation, ridge) / (1 + ridge)
    return linear_response(correlation, weights).covariance


def covariance_flaw(moments: Moments) -> str | None:
    """Why a linear response cannot be the covariance of spins, if it cannot."""
    variance = np.maximum(1 - moments.mean**2, 1e-12)
    relative = scaled(moments.covariance, 1 / variance)
    if cholesky(plus_diagonal(relative, 1e-6)) is None:
        return "it is not positive definite"
    if (excess := np.diag(relative).max()) > 2:
        return f"it gives a spin {excess:.3g} times the variance that its mean allows"
    return None
