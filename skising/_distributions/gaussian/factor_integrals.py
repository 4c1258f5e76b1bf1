"""Integrating over the few factors of a factor model, one row at a time."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import NDArray

from skising._distributions.gaussian.row_integrals import RowIntegrator
from skising._distributions.gaussian.shared_factors import complete_basis, shared_factors
from skising._kernels.gaussian import particles
from skising._kernels.gaussian.particles import N_KNOTS, PANEL
from skising._kernels.gaussian.probit import shape_factor_proposal
from skising._kernels.simd import WIDTH
from skising._values import MISSING, FloatArray, Rows

_BLOCK = 128
_LEAST_PRIVATE_VARIANCE = 1e-8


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
        columns, width = gaussian[:k], n + 3 + -(n + 3) % WIDTH
        scratch = np.zeros((k + 6 + PANEL, width), np.float32)
        levels = scratch[: k + 3]
        terms = scratch[k + 3 :]
        tables = np.empty((k, N_KNOTS), np.float32)
        precision, seen = self.unmixing @ self.unmixing.T, (entries != MISSING).astype(np.float32)
        log_likelihood = shape_factor_proposal(
            mean, self.loadings, precision, self.bounds, entries, gaussian, levels, site_terms
        )
        particles.tabulate_factors(levels, site_terms, self.bounds, seen, terms, tables)
        sources = gaussian @ self.unmixing
        log_volume = float(np.linalg.slogdet(sources[:k])[1])
        log_share = log_likelihood + log_volume - float(sources[k] @ sources[k]) / 2
        usual = min(max(300 / n * (1 + with_means), 1), 64) * _BLOCK
        found = self._average(
            partial(
                particles.average_factor_weights, columns, levels, tables, seen, sources, terms
            ),
            (k, 2 * k + 1 + n * with_means, (k + n) * with_means),
            _BLOCK,
            self._n_particles(usual, log_share if recurs else -math.inf, with_means),
            key,
            True,
        )
        means, activity = found.values[:k], found.values[k:]
        if with_means:
            activity[self.order] = np.where(seen, entries, np.minimum(activity, 1))
        return log_volume + found.log_weight, found.stderr, means, activity
