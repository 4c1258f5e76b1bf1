"""Symmetric matrices that may or may not be positive definite, straight through LAPACK."""

import numpy as np
from scipy.linalg import lapack

from skising._values import FloatArray


def cholesky(matrix: FloatArray) -> FloatArray | None:
    """The lower factor, or None if the symmetric `matrix` is not positive definite."""
    # The transpose is the same matrix, already in LAPACK's order.
    factor, failed = lapack.dpotrf(matrix.T, lower=True)
    return None if failed or not np.isfinite(np.diag(factor)).all() else factor


def inverse_from_factor(factor: FloatArray) -> FloatArray:
    """The inverse of ``factor @ factor.T``."""
    return symmetric_from_lower(lapack.dpotri(factor, lower=True)[0])


def symmetric_from_lower(lower: FloatArray) -> FloatArray:
    """Mirror a matrix that is zero above its diagonal."""
    matrix = np.add(lower, lower.T, order="C")
    np.fill_diagonal(matrix, np.diag(lower))
    return matrix


def solve_with_factor(factor: FloatArray, right: FloatArray) -> FloatArray:
    """Solve ``factor @ factor.T @ x = right``."""
    return np.asarray(lapack.dpotrs(factor, right, lower=True)[0])


def plus_diagonal(matrix: FloatArray, diagonal: FloatArray | float) -> FloatArray:
    """A copy of `matrix` with `diagonal` added to its diagonal."""
    total = matrix.copy()
    total.flat[:: len(matrix) + 1] += diagonal
    return total
