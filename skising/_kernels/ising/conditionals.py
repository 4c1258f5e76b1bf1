"""Logistic regressions of a block of units on sparse rows, vectorised across the block.

Row r has the features ``indices[indptr[r]:indptr[r + 1]]``, in ascending order. The last is the
constant feature N. Column c of `theta`, of shape (N + 1, width), belongs to unit ``first + c``.
Pairs of features ``k <= j`` are numbered ``j (j + 1) / 2 + k``. Arrays are C-contiguous, and the
width is a multiple of `LANES`.
"""

from collections.abc import Callable

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numpy.typing import NDArray

from skising._kernels.jit import intrinsic, kernel
from skising._values import FloatArray

Pointers = NDArray[np.int64]
Indices = NDArray[np.uint16]

LANES = 8

_TILE = 32
_EXP_SERIES = tuple(1 / np.cumprod([1.0, *range(1, 11)])[::-1])
_ATANH_SERIES = tuple(2 / np.arange(27.0, 0, -2))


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
            odds = _exp_of_minus_abs(z[c])
            loss[c] += weight * (max(z[c], 0.0) + _log1p(odds))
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
            j = np.int64(indices[a])
            _add_to_rows(pairs, j * (j + 1) // 2, indices, start, a + 1, variance)


@kernel
def add_derivatives(
    indptr: Pointers,
    indices: Indices,
    weights: FloatArray,
    theta: FloatArray,
    first: int,
    is_wanted: NDArray[np.bool_],
    sums: FloatArray,
) -> None:
    """`add_gradient` and `add_hessian` at once, for narrow blocks whose sums stay in the cache.

    Block g has the parameters ``theta[g]``, of `LANES` units. The rows of ``sums[g]`` are the
    gradient, the pairs, and last the loss.
    """
    n_features, size = theta.shape[1], _TILE * LANES
    z, odds, loss = np.empty(size), np.empty(size), np.empty(size)
    residual, variance, shares = np.empty(size), np.empty(size), np.empty(size)
    signs = np.empty(size + 1)
    for g in range(len(theta)):
        block, out = theta[g], sums[g]
        for low in range(0, len(weights) if is_wanted[g] else 0, _TILE):
            n_rows = min(_TILE, len(weights) - low)
            for i in range(size):
                z[i], signs[i] = 0, 1
            for r in range(n_rows):
                weight = weights[np.uint64(low + r)]
                for c in range(LANES):
                    shares[np.uint64(r * LANES + c)] = weight
                for a in range(np.uint64(indptr[low + r]), np.uint64(indptr[low + r + 1])):
                    j = np.int64(indices[a])
                    _add_lanes(z, r * LANES, block, j * LANES)
                    # A spare place for the units of other blocks saves an unpredictable branch.
                    c = j - first - g * LANES
                    signs[np.uint64(r * LANES + c if (c >= 0) & (c < LANES) else size)] = -1
            # Short loops let the processor overlap their long chains of products.
            for i in range(n_rows * LANES):
                odds[i] = _exp_of_minus_abs(z[i])
            for i in range(n_rows * LANES):
                loss[i] = shares[i] * (max(signs[i] * z[i], 0.0) + _log1p(odds[i]))
            for i in range(n_rows * LANES):
                likelier = 1 / (1 + odds[i])
                miss = likelier if signs[i] * z[i] > 0 else likelier * odds[i]
                residual[i] = shares[i] * signs[i] * miss
                variance[i] = shares[i] * odds[i] * likelier * likelier
            for r in range(n_rows):
                start = np.uint64(indptr[low + r])
                _add_lanes(out, out.size - LANES, loss, r * LANES)
                for a in range(start, np.uint64(indptr[low + r + 1])):
                    j = np.int64(indices[a])
                    _add_lanes(out, j * LANES, residual, r * LANES)
                    base = n_features + j * (j + 1) // 2
                    for b in range(start, a + np.uint64(1)):
                        _add_lanes(out, (base + indices[b]) * LANES, variance, r * LANES)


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
            _add_lanes(out, c, matrix, np.int64(indices[np.uint64(a)]) * width + c)


@kernel
def _add_to_rows(
    matrix: FloatArray, base: int, indices: Indices, start: int, stop: int, values: FloatArray
) -> None:
    width = len(values)
    for a in range(start, stop):
        offset = (base + np.int64(indices[np.uint64(a)])) * width
        for c in range(0, width, LANES):
            _add_lanes(matrix, offset + c, values, c)


@intrinsic
def _add_lanes(
    _: object, target: types.Array, to: types.Integer, source: types.Array, at: types.Integer
) -> tuple[Signature, Callable[..., None]]:
    """``target.flat[to : to + LANES] += source.flat[at : at + LANES]``, unchecked.

    On rows this short, the set-up of a loop that the compiler vectorises costs more than its sums.
    """

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: list[ir.Value]
    ) -> None:
        pointer, addresses = ir.VectorType(ir.DoubleType(), LANES).as_pointer(), []
        for array_type, array, offset in ((target, *args[:2]), (source, *args[2:])):
            data = context.make_array(array_type)(context, builder, array).data
            addresses.append(builder.bitcast(builder.gep(data, [offset]), pointer))
        total = builder.fadd(*(builder.load(address, align=8) for address in addresses))
        builder.store(total, addresses[0], align=8)

    return types.void(target, types.intp, source, types.intp), generate


@kernel
def _variances(
    theta: FloatArray, indices: Indices, start: int, stop: int, weight: float, out: FloatArray
) -> None:
    _sum_rows(theta, indices, start, stop, out)
    for c in range(len(out)):
        odds = _exp_of_minus_abs(out[c])
        out[c] = weight * odds / ((1 + odds) * (1 + odds))


@kernel
def _exp_of_minus_abs(z: float) -> float:
    """To 1e-13, and floored at exp(-40). Unlike the library's exp, it vectorises."""
    x, value = min(abs(z), 40.0) * (-1 / 256), 0.0
    for coefficient in _EXP_SERIES:
        value = value * x + coefficient
    for _ in range(8):
        value *= value
    return value


@kernel
def _log1p(x: float) -> float:
    """For x in [0, 1], as ``2 atanh(x / (2 + x))``."""
    t, value = x / (2 + x), 0.0
    for coefficient in _ATANH_SERIES:
        value = value * (t * t) + coefficient
    return value * t
