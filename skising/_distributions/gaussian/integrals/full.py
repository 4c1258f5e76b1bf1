"""Integrating over the whole field, for any covariance."""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import NDArray

from skising._distributions.gaussian.integrals.propagation import (
    Gaussian,
    Precision,
    Prior,
    Sites,
    Spectrum,
)
from skising._distributions.gaussian.integrals.rows import (
    Batch,
    Proposal,
    RowIntegrals,
    RowIntegrator,
)
from skising._distributions.gaussian.integrals.shared_factors import shared_factors
from skising._distributions.gaussian.integrals.tables import (
    GAUSSIAN_SHARE,
    follows_its_pull,
    tabulate,
)
from skising._kernels.gaussian.particles import draw_fields
from skising._kernels.gaussian.probit import LEAST_SHARE, SKEW_ONSET, SKEW_RAMP
from skising._kernels.gaussian.propagation import Reals
from skising._kernels.lanes import Singles
from skising._runtime.parallel import stop_if_abandoned
from skising._values import MISSING, FloatArray, Indices

_LOGISTIC_VARIANCE = np.pi**2 / 12
_TOLERATED_CHANGES = [0.1, *[0.02] * 28, np.inf]
"""After each sweep, for the usual number of particles. Rows that take more are worth better sites,
as are those whose guess fails."""
_TOLERATED_SKEW = 0.25
"""Under a Gaussian proposal, the weights are sound while no factor's posterior has more skew."""
_LEAST_EXPLAINED = 0.2
"""The share of a field's variance that a factor must explain, for the unit to belong to it."""
_PARTICLES_PER_ROUGHNESS, _FEWEST_PER_ROUGHNESS = 4000, 30
"""These give errors of about 0.003 and 0.03 nat, in as far as the usual number is enough."""


