"""The likelihood of pairs' two-by-two tables, whose margins the model already has."""

import math

from skising._kernels.jit import kernel
from skising._values import FloatArray

_SMALLEST_CELL = 1e-14


@kernel
def table_divergence(
    rates: FloatArray,
    observed: FloatArray,
    modelled: FloatArray,
    counts: FloatArray,
    pulls: FloatArray,
    information: FloatArray,
) -> float:
    """The tables' summed divergence, from each pair's observed and modelled covariance.

    `pulls` holds the slopes of `modelled` in a parameter, and gets the divergence's. `information`
    gets its expected curvatures. Pairs are in the order of `numpy.triu_indices`.
    """
    total, pair = 0.0, 0
    for i in range(len(rates)):
        for j in range(i + 1, len(rates)):
            p, q, value, pull, bend = rates[i], rates[j], 0.0, 0.0, 0.0
            for cell in range(4):
                base = (p if cell & 1 else 1 - p) * (q if cell & 2 else 1 - q)
                sign = -1.0 if 0 < cell < 3 else 1.0
                seen = max(base + sign * observed[pair], 0.0) + _SMALLEST_CELL
                inverse = 1 / (max(base + sign * modelled[pair], 0.0) + _SMALLEST_CELL)
                ratio = seen * inverse
                value += seen * math.log(ratio)
                pull -= sign * ratio
                bend += inverse * max(ratio, 1.0)
            slope = pulls[pair]
            total += counts[pair] * value
            pulls[pair] = counts[pair] * slope * pull
            information[pair] = counts[pair] * slope**2 * bend
            pair += 1
    return total
