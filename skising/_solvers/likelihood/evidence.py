"""The ridge on the couplings that maximises the evidence, by MacKay's (1992) fixed point.

The Hessian is taken to be diagonal: each coupling is known as well as its pair's log odds ratio.
A ridge here is the precision of a Gaussian prior on the 0/1 couplings.
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from skising._data.patterns import Statistics
from skising._solvers.likelihood.monte_carlo.pairwise import PairwiseFamily
from skising._solvers.likelihood.objective import LikelihoodProblem, Penalty
from skising._values import FloatArray

_RANGE = (1e-2, 1e6)
_N_GUESSES = 12


class Evidence:
    """Of statistics that have `n_samples`, for the couplings that are `allowed`."""

    def __init__(self, statistics: Statistics, allowed: NDArray[np.bool_] | None) -> None:
        self._statistics, self._allowed = statistics.with_pseudocounts(), allowed
        self._n_rows = 1 / statistics.resolution
        self._pairs = np.triu(
            np.ones((statistics.n_units,) * 2, bool) if allowed is None else allowed, 1
        )
        both = self._n_rows * self._statistics.coactivation
        alone = both.diagonal()[:, None] - both
        cells = both, alone, alone.T, self._n_rows - both - alone - alone.T
        counts = np.maximum([cell[self._pairs] for cell in cells], 0) + 0.5
        self._information = 1 / np.sum(1 / counts, axis=0)

    def improved(self, ridge: float, W: FloatArray) -> float:
        """Given the couplings that a fit with `ridge` found."""
        n_determined = np.sum(self._information / (self._information + ridge))
        return float(np.clip(n_determined / (np.sum(W[self._pairs] ** 2) + 1e-300), *_RANGE))

    @cached_property
    def guess(self) -> float:
        """Without a fit: the couplings are those of one Newton step from independent units."""
        family = PairwiseFamily(LikelihoodProblem(self._statistics, Penalty(allowed=self._allowed)))
        independent, ridge = np.zeros_like(family.data), 10.0
        independent[family.diagonal] = family.rates
        metric = family.metric(independent, True)
        for _ in range(_N_GUESSES):
            step = metric.preconditioner(ridge / self._n_rows).solve(family.data - independent)
            ridge = self.improved(ridge, family.square(step))
        return ridge

    def loses_more_than(self, nats: float, ridge: float) -> bool:
        """Whether `ridge` is so weak that a held-out row should score this much below the best."""
        h, limit = self._information, 2 * self._n_rows * nats
        if len(h) <= limit or self.guess < ridge:
            return False
        errors = (h + ridge**2 / self.guess) / (h + ridge) ** 2
        return bool(h @ (errors - 1 / (h + self.guess)) > limit)
