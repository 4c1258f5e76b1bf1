"""Loops over chains or conditions that each have fields of their own, in the 0/1 convention.

Arrays over units are float32, laid out as by `zero_lanes`. The covariates come as CSR arrays, and
`condition` gives each chain's row of them. Only the nonzero entries of a state cost time.
"""

import numpy as np
from numpy.typing import NDArray

from skising._kernels.conditional.design import Columns, Pointers
from skising._kernels.jit import kernel
from skising._kernels.lanes import Singles
from skising._kernels.simd import (
    WIDTH,
    bits_above,
    exp,
    load,
    lowest_bit,
    multiply_add,
    splat,
    store,
)
from skising._values import FloatArray, Rows

_SETTLED = np.float32(0.004)
"""A mean that would move by less than this is left as it is."""
_MAX_MEAN_FIELD_SWEEPS = 60


@kernel
def fill_chain_fields(
    indptr: Pointers,
    indices: Columns,
    data: FloatArray,
    condition: NDArray[np.intp],
    theta: Singles,
    fields: Singles,
) -> None:
    """``fields = X[condition] @ theta[:-1] + theta[-1]``."""
    width = theta.shape[1]
    for chain in range(len(fields)):
        first, last = np.uint64(indptr[condition[chain]]), np.uint64(indptr[condition[chain] + 1])
        for lane in range(0, width, WIDTH):
            total = load(theta, (len(theta) - 1) * width + lane)
            for a in range(first, last):
                total = multiply_add(splat(data[a]), load(theta, indices[a] * width + lane), total)
            store(fields, chain * width + lane, total)


@kernel
def add_chain_sums(
    indptr: Pointers,
    indices: Columns,
    data: FloatArray,
    condition: NDArray[np.intp],
    values: Singles,
    sums: Singles,
) -> None:
    """Add ``X[condition].T @ values`` to ``sums[:-1]``, and the sum of `values` to ``sums[-1]``."""
    width = sums.shape[1]
    for chain in range(len(values)):
        first, last = np.uint64(indptr[condition[chain]]), np.uint64(indptr[condition[chain] + 1])
        for lane in range(0, width, WIDTH):
            value, k = load(values, chain * width + lane), (len(sums) - 1) * width + lane
            store(sums, k, multiply_add(splat(1), value, load(sums, k)))
            for a in range(first, last):
                k = indices[a] * width + lane
                store(sums, k, multiply_add(splat(data[a]), value, load(sums, k)))


@kernel
def fields_to_rates(
    fields: Singles, W: Singles, states: Rows, weights: Singles, pairs: Singles
) -> None:
    """Replace each chain's fields by its weight times ``P(x_i = 1 | the other units)``.

    Those are also added to row j of `pairs`, for each active unit j.
    """
    width = len(W)
    x, nonzero = np.zeros(width, np.float32), np.empty(width, np.int64)
    for chain in range(len(states)):
        for i in range(states.shape[1]):
            x[i] = states[chain, i]
        count, weight = _find_nonzero(x, nonzero), weights[chain]
        _add_rows(W, x, nonzero, count, fields, chain * width)
        for i in range(width):
            fields[chain, i] = weight * _sigmoid(fields[chain, i])
        _add_to_rows(pairs, x, nonzero, count, fields, chain * width)


@kernel
def fields_to_contrasts(
    fields: Singles, W: Singles, states: Rows, others: Rows, weights: Singles, pairs: Singles
) -> None:
    """With d the log weight of a state less that of its other, replace fields by ``w d (x - y)``.

    ``w d (x - y) (x + y)ᵀ`` is added to `pairs`.
    """
    width = len(W)
    differences, sums = np.zeros(width, np.float32), np.zeros((1, width), np.float32)
    coupled, nonzero = np.zeros((1, width), np.float32), np.empty(width, np.int64)
    for chain in range(len(states)):
        for i in range(states.shape[1]):
            differences[i] = states[chain, i] - others[chain, i]
            sums[0, i] = states[chain, i] + others[chain, i]
        count, contrast = _find_nonzero(differences, nonzero), np.float32(0)
        _add_rows(W, differences, nonzero, count, coupled, 0)
        for i in range(width):
            contrast += (
                differences[i] * fields[chain, i] + np.float32(0.5) * sums[0, i] * coupled[0, i]
            )
        contrast *= weights[chain]
        for i in range(width):
            fields[chain, i] = contrast * differences[i]
            sums[0, i] *= contrast
            coupled[0, i] = 0
        _add_to_rows(pairs, differences, nonzero, count, sums, 0)


