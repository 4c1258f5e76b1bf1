"""The probability of a row under a latent Gaussian, which is an integral over the whole field."""

import hashlib
import math
import threading
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from skising._distributions.gaussian.shared_factors import complete_basis, shared_factors
from skising._kernels.gaussian.particles import (
    BLOCK,
    FACTOR_BLOCK,
    N_REPLICATES,
    Words,
    average_factor_weights,
    average_weights,
)
from skising._kernels.gaussian.probit import shape_factor_proposal
from skising._kernels.gaussian.propagation import MEAN, N_STEP_TERMS, shape_proposal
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

_RARE = 3e-4
"""Above this probability a row recurs in data, so its particles grow in proportion."""
_DOUBLINGS_FOR_MEANS = 2
_UNSEEN_WEIGHT = 0.5
"""Tables give even weights but for rare ones, so the error allows for one that was not met."""
_LEAST_PRIVATE_VARIANCE = 1e-8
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


class _Weights(NamedTuple):
    """What a kernel returns: the weights sum to ``total * exp(log_scale)``."""

    log_scale: float
    total: float
    stderr: float
    n_particles: int

    def log_mean(self, has_tables: bool) -> tuple[float, float]:
        """The logarithm of an unbiased estimate is too low by half its relative variance."""
        value = self.log_scale + math.log(self.total / self.n_particles) + self.stderr**2 / 2
        return value, math.hypot(self.stderr, has_tables * _UNSEEN_WEIGHT / self.n_particles)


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

    def _n_blocks(self, affordable: float, log_share: float, with_means: bool) -> int:
        """Few units are cheap, and the error of a row that recurs in data does not average out."""
        doublings = max(
            min(math.log2(affordable) + with_means, 6),
            (min(log_share, 0) - math.log(_RARE)) / math.log(2),
            _DOUBLINGS_FOR_MEANS * with_means,
        )
        return self.effort << round(doublings)

    @property
    def _max_blocks(self) -> int:
        """What fits in a short call."""
        return self.effort * min(max(1 << max(round(math.log2(2e7 / self._cost)), 0), 4), 512)


@dataclass(frozen=True, eq=False, kw_only=True)
class FullIntegrator(RowIntegrator):
    """For any covariance. The factors are extra variables, which only guide the sampling."""

    joint_covariance: FloatArray
    """That of the fields, and then of the factors."""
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
        joint = np.array(np.block([[covariance, cross.T], [cross, among]]), order="C")
        explained = cross**2 / np.diag(among)[:, None] / (np.diag(covariance) + noise_variance)
        owners = np.vstack([np.full(len(covariance), _LEAST_EXPLAINED), explained]).argmax(0) - 1
        return cls(joint_covariance=joint, owners=owners, noise=noise, seed=seed)

    @property
    def _cost(self) -> int:
        return self.joint_covariance.size

    @property
    def _n_latent(self) -> int:
        return len(self.owners)

    def _integrate_row(
        self, mean: FloatArray, row: Rows, key: np.uint64, recurs: bool, with_means: bool
    ) -> tuple[float, float, FloatArray, FloatArray]:
        n, n_units = len(self.joint_covariance), len(row)
        order, root = np.empty(n, np.intp), np.zeros((n, n), np.float32)
        steps = np.empty((n, N_STEP_TERMS))
        k, log_weight, rough_log_prob = shape_proposal(
            mean, self.joint_covariance, self.owners, self.noise, row, order, root, steps
        )
        n_observed, sums = (
            k + int(np.count_nonzero(row != MISSING)),
            np.zeros((k + n_units) * with_means),
        )
        points = _sobol_points(n * (3 if self.noise[0, 0] else 1), self._max_blocks, BLOCK)
        log_share = rough_log_prob if recurs else -math.inf
        n_blocks = self._n_blocks(2000 / n_units**2, log_share, with_means)
        weights = _Weights(
            *average_weights(root, steps, k, n_observed, self.noise, points, key, n_blocks, sums)
        )
        log_mean, stderr = weights.log_mean(k > 0)
        if not with_means:
            return log_weight + log_mean, stderr, sums, sums
        z, places = sums / weights.total, np.argsort(order)[:n_units]
        flipped = steps[places, MEAN] + root[places, :n_observed] @ z[:n_observed]
        activity = np.where(row == MISSING, np.minimum(z[places], 1), row)
        return log_weight + log_mean, stderr, np.where(row == 0, -flipped, flipped), activity


