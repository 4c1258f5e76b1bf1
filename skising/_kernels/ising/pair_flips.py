"""Flipping two units at once, where their coupling is too strong for either to flip alone."""

import numpy as np
from numpy.typing import NDArray

from skising._kernels.jit import kernel
from skising._kernels.lanes import Singles
from skising._values import FloatArray, Rows


@kernel
def flip_pairs(
    b: FloatArray,
    W: Singles,
    potential: FloatArray,
    pairs: NDArray[np.intp],
    thresholds: Singles,
    states: Rows,
    x: Singles,
) -> None:
    """Offer each chain a Metropolis flip of each pair that obeys its coupling. `x` is scratch.

    Chain c tries ``pairs[c:]``, against its row of `thresholds`, which are standard exponentials.
    """
    for c in range(len(states)):
        count = np.int64(0)
        for k in range(len(x)):
            x[k] = states[c, k]
            count += np.int64(states[c, k])
        for t in range(thresholds.shape[1]):
            i, j = pairs[c + t, 0], pairs[c + t, 1]
            if (x[i] == x[j]) != (W[i, j] > 0):
                continue
            d_i, d_j, gain = np.float32(1 - 2 * x[i]), np.float32(1 - 2 * x[j]), np.float32(0)
            for k in range(len(x)):
                gain += (d_i * W[i, k] + d_j * W[j, k]) * x[k]
            moved = count + int(d_i + d_j)
            rest = (
                d_i * b[i] + d_j * b[j] + d_i * d_j * W[i, j] + potential[moved] - potential[count]
            )
            if gain + rest > -thresholds[c, t]:
                x[i], x[j], count = 1 - x[i], 1 - x[j], moved
                states[c, i], states[c, j] = x[i], x[j]
