"""Tables with one entry for each of the 2^N states. Bit i of an index is unit i."""

import numpy as np

from skising._kernels.jit import kernel
from skising._values import FloatArray


@kernel
def sum_out_unit(table: FloatArray, unit: int) -> None:
    """One step of the superset sum: add each state with `unit` on to its twin with it off."""
    step = np.uint64(1 << unit)
    for block in range(len(table) >> (unit + 1)):
        start = np.uint64(block << (unit + 1))
        for s in range(start, start + step):
            table[s] += table[s + step]


@kernel
def add_moments_by_count(table: FloatArray, first_state: int, upper: FloatArray) -> None:
    """Add the entry of each state of K active units to ``upper[K, i, j]`` for its pairs i <= j."""
    n_units = upper.shape[1]
    active = np.empty(n_units + 1, np.uint32)
    for offset in range(len(table)):
        count = 0
        for i in range(n_units):
            active[count] = i
            count += ((first_state + offset) >> i) & 1
        for a in range(count):
            for c in range(a, count):
                upper[count, active[a], active[c]] += table[offset]