@dataclass(frozen=True, eq=False, kw_only=True)
class FactorIntegrator(RowIntegrator):
    """For thresholds on fields that are independent given a few factors, which alone are drawn.

    They are drawn in a basis that starts with the factors of strongly correlated groups.
    """

    order: NDArray[np.intp]
    """The units, sorted by the factor that each follows most closely."""
    bounds: NDArray[np.intp]
    """Where each factor's units start in `order`."""
    scales: FloatArray
    """The inverse of each field's deviation given the factors."""
    loadings: FloatArray
    """Of shape (n_factors, n_units), scaled and sorted."""
    unmixing: FloatArray
    """``factors @ unmixing`` are the model's independent factors."""

    @classmethod
    def of(cls, loadings: FloatArray, seed: int) -> Self:
        """`loadings` has a row for each field, whose variance is 1."""
        private = np.maximum(1 - np.sum(loadings**2, axis=1), _LEAST_PRIVATE_VARIANCE)
        weights, _ = shared_factors(loadings @ loadings.T + np.diag(private), 0.0)
        basis = complete_basis(weights @ loadings)
        owners, unmixing = np.abs(loadings @ basis.T).argmax(axis=1), np.linalg.inv(basis).T
        order = np.argsort(owners, kind="stable")
        scales = private[order] ** -0.5
        return cls(
            order=order,
            bounds=np.searchsorted(owners[order], np.arange(len(basis) + 1)),
            scales=scales,
            loadings=np.ascontiguousarray(unmixing @ loadings[order].T * scales),
            unmixing=np.asarray(unmixing, np.float64),
            seed=seed,
        )

    @property
    def _cost(self) -> int:
        return self.loadings.size + 10 * len(self.order)

    @property
    def _n_latent(self) -> int:
        return len(self.loadings)

    def _integrate_row(
        self, mean: FloatArray, row: Rows, key: np.uint64, recurs: bool, with_means: bool
    ) -> tuple[float, float, FloatArray, FloatArray]:
        (k, n), mean, entries = self.loadings.shape, mean[self.order] * self.scales, row[self.order]
        gaussian, site_terms = np.empty((k + 1, k)), np.empty((k, 2))
        columns, levels = gaussian[:k], np.zeros((k + 3, n + -n % WIDTH), np.float32)
        precision = self.unmixing @ self.unmixing.T
        log_likelihood = shape_factor_proposal(
            mean, self.loadings, precision, self.bounds, entries, gaussian, levels, site_terms
        )
        sources, sums = gaussian @ self.unmixing, np.zeros((k + n) * with_means)
        log_volume = float(np.linalg.slogdet(sources[:k])[1])
        log_share = log_likelihood + log_volume - float(sources[k] @ sources[k]) / 2
        n_blocks = self._n_blocks(300 / n, log_share if recurs else -math.inf, with_means)
        seen = (entries != MISSING).astype(np.float32)
        points = _sobol_points(k, self._max_blocks, FACTOR_BLOCK)
        weights = _Weights(
            *average_factor_weights(
                columns, levels, site_terms, self.bounds, seen, sources, points, key, n_blocks, sums
            )
        )
        log_mean, stderr = weights.log_mean(True)
        means, activity = sums[:k] / weights.total, sums[k:] / weights.total
        if with_means:
            activity[self.order] = np.where(seen, entries, np.minimum(activity, 1))
        return log_volume + log_mean, stderr, means, activity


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
    first = np.hstack([points[:, :per_block], ~points[:, :per_block]])
    table = np.hstack(
        [np.repeat(first, N_REPLICATES, axis=1), points[:, ::per_block][:, :n_blocks]]
    )
    return np.resize(table, (n_dimensions, block + n_blocks))
