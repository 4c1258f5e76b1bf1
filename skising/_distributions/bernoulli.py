"""Independent spins."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit

from skising._data.patterns import row_slices
from skising._distributions.base import LogProb
from skising._runtime.seeds import generator
from skising._values import MISSING, FloatArray, Moments, Rows


@dataclass(frozen=True, eq=False)
class BernoulliDistribution:
    """``P(s) ∝ exp(h·s)``."""

    h: FloatArray

    @property
    def n_units(self) -> int:
        return len(self.h)

    @property
    def rates(self) -> FloatArray:
        return np.asarray(expit(2 * self.h))

    def sample(self, n_samples: int, seed: int, n_jobs: int | None = None) -> Rows:
        rng, rates = generator(seed, "bernoulli"), self.rates
        rows = np.empty((n_samples, self.n_units), np.int8)
        for part in row_slices(n_samples, self.n_units):
            rows[part] = rng.random(rows[part].shape) < rates
        return rows

    def log_prob(self, rows: Rows, n_jobs: int | None = None) -> LogProb:
        terms = np.where(rows == 1, log_expit(2 * self.h), log_expit(-2 * self.h))
        terms[rows == MISSING] = 0
        return LogProb(terms.sum(axis=1), np.zeros(len(rows)))

    def moments(self, n_jobs: int | None = None) -> Moments:
        return Moments(np.tanh(self.h), np.diag(4 * self.rates * expit(-2 * self.h)))

    def impute(self, rows: Rows, n_jobs: int | None = None) -> FloatArray:
        """The probability that each entry is active, given the observed entries of its row."""
        return np.where(rows == MISSING, self.rates, rows)
