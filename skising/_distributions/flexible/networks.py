"""An even mixture of masked networks, each of which takes the units in its own order.

The hidden layer shares its weights between units, as in NADE (Larochelle and Murray 2011).
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

from skising._data.patterns import all_patterns, row_slices
from skising._distributions.autoregressive.chain import LogisticChains
from skising._distributions.base import LogProb
from skising._kernels.counting import coactivation_of
from skising._kernels.lanes import Singles
from skising._runtime.parallel import parallel_map
from skising._runtime.seeds import derive_seed, generator
from skising._values import FloatArray, Moments, Rows, spin_moments

_MAX_LISTED_UNITS = 16
_MOMENT_DRAWS = 2**18


@dataclass(frozen=True, eq=False)
class Network:
    """One network. It sees ``(rows ^ usual)[:, order]``, which is mostly 0."""

    order: NDArray[np.int64]
    usual: Rows
    """The commoner state of each unit."""
    direct: Singles
    """(1 + units, units): intercepts, then each unit's effects on the logits of later ones."""
    start: Singles
    inputs: Singles
    outputs: Singles

    def log_prob(self, rows: Rows) -> FloatArray:
        return np.asarray(self._chain.log_probs(rows ^ self.usual)[0])

    def sample(self, n_samples: int, seed: int) -> Rows:
        rows = np.empty((n_samples, len(self.order)), np.int8)
        self._chain.draw_into(rows, 0, generator(seed))
        return rows ^ self.usual

    @property
    def _chain(self) -> LogisticChains:
        layer = self.start, self.inputs, self.outputs
        return LogisticChains(self.order, self.direct.T[None], layer)


@dataclass(frozen=True, eq=False)
class NetworkMixture:
    networks: tuple[Network, ...]
    seed: int

    @property
    def n_units(self) -> int:
        return len(self.networks[0].order)

    def sample(self, n_samples: int, seed: int, n_jobs: int | None = None) -> Rows:
        rows = np.empty((n_samples, self.n_units), np.int8)
        for part in row_slices(n_samples, self.n_units):
            rng = generator(seed, "orders", part.start)
            chosen = rng.integers(len(self.networks), size=part.stop - part.start)
            tasks = [
                (network, int(np.sum(chosen == k)), derive_seed(seed, part.start, k))
                for k, network in enumerate(self.networks)
            ]
            for k, drawn in enumerate(parallel_map(Network.sample, tasks, n_jobs)):
                rows[part][chosen == k] = drawn
        return rows

    def log_prob(self, rows: Rows, n_jobs: int | None = None) -> LogProb:
        tasks = [(network, rows) for network in self.networks]
        each = np.column_stack(parallel_map(Network.log_prob, tasks, n_jobs))
        return LogProb(logsumexp(each, axis=1) - np.log(len(tasks)), np.zeros(len(rows)))

    def moments(self, n_jobs: int | None = None) -> Moments:
        if self.n_units <= _MAX_LISTED_UNITS:
            states = all_patterns(self.n_units)
            shares = np.exp(self.log_prob(states.rows(), n_jobs).values)
            return states.reweighted(shares).statistics.moments
        rows = self.sample(_MOMENT_DRAWS, derive_seed(self.seed, "moments"), n_jobs)
        return spin_moments(coactivation_of(rows))

    @property
    def n_moment_draws(self) -> float:
        return _MOMENT_DRAWS if self.n_units > _MAX_LISTED_UNITS else np.inf
