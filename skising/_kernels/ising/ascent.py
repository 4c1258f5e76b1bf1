"""The passes over all pairs in one step of stochastic gradient ascent, fused and in float32."""

import numpy as np
from numpy.typing import NDArray

from skising._kernels.ising.gibbs_loops import Singles
from skising._kernels.jit import kernel
from skising._values import FloatArray


@kernel
def scaled_pair_gradient(
    upper_counts: NDArray[np.int64] | FloatArray,
    n_rows: int,
    target: Singles,
    W: Singles,
    l2: float,
    subgradient: Singles,
    scale: Singles,
    out: Singles,
) -> None:
    """Write the penalised gradient for couplings between centred units, times `scale`."""
    n_units, unit = len(W), np.float32(1 / n_rows)
    rates, shortfall = np.empty(n_units, np.float32), np.empty(n_units, np.float32)
    for i in range(n_units):
        rates[i] = target[i, i]
        shortfall[i] = target[i, i] - upper_counts[i, i] * unit
    for i in range(n_units):
        for j in range(np.uint64(i), np.uint64(n_units)):
            gradient = target[i, j] - np.float32(upper_counts[i, j]) * unit
            gradient -= rates[i] * shortfall[j] + rates[j] * shortfall[i]
            out[i, j] = scale[i, j] * (gradient - np.float32(l2) * W[i, j] - subgradient[i, j])
    for first in range(0, n_units, 16):  # In strips, so that the transposed reads stay in cache.
        for i in range(first, n_units):
            for j in range(first, min(first + 16, i)):
                out[i, j] = out[j, i]


@kernel
def step_couplings(
    direction: Singles, scale: Singles, step: float, l1: float, W: Singles, subgradient: Singles
) -> None:
    """Move W along ``scale * direction``, and soft-threshold it.

    Carrying the L1 subgradient from step to step keeps the fixed point right although the
    preconditioner is not diagonal.
    """
    rate, bound = np.float32(step), np.float32(l1)
    for i in range(len(W)):
        for j in range(len(W)):
            reach = rate * scale[i, j] * scale[i, j]
            moved = W[i, j] + rate * scale[i, j] * direction[i, j] + reach * subgradient[i, j]
            pull = min(max(moved, -reach * bound), reach * bound)
            W[i, j] = moved - pull
            subgradient[i, j] = pull / (reach + np.float32(1e-30))


@kernel
def add_count_frequencies(rows: NDArray[np.int8], frequencies: FloatArray) -> None:
    """Add the share of 0/1 rows that have each number of active units."""
    for row in rows:
        count = np.uint32(0)
        for i in range(len(row)):
            count = np.uint32(count + np.uint8(row[i]))
        frequencies[count] += 1 / len(rows)
