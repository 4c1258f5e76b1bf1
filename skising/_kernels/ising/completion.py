"""Gibbs sampling of the missing entries of rows, given the observed ones."""

import numpy as np

from skising._kernels.jit import kernel
from skising._values import MISSING, FloatArray, Rows


@kernel
def add_completed_coactivations(
    rows: Rows,
    weights: FloatArray,
    n_sweeps: np.ndarray,
    n_burn_in: int,
    b: FloatArray,
    W: FloatArray,
    rates: FloatArray,
    rng: np.random.Generator,
    total: FloatArray,
) -> None:
    """Add the weighted mean of ``x xᵀ`` over each row's completions. Chains start from `rates`.

    A pair of distinct units is added to one of its two entries, or split between them.
    """
    n_units = len(b)
    missing, active = np.empty(n_units, np.int64), np.empty(n_units, np.int64)
    x, fields, mean = np.empty(n_units), np.empty(n_units), np.empty(n_units)
    for r in range(len(rows)):
        n_missing = n_seen = 0
        for i in range(n_units):
            x[i], mean[i], fields[i] = 0.0, 0.0, b[i]
        for i in range(n_units):
            if rows[r, i] == MISSING:
                missing[n_missing] = i
                n_missing += 1
                _assign(x, fields, W, i, rng.random() < rates[i])
            elif rows[r, i] == 1:
                active[n_seen] = i
                n_seen += 1
                _assign(x, fields, W, i, True)
        share = weights[r] / n_sweeps[r]
        for sweep in range(-n_burn_in, n_sweeps[r] if n_missing else -n_burn_in):
            n_active = n_seen
            for i in missing[:n_missing]:
                rate = 1 / (1 + np.exp(-fields[i]))
                _assign(x, fields, W, i, rng.random() < rate)
                if sweep >= 0:
                    # The probability stands in for the draw, which removes most of the noise.
                    mean[i] += share * rate
                    for a in range(n_seen, n_active):
                        total[active[a], i] += share * rate
                    active[n_active] = i
                    n_active += x[i] > 0
        for i in missing[:n_missing]:
            total[i, i] += mean[i]
        for a in range(n_seen):
            for c in range(a + 1):
                total[active[a], active[c]] += weights[r]
            for i in missing[:n_missing]:
                total[active[a], i] += mean[i]


@kernel
def _assign(x: FloatArray, fields: FloatArray, W: FloatArray, unit: int, is_active: bool) -> None:
    change = is_active - x[unit]
    if change != 0:
        x[unit] += change
        for j in range(len(fields)):
            fields[j] += change * W[unit, j]
