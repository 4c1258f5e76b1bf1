"""How readily Gibbs updates would raise or lower the count of active units."""

import numpy as np

from skising._kernels.ising.gibbs_loops import Singles
from skising._kernels.jit import kernel
from skising._values import FloatArray


@kernel
def add_count_flows(rows: Singles, odds: Singles, factors: Singles, flows: FloatArray) -> None:
    """Add to each count's column: its 0/1 rows, and their chances of turning a unit on, and off.

    `odds` holds each unit's odds given the others, without a count potential. The potential
    multiplies the odds of the k-th active unit by ``factors[k]``, for k from 0 to N + 1.
    """
    one, zero = np.float32(1), np.float32(0)
    for r in range(len(rows)):
        total, up, down = zero, zero, zero
        for i in range(rows.shape[1]):
            total += rows[r, i]
        count = int(total)
        if_off, if_on = factors[count + 1], factors[count]
        for i in range(rows.shape[1]):
            on, off = rows[r, i], one - rows[r, i]
            unit_odds = odds[r, i] * (on * if_on + off * if_off)
            stays_off = one / (one + unit_odds)
            up += off * unit_odds * stays_off
            down += on * stays_off
        flows[0, count] += 1
        flows[1, count] += up
        flows[2, count] += down
