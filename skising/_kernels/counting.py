"""Counting the pairs of units that are active together."""

import numpy as np
from numpy.typing import NDArray

from skising._kernels.jit import kernel
from skising._kernels.simd import count_bits
from skising._values import FloatArray, Rows


def mirrored(upper: FloatArray) -> FloatArray:
    """The symmetric matrix that has this upper triangle."""
    return upper + np.triu(upper, 1).T


@kernel
def add_pair_counts(rows: Rows, upper: NDArray[np.int64]) -> None:
    """Add to ``upper[i, j]``, for ``i <= j``, the 0/1 rows in which both are 1, 64 at a time."""
    n_rows, n_units = rows.shape
    bits = np.empty((8, n_units), np.uint64)
    for first in range(0, n_rows, 64 * len(bits)):
        bits[:] = 0
        for r in range(min(64 * len(bits), n_rows - first)):
            row, word, shift = rows[first + r], bits[r // 64], np.uint64(r % 64)
            for i in range(n_units):
                word[i] |= np.uint64(row[i]) << shift
        for i in range(n_units):
            line = upper[i]
            for j in range(np.uint64(i), np.uint64(n_units)):
                total = 0
                for k in range(8):
                    total += count_bits(bits[k, i] & bits[k, j])
                line[j] += total


def coactivation_of(rows: Rows) -> FloatArray:
    """The share of 0/1 rows in which each pair is active, with the rates on the diagonal."""
    rows = rows.reshape(-1, rows.shape[-1])
    upper = np.zeros((rows.shape[1],) * 2, np.int64)
    add_pair_counts(rows, upper)
    return mirrored(upper / len(rows))
