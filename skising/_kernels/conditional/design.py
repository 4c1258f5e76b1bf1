"""Products with a sparse matrix of covariates, for `WIDTH` units at once, one a vector lane.

The matrix comes as CSR arrays. Arrays of weights have a row for each of its columns, and a last
one for the intercept; their columns fill whole vectors. Curvature only steers a solver, so it is in
single precision.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from skising._kernels.jit import kernel
from skising._kernels.lanes import Singles, add_scaled, exp_of_minus_abs, log1p
from skising._kernels.simd import WIDTH, add, load, multiply_add, splat, store
from skising._values import FloatArray

Pointers: TypeAlias = NDArray[np.int64]
Columns: TypeAlias = NDArray[np.int32]


@kernel
def row_digests(indptr: Pointers, indices: Columns, bits: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """128 bits for each row, from two chains of SplitMix64's mixing function."""
    digests = np.empty((len(indptr) - 1, 2), np.uint64)
    for r in range(len(digests)):
        first, second = np.uint64(1), np.uint64(2)
        for a in range(indptr[r], indptr[r + 1]):
            column = np.uint64(indices[a]) + np.uint64(0x9E3779B97F4A7C15)
            first = _mix(_mix(first + column) ^ bits[a])
            second = _mix(_mix(second ^ bits[a]) + column)
        digests[r, 0], digests[r, 1] = first, second
    return digests


@kernel
def _mix(z: np.uint64) -> np.uint64:
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@kernel
def add_fields(
    indptr: Pointers, indices: Columns, data: FloatArray, theta: FloatArray, fields: FloatArray
) -> None:
    """Add ``X @ theta[:-1] + theta[-1]`` to `fields`."""
    width = theta.shape[1]
    last = (len(theta) - 1) * width
    for r in range(len(fields)):
        for lane in range(0, width, WIDTH):
            here = r * width + lane
            add_scaled(fields, here, 1.0, theta, last + lane)
            for a in range(np.uint64(indptr[r]), np.uint64(indptr[r + 1])):
                add_scaled(fields, here, data[a], theta, indices[a] * width + lane)


@kernel
def add_transposed(
    indptr: Pointers, indices: Columns, data: FloatArray, values: FloatArray, sums: FloatArray
) -> None:
    """Add ``X.T @ values`` to ``sums[:-1]``, and the sum of `values` to ``sums[-1]``."""
    width = sums.shape[1]
    last = (len(sums) - 1) * width
    for r in range(len(values)):
        for lane in range(0, width, WIDTH):
            here = r * width + lane
            add_scaled(sums, last + lane, 1.0, values, here)
            for a in range(np.uint64(indptr[r]), np.uint64(indptr[r + 1])):
                add_scaled(sums, indices[a] * width + lane, data[a], values, here)


@kernel
def add_hessian_product(
    indptr: Pointers,
    indices: Columns,
    data: FloatArray,
    curvature: Singles,
    vectors: Singles,
    product: Singles,
) -> None:
    """Add each unit's ``X.T @ diag(curvature) @ X`` times its column of `vectors`."""
    last, zero = (len(vectors) - 1) * WIDTH, splat(0)
    total = zero
    for r in range(len(curvature)):
        change = load(vectors, last)
        for a in range(np.uint64(indptr[r]), np.uint64(indptr[r + 1])):
            change = multiply_add(splat(data[a]), load(vectors, indices[a] * WIDTH), change)
        change = multiply_add(change, load(curvature, r * WIDTH), zero)
        total = add(total, change)
        for a in range(np.uint64(indptr[r]), np.uint64(indptr[r + 1])):
            k = indices[a] * WIDTH
            store(product, k, multiply_add(splat(data[a]), change, load(product, k)))
    store(product, last, add(total, load(product, last)))


@kernel
def add_hessian(
    indptr: Pointers,
    indices: Columns,
    data: FloatArray,
    curvature: Singles,
    p: int,
    sums: Singles,
) -> None:
    """Add the curvature-weighted sums of covariates and of their products.

    With p covariates, rows 0 to p - 1 of `sums` are for each covariate, row p for the constant,
    and the next p for squares. The product of ``k < j`` follows at ``j (j - 1) / 2 + k``, if
    `sums` has more rows.
    """
    with_pairs, zero = len(sums) > 2 * p + 1, splat(0)
    for r in range(len(curvature)):
        weight, start = load(curvature, r * WIDTH), np.uint64(indptr[r])
        store(sums, p * WIDTH, add(weight, load(sums, p * WIDTH)))
        for a in range(start, np.uint64(indptr[r + 1])):
            j, x = np.int64(indices[a]), splat(data[a])
            weighted, square = multiply_add(x, weight, zero), (p + 1 + j) * WIDTH
            store(sums, j * WIDTH, add(weighted, load(sums, j * WIDTH)))
            store(sums, square, multiply_add(x, weighted, load(sums, square)))
            if with_pairs:
                first = 2 * p + 1 + j * (j - 1) // 2
                for b in range(start, a):
                    k = (first + indices[b]) * WIDTH
                    store(sums, k, multiply_add(splat(data[b]), weighted, load(sums, k)))


@kernel
def logistic_terms(
    fields: FloatArray, active: FloatArray, totals: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The loss of ``P(active) = expit(2 * field)`` for each unit, and its two derivatives."""
    loss, slope, curvature = np.zeros(WIDTH), np.empty_like(fields), np.empty_like(fields)
    for r in range(len(fields)):
        total = totals[r]
        for c in range(fields.shape[1]):
            z = 2 * fields[r, c]
            odds = exp_of_minus_abs(z)
            likelier = 1 / (1 + odds)
            loss[c] += total * (max(z, 0.0) + log1p(odds)) - active[r, c] * z
            slope[r, c] = 2 * (total * (1.0 if z > 0 else odds) * likelier - active[r, c])
            curvature[r, c] = 4 * total * odds * likelier * likelier
    return loss, slope, curvature
