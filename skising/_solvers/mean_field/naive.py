"""Naive mean field: ``m = tanh(h + J m)``."""

from dataclasses import dataclass

import numpy as np

from skising._data.patterns import Statistics
from skising._parameters import without_diagonal
from skising._solvers.cholesky import plus_diagonal
from skising._solvers.mean_field.fixed_point import FixedPoint
from skising._solvers.mean_field.response import (
    Inverse,
    linear_response,
    naive_log_partition,
    precision_of,
    scaled,
    spin_variance,
)
from skising._values import FloatArray


@dataclass(frozen=True, eq=False)
class NaiveEquations:
    """The variables are the magnetisations."""

    h: FloatArray
    J: FloatArray

    def start(self, m: FloatArray) -> FloatArray:
        return m

    def update(self, x: FloatArray) -> FloatArray:
        return np.asarray(np.tanh(self._field(x)))

    def solution(self, x: FloatArray) -> FixedPoint:
        field = self._field(x)
        c = spin_variance(field)
        C, stable, _ = linear_response(plus_diagonal(-scaled(self.J, c), 1), c)
        return FixedPoint(np.tanh(field), C, -naive_log_partition(self.h, self.J, field), stable)

    @staticmethod
    def inverse(statistics: Statistics) -> Inverse:
        m = statistics.moments.mean
        J = without_diagonal(-precision_of(statistics.moments))
        return Inverse(np.arctanh(m) - J @ m, J, m)

    def _field(self, m: FloatArray) -> FloatArray:
        return np.asarray(self.h + self.J @ m)
