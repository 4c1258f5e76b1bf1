"""The TAP equations: ``m_i = tanh(h_i + Σ_j J_ij m_j - m_i Σ_j J_ij² (1 - m_j²))``."""

from functools import cached_property

import numpy as np

from skising._data.patterns import Statistics
from skising._parameters import without_diagonal
from skising._solvers.cholesky import plus_diagonal
from skising._solvers.mean_field.fixed_point import FixedPoint
from skising._solvers.mean_field.naive import NaiveEquations
from skising._solvers.mean_field.response import (
    Inverse,
    linear_response,
    naive_log_partition,
    precision_of,
    scaled,
    spin_variance,
)
from skising._values import FloatArray


class TAPEquations(NaiveEquations):
    """Naive mean field, with Onsager's reaction in each field."""

    def solution(self, x: FloatArray) -> FixedPoint:
        field = self._field(x)
        m, c = np.tanh(field), spin_variance(field)
        reaction = c * (self._squares @ c)
        couplings = self.J + 2 * self._squares * np.outer(m, m)
        C, stable, _ = linear_response(plus_diagonal(-scaled(couplings, c), 1 + reaction), c)
        log_z = naive_log_partition(self.h, self.J, field) + reaction.sum() / 4
        return FixedPoint(m, C, -float(log_z), stable)

    @staticmethod
    def inverse(statistics: Statistics) -> Inverse:
        """Solve ``J + 2 m_i m_j J² = -C⁻¹``; a pair without a root gets the nearest miss."""
        m = statistics.moments.mean
        K = without_diagonal(precision_of(statistics.moments))
        load = 8 * np.outer(m, m) * K
        J = -2 * K / np.where(load > 1, load, 1 + np.sqrt(np.maximum(1 - load, 0)))
        h = np.arctanh(m) - J @ m + m * (J**2 @ (1 - m**2))
        return Inverse(h, J, m, int(np.count_nonzero(load > 1)) // 2)

    @cached_property
    def _squares(self) -> FloatArray:
        return self.J**2

    def _field(self, m: FloatArray) -> FloatArray:
        return np.asarray(self.h + self.J @ m - m * (self._squares @ (1 - m**2)))
