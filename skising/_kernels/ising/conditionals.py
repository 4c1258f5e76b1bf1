"""Logistic regressions of a block of units on sparse rows, vectorised across the block.

Row r has the features ``indices[indptr[r]:indptr[r + 1]]``, in ascending order. The last is the
constant feature N. Column c of `theta`, of shape (N + 1, width), belongs to unit ``first + c``.
Pairs of features ``k <= j`` are numbered ``j (j + 1) / 2 + k``. Arrays are C-contiguous, and the
width is a multiple of `LANES`.
"""

import numpy as np
from numpy.typing import NDArray

from skising._kernels.jit import kernel
from skising._kernels.lanes import LANES, add_lanes, exp_of_minus_abs, log1p
from skising._values import FloatArray

Pointers = NDArray[np.int64]
Indices = NDArray[np.uint16]


@kernel
def add_gradient(
    indptr: Pointers,
    indices: Indices,
    weights: FloatArray,
    theta: FloatArray,
    first: int,
    loss: FloatArray,
    gradient: FloatArray,
) -> None:
    """Add each unit's weighted log loss, and its gradient."""
    width = theta.shape[1]
    z, residual = np.empty(width), np.empty(width)
    for r in range(len(weights)):
        start, stop, weight = indptr[r], indptr[r + 1], weights[r]
        _sum_rows(theta, indices, start, stop, z)
        for c in range(width):
            odds = exp_of_minus_abs(z[c])
            loss[c] += weight * (max(z[c], 0.0) + log1p(odds))
            residual[c] = weight * (1.0 if z[c] > 0 else odds) / (1 + odds)
        for a in range(start, stop - 1):
            c = int(indices[a]) - first
            if 0 <= c < width:
                loss[c] -= weight * z[c]
                residual[c] -= weight
        _add_to_rows(gradient, 0, indices, start, stop, residual)


@kernel
def add_hessian(
    indptr: Pointers, indices: Indices, weights: FloatArray, theta: FloatArray, pairs: FloatArray
) -> None:
    """Add each unit's Hessian, one row of `pairs` for each pair of features."""
    variance = np.empty(theta.shape[1])
    for r in range(len(weights)):
        start, stop = indptr[r], indptr[r + 1]
        _variances(theta, indices, start, stop, weights[r], variance)
        for a in range(start, stop):
            j = int(np.int64(indices[a]))
            _add_to_rows(pairs, j * (j + 1) // 2, indices, start, a + 1, variance)


@kernel
def add_hessian_product(
    indptr: Pointers,
    indices: Indices,
    weights: FloatArray,
    theta: FloatArray,
    vectors: FloatArray,
    product: FloatArray,
) -> None:
    """Add each unit's Hessian times its column of `vectors`, without forming the Hessian."""
    width = theta.shape[1]
    variance, change = np.empty(width), np.empty(width)
    for r in range(len(weights)):
        start, stop = indptr[r], indptr[r + 1]
        _variances(theta, indices, start, stop, weights[r], variance)
        _sum_rows(vectors, indices, start, stop, change)
        for c in range(width):
            change[c] *= variance[c]
        _add_to_rows(product, 0, indices, start, stop, change)


@kernel
def add_stored_product(pairs: FloatArray, vectors: FloatArray, product: FloatArray) -> None:
    """Add each unit's stored Hessian times its column of `vectors`."""
    n_features, width = vectors.shape
    for j in range(n_features):
        base = j * (j + 1) // 2
        for k in range(j):
            for c in range(width):
                product[k, c] += pairs[base + k, c] * vectors[j, c]
        for k in range(j + 1):
            for c in range(width):
                product[j, c] += pairs[base + k, c] * vectors[k, c]


@kernel
def _sum_rows(matrix: FloatArray, indices: Indices, start: int, stop: int, out: FloatArray) -> None:
    width = len(out)
    for c in range(width):
        out[c] = 0
    for c in range(0, width, LANES):
        for a in range(start, stop):
            add_lanes(out, c, 1.0, matrix, np.int64(indices[np.uint64(a)]) * width + c)


@kernel
def _add_to_rows(
    matrix: FloatArray, base: int, indices: Indices, start: int, stop: int, values: FloatArray
) -> None:
    width = len(values)
    for a in range(start, stop):
        offset = (base + np.int64(indices[np.uint64(a)])) * width
        for c in range(0, width, LANES):
            add_lanes(matrix, offset + c, 1.0, values, c)


@kernel
def _variances(
    theta: FloatArray, indices: Indices, start: int, stop: int, weight: float, out: FloatArray
) -> None:
    _sum_rows(theta, indices, start, stop, out)
    for c in range(len(out)):
        odds = exp_of_minus_abs(out[c])
        out[c] = weight * odds / ((1 + odds) * (1 + odds))
