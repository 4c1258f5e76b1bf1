"""The probability of a row under a latent Gaussian, which is an integral over the whole field."""

import hashlib
import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from skising._distributions.gaussian.shared_factors import shared_factors
from skising._kernels.gaussian import particles, propagation
from skising._kernels.gaussian.particles import N_KNOTS, N_REPLICATES, N_WORK_ROWS, Words
from skising._kernels.gaussian.propagation import MEAN, N_STEP_TERMS, PLACE, RANK
from skising._kernels.simd import WIDTH
from skising._runtime.parallel import parallel_map, stop_if_abandoned
from skising._values import MISSING, FloatArray, Rows
from skising._warnings import warn
from skising.exceptions import MonteCarloWarning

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
_ROUGH_LOGISTIC = np.array([[0.4219, 1.3402], [0.5644, 0.4356]])
"""Two that will do for shaping a proposal."""

_BLOCK = 256
"""Particles are drawn at most this many at a time."""
_TOLERANCE = 0.03
"""A row whose standard error is above this many nats is given more particles."""
_PARTICLES_PER_ROUGHNESS = 4000
"""This gives an error of 0.001 to 0.005 nat, in as far as one block is enough."""
_RARE = 3e-4
"""Above this probability a row recurs in data, so its particles grow in proportion."""
_UNSEEN_WEIGHT = 0.5
"""Tables give even weights but for rare ones, so the error allows for one that was not met."""
_POOR_STDERR = 0.2
_LEAST_EXPLAINED = 0.2
"""The share of a field's variance that a factor must explain, for the unit to belong to it."""
_WORK_PER_TASK = 1 << 21


class RowIntegrals(NamedTuple):
    """Results for each row. The last two have no columns unless they were asked for."""

    log_prob: FloatArray
    stderr: FloatArray
    latent_means: FloatArray
    """The posterior mean of the field, or of the factors of a factor model."""
    activity: FloatArray
    """The probability that each entry is active."""


class _Average(NamedTuple):
    log_weight: float
    stderr: float
    values: FloatArray
    """The weighted means of whatever the particles carry."""


