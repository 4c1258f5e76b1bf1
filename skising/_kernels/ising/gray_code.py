"""Sums over all states of an Ising model, in Gray-code order.

The units are split in two. All states of the "low" units form one vector, and the "high" units
flip one at a time, so that each step adds one precomputed vector to the log weights.
"""

import numpy as np
from numpy.typing import NDArray

from skising._kernels.jit import kernel
from skising._values import FloatArray


@kernel
def _exp_nonpositive(x: float) -> float:
    """exp(x) for x <= 0 to about 1e-15, in operations that vectorise. Below e^-700 it gives 0."""
    clipped = max(x, -700.0)
    power = np.floor(clipped * (1 / np.log(2)) + 0.5)
    r = clipped - power * np.log(2)
    series = 1.0
    for order in range(12, 0, -1):
        series = 1 + series * (r * (1 / order))
    scale = np.int64((np.int64(np.int32(power)) + 1023) << 52).view(np.float64)
    return series * scale if x > -700.0 else 0.0


@kernel
def gray_code_sums(
    low_log_weights: FloatArray,
    cross: FloatArray,
    high_log_weights: FloatArray,
    potentials: FloatArray,
    shift: float,
    high_sums: FloatArray,
    low_sums_by_count: FloatArray,
    low_sums_by_unit: FloatArray,
    running: FloatArray,
    greatest: FloatArray,
) -> None:
    """Accumulate ``exp(log weight - shift)``. `low_log_weights` and `running` are scratch.

    `cross[j]` is what high unit j adds to each low state, and `potentials[k]` is the count
    potential of each low state when k high units are active. An infinite `shift` only looks for
    each low state's `greatest` log weight. The sums are for each high state; for each low state by
    the number of active high units; and for each low state where a given high unit is active.
    """
    n_low_states = len(low_log_weights)
    current, state, count = low_log_weights, 0, 0
    for step in range(1, len(high_log_weights) + 1):
        offset, potential, by_count = (
            high_log_weights[state],
            potentials[count],
            low_sums_by_count[count],
        )
        if shift == np.inf:
            for k in range(n_low_states):
                value = current[k] + potential[k] + offset
                greatest[k] = value if value > greatest[k] else greatest[k]
        else:
            total = 0.0
            for k in range(n_low_states):
                weight = _exp_nonpositive(current[k] + potential[k] + (offset - shift))
                total += weight
                running[k] += weight
                by_count[k] += weight
            high_sums[state] = total
        if len(cross) == 0:
            break
        # The last step turns the top unit off again, which closes its sum.
        unit = 0
        while not (step >> unit) & 1 and unit < len(cross) - 1:
            unit += 1
        state ^= 1 << unit
        change = 2 * ((state >> unit) & 1) - 1
        count += change
        row, by_unit = cross[unit], low_sums_by_unit[unit]
        for k in range(n_low_states):
            current[k] += change * row[k]
            by_unit[k] -= change * running[k]


def states_of(indices: NDArray[np.intp], n_units: int) -> NDArray[np.int8]:
    """The 0/1 rows whose unit i is bit i of each index."""
    words = indices.astype("<u4").view(np.uint8).reshape(-1, 4)
    return np.unpackbits(words, 1, n_units, bitorder="little").view(np.int8)
