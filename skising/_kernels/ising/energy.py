"""The form in which kernels take an Ising model."""

from typing import NamedTuple

import numpy as np

from skising._values import FloatArray, Rows


class Energy(NamedTuple):
    """The log weight ``b·x + ½ x·W·x + potential[sum(x)]`` of 0/1 rows."""

    b: FloatArray
    W: FloatArray
    """Symmetric, with a zero diagonal."""
    potential: FloatArray
    """Of length N + 1; zeros for a pairwise model."""

    @property
    def n_units(self) -> int:
        return len(self.b)

    def log_weights(self, rows: Rows) -> FloatArray:
        x = rows.astype(np.float64)
        pairwise = np.einsum("ri,ri->r", x, self.b + 0.5 * (x @ self.W))
        return np.asarray(pairwise + self.potential[rows.sum(axis=1)])
