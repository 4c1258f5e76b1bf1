"""The rows that a fit sets aside to choose its own size and penalty."""

from typing import NamedTuple

import numpy as np

from skising._data.patterns import Observations, Patterns
from skising._runtime.seeds import generator
from skising._warnings import warn
from skising.exceptions import DataWarning


class Split(NamedTuple):
    training: Patterns
    held_out: Patterns

    @property
    def growth(self) -> float:
        """How many times the training rows all the rows are."""
        return 1 + self.held_out.total_weight / self.training.total_weight


def hold_out(data: Observations | Patterns, seed: int) -> Split:
    """Set aside a fifth of few rows, down to a tenth of many; or a fifth of the groups.

    The order of the rows has no effect, and a weight is split as so many rows would be. Where
    there is next to nothing to split, both sides get it all.
    """
    rng = generator(seed, "held out")
    if isinstance(data, Observations):
        if data.groups is not None:
            labels = data.groups.astype(str) if data.groups.dtype == object else data.groups
            present = np.unique(labels if data.weights is None else labels[data.weights > 0])
            if len(present) > 1:
                chosen = np.isin(labels, rng.permutation(present)[: -(-len(present) // 5)])
                return Split(data.take(~chosen), data.take(chosen))
            warn(
                DataWarning(
                    "All rows are in one group, so rows were held out at random to tune the "
                    "model, which overfits if they depend on one another. Give several groups."
                )
            )
        data = data.patterns
    share = np.clip(2000 / data.total_weight, 0.1, 0.2)
    rest, whole = np.modf(data.weights)
    countable = np.minimum(whole, 2.0**53)
    held = rng.binomial(countable.astype(np.int64), share) + share * (whole - countable)
    held += rest * (rng.random(len(data)) < share)
    split = Split(data.reweighted(data.weights - held), data.reweighted(held))
    return split if len(split.training) and len(split.held_out) else Split(data, data)


def at_most(patterns: Patterns, n_rows: int, seed: int) -> Patterns:
    """The patterns, or if they are more than `n_rows`, a random part of about that many.

    Heavy ones are always kept, and the others are weighted up, so that means stay unbiased.
    """
    if len(patterns) <= n_rows:
        return patterns
    chance = np.minimum(1, n_rows * patterns.weights / patterns.total_weight)
    kept = generator(seed, "part").random(len(patterns)) < chance
    return patterns.reweighted(kept * patterns.weights / chance)
