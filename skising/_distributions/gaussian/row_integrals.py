"""The probability of a row under a latent Gaussian, which is an integral over the whole field."""

import hashlib
import math
import threading
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from skising._kernels.gaussian.particles import BLOCK, N_REPLICATES, Words, average_weights
from skising._kernels.gaussian.propagation import MEAN, N_STEP_TERMS, shape_proposal
from skising._runtime.parallel import stop_if_abandoned
from skising._values import FloatArray, Rows

_SOBOL_LOCK = threading.Lock()
"""SciPy loads its direction numbers on first use, and a second thread can corrupt that."""

THRESHOLD = np.array([[0.0], [1.0]])
LOGISTIC = np.array(
    [
        [
            0.1969070104,
            0.3683846208,
            0.663532078,
            1.1609127365,
            1.9603009617,
            3.2140458719,
            5.2692435207,
        ],
        [
            0.0411755991,
            0.248942394,
            0.3746750942,
            0.2460508206,
            0.0787603346,
            0.0101068005,
            0.000288957,
        ],
    ]
)
"""Variances and weights of normal distributions whose mixed CDF is ``expit(2r)`` within 1.2e-6."""

_TOLERANCE = 0.06
"""A row whose standard error is above this many nats is given more particles."""
_RARE = 3e-4
"""Above this probability a row recurs in data, so its particles grow in proportion."""
_BLOCKS_FOR_MEANS = 4


class RowIntegrals(NamedTuple):
    """Results for each row. The last two have no columns unless they were asked for."""

    log_prob: FloatArray
    stderr: FloatArray
    field_means: FloatArray
    """The posterior mean of the field."""
    activity: FloatArray
    """The probability that each entry is active."""


@dataclass(frozen=True, eq=False)
class RowIntegrator:
    """Importance sampling whose random numbers depend on `seed` and on the row's content alone."""

    mean: FloatArray
    covariance: FloatArray
    """Its diagonal is positive."""
    noise: FloatArray
    seed: int
    effort: int = 1
    """Multiplies the number of particles."""

    def integrate(self, rows: Rows, with_means: bool) -> RowIntegrals:
        n_rows, n = rows.shape
        n_means = n if with_means else 0
        found = RowIntegrals(*np.zeros((2, n_rows)), *np.zeros((2, n_rows, n_means)))
        order, z_means = np.empty(n, np.intp), np.empty(n_means)
        factor, steps = np.zeros((n, n), np.float32), np.empty((n, N_STEP_TERMS))
        mean, covariance = np.array(self.mean), np.array(self.covariance, order="C")
        least, most = self._block_range(with_means)
        points = _sobol_points(n * (3 if self.noise[0, 0] else 1), most)
        for r, row in enumerate(np.array(rows, np.int8, order="C")):
            stop_if_abandoned()
            n_seen, log_weight, rough_log_prob = shape_proposal(
                mean, covariance, self.noise, row, order, factor, steps
            )
            recurrence = max(min(rough_log_prob, 0) - math.log(_RARE), 0)
            n_blocks = max(least, self.effort << round(recurrence / math.log(2)))
            log_mean, stderr = average_weights(
                factor,
                steps,
                n_seen,
                self.noise,
                points,
                self._key(row),
                n_blocks,
                _TOLERANCE,
                z_means,
            )
            # The logarithm of an unbiased estimate is too low by half its relative variance.
            found.log_prob[r], found.stderr[r] = log_weight + log_mean + stderr**2 / 2, stderr
            if with_means:
                flipped = steps[:, MEAN] + factor[:, :n_seen] @ z_means[:n_seen]
                found.field_means[r, order] = np.where(row[order] == 0, -flipped, flipped)
                found.activity[r] = row
                found.activity[r, order[n_seen:]] = np.minimum(z_means[n_seen:], 1)
        return found

    def _block_range(self, with_means: bool) -> tuple[int, int]:
        """Few units are cheap and get many particles; many units get what fits in a short call."""
        n = len(self.mean)
        least = max(
            min(2 ** round(math.log2(2000 / n**2)), 64), _BLOCKS_FOR_MEANS if with_means else 1
        )
        most = min(max(2 ** round(math.log2(2e7 / n**2)), 4), 512)
        return least * self.effort, most * self.effort

    def _key(self, row: Rows) -> np.uint64:
        digest = hashlib.blake2b(b"%d %b" % (self.seed, row.tobytes()), digest_size=8).digest()
        return np.uint64(int.from_bytes(digest, "little"))


@lru_cache(maxsize=4)
def _sobol_points(n_dimensions: int, n_blocks: int) -> Words:
    """The table that `average_weights` reads. Each point comes with its antithetic partner."""
    from scipy.stats import qmc

    per_block = BLOCK // N_REPLICATES // 2
    with _SOBOL_LOCK:
        engine = qmc.Sobol(min(n_dimensions, qmc.Sobol.MAXDIM), scramble=False, bits=32)
    points = (engine.random_base2((n_blocks * per_block - 1).bit_length()).T * 2**32).astype(
        np.uint32
    )
    first = np.hstack([points[:, :per_block], ~points[:, :per_block]])
    table = np.hstack(
        [np.repeat(first, N_REPLICATES, axis=1), points[:, ::per_block][:, :n_blocks]]
    )
    return np.resize(table, (n_dimensions, BLOCK + n_blocks))
