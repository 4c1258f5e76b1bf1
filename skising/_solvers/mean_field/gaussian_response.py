"""``C = (diag(1/d) - J)⁻¹``, the form that adaptive TAP and the variational Cox share."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import lapack

from skising._runtime.seeds import generator
from skising._solvers.cholesky import cholesky, plus_diagonal, symmetric_from_lower
from skising._solvers.mean_field.response import scaled
from skising._values import FloatArray

_MOST_UNITS_FOR_ALL_EIGENVALUES = 200


@dataclass(frozen=True, eq=False)
class GaussianResponse:
    """C, and the field's covariance ``Sigma = J + J C J``, from one factorisation."""

    J: FloatArray
    d: FloatArray
    factor: FloatArray
    """Of ``I - √d J √d``."""

    @classmethod
    def at(cls, J: FloatArray, d: FloatArray) -> Self | None:
        """None unless C is positive definite."""
        root = np.sqrt(d)
        matrix = J * root
        matrix *= -root[:, None]
        matrix.flat[:: len(d) + 1] += 1
        factor = cholesky(matrix)
        return None if factor is None else cls(J, d, factor)

    @property
    def log_determinant(self) -> float:
        """``log det(I - D J)``."""
        return float(2 * np.log(np.diag(self.factor)).sum())

    def covariance(self) -> FloatArray:
        return scaled(self._inverse, self.d)

    def field_covariance(self) -> FloatArray:
        Sigma = scaled(self._inverse, 1 / self.d)
        np.fill_diagonal(Sigma, self.field_variances)
        return Sigma

    @cached_property
    def field_variances(self) -> FloatArray:
        """``(C_ii / d_i - 1) / d_i``, with the 1 cancelled on paper, since d may be tiny."""
        earlier = _off_diagonal_squares(self.factor)
        later = _off_diagonal_squares(self._inverse_factor.T)
        pivots = np.diag(self.factor)
        return np.asarray((np.diag(self.J) + earlier / self.d) / pivots**2 + later / self.d)

    def variances_near(self, d: FloatArray) -> FloatArray:
        """`field_variances` at another d, to first order, for one matrix-vector product."""
        v = self.field_variances
        if np.array_equal(d, self.d):
            return v
        change = self._variance_slopes @ (d - self.d)
        # A fall is bent as it would be near a pole of C, which keeps the result positive.
        return np.asarray(v + change * (v + 1e-100) / (v + 1e-100 - np.minimum(change, 0)))

    @cached_property
    def _variance_slopes(self) -> FloatArray:
        Sigma = self.field_covariance()
        return np.square(Sigma, out=Sigma)

    @cached_property
    def _inverse_factor(self) -> FloatArray:
        return np.asarray(lapack.dtrtri(self.factor, lower=True)[0])

    @cached_property
    def _inverse(self) -> FloatArray:
        return symmetric_from_lower(lapack.dlauum(self._inverse_factor, lower=True)[0])


def starting_precisions(J: FloatArray, m: FloatArray) -> tuple[FloatArray, float]:
    """The paper's start for ``1/d``: ``1/(1 - m²)``, and a shift that makes C just definite."""
    precisions = 1 / np.maximum(1 - m**2, 1e-3)
    excess = _greatest_eigenvalue(plus_diagonal(J, -precisions))
    return precisions, max(0.0, excess + max(0.1, 0.02 * excess))


def _greatest_eigenvalue(matrix: FloatArray) -> float:
    if len(matrix) > _MOST_UNITS_FOR_ALL_EIGENVALUES:
        from scipy.sparse.linalg import ArpackError, eigsh

        guess = generator(0).normal(size=len(matrix))
        with suppress(ArpackError):
            return float(eigsh(matrix, 1, which="LA", v0=guess, tol=0.005, maxiter=20)[0][0])
    return float(np.linalg.eigvalsh(matrix)[-1])


def _off_diagonal_squares(matrix: FloatArray) -> FloatArray:
    """Each row's sum of squares. The diagonal is set aside, as subtracting it would round."""
    diagonal = np.diag(matrix).copy()
    np.fill_diagonal(matrix, 0)
    squares = np.einsum("ik,ik->i", matrix, matrix)
    np.fill_diagonal(matrix, diagonal)
    return np.asarray(squares)
