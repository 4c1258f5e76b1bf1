"""A mixture of independent units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, log_expit

from skising._data.patterns import row_slices
from skising._distributions.base import LogProb
from skising._kernels.flexible.mixture import add_counts, score_rows
from skising._runtime.seeds import generator
from skising._values import MISSING, FloatArray, Moments, Rows, spin_moments


@dataclass(frozen=True, eq=False)
class Mixture:
    weights: FloatArray
    logits: FloatArray
    """Of shape (n_components, n_units). Unlike rates, they stay precise near 1."""

    @property
    def n_units(self) -> int:
        return self.logits.shape[1]

    @cached_property
    def rates(self) -> FloatArray:
        return np.asarray(expit(self.logits))

    def sample(self, n_samples: int, seed: int, n_jobs: int | None = None) -> Rows:
        rng, rows = generator(seed, "mixture"), np.empty((n_samples, self.n_units), np.int8)
        for part in row_slices(n_samples, self.n_units):
            chosen = rng.choice(len(self.weights), len(rows[part]), p=self.weights)
            rows[part] = rng.random(rows[part].shape) < self.rates[chosen]
        return rows

    def log_prob(self, rows: Rows, n_jobs: int | None = None) -> LogProb:
        values = np.empty(len(rows))
        score_rows(self._tables, rows, values, np.empty((0, 0)))
        return LogProb(values, np.zeros(len(rows)))

    def posteriors(self, rows: Rows) -> FloatArray:
        posteriors = np.zeros((len(rows), len(self.weights)))
        score_rows(self._tables, rows, np.empty(len(rows)), posteriors)
        return posteriors

    def expected_counts(self, rows: Rows, weights: FloatArray) -> tuple[float, FloatArray]:
        """The log-likelihood, and each component's rows, active entries and missing ones."""
        counts = np.zeros(self._tables.T.shape)
        return add_counts(self._tables, rows, weights, counts), counts

    def impute(self, rows: Rows, n_jobs: int | None = None) -> FloatArray:
        parts = row_slices(len(rows), len(self.weights))
        rates = np.vstack([self.posteriors(rows[part]) @ self.rates for part in parts])
        return np.where(rows == MISSING, rates, rows)

    def moments(self, n_jobs: int | None = None) -> Moments:
        return spin_moments(mixed_coactivation(self.rates, self.weights))

    @cached_property
    def _tables(self) -> FloatArray:
        inactive = log_expit(-self.logits.T)
        silence = np.log(self.weights) + inactive.sum(axis=0)
        return np.ascontiguousarray(np.vstack([silence, self.logits.T, -inactive]))


def mixed_coactivation(rates: FloatArray, weights: FloatArray) -> FloatArray:
    """The weighted sum of the coactivations of independent units, with one set of `rates` a row."""
    scaled = rates * np.sqrt(weights)[:, None]
    coactivation = scaled.T @ scaled
    np.fill_diagonal(coactivation, weights @ rates)
    return coactivation