@dataclass(frozen=True, eq=False, kw_only=True)
class FullIntegrator(RowIntegrator):
    """The factors are extra variables, which only guide the sampling of rows that skew them."""

    deviations: FloatArray
    prior: Prior
    joint: Precision
    """That of the fields and the factors."""
    owners: Indices
    """The factor that each unit follows most closely, or -1."""
    loadings: Singles
    """The correlation of each field with that factor."""

    _USUAL_PARTICLES = 256

    @classmethod
    def of(cls, covariance: FloatArray, *, is_logistic: bool, seed: int) -> Self:
        """The diagonal of `covariance` must be positive."""
        noise, variances = is_logistic * _LOGISTIC_VARIANCE, np.diag(covariance)
        weights, own_noise = shared_factors(covariance, noise)
        cross, deviations = weights @ covariance, np.sqrt(variances)
        spreads = np.sqrt(np.sum(cross * weights, axis=1) + own_noise)
        loadings = np.vstack([cross / spreads[:, None] / deviations, 0 * deviations])
        explained = loadings[:-1] ** 2 * variances / (variances + noise)
        owners = np.vstack([np.full(len(covariance), _LEAST_EXPLAINED), explained]).argmax(0) - 1
        spectrum = Spectrum.of(covariance / deviations / deviations[:, None])
        weights = weights * deviations / spreads[:, None]
        return cls(
            deviations=deviations,
            prior=Prior.of(spectrum, is_logistic),
            joint=Precision.of(spectrum, weights, own_noise / spreads**2),
            owners=owners,
            loadings=loadings[owners, np.arange(len(owners))].astype(np.float32),
            seed=seed,
        )

    @property
    def _cost(self) -> int:
        return len(self.owners) * (len(self.owners) + 100)

    def _integrate(self, batch: Batch) -> RowIntegrals:
        (n_rows, n), left = batch.rows.shape, np.arange(len(batch.rows))
        found = RowIntegrals(*np.zeros((2, n_rows)), *np.zeros((2, n_rows, n * batch.with_means)))

        def sample(
            gaussian: Gaussian, rows: Indices, kept: NDArray[np.bool_], skew: FloatArray | None
        ) -> None:
            if kept.any():
                parts = self._sample(gaussian, batch.take(rows), kept, skew)
                for whole, part in zip(found, parts, strict=True):
                    whole[rows[kept]] = part[kept]

        scales = np.where(batch.rows == MISSING, 0, 2 * batch.rows - 1) * self.deviations
        sites = self.prior.guess(batch.means / self.deviations, scales)
        pace, skewed = np.ones_like(sites.tau), []
        for tolerance in _TOLERATED_CHANGES:
            stop_if_abandoned()
            gaussian = self.prior.precision.condition(sites)
            sites, pace, change = self.prior.sweep(gaussian, pace)
            recurring = batch.n_recurring(gaussian.log_mass + sites.log_height.sum(axis=1))
            worth = np.maximum(recurring, self._n_cheap(batch)) / self._USUAL_PARTICLES
            moves = change * np.clip(worth, 1, 30) > tolerance
            skews, weakened = self._weaken(gaussian, ~moves)
            skewed.append((left[skews > 0], skews[skews > 0], *weakened))
            sample(gaussian, left, ~moves & (skews == 0), None)
            left, sites, pace = left[moves], sites.take(moves), pace[moves]
            if not len(left):
                break
        left, skews, *parts = map(np.concatenate, zip(*skewed, strict=True))
        if len(left):
            sample(self.joint.condition(Sites(*parts)), left, skews > 0, skews)
        return found

    def _weaken(self, gaussian: Gaussian, among: NDArray[np.bool_]) -> tuple[FloatArray, Sites]:
        """How far each row's factors pass the tolerated skew, and weaker sites where they do.

        A one-sided posterior ends in the prior's tail, which a Gaussian with the same variance
        would miss. A site skews its own field by about its share of that field's precision, and
        its factor by the cube of their correlation, here as if only its own units told of it.
        """
        sites, owners, n = gaussian.sites, self.owners, len(self.owners)
        tau, explained = sites.tau[:, :n], self.loadings**2
        private = np.maximum(1 - explained, 1e-9)
        passed = explained / (1 + tau * private)
        shared = passed / (1 + self._sum_by_owner(tau * passed, owners))[:, owners]
        squared = shared / (shared + private)
        terms = tau * gaussian.variances[:, :n] * squared * np.sqrt(squared)
        bounds = self._sum_by_owner(terms, owners).max(axis=1)
        is_skewed = among & (bounds > _TOLERATED_SKEW)
        sites = sites.take(is_skewed)
        signs = np.sign(sites.scales[:, :n] * self.loadings)
        skews = np.abs(self._sum_by_owner(signs * terms[is_skewed], owners))
        sites.tau[:, :n] *= np.clip(1 - SKEW_RAMP * (skews - SKEW_ONSET), LEAST_SHARE, 1)[:, owners]
        return np.where(is_skewed, bounds - _TOLERATED_SKEW, 0) / _TOLERATED_SKEW, sites

    def _sum_by_owner(self, values: Reals, owners: Indices) -> FloatArray:
        """Each row's total for each factor, and last for the units that have none."""
        shape = len(values), self.joint.n_factors + 1
        cells = shape[1] * np.arange(len(values))[:, None] + owners % shape[1]
        sums = np.bincount(cells.ravel(), values.ravel(), shape[0] * shape[1])
        return np.asarray(sums, np.float64).reshape(shape)

    def _n_cheap(self, batch: Batch) -> float:
        """With few units, many particles cost little."""
        share = self.thrift * 2000 / len(self.owners) ** 2 * (1 + 3 * batch.with_means)
        return float(min(share, 64) * self._USUAL_PARTICLES)

    def _sample(
        self,
        gaussian: Gaussian,
        batch: Batch,
        is_drawn: NDArray[np.bool_],
        skews: FloatArray | None,
    ) -> RowIntegrals:
        """`skews` are given if the factors are among the variables."""
        sites, orders, places = gaussian.sites, gaussian.orders, gaussian.places
        roots, n, size = np.asarray(gaussian.roots, np.float32), len(self.owners), orders.shape[1]
        k = 0 if skews is None else self.joint.n_factors
        scale, force, tau = (a.take(places) for a in (sites.scales, sites.force, sites.tau))
        mean, root = (sites.means + sites.shift).take(places), gaussian.roots.diagonal(0, 1, 2)
        n_unseen = size - k - np.count_nonzero(scale, axis=1)
        if batch.with_means:  # Each missing unit is weighed as if active, given the observed alone.
            is_unseen = np.arange(size) < n_unseen[:, None]
            unexplained = np.einsum("rj,rji,rji->ri", np.float32(is_unseen), roots, roots)[:, :size]
            root = np.where(is_unseen, np.sqrt(unexplained), root)
            scale = np.where(is_unseen, self.deviations.take(orders, mode="clip"), scale)
        innovation, variance = root**2, gaussian.variances.take(places)
        gain = 1 / np.maximum(1 - tau * innovation, 1e-12)
        retreat = gain * innovation * force
        steps = np.array([scale * (mean - retreat), scale, force, tau, gain, root], np.float32)
        # The weights' relative variance is about a fortieth of this, within a factor of four.
        roughness = np.sum(tau * variance * (1 - innovation / variance) ** 2, axis=1)
        usual = np.fmin(self._USUAL_PARTICLES, _PARTICLES_PER_ROUGHNESS * (roughness + k))
        fewest = np.fmin(usual, _FEWEST_PER_ROUGHNESS * roughness)
        constant = np.sum(np.log(gain) + retreat * force, axis=1, dtype=np.float64) / 2
        is_logistic, tables = self.prior.is_logistic, self._tables(gaussian) if k else None
        proposal = Proposal(
            draw=partial(draw_fields, is_logistic, roots, steps, n_unseen, tables),
            n_dimensions=size * (3 if is_logistic else 1),
            n_variables=size,
            log_constant=gaussian.log_mass + constant,
            n_particles=np.maximum(self.thrift * usual, fewest).clip(self._n_cheap(batch))
            * is_drawn,
            recurring_share=np.maximum(usual / self._USUAL_PARTICLES, self.thrift),
            tabulated=0 if skews is None else np.minimum(skews, 1),
        )
        log_prob, stderr, z = self._average(proposal, batch)
        stderr += self.prior.floor_effect(sites)
        if not batch.with_means:
            return RowIntegrals(log_prob, stderr, z, z)
        fields = mean + np.einsum("rj,rji->ri", np.where(is_unseen, 0, z), roots)[:, :size]
        fields, z = (np.take_along_axis(a, np.argsort(orders)[:, :n], 1) for a in (fields, z))
        activity = np.where(batch.rows == MISSING, np.minimum(z, 1), batch.rows)
        return RowIntegrals(log_prob, stderr, fields * self.deviations, activity)

    def _tables(self, gaussian: Gaussian) -> Singles:
        """Each unit is weighed as in `particles`, with its factor's knot as its only pull."""
        sites, places, k = gaussian.sites, gaussian.places, self.joint.n_factors
        scale, force, tau = (a.take(places) for a in (sites.scales, sites.force, sites.tau))
        innovation, size = gaussian.roots.diagonal(0, 1, 2) ** 2, places.shape[1]
        variance, factors = gaussian.variances.take(places), size - 1 - np.arange(k)
        pulls = gaussian.roots[:, factors, :size]
        spreads = variance[:, factors], innovation[:, factors]
        slopes = (
            np.einsum("rst,rsi->rti", pulls[..., factors], pulls) / spreads[0][..., None] ** 0.5
        )
        slopes = np.where(follows_its_pull(*spreads)[..., None], pulls, slopes)
        owners = np.where(scale == 0, -1, self.owners.take(gaussian.orders, mode="clip"))
        slope = np.take_along_axis(slopes, owners[:, None], 1)[:, 0]
        variance = np.maximum(variance - slope**2, innovation)
        gain = 1 / np.maximum(1 - tau * variance, 1e-12)
        centre = (sites.means + sites.shift).take(places) - gain * variance * force
        fields = np.array([scale * centre, scale * gain * slope, scale**2 * gain * variance])
        sums = [self._sum_by_owner(gain * slope * a, owners) for a in (-force, tau * slope / 2)]
        site_terms, share = np.dstack(sums)[:, :k], GAUSSIAN_SHARE / k
        return tabulate(self.prior.is_logistic, fields, owners, site_terms, *spreads, share)


def seconds_a_row(n_units: int) -> float:
    """Roughly what `FullIntegrator` takes on one core."""
    return 1.5e-8 * n_units**2 + 1.5e-11 * n_units**3
