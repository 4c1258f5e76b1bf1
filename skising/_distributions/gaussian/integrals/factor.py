"""Integrating over the few factors of a factor model."""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import NDArray

from skising._distributions.gaussian.integrals.rows import (
    Batch,
    Proposal,
    RowIntegrals,
    RowIntegrator,
)
from skising._distributions.gaussian.integrals.shared_factors import complete_basis, shared_factors
from skising._distributions.gaussian.integrals.tables import GAUSSIAN_SHARE, tabulate
from skising._kernels.gaussian.particles import LEAST_DENSITY, draw_factors
from skising._kernels.gaussian.probit import shape_factor_proposal
from skising._runtime.parallel import stop_if_abandoned
from skising._values import MISSING, FloatArray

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

    _USUAL_PARTICLES = 128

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

    def _integrate(self, batch: Batch) -> RowIntegrals:
        (k, n), n_rows = self.loadings.shape, len(batch.rows)
        means, rows = batch.means.take(self.order, 1) * self.scales, batch.rows.take(self.order, 1)
        gaussians, site_terms = np.empty((n_rows, k + 1, k)), np.empty((n_rows, k, 2))
        levels = np.zeros((n_rows, k + 3, n + -n % 4), np.float32)
        precision = self.unmixing @ self.unmixing.T
        for results in zip(means, rows, gaussians, levels, site_terms, strict=True):
            stop_if_abandoned()
            shape_factor_proposal(self.loadings, precision, self.bounds, *results)
        seen = np.pad(rows != MISSING, ((0, 0), (0, -n % 4))).astype(np.float32)
        owners = np.where(rows == MISSING, -1, np.repeat(np.arange(k), np.diff(self.bounds)))
        columns, sources = gaussians[:, :k], np.einsum("rat,tb->rab", gaussians, self.unmixing)
        tables = tabulate(
            False,
            np.array([levels[:, k + 1], levels[:, k + 2], np.ones_like(seen)]),
            owners,
            site_terms,
            np.sum(columns**2, axis=1),
            columns.diagonal(0, 1, 2) ** 2,
            GAUSSIAN_SHARE / k if k > 1 else LEAST_DENSITY,  # A model's only table is exact.
        )
        maps = gaussians.astype(np.float32), sources.astype(np.float32, order="C")
        usual = np.clip(300 / n * (1 + batch.with_means), 1, 64) * self._USUAL_PARTICLES
        proposal = Proposal(
            partial(draw_factors, *maps, levels, seen, tables),
            k,
            k + 1 + seen.shape[1],
            np.linalg.slogdet(sources[:, :k])[1],
            np.full(n_rows, usual),
            recurring_share=1.0,
            tabulated=1.0,
        )
        log_prob, stderr, z = self._average(proposal, batch)
        if not batch.with_means:
            return RowIntegrals(log_prob, stderr, z, z)
        activity = np.where(rows == MISSING, np.minimum(z[:, k + 1 : k + 1 + n], 1), rows)
        factors = np.einsum("ra,rab->rb", z[:, : k + 1], sources)
        return RowIntegrals(log_prob, stderr, factors, activity[:, np.argsort(self.order)])
