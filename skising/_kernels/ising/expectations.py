"""Pair moments from Gibbs conditionals, which are far less noisy than those of sparse rows."""

import numpy as np
from numpy.typing import NDArray

from skising._kernels.ising.gibbs import Target
from skising._kernels.jit import bare_kernel
from skising._kernels.lanes import Singles, zero_lanes
from skising._kernels.packed import PackedRows
from skising._kernels.simd import WIDTH, add, exp, load, lowest_bit, multiply_add, splat, store
from skising._runtime.parallel import stop_if_abandoned
from skising._values import FloatArray

_ROWS_PER_CALL = 2**14


def conditional_sums(
    target: Target, rows: PackedRows, weights: FloatArray, rates: FloatArray
) -> Singles:
    """Weighted sums of ``P(x_i = 1 | the other units) - rates[i]``, in column i.

    Row j sums over the rows whose bit j is set, and one more row over all. By Rao-Blackwell's
    theorem, the probability may stand for ``x_i`` in any moment.
    """
    n_units, size = target.n_units, len(target.W)
    if len(rows.common) != n_units or len(weights) != len(rows.words):
        raise ValueError(f"Expected one weight for each row of {n_units} units.")
    sums = zero_lanes(n_units + 1, size, np.float32)
    work = zero_lanes(4, size, np.float32)
    work[0] = target.b[0] + target.reference[0] + target.W[np.flatnonzero(rows.common)].sum(axis=0)
    work[1, :n_units], work[2, :n_units] = rows.common, rates
    units, singles = np.empty(n_units, np.intp), np.array(weights, np.float32)
    steps = np.zeros(n_units + 2, np.float32) if target.steps is None else target.steps
    for start in range(0, len(singles), _ROWS_PER_CALL):
        stop_if_abandoned()
        part = slice(start, start + _ROWS_PER_CALL)
        _add_conditionals(target.W, steps, rows.words[part], singles[part], units, work, sums)
    return sums[:, :n_units]


@bare_kernel
def _add_conditionals(
    W: Singles,
    steps: Singles,
    words: NDArray[np.int64],
    weights: Singles,
    units: NDArray[np.intp],
    work: Singles,
    sums: Singles,
) -> None:
    """`work` holds the fields and the states of a row with no bit set, the rates, and space."""
    x, rates, values = work[1], work[2], work[3]
    size, one, usual_count = len(W), np.float32(1), 0
    for i in range(size):
        usual_count += int(x[i])
    for r in range(len(words)):
        n_set, count = 0, usual_count
        for w in range(words.shape[1]):
            bits = words[r, w]
            while bits:
                unit = 64 * w + lowest_bit(bits)
                x[unit], units[n_set] = one - x[unit], unit
                n_set, count, bits = n_set + 1, count + 2 * int(x[unit]) - 1, bits & (bits - 1)
        for start in range(0, size, WIDTH):
            store(values, start, load(work, start))
        for k in range(n_set):
            sign, first = splat(2 * x[units[k]] - 1), units[k] * size
            for j in range(0, size, WIDTH):
                store(values, j, multiply_add(sign, load(W, first + j), load(values, j)))
        turning_on, staying_on, weight = steps[count + 1], steps[count], weights[r]
        for i in range(size):
            field = values[i] + turning_on + x[i] * (staying_on - turning_on)
            values[i] = weight * (one / (one + exp(-field)) - rates[i])
        for k in range(n_set + 1):
            first = size * (units[k] if k < n_set else len(units))
            for j in range(0, size, WIDTH):
                store(sums, first + j, add(load(sums, first + j), load(values, j)))
        for k in range(n_set):
            x[units[k]] = one - x[units[k]]
