"""Exact results for an Ising model with few units."""

from typing import NamedTuple

import numpy as np

from skising._data.patterns import row_slices
from skising._kernels.ising.energy import Energy
from skising._kernels.ising.gray_code import gray_code_sums, states_of
from skising._values import FloatArray, Rows

MAX_ENUMERATED_UNITS = 28
_LOW_UNITS = 9
"""A vector over their states fits in the fastest cache."""


class Enumeration(NamedTuple):
    log_z: float
    coactivation: FloatArray
    count_probabilities: FloatArray
    high_probabilities: FloatArray
    """The joint distribution of the units after the first `_LOW_UNITS`."""


def enumerate_states(energy: Energy) -> Enumeration:
    """Sum over all states."""
    n_low = min(_LOW_UNITS, energy.n_units)
    n_high = energy.n_units - n_low
    low = states_of(np.arange(1 << n_low), n_low).astype(np.float64)
    high = states_of(np.arange(1 << n_high), n_high)
    counts = np.arange(n_high + 1)[:, None] + low.sum(axis=1).astype(np.intp)
    low_weights = _pairwise_log_weights(energy.b[:n_low], energy.W[:n_low, :n_low])
    model = (
        energy.W[n_low:, :n_low] @ low.T,
        _pairwise_log_weights(energy.b[n_low:], energy.W[n_low:, n_low:]),
        energy.potential[counts],
    )
    sums = np.zeros(len(high)), np.zeros(counts.shape), np.zeros((n_high, len(low)))
    running, peaks = np.zeros(len(low)), np.full(len(low), -np.inf)
    gray_code_sums(low_weights.copy(), *model, np.inf, *sums, running, peaks)  # Adds only zeros.
    greatest = float(peaks.max())
    gray_code_sums(low_weights, *model, greatest, *sums, running, peaks)
    total = sums[0].sum()
    p_high, p_by_count, p_by_unit = (part / total for part in sums)
    cross = np.maximum(p_by_unit @ low, 0)
    coactivation = np.block(
        [[(low.T * p_by_count.sum(axis=0)) @ low, cross.T], [cross, (high.T * p_high) @ high]]
    )
    return Enumeration(
        greatest + float(np.log(total)),
        (coactivation + coactivation.T) / 2,
        np.bincount(counts.ravel(), p_by_count.ravel()).astype(np.float64),
        p_high,
    )


def sample_exactly(
    energy: Energy, enumeration: Enumeration, n_samples: int, rng: np.random.Generator
) -> Rows:
    """Draw the high units from their marginal, then the low ones given them."""
    n_low = min(_LOW_UNITS, energy.n_units)
    low = states_of(np.arange(1 << n_low), n_low)
    low_log_weights = _pairwise_log_weights(energy.b[:n_low], energy.W[:n_low, :n_low])
    cross = energy.W[n_low:, :n_low] @ low.T
    repeats = rng.multinomial(n_samples, enumeration.high_probabilities)
    drawn = np.flatnonzero(repeats)
    rows, order, done = (
        np.empty((n_samples, energy.n_units), np.int8),
        rng.permutation(n_samples),
        0,
    )
    for part in row_slices(len(drawn), len(low)):
        high = states_of(drawn[part], energy.n_units - n_low)
        log_weights = low_log_weights + high @ cross
        log_weights += energy.potential[high.sum(axis=1)[:, None] + low.sum(axis=1)]
        weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
        tally = rng.multinomial(repeats[drawn[part]], weights / weights.sum(axis=1, keepdims=True))
        which_high, which_low = np.nonzero(tally)
        patterns = np.hstack([low[which_low], high[which_high]])
        block = np.repeat(patterns, tally[which_high, which_low], axis=0)
        rows[order[done : done + len(block)]] = block
        done += len(block)
    return rows


def _pairwise_log_weights(b: FloatArray, W: FloatArray) -> FloatArray:
    """The log weight of every state, indexed as by `states_of`."""
    table = np.zeros(1)
    for i in range(len(b)):
        field = b[i : i + 1]
        for coupling in W[i, :i]:
            field = np.concatenate([field, field + coupling])
        table = np.concatenate([table, table + field])
    return table