@kernel
def solve_mean_field(
    fields: Singles, W: Singles, starts: Rows, means: Singles, bounds: FloatArray
) -> None:
    """For each row of `fields` and each start, a local maximum of the naive bound on log Z.

    A start sets its units to 0 or 1. Where it is -1, they keep their means in the best solution
    so far. `means` has shape (n_conditions, n_starts, width), and `bounds` the first two of those.
    """
    width, one = len(W), np.float32(1)
    local, change = np.empty((1, width), np.float32), np.empty(width, np.float32)
    best_local, best_means = np.empty(width, np.float32), np.empty(width, np.float32)
    m, nonzero = np.empty(width, np.float32), np.empty(width, np.int64)
    for row in range(len(fields)):
        best = np.float32(-np.inf)
        for i in range(width):
            best_local[i], best_means[i] = fields[row, i], 0
        for k in range(len(starts)):
            for i in range(width):
                m[i] = best_means[i] if starts[k, i] < 0 else starts[k, i]
                change[i], local[0, i] = m[i] - best_means[i], best_local[i]
            _add_rows(W, change, nonzero, _find_nonzero(change, nonzero), local, 0)
            for _ in range(_MAX_MEAN_FIELD_SWEEPS):
                for i in range(width):
                    gap = _sigmoid(local[0, i]) - m[i]
                    change[i] = gap if abs(gap) > _SETTLED else 0
                count = _find_nonzero(change, nonzero)
                if count == 0:
                    break
                # One unit at a time, which can only raise the bound.
                for unit in nonzero[:count]:
                    step = _sigmoid(local[0, unit]) - m[unit]
                    m[unit] += step
                    for lane in range(0, width, WIDTH):
                        moved = multiply_add(
                            splat(step), load(W, unit * width + lane), load(local, lane)
                        )
                        store(local, lane, moved)
            total = np.float32(0)
            for i in range(width):
                # (4 m (1 - m))^¾ log 2 is within 0.015 of the entropy, and vectorises.
                root = np.sqrt(max(np.float32(4) * m[i] * (one - m[i]), np.float32(0)))
                total += np.float32(0.5) * m[i] * (fields[row, i] + local[0, i])
                total += np.float32(0.693) * root * np.sqrt(root)
                means[row, k, i] = _sigmoid(local[0, i])
            bounds[row, k] = total
            if total > best:
                best = total
                for i in range(width):
                    best_local[i], best_means[i] = local[0, i], m[i]


@kernel
def _find_nonzero(values: Singles, nonzero: NDArray[np.int64]) -> int:
    count, zero = 0, splat(0)
    for lane in range(0, len(values), WIDTH):
        bits = bits_above(load(values, lane), zero) | bits_above(zero, load(values, lane))
        while bits:
            nonzero[count] = lane + lowest_bit(bits)
            bits, count = bits & (bits - 1), count + 1
    return count


@kernel
def _add_rows(
    W: Singles, x: Singles, nonzero: NDArray[np.int64], count: int, out: Singles, at: int
) -> None:
    """``out.flat[at:] += x @ W``."""
    for lane in range(0, len(W), WIDTH):
        total = load(out, at + lane)
        for a in range(count):
            j = np.uint32(nonzero[a])
            total = multiply_add(splat(x[j]), load(W, j * len(W) + lane), total)
        store(out, at + lane, total)


@kernel
def _add_to_rows(
    pairs: Singles, x: Singles, nonzero: NDArray[np.int64], count: int, values: Singles, at: int
) -> None:
    """``pairs += outer(x, values.flat[at:])``."""
    for lane in range(0, len(pairs), WIDTH):
        value = load(values, at + lane)
        for a in range(count):
            j = np.uint32(nonzero[a])
            k = j * len(pairs) + lane
            store(pairs, k, multiply_add(splat(x[j]), value, load(pairs, k)))


@kernel
def _sigmoid(z: np.float32) -> np.float32:
    return np.float32(1) / (np.float32(1) + exp(-z))
