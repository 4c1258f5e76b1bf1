"""Random batches of weighted patterns, for stochastic gradients."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from skising._data.patterns import Patterns
from skising._runtime.seeds import generator


class Batches:
    """An endless series of passes, each shuffled. Any stretch of it can be read by itself.

    A heavy pattern comes up several times in a pass, which evens out the batches.
    """

    def __init__(self, patterns: Patterns, seed: int) -> None:
        copies = np.ceil(patterns.weights / (2 * patterns.weights.mean())).astype(np.int64).clip(1)
        self._items, self._seed = np.repeat(np.arange(len(patterns)), copies), seed
        self.weights = patterns.weights / patterns.total_weight / copies * len(self._items)
        """Of each pattern, whenever it comes up. Their mean over a pass is 1."""

    @property
    def pass_length(self) -> int:
        return len(self._items)

    def between(self, start: int, stop: int, size: int) -> Iterator[NDArray[np.int64]]:
        """Yield the patterns' indices in batches `start` to `stop`, as (a few batches, size)."""
        # Short passes are shuffled many at a time.
        passes = np.tile(self._items, (-(-32 * size // self.pass_length), 1))
        per_round = passes.size // size
        for round_ in range(start // per_round, -(-stop // per_round)):
            shuffled = generator(self._seed, round_).permuted(passes, axis=1).ravel()
            batches = shuffled[: per_round * size].reshape(-1, size)
            wanted = batches[max(start - round_ * per_round, 0) : stop - round_ * per_round]
            for first in range(0, len(wanted), 8):
                yield wanted[first : first + 8]
