"""Opper and Winther's adaptive TAP equations.

m = tanh(h + J m - m V),    C⁻¹ = diag(1/c + V) - J,    C_ii = c_i = 1 - m_i².
"""

from dataclasses import dataclass

import numpy as np

from skising._data.patterns import Statistics
from skising._parameters import without_diagonal
from skising._solvers.cholesky import cholesky, plus_diagonal
from skising._solvers.mean_field.fixed_point import FixedPoint, LocalModel
from skising._solvers.mean_field.gaussian_response import GaussianResponse, starting_precisions
from skising._solvers.mean_field.response import (
    LEAST_VARIANCE,
    Inverse,
    linear_response,
    naive_log_partition,
    precision_of,
    scaled,
    spin_variance,
)
from skising._values import FloatArray


@dataclass(frozen=True, eq=False)
class AdaptiveTAPEquations:
    """The variables are the magnetisations, then the cavity variances V."""

    h: FloatArray
    J: FloatArray

    def start(self, m: FloatArray) -> FloatArray:
        return np.concatenate([m, np.full(len(m), starting_precisions(self.J, m)[1])])

    def update(self, x: FloatArray) -> FloatArray:
        response = GaussianResponse.at(self.J, _slopes(x))
        if response is not None:
            return self._image(x, response.field_variances)
        # V becomes 1/d - 1/C_ii, which tends to 1/d as C diverges: so this leads back inside.
        V = np.maximum(x[len(self.h) :], 0)
        return np.concatenate([np.tanh(self._field(x)), np.minimum(1 / _slopes(x), 1 + 2 * V)])

    def near(self, anchor: FloatArray) -> LocalModel | None:
        response = GaussianResponse.at(self.J, _slopes(anchor))
        if response is None:
            return None
        return LocalModel(
            lambda x: self._image(x, response.variances_near(_slopes(x))),
            lambda: self.solution(anchor),
        )

    def solution(self, x: FloatArray) -> FixedPoint:
        field, V = self._field(x), x[len(self.h) :]
        m, c = np.tanh(field), spin_variance(field)
        precision = plus_diagonal(-scaled(self.J, c), 1 + c * V)
        C, is_definite, log_determinant = linear_response(precision, c)
        log_z = naive_log_partition(self.h, self.J, field) + (V @ c - log_determinant) / 2
        stable = is_definite and _is_minimum(m, c, C, precision)
        return FixedPoint(m, C, -float(log_z), stable)

    @staticmethod
    def inverse(statistics: Statistics) -> Inverse:
        m, C = statistics.moments
        K = precision_of(statistics.moments)
        J, V = without_diagonal(-K), np.diag(K) - 1 / np.diag(C)
        return Inverse(np.arctanh(m) - J @ m + m * V, J, np.concatenate([m, V]))

    def _image(self, x: FloatArray, field_variances: FloatArray) -> FloatArray:
        cavity_variances = field_variances / (1 + _slopes(x) * field_variances)
        return np.concatenate([np.tanh(self._field(x)), cavity_variances])

    def _field(self, x: FloatArray) -> FloatArray:
        m, V = x.reshape(2, -1)
        return np.asarray(self.h + self.J @ m - m * V)


def _slopes(x: FloatArray) -> FloatArray:
    """``d = 1 / (1/c + V)``."""
    m, V = x.reshape(2, -1)
    c = np.maximum(1 - m**2, LEAST_VARIANCE)
    return np.asarray(c / (1 + c * np.maximum(V, 0)))


def _is_minimum(m: FloatArray, c: FloatArray, C: FloatArray, precision: FloatArray) -> bool:
    """Test the free energy's Hessian, ``C⁻¹ + diag(m) dV/dm``: C alone holds V fixed.

    With E the squared correlations off the diagonal, the scaled second term is
    ``2 u ((I + E)⁻¹ - I) u`` for ``u = m / √c``, and it is at least ``-2 u E u``.
    """
    if not m.any():
        return True
    E = without_diagonal(scaled(C, 1 / c) ** 2)
    u = m / np.sqrt(c)
    E_u = E * u
    bound = precision - 2 * u[:, None] * E_u
    if cholesky(bound) is not None:
        return True
    inverse = linear_response(plus_diagonal(E, 1), np.ones_like(c)).covariance
    return cholesky(bound + 2 * E_u.T @ inverse @ E_u) is not None
