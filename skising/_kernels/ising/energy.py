"""The form in which kernels take an Ising model."""

from typing import NamedTuple

import numpy as np

from skising._kernels.packed import PackedRows
from skising._values import FloatArray, Rows


class Energy(NamedTuple):
    """The log weight ``b·x + ½ x·W·x + potential[sum(x)]`` of 0/1 rows."""

    b: FloatArray
    W: FloatArray
    """Symmetric, with a zero diagonal."""
    potential: FloatArray
    """Of length N + 1; zeros for a pairwise model."""

    @classmethod
    def independent(cls, b: FloatArray) -> "Energy":
        return cls(b, np.zeros((len(b), len(b))), np.zeros(len(b) + 1))

    @property
    def n_units(self) -> int:
        return len(self.b)

    def log_weights(self, rows: Rows) -> FloatArray:
        packed = PackedRows.of(rows)
        pairwise = packed.quadratic_form(self.b, self.W)
        return pairwise + self.potential[packed.counts] if self.potential.any() else pairwise

    def log_odds(self, rows: Rows) -> FloatArray:
        """Of each entry being active, given the rest of its row."""
        log_odds = self.b + rows.astype(np.float64) @ self.W
        if self.potential.any():
            log_odds += np.diff(self.potential)[rows.sum(axis=1, keepdims=True) - rows]
        return log_odds
