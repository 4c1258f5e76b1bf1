"""What the integrators share: batches of rows, their random numbers, and how many particles."""

import hashlib
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar, NamedTuple

import numpy as np

from skising._kernels.gaussian.particles import N_KNOTS, Words
from skising._kernels.lanes import zero_lanes
from skising._kernels.simd import WIDTH
from skising._runtime.parallel import parallel_map, stop_if_abandoned
from skising._values import FloatArray, Indices, Rows
from skising._warnings import warn
from skising.exceptions import MonteCarloWarning

_SOBOL_LOCK = threading.Lock()
"""SciPy loads its direction numbers on first use, and a second thread can corrupt that."""

_N_REPLICATES = WIDTH // 2
"""Each has a lane and its antithetic partner. A block takes one Sobol' point for all of them."""
_TOLERANCE = 0.03
"""A row whose standard error is above this many nats is given more particles. That dilutes large
weights, which lowers the mean score, so a row with less than the usual number is allowed more."""
_PARTICLES_PER_PROBABILITY = 850_000
_PARTICLES_FOR_MEANS = 1024
_UNSEEN_WEIGHT = 0.5
"""Tables give even weights but for rare ones, so the error allows for one that was not met."""
_POOR_STDERR = 0.2
_WORK_PER_TASK, _MOST_ROWS_A_TASK, _WORK_PER_CALL = 1 << 23, 256, 1 << 25


class RowIntegrals(NamedTuple):
    """Results for each row. The last two have no columns unless they were asked for."""

    log_prob: FloatArray
    stderr: FloatArray
    latent_means: FloatArray
    """The posterior mean of the field, or of the factors of a factor model."""
    activity: FloatArray
    """The probability that each entry is active."""


class Batch(NamedTuple):
    means: FloatArray
    rows: Rows
    keys: Words
    """For each lane of each row."""
    recurs: bool
    """Whether all rows share their mean, so that equal rows have equal errors."""
    with_means: bool

    def n_recurring(self, log_prob: FloatArray) -> FloatArray:
        """Particles for a probable row: it recurs, so its error does not average out."""
        return np.asarray(
            self.recurs * _PARTICLES_PER_PROBABILITY * np.exp(np.minimum(log_prob, 0))
        )

    def take(self, kept: Indices) -> "Batch":
        return self._replace(means=self.means[kept], rows=self.rows[kept], keys=self.keys[kept])


class Proposal(NamedTuple):
    draw: Callable[..., None]
    """A kernel of `particles`, given its arguments up to `z`."""
    n_dimensions: int
    n_variables: int
    log_constant: FloatArray
    """What the kernel leaves out of each row's log weights."""
    n_particles: FloatArray
    """What each row needs for an error of a few thousandths of a nat; 0 to pass it over."""
    recurring_share: FloatArray | float
    """Of `Batch.n_recurring`."""
    tabulated: FloatArray | float
    """From 0 to 1, how far each row relies on tables of factors."""


