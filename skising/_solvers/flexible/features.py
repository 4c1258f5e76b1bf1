"""The features that a maximum entropy model may match."""

from collections.abc import Sequence

import numpy as np

from skising._data.patterns import Patterns
from skising._distributions.flexible.thresholds import Features
from skising._runtime.parallel import stop_if_abandoned

_INPUTS = 5
_RESOLUTION = 1 / 64


def random_projections(patterns: Patterns, n_features: int, rng: np.random.Generator) -> Features:
    """Five random units each, with weights from N(1, 1) and a threshold of a half.

    That suits sparse activity, so a unit that is mostly active counts when it is not.
    """
    n_units, size = patterns.n_units, min(_INPUTS, patterns.n_units)
    projections = np.zeros((n_features, n_units))
    for row in projections:
        row[rng.choice(n_units, size, replace=False)] = rng.normal(1, 1, size)
    projections = np.round(projections / _RESOLUTION) * _RESOLUTION
    is_usual = np.greater(*patterns.state_weights())
    thresholds = 0.5 + _RESOLUTION / 2 - projections @ is_usual
    return Features((projections * (1 - 2 * is_usual)).astype("f"), thresholds.astype("f"))


def conjunctions(tuples: Sequence[Sequence[int]], n_units: int) -> Features:
    """Each feature is 1 where all the units of its tuple are active."""
    projections = np.zeros((len(tuples), n_units), np.float32)
    for row, units in zip(projections, tuples, strict=True):
        row[list(units)] = 1
    return Features(projections, projections.sum(axis=1) - np.float32(0.5))


def commonest_tuples(patterns: Patterns, n_features: int) -> list[tuple[int, ...]]:
    """The pairs and triplets that are most often active together; pairs first, then in order.

    No triplet is commoner than its pairs, so it never comes without them.
    """
    n_units = patterns.n_units
    first, second = np.triu_indices(n_units, 1)
    tuples = np.column_stack([first, second, np.full_like(first, -1)])
    counts = patterns.statistics.coactivation[first, second] * patterns.total_weight
    for i in range(n_units):
        stop_if_abandoned()
        j, k = first[first > i], second[first > i]
        together = patterns.pairs_with(i)[j, k]
        tuples = np.vstack([tuples, np.column_stack([np.full_like(j, i), j, k])])
        # A pair wins a tie with its triplet, whatever the rounding.
        counts = np.append(counts, together * (1 - 1e-9))
        kept = np.sort(np.argsort(-counts, kind="stable")[:n_features])
        tuples, counts = tuples[kept], counts[kept]
    return [tuple(unit for unit in row if unit >= 0) for row in tuples.tolist()]
