"""Fields with strong structure whose scores are still sums of one-dimensional integrals."""

import numpy as np
from scipy.special import log_expit, log_ndtr, logsumexp, ndtri

GRID = np.arange(-8, 8, 0.01)
LOGISTIC_SD = np.pi / np.sqrt(12)


def _transition(sources, correlation):
    """From a standard normal variable at `sources` to a correlated one on the grid."""
    density = np.exp(-((GRID - correlation * sources[:, None]) ** 2) / (2 - 2 * correlation**2))
    return density / density.sum(axis=1, keepdims=True)


class Blocks:
    """Blocks with one factor each, whose units are flipped and shuffled.

    Any two factors have the correlation `link`; in a chain, only neighbours do, and it decays.
    A `loading` or `rate` that is a pair is a range. For a Cox model the logistic noise is the
    private part of each field. Rows are 0/1, with -1 where missing.
    """

    def __init__(self, sizes, loading, rate, *, link=0.0, chain=False, is_cox=False, seed=0):
        rng, n = np.random.default_rng(seed), sum(sizes)
        self.block = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
        loadings, rates = (rng.uniform(*np.broadcast_to(x, 2), n) for x in (loading, rate))
        self.link, self.chain, self.is_cox = link, chain, is_cox
        self.private = 1 - loadings**2
        scale = rng.choice([-1, 1], n) * (LOGISTIC_SD / np.sqrt(self.private) if is_cox else 1)
        self.mean, self.loadings = scale * ndtri(rates), scale * loadings
        distance = np.abs(np.arange(len(sizes)) - np.arange(len(sizes))[:, None])
        among = link ** (distance if chain else np.minimum(distance, 1))
        self.components = np.linalg.cholesky(among)[self.block].T * self.loadings
        self.covariance = self.components.T @ self.components + np.diag(self.private) * (not is_cox)

    def log_prob(self, rows, mean=None):
        fields = (self.mean if mean is None else mean) + GRID[:, None] * self.loadings
        on, off = (
            log_expit(2 * side) if self.is_cox else log_ndtr(side / np.sqrt(self.private))
            for side in (fields, -fields)
        )
        common = GRID[::4] if self.link else np.zeros(1)
        step = _transition(*((GRID, self.link) if self.chain else (common, np.sqrt(self.link))))
        start = GRID if self.chain else common
        total = np.tile(-(start**2) / 2 - logsumexp(-(start**2) / 2), (len(rows), 1))
        for units in (self.block == b for b in range(self.block.max() + 1)):
            given = (rows[:, units] == 1) @ on.T[units] + (rows[:, units] == 0) @ off.T[units]
            if self.chain:
                total = _log_product(total, step) + given
            else:
                total += _log_product(given, step.T)
        return logsumexp(total, axis=1)


def _log_product(logs, matrix):
    largest = logs.max(axis=1, keepdims=True)
    return np.log(np.exp(logs - largest) @ matrix + 1e-300) + largest