@dataclass(frozen=True, eq=False, kw_only=True)
class RowIntegrator(ABC):
    """Importance sampling whose random numbers depend on `seed` and on the row's content alone."""

    seed: int
    effort: int = 1
    """Multiplies the number of particles."""
    thrift: float = 1
    """Where only the mean of many rows matters, a rare or smooth row may take this share."""

    _USUAL_PARTICLES: ClassVar[int]

    def __call__(
        self, means: FloatArray, rows: Rows, n_jobs: int | None, *, with_means: bool = False
    ) -> RowIntegrals:
        """`means` is the mean of the field: one vector for all rows, or one for each."""
        means = np.clip(means, -1e9, 1e9)
        step = int(np.clip(_WORK_PER_TASK // self._cost // 4 * 4, 1, _MOST_ROWS_A_TASK))
        parts = [slice(k, k + step) for k in range(0, max(len(rows), 1), step)]
        tasks = [(means[k] if means.ndim > 1 else means, rows[k], with_means) for k in parts]
        results = parallel_map(self._integrate_task, tasks, n_jobs)
        found = RowIntegrals(*(np.concatenate(part) for part in zip(*results, strict=True)))
        if not (found.stderr <= _POOR_STDERR).all():
            warn(
                MonteCarloWarning(
                    "The importance weights of some rows are poor: their results are uncertain by "
                    f"more than {_POOR_STDERR} nat, and their scores may be too low. This happens "
                    "with very many strongly correlated units, and where a nearly singular latent "
                    "covariance makes a row all but impossible. Model fewer units, or add to its "
                    "diagonal."
                )
            )
        return found

    @property
    @abstractmethod
    def _cost(self) -> int:
        """About the multiplications that one particle takes."""

    @abstractmethod
    def _integrate(self, batch: Batch) -> RowIntegrals: ...

    def _integrate_task(self, means: FloatArray, rows: Rows, with_means: bool) -> RowIntegrals:
        rows, recurs = np.array(rows, np.int8, order="C"), means.ndim == 1
        means = np.broadcast_to(means, rows.shape)
        digests = b"".join(
            hashlib.blake2b(
                b"%d %b%b" % (self.seed, row.data, b"" if recurs else mean.tobytes())
            ).digest()
            for mean, row in zip(means, rows, strict=True)
        )
        words = np.frombuffer(digests, "<i4").reshape(-1, _N_REPLICATES)
        return self._integrate(
            Batch(means, rows, np.hstack([words, words ^ 1]), recurs, with_means)
        )

    def _average(
        self, proposal: Proposal, batch: Batch
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Each row's log-probability, its error, and any weighted means of its variables."""
        n_rows, n_variables = len(batch.rows), proposal.n_variables
        sums = np.zeros((n_rows, WIDTH + n_variables * batch.with_means + 1))
        sums[:, -1], is_drawn = -1e300, proposal.n_particles > 0
        scratch = zero_lanes(n_variables + N_KNOTS + 1, WIDTH, np.float32), np.zeros(WIDTH)
        usual = np.maximum(proposal.n_particles, _PARTICLES_FOR_MEANS * batch.with_means)
        done, wanted = np.zeros(n_rows, np.intp), self._n_blocks(self.effort * usual) * is_drawn
        while True:
            points = _sobol_points(proposal.n_dimensions, int(wanted.max(initial=512)))
            while n_left := np.count_nonzero(done < wanted):
                stop_if_abandoned()
                until = np.minimum(wanted, done + 1 + _WORK_PER_CALL // (self._cost * n_left))
                proposal.draw(*scratch, batch.keys, points, np.array([done, until]), sums)
                done = until
            replicates = sums[:, :_N_REPLICATES] + sums[:, _N_REPLICATES:WIDTH] + 1e-300
            total, n_particles = replicates.sum(axis=1), WIDTH * np.maximum(done, 1)
            stderr = np.std(replicates / total[:, None], axis=1, ddof=1) * _N_REPLICATES**0.5
            log_prob = proposal.log_constant + sums[:, -1] + np.log(total / n_particles)
            allowed = _TOLERANCE * self._USUAL_PARTICLES / n_particles
            is_rough = stderr > np.clip(allowed, _TOLERANCE, _POOR_STDERR)
            recurring = self.effort * proposal.recurring_share * batch.n_recurring(log_prob)
            needed = np.fmax(recurring, n_particles * (1 + 3 * is_rough))
            wanted = self._n_blocks(needed) * is_drawn
            if (wanted == done).all():
                break
        return (
            # The logarithm of an unbiased estimate is too low by half its relative variance.
            log_prob + stderr**2 / 2,
            np.hypot(stderr, proposal.tabulated * _UNSEEN_WEIGHT / n_particles),
            sums[:, WIDTH:-1] / total[:, None],
        )

    def _n_blocks(self, n_particles: FloatArray) -> Indices:
        """A power of 2, as Sobol' points need, and at most what takes a fraction of a second."""
        most = self.effort * self._USUAL_PARTICLES * np.clip(2e7 / self._cost, 4, 512)
        return np.asarray(
            1 << np.log2(np.clip(n_particles, WIDTH, most) / WIDTH).round().astype(np.intp)
        )


@lru_cache(maxsize=4)
def _sobol_points(n_dimensions: int, n_points: int) -> Words:
    from scipy.stats import qmc

    with _SOBOL_LOCK:
        engine = qmc.Sobol(min(n_dimensions, qmc.Sobol.MAXDIM), scramble=False, bits=32)
    words = (engine.random(n_points) * 2**32).astype(np.uint32).view(np.int32)
    return np.asarray(words.take(range(n_dimensions), axis=1, mode="wrap"))
