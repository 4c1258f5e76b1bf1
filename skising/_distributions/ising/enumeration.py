"""Exact results for an Ising model with few units."""

from functools import cached_property

import numpy as np
from scipy.special import logsumexp, softmax

from skising._data.patterns import row_slices
from skising._distributions.ising.enumerator import Enumerator
from skising._distributions.ising.monte_carlo.moments import MomentEstimate
from skising._distributions.ising.states import all_log_weights, all_states
from skising._kernels.ising.energy import Energy
from skising._runtime.seeds import derive_seed
from skising._values import Estimate, Moments, Rows, spin_moments

MAX_ENUMERATED_UNITS = 28
_LOW_UNITS = 9
"""Each state of the later, "high" units is a condition, which sets the fields of these."""


class Enumeration:
    """Sums over all states, with the methods of the Monte Carlo engine."""

    def __init__(self, energy: Energy, seed: int) -> None:
        self.energy, self.seed, (b, W, potential) = energy, seed, energy
        self._n_low = n = min(_LOW_UNITS, energy.n_units)
        self._high = high = all_states(energy.n_units - n)
        counts, log_weights = high.sum(axis=1), all_log_weights(b[n:], W[n:, n:])
        groups = [np.flatnonzero(counts == k) for k in range(high.shape[1] + 1)]
        enumerators = [Enumerator(W[:n, :n], potential[k:]) for k in range(len(groups))]
        for members, enumerator in zip(groups, enumerators, strict=True):
            log_weights[members] += enumerator.log_z(b[:n] + high[members] @ W[n:, :n])
        self._log_z, self._shares = float(logsumexp(log_weights)), softmax(log_weights)
        self._parts = list(zip(groups, enumerators, strict=True))

    def log_z(self, n_jobs: int | None = None) -> Estimate:
        return Estimate(self._log_z, 0.0)

    rough_log_z = log_z

    def check_rows(self, rows: Rows, n_jobs: int | None = None) -> None:
        """An enumeration misses no mode."""

    def moments(self, n_jobs: int | None = None, n_rows: int | None = None) -> MomentEstimate:
        return self._moments

    @cached_property
    def _moments(self) -> MomentEstimate:
        (b, W, _), n = self.energy, self._n_low
        coactivation, counts = np.zeros(W.shape), np.zeros(len(b) + 1)
        for k, (members, enumerator) in enumerate(self._parts):
            high, shares = self._high[members].astype(np.float64), self._shares[members]
            sums = enumerator.sums(b[:n] + high @ W[n:, :n], shares)
            coactivation[:n, :n] += sums.coactivation
            coactivation[n:] += (high.T * shares) @ np.hstack([2 * sums.rates, high])
            counts[k : k + n + 1] += sums.by_count
        moments = spin_moments((coactivation + coactivation.T) / 2)
        zero = Moments(*(np.zeros_like(part) for part in moments))
        return MomentEstimate(moments, zero, counts, 1.0, np.inf)

    def sample(self, n_samples: int, seed: int, n_jobs: int | None = None) -> Rows:
        """Draw the high units from their marginal, then the low ones given them."""
        (b, W, potential), n, rng = self.energy, self._n_low, np.random.default_rng(seed)
        low, own = all_states(n), all_log_weights(b[:n], W[:n, :n])
        repeats, rows = rng.multinomial(n_samples, self._shares), np.empty((n_samples, len(b)), "b")
        drawn, order, done = np.flatnonzero(repeats), rng.permutation(n_samples), 0
        for part in row_slices(len(drawn), len(low)):
            high = self._high[drawn[part]]
            log_weights = own + high @ (W[n:, :n] @ low.T)
            log_weights += potential[high.sum(axis=1)[:, None] + low.sum(axis=1)]
            weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
            tally = rng.multinomial(repeats[drawn[part]], weights / weights.sum(axis=1)[:, None])
            i, j = np.nonzero(tally)
            block = np.repeat(np.hstack([low[j], high[i]]), tally[i, j], axis=0)
            rows[order[done : done + len(block)]], done = block, done + len(block)
        return rows

    def rough_sample(self, n_samples: int, n_jobs: int | None = None) -> Rows:
        return self.sample(n_samples, derive_seed(self.seed, "rows"))
