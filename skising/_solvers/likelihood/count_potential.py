"""The prior on a count potential, and the gauge that it shares with the fields and couplings.

Adding ``a + b K + c K²`` to the potential changes no probability if the fields and couplings make
up for it.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import logsumexp

from skising._data.patterns import Patterns
from skising._kernels.ising.energy import Energy
from skising._runtime.parallel import stop_if_abandoned
from skising._solvers.likelihood.objective import LikelihoodProblem, Penalty
from skising._values import FloatArray

_LOOSE, _STIFF, _RIDGE = 0.02, 10.0, 1e-6
"""Precisions of the prior, to be set against the numbers of rows with each count."""
_TAIL_DECAY = 0.5
_N_PARTICLES = 512


def count_problem(patterns: Patterns, penalty: Penalty) -> LikelihoodProblem:
    """The likelihood of a pairwise model with a count potential."""
    raw, statistics = patterns.statistics, patterns.statistics.with_pseudocounts()
    frequencies = patterns.count_frequencies()
    prior = _smoothness_prior(frequencies * patterns.total_weight) / patterns.total_weight
    # The counts must agree with the moments, so they too get the constant units' pseudo-counts.
    for change in (statistics.rates - raw.rates)[raw.constant_units]:
        moved = np.roll(frequencies, 1 if change > 0 else -1)
        frequencies = frequencies + abs(change) * (moved - frequencies)
    return LikelihoodProblem(statistics, penalty, frequencies, prior)


def in_standard_gauge(energy: Energy, frequencies: FloatArray, penalty: Penalty) -> Energy:
    """Move the potential's trend over the data's counts into the fields and couplings.

    The quadratic trend stays where a common shift of the couplings would spoil their zeros.
    """
    is_sparse = penalty.l1 > 0 or penalty.allowed is not None
    degree = min(1 if is_sparse else 2, np.count_nonzero(frequencies) - 1)
    K, root = np.arange(len(frequencies), dtype=np.float64), np.sqrt(frequencies)
    basis = np.column_stack([np.ones(len(K)), K, K * (K - 1) / 2])
    trend = np.zeros(3)
    trend[: degree + 1] = np.linalg.lstsq(
        root[:, None] * basis[:, : degree + 1], root * energy.potential, rcond=0
    )[0]
    W = energy.W + trend[2] * (1 - np.eye(energy.n_units))
    return Energy(energy.b + trend[1], W, energy.potential - basis @ trend)


def with_closed_tails(energy: Energy, patterns: Patterns, rng: np.random.Generator) -> Energy:
    """Lower the potential where counts outside the data's range would not grow steadily rarer.

    Chains that stay near the data never visit those counts, so a Monte Carlo fit cannot see a
    mode there.
    """
    flipped = Energy(-energy.b - energy.W.sum(axis=1), energy.W, energy.potential[::-1])
    rows = _extreme_rows(patterns)
    excess = _tail_excess(energy, rows[1], rng) + _tail_excess(flipped, 1 - rows[0], rng)[::-1]
    return energy._replace(potential=energy.potential - excess)


def _smoothness_prior(n_rows: FloatArray) -> FloatArray:
    """A penalty on third differences within the data's range, and on second differences beyond.

    Third differences ignore the gauge. Their weight fades where rows are plentiful.
    """
    identity, seen = np.eye(len(n_rows)), np.flatnonzero(n_rows)
    low, high = seen[0], seen[-1]
    second = np.diff(identity, 2, axis=0)
    beyond = np.vstack([second[:low], second[max(high - 1, low) :]])
    prior = _RIDGE * identity + beyond.T @ beyond
    if high - low >= 3:
        third = np.diff(identity[low : high + 1], 3, axis=0)
        nearby = sliding_window_view(n_rows[low : high + 1], 4).max(axis=1)
        prior += (third.T * (_LOOSE + _STIFF / (1 + nearby))) @ third
    return prior


def _extreme_rows(patterns: Patterns) -> np.ndarray:
    """A row with the fewest active units, and one with the most."""
    counts = np.bitwise_count(patterns.packed).sum(axis=1)
    return patterns.rows(np.array([counts.argmin(), counts.argmax()]))


def _tail_excess(energy: Energy, row: np.ndarray, rng: np.random.Generator) -> FloatArray:
    """By how much each count above that of `row` outweighs a geometric tail.

    Particles gain one active unit at a time, which estimates each ratio of the pairwise weights of
    successive counts. Swaps keep them in equilibrium at each count.
    """
    active = np.tile(row.astype(np.bool_), (_N_PARTICLES, 1))
    fields = energy.b + active @ energy.W
    first, log_ratio = int(row.sum()), 0.0
    excess = np.zeros(energy.n_units + 1)
    for count in range(first, energy.n_units):
        stop_if_abandoned()
        for _ in range(min(count, 100) * 3 if count == first else 2):
            _switch(active, fields, energy.W, np.where(active, 0.0, -np.inf), rng)
            _switch(active, fields, energy.W, np.where(active, -np.inf, fields), rng)
        log_gains = logsumexp(np.where(active, -np.inf, fields), axis=1)
        log_ratio += logsumexp(log_gains) - np.log(_N_PARTICLES * (count + 1))
        rise = log_ratio + energy.potential[count + 1] - energy.potential[first]
        excess[count + 1] = max(0.0, rise + _TAIL_DECAY * (count + 1 - first))
        kept = rng.choice(_N_PARTICLES, _N_PARTICLES, p=np.exp(log_gains - logsumexp(log_gains)))
        active, fields = active[kept], fields[kept]
        _switch(active, fields, energy.W, np.where(active, -np.inf, fields), rng)
    return excess


def _switch(
    active: np.ndarray,
    fields: FloatArray,
    W: FloatArray,
    log_odds: FloatArray,
    rng: np.random.Generator,
) -> None:
    """Flip one unit of each particle, drawn in proportion to ``exp(log_odds)``."""
    odds = np.cumsum(np.exp(log_odds - log_odds.max(axis=1, keepdims=True)), axis=1)
    units = np.argmax(odds > rng.random((len(odds), 1)) * odds[:, -1:], axis=1)
    chosen = np.arange(len(units)), units
    active[chosen] ^= True
    fields += np.where(active[chosen], 1.0, -1.0)[:, None] * W[units]
