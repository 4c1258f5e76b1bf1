"""The prior on a count potential, and the gauge that it shares with the fields and couplings.

Adding ``a + b K + c K²`` to the potential changes no probability if the fields and couplings make
up for it.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from skising._data.patterns import Patterns
from skising._kernels.ising.energy import Energy
from skising._solvers.likelihood.objective import LikelihoodProblem, Penalty
from skising._values import FloatArray

_LOOSE, _STIFF, _RIDGE = 0.02, 10.0, 1e-6
"""Precisions of the prior, to be set against the numbers of rows with each count."""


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