@dataclass(frozen=True, eq=False, kw_only=True)
class RowIntegrator(ABC):
    """Importance sampling whose random numbers depend on `seed` and on the row's content alone."""

    seed: int
    effort: int = 1
    """Multiplies the number of particles."""

    def __call__(
        self, means: FloatArray, rows: Rows, n_jobs: int | None, *, with_means: bool = False
    ) -> RowIntegrals:
        """`means` is the mean of the field: one vector for all rows, or one for each."""
        means, step = np.clip(means, -1e9, 1e9), max(1, _WORK_PER_TASK // max(self._cost, 10_000))
        parts = [slice(k, k + step) for k in range(0, max(len(rows), 1), step)]
        tasks = [(means[k] if means.ndim > 1 else means, rows[k], with_means) for k in parts]
        results = parallel_map(self._integrate, tasks, n_jobs)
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

    @property
    @abstractmethod
    def _n_latent(self) -> int: ...

    @abstractmethod
    def _integrate_row(
        self, mean: FloatArray, row: Rows, key: np.uint64, recurs: bool, with_means: bool
    ) -> tuple[float, float, FloatArray, FloatArray]:
        """One row of `RowIntegrals`."""

    def _integrate(self, means: FloatArray, rows: Rows, with_means: bool) -> RowIntegrals:
        found = RowIntegrals(
            np.zeros(len(rows)),
            np.zeros(len(rows)),
            np.zeros((len(rows), self._n_latent * with_means)),
            np.zeros((len(rows), rows.shape[1] * with_means)),
        )
        means, is_shared = np.array(means, order="C"), means.ndim == 1
        for r, row in enumerate(np.array(rows, np.int8, order="C")):
            stop_if_abandoned()
            mean = means if is_shared else means[r]
            content = b"%d %b%b" % (self.seed, row.tobytes(), b"" if is_shared else mean.tobytes())
            key = int.from_bytes(hashlib.blake2b(content, digest_size=8).digest(), "little")
            results = self._integrate_row(mean, row, np.uint64(key), is_shared, with_means)
            found.log_prob[r], found.stderr[r], found.latent_means[r], found.activity[r] = results
        return found

    def _n_particles(self, usual: float, log_share: float, with_means: bool) -> int:
        """The error of a row that recurs in data does not average out, so it gets more."""
        recurring = _BLOCK * math.exp(min(log_share, 0)) / _RARE
        wanted = max(usual, 4 * _BLOCK * with_means, recurring if recurring > _BLOCK / 2 else 0)
        return self.effort * round(wanted)

    def _average(
        self,
        draw: Callable[..., tuple[float, float, float]],
        shape: tuple[int, int, int],
        block: int,
        n_particles: int,
        key: np.uint64,
        has_tables: bool,
    ) -> _Average:
        """Call a kernel with more and more particles, until its error is tolerable.

        `shape` counts its random dimensions, its rows of `z`, and the values that it averages.
        """
        n_dimensions, n_variables, n_values = shape
        points = _sobol_points(n_dimensions, self._max_blocks, block)
        while True:
            lanes = min(max(n_particles + -n_particles % WIDTH, WIDTH), block)
            n_blocks = min(1 << round(math.log2(max(n_particles / block, 1))), self._max_blocks)
            work = np.empty((n_variables + N_WORK_ROWS, lanes), np.float32)
            sums, z = np.zeros(N_REPLICATES + n_values), work[N_WORK_ROWS:]
            log_scale, total, stderr = draw(
                z, points, key, n_blocks, work[:N_WORK_ROWS], np.empty(lanes), sums
            )
            n_particles = lanes * n_blocks
            if not stderr > _TOLERANCE or n_blocks == self._max_blocks:
                break
            n_particles *= 4
        return _Average(
            # The logarithm of an unbiased estimate is too low by half its relative variance.
            log_scale + math.log(total / n_particles) + stderr**2 / 2,
            math.hypot(stderr, has_tables * _UNSEEN_WEIGHT / n_particles),
            sums[N_REPLICATES:] / total,
        )

    @cached_property
    def _max_blocks(self) -> int:
        """What fits in a short call."""
        return self.effort * min(max(1 << max(round(math.log2(2e7 / self._cost)), 0), 4), 512)


@dataclass(frozen=True, eq=False, kw_only=True)
class FullIntegrator(RowIntegrator):
    """For any covariance. The factors are extra variables, which only guide the sampling."""

    joint_covariance: FloatArray
    """That of the fields, and then of the factors, padded with zeros to a multiple of `RANK`."""
    n_factors: int
    owners: NDArray[np.intp]
    """The factor that each unit follows most closely, or -1."""
    noise: FloatArray

    @classmethod
    def of(cls, covariance: FloatArray, noise: FloatArray, seed: int) -> Self:
        """The diagonal of `covariance` must be positive."""
        noise_variance = noise[0] @ noise[1]
        weights, own_variances = shared_factors(covariance, noise_variance)
        cross = weights @ covariance
        among = cross @ weights.T + np.diag(own_variances)
        joint = np.block([[covariance, cross.T], [cross, among]])
        joint = np.ascontiguousarray(np.pad(joint, (0, -len(joint) % RANK)))
        explained = cross**2 / np.diag(among)[:, None] / (np.diag(covariance) + noise_variance)
        owners = np.vstack([np.full(len(covariance), _LEAST_EXPLAINED), explained]).argmax(0) - 1
        return cls(
            joint_covariance=joint, n_factors=len(among), owners=owners, noise=noise, seed=seed
        )

    @property
    def _cost(self) -> int:
        return self.joint_covariance.size

    @property
    def _n_latent(self) -> int:
        return len(self.owners)

    def _integrate_row(
        self, mean: FloatArray, row: Rows, key: np.uint64, recurs: bool, with_means: bool
    ) -> tuple[float, float, FloatArray, FloatArray]:
        prior, noise, n_units = self.joint_covariance, self.noise, len(row)
        rough_noise = _ROUGH_LOGISTIC if noise[0, 0] else noise
        covariance, reordered = np.empty((2, *prior.shape))
        pending = np.zeros((2 * RANK + 2, len(prior)))
        sites = np.zeros((n_units + self.n_factors, N_STEP_TERMS))
        k, log_weight, rough_log_prob = propagation.fit_sites(
            mean, prior, self.owners, rough_noise, row, covariance, pending, sites
        )
        n, n_observed = k + n_units, k + n_units - row.tobytes().count(MISSING % 256)
        root, steps = np.zeros((n, n), np.float32), np.empty((n, N_STEP_TERMS))
        roughness = propagation.shape_proposal(
            covariance, sites, n_observed, reordered, pending, root, steps
        )
        tables = None
        if k:
            tables, work = np.split(np.empty((k + N_WORK_ROWS, N_KNOTS), np.float32), [k])
            particles.tabulate(root, steps, n_observed, noise, work, tables)
        needed = _BLOCK if k else min(_BLOCK, _PARTICLES_PER_ROUGHNESS * roughness)
        usual = max(needed, min(2000 / n_units**2 * (1 + with_means), 64) * _BLOCK)
        found = self._average(
            partial(particles.average_weights, root, steps, tables, n_observed, noise),
            (
                (3 if noise[0, 0] else 1) * len(sites),
                n if with_means else n_observed,
                n * with_means,
            ),
            _BLOCK,
            self._n_particles(usual, rough_log_prob if recurs else -math.inf, with_means),
            key,
            k > 0,
        )
        z, log_prob = found.values, log_weight + found.log_weight
        if not with_means:
            return log_prob, found.stderr, z, z
        places = np.argsort(steps[:, PLACE])[:n_units]
        flipped = steps[places, MEAN] + z[:n_observed] @ root[:n_observed, places]
        activity = np.where(row == MISSING, np.minimum(z[places], 1), row)
        return log_prob, found.stderr, np.where(row == 0, -flipped, flipped), activity


def seconds_a_row(n_units: int) -> float:
    """Roughly what `FullIntegrator` takes on one core."""
    return 2e-8 * n_units**2 + 5e-11 * n_units**3


@lru_cache(maxsize=4)
def _sobol_points(n_dimensions: int, n_blocks: int, block: int) -> Words:
    """The table that `average_weights` reads. Each point comes with its antithetic partner."""
    from scipy.stats import qmc

    per_block = block // N_REPLICATES // 2
    with _SOBOL_LOCK:
        engine = qmc.Sobol(min(n_dimensions, qmc.Sobol.MAXDIM), scramble=False, bits=32)
    points = (engine.random_base2((n_blocks * per_block - 1).bit_length()).T * 2**32).astype(
        np.uint32
    )
    first = np.stack([points[:, :per_block], ~points[:, :per_block]], axis=2)
    offsets = points[:, ::per_block][:, :n_blocks]
    lanes = np.repeat(first.reshape(len(points), -1), N_REPLICATES, axis=1)
    table = np.hstack([lanes, offsets[:, ::-1]])
    return np.resize(table, (n_dimensions, block + n_blocks))
