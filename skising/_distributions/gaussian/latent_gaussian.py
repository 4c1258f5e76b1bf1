"""What the Cox distribution and the dichotomized Gaussian share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from skising._data.patterns import row_slices
from skising._distributions.base import LogProb
from skising._distributions.gaussian.integrals.full import FullIntegrator
from skising._distributions.gaussian.integrals.rows import RowIntegrals, RowIntegrator
from skising._distributions.gaussian.latent_pairs import correlation_matrix
from skising._parameters import check_symmetric, check_vector
from skising._runtime.parallel import parallel_results, single_threaded_blas
from skising._runtime.seeds import derive_seed, generator
from skising._values import MISSING, FloatArray, LatentParams, Moments, Rows

ROUNDING_PER_UNIT = 1e-6
"""The systematic error of single precision and of the kernel's special functions, in nats."""
_ROWS_IN_FULL = 256


def check_gaussian(
    mean: ArrayLike, covariance: ArrayLike, name: str = "covariance"
) -> LatentParams:
    """Return checked copies, with any negative eigenvalue that rounding explains set to 0."""
    centre = check_vector(mean, "mean")
    spread = check_symmetric(covariance, name, len(centre))
    variances = np.diag(spread)
    scales = np.sqrt(np.where(variances > 0, variances, np.abs(spread).max() or 1))
    with single_threaded_blas():
        least = np.linalg.eigvalsh(spread / scales / scales[:, None])[0]
        if least < -1e-6 * np.sqrt(len(centre)):
            raise ValueError(
                f"{name} must be positive semidefinite, but it has the eigenvalue "
                f"{np.linalg.eigvalsh(spread)[0]:.3g}. To start from data, use fit."
            )
        if least < -1e-12:
            root = covariance_root(spread)
            spread = root @ root.T
    return LatentParams(centre, spread)


def covariance_root(covariance: FloatArray) -> FloatArray:
    """A matrix whose product with its transpose is `covariance`, which may be singular."""
    with single_threaded_blas():
        eigenvalues, vectors = np.linalg.eigh(correlation_matrix(covariance))
    kept = eigenvalues > 1e-14 * eigenvalues[-1]
    deviations = np.sqrt(np.maximum(np.diag(covariance), 0))
    return np.asarray(deviations[:, None] * vectors[:, kept] * np.sqrt(eigenvalues[kept]))


@dataclass(frozen=True, eq=False)
class LatentGaussianDistribution(ABC):
    """A unit is active when its Gaussian field, plus independent noise, is positive."""

    mean: FloatArray
    covariance: FloatArray
    seed: int = 0

    is_logistic: ClassVar[bool]
    """Of the noise. Otherwise there is none."""

    @property
    def n_units(self) -> int:
        return len(self.mean)

    def sample(self, n_samples: int, seed: int, n_jobs: int | None = None) -> Rows:
        rows = np.empty((n_samples, self.n_units), np.int8)
        parts = row_slices(n_samples, self.n_units)
        tasks = [
            (self.mean, self._root, part.stop - part.start, derive_seed(seed, "latent", part.start))
            for part in parts
        ]
        for drawn, part in zip(parallel_results(self._draw, tasks, n_jobs), parts, strict=True):
            rows[part] = drawn
        return rows

    def log_prob(
        self, rows: Rows, n_jobs: int | None = None, *, effort: int = 1, thrift: float = 1
    ) -> LogProb:
        """`effort` and `thrift` are those of `RowIntegrator`."""
        found, constant = self._integrate(rows, n_jobs, False, effort, thrift), ~self._varies
        terms = np.where(
            rows[:, constant] == 1,
            self._log_rates(True)[constant],
            self._log_rates(False)[constant],
        )
        terms[rows[:, constant] == MISSING] = 0
        values = np.minimum(found.log_prob + np.ascontiguousarray(terms).sum(axis=1), 0)
        return LogProb(values, found.stderr, ROUNDING_PER_UNIT * int(self._varies.sum()))

    def log_prob_among(self, rows: Rows, n_jobs: int | None, n_rows: int) -> LogProb:
        """Scores that are only averaged, over `n_rows` distinct rows, in which errors cancel."""
        return self.log_prob(rows, n_jobs, thrift=min(max(_ROWS_IN_FULL / n_rows, 1 / 8), 1))

    def posterior_mean(self, rows: Rows, n_jobs: int | None = None) -> FloatArray:
        """``E[r | observed entries]`` for each row."""
        means = np.tile(self.mean, (len(rows), 1))
        means[:, self._varies] = self._scales * self._integrate(rows, n_jobs, True).latent_means
        return means

    def impute(self, rows: Rows, n_jobs: int | None = None) -> FloatArray:
        """The probability that each entry is active, given the observed entries of its row."""
        activity = np.where(rows == MISSING, np.exp(self._log_rates(True)), rows)
        incomplete = (rows[:, self._varies] == MISSING).any(axis=1)
        found = self._integrate(rows[incomplete], n_jobs, True)
        activity[np.ix_(incomplete, self._varies)] = found.activity
        return activity

    @abstractmethod
    def moments(self, n_jobs: int | None = None) -> Moments: ...

    @abstractmethod
    def _log_rates(self, active: bool) -> FloatArray:
        """The log-probability of this state for each unit, if its field were constant."""

    @staticmethod
    @abstractmethod
    def _activate(fields: FloatArray, rng: np.random.Generator) -> NDArray[np.bool_]: ...

    @classmethod
    def _draw(cls, mean: FloatArray, root: FloatArray, n_rows: int, seed: int) -> Rows:
        rng = generator(seed)
        fields = rng.standard_normal((n_rows, root.shape[1])) @ root.T
        fields += mean
        return cls._activate(fields, rng).view(np.int8)

    @cached_property
    def _root(self) -> FloatArray:
        return covariance_root(self.covariance)

    @property
    def _varies(self) -> NDArray[np.bool_]:
        return np.asarray(np.diag(self.covariance) > 1e-17 * self.is_logistic)

    @property
    def _scales(self) -> FloatArray:
        """Without noise the scale of a field is free, and 1 suits single precision."""
        deviations = np.sqrt(np.diag(self.covariance)[self._varies])
        return np.ones_like(deviations) if self.is_logistic else deviations

    @cached_property
    def _integrator(self) -> RowIntegrator:
        varies, scales = self._varies, self._scales
        scaled = self.covariance[np.ix_(varies, varies)] / scales / scales[:, None]
        with single_threaded_blas():
            return FullIntegrator.of(scaled, is_logistic=self.is_logistic, seed=self.seed)

    def _integrate(
        self, rows: Rows, n_jobs: int | None, with_means: bool, effort: int = 1, thrift: float = 1
    ) -> RowIntegrals:
        """Integrate over the fields that vary."""
        rows, mean = rows[:, self._varies], self.mean[self._varies] / self._scales
        if not rows.size:
            return RowIntegrals(*np.zeros((2, len(rows))), *np.zeros((2, *rows.shape)))
        integrator = replace(self._integrator, effort=effort, thrift=thrift)
        return integrator(mean, rows, n_jobs, with_means=with_means)
