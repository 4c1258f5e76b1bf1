"""Weighted counts over binary rows, in time that grows with the number of active units."""

import numpy as np

from skising._kernels.jit import kernel
from skising._values import FloatArray, Rows


@kernel
def add_coactivations(rows: Rows, weights: FloatArray, upper: FloatArray) -> None:
    """Add each row's weight to ``upper[i, j]`` for every pair ``i <= j`` of entries equal to 1."""
    active = np.empty(rows.shape[1] + 1, np.uint32)
    for r in range(rows.shape[0]):
        n_active = 0
        for i in range(rows.shape[1]):
            active[n_active] = i
            n_active += rows[r, i] == 1
        for a in range(n_active):
            line = upper[active[a]]
            for c in range(a, n_active):
                line[active[c]] += weights[r]


def mirrored(upper: FloatArray) -> FloatArray:
    """The symmetric matrix that has this upper triangle."""
    return upper + np.triu(upper, 1).T
