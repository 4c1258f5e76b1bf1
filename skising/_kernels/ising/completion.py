"""Gibbs sampling of the missing entries of rows, given the observed ones."""

import numpy as np

from skising._kernels.jit import kernel
from skising._values import MISSING, FloatArray, Rows

_MEAN_FIELD_SWEEPS = 50


@kernel
def relax_mean_field(b: FloatArray, W: FloatArray, rates: FloatArray, fields: FloatArray) -> float:
    """Move `rates` and `fields` to a mean-field fixed point, and return its bound on log Z."""
    for _ in range(_MEAN_FIELD_SWEEPS):
        largest_change = 0.0
        for i in range(len(b)):
            field = b[i]
            for j in range(len(b)):
                field += W[i, j] * rates[j]
            rate = 1 / (1 + np.exp(-field))
            largest_change = max(largest_change, abs(rate - rates[i]))
            fields[i], rates[i] = field, rate
        if largest_change < 3e-3:
            break
    bound = 0.0
    for i in range(len(b)):
        bound += np.logaddexp(0.0, fields[i]) + rates[i] * (b[i] - fields[i])
        for j in range(i):
            bound += rates[i] * W[i, j] * rates[j]
    return bound


@kernel
def anneal_from_independent(
    b: FloatArray,
    W: FloatArray,
    base: FloatArray,
    n_steps: int,
    n_final_sweeps: int,
    rng: np.random.Generator,
    log_weights: FloatArray,
    rates: FloatArray,
) -> None:
    """Annealed importance sampling, from independent units whose fields are `base`.

    Each particle gets a log weight, whose exponential has the mean Z. Its row of `rates` gains the
    units' mean conditional probabilities over the final sweeps.
    """
    n_units = len(b)
    x, fields, base_rates = np.zeros(n_units), b.copy(), np.empty(n_units)
    base_log_z = 0.0
    for i in range(n_units):
        base_rates[i] = 1 / (1 + np.exp(-base[i]))
        base_log_z += np.logaddexp(0.0, base[i])
    for particle in range(len(log_weights)):
        for i in range(n_units):
            _assign(x, fields, W, i, rng.random() < base_rates[i])
        log_weights[particle] = base_log_z
        for step in range(1, n_steps + n_final_sweeps + 1):
            if step > 1:
                beta = min(1.0, (step - 1) / n_steps)
                for i in range(n_units):
                    rate = 1 / (1 + np.exp(-base[i] - beta * (fields[i] - base[i])))
                    _assign(x, fields, W, i, rng.random() < rate)
                    if step > n_steps:
                        rates[particle, i] += rate / n_final_sweeps
            if step <= n_steps:
                gap = 0.0
                for i in range(n_units):
                    gap += x[i] * (0.5 * (b[i] + fields[i]) - base[i])
                log_weights[particle] += gap / n_steps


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
