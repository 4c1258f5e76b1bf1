"""Expectation propagation: for each row of a batch, a Gaussian close to its field's posterior.

Each observed unit's likelihood is replaced by a Gaussian site. The sites only shape a proposal, so
they need not converge. A Cholesky factor is what costs most, so they are first guessed without one,
by the TAP equations (Opper and Winther 2000), and most rows need no second.

Fields are in units of their prior deviations. Arrays have a row for each row of data, and are
padded to whole vectors with fields that are independent and missing.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from skising._kernels.gaussian.propagation import Reals, add_product, factorise, refit_sites
from skising._kernels.lanes import in_lanes, zero_lanes
from skising._kernels.simd import WIDTH
from skising._values import FloatArray, Indices

_LEAST_EIGENVALUE = 1e-10
_SINGLE_CONDITION = 16
"""Up to this condition number for each unit, float32 costs a score under 1e-6 nat a unit."""
_SHARPEST_SITE = {4: 1e4, 8: 1e7}
"""The largest precision at which rounding is harmless, by the bytes of a float."""
_UNIFORM_TAUS = 2 ** np.arange(-8, 4.1, 0.25)
_MOST_GUESSES, _N_CONJUGATE_STEPS = 5, 3
_SLOWING, _QUICKENING, _SLOWEST = 0.5, 1.2, 0.1
_MOST_STIFFENING = 2.0
"""What the other sites may add to a field's precision in one sweep, as a share of it."""


class Spectrum(NamedTuple):
    """Of the fields' correlation matrix, with a floor that lets it be inverted."""

    values: FloatArray
    vectors: FloatArray

    @classmethod
    def of(cls, correlation: FloatArray) -> Self:
        values, vectors = np.linalg.eigh(correlation)
        return cls(np.maximum(values, _LEAST_EIGENVALUE), vectors)


class Sites(NamedTuple):
    """Sites ``exp((force + residual) d - tau d² / 2)``, with d measured from ``means + shift``.

    Without the residuals, that point is the Gaussian's mean.
    """

    means: Reals
    """Of the prior."""
    scales: Reals
    """What turns a field into the argument of its likelihood: negative if silent, 0 if missing."""
    force: Reals
    shift: Reals
    cavity: Reals
    """The variance, given the other sites, for which each was fitted."""
    residual: Reals
    tau: Reals
    log_height: Reals
    """With these, `Gaussian.log_mass` adds up to about the row's log-probability."""

    def take(self, rows: Indices | NDArray[np.bool_]) -> "Sites":
        return Sites(*(part[rows] for part in self))


class Gaussian(NamedTuple):
    sites: Sites
    """With no residuals."""
    variances: Reals
    orders: Indices
    """Each row's variables: missing units, weak sites, strong sites, and then any factors."""
    places: Indices
    """The flat indices that put an array in those orders."""
    roots: Reals
    """In those orders, a field's deviation from its mean is ``z @ roots[r]``, for a normal z."""
    log_mass: FloatArray
    """The integral of the prior times the sites."""


@dataclass(frozen=True, eq=False)
class Precision:
    """That of the fields, of spare ones that make a multiple of 4, and of any factors."""

    matrix: Reals
    log_determinant: float
    n_factors: int

    @classmethod
    def of(cls, spectrum: Spectrum, weights: FloatArray, noise: FloatArray) -> Self:
        """The factors are ``weights @ fields`` plus `noise`, and have a variance of 1."""
        (k, n), (values, vectors) = weights.shape, spectrum
        spare = -(n + k) % 4
        misses = np.hstack([weights, np.zeros((k, spare)), -np.eye(k)[:, ::-1]])
        matrix = misses.T @ (misses / noise[:, None]) + np.diag(np.repeat([0, 1, 0], [n, spare, k]))
        matrix[:n, :n] += vectors / values @ vectors.T
        is_single = matrix.diagonal().max() * values[-1] < _SINGLE_CONDITION * n
        matrix += 1e-12  # Entries of the factor that fell away to subnormals would be slow.
        log_determinant = -float(np.log(values).sum() + np.log(noise).sum())
        return cls(matrix.astype(np.float32 if is_single else np.float64), log_determinant, k)

    def condition(self, sites: Sites) -> Gaussian:
        (n_rows, width), n, dtype = sites.tau.shape, len(self.matrix), self.matrix.dtype.type
        if width < n:
            sites, width = Sites(*np.pad(sites, ((0, 0), (0, 0), (0, n - width)))), n
        keys = np.where(sites.scales == 0, -1, sites.tau * sites.cavity)
        orders = np.tile(np.arange(n), (n_rows, 1))
        orders[:, : n - self.n_factors] = np.argsort(keys[:, : n - self.n_factors])
        places, padded = orders + width * np.arange(n_rows)[:, None], n + -n % WIDTH
        taus, forces = (in_lanes(a.take(places), dtype, 0) for a in (sites.tau, sites.residual))
        roots, moments = np.empty((n_rows, n, padded), dtype), np.zeros((2, *taus.shape), dtype)
        work = zero_lanes(n, 2 * padded + 1, dtype, WIDTH // 2)
        factorise(self.matrix, orders, taus, forces, work, np.empty((4, 4), dtype), roots, moments)
        variances, move = np.ones_like(sites.tau), np.zeros_like(sites.tau)
        variances.put(places, moments[0, :, :n])
        move.put(places, moments[1, :, :n])
        force, shift = sites.force + sites.residual - sites.tau * move, sites.shift + move
        log_mass = np.log(roots.diagonal(0, 1, 2), dtype=np.float64).sum(axis=1)
        log_mass += (self.log_determinant - _dots(force.astype(np.float64), shift)[:, 0]) / 2
        sites = sites._replace(force=force, shift=shift, residual=np.zeros_like(move))
        return Gaussian(sites, variances, orders, places, roots, log_mass)


@dataclass(frozen=True, eq=False)
class Prior:
    is_logistic: bool
    floor: float
    """On the eigenvalues, or 0 if none needed it."""
    precision: Precision
    correlation: Reals
    overlaps: Reals
    """Roughly the squared correlations of other fields, once the sites have lowered them."""
    uniform_cavities: Reals
    """If every site's precision were one of `_UNIFORM_TAUS`."""
    uniform_strengths: FloatArray
    """The sum of the shares of their fields' precisions that such sites give."""
    n_guesses: int
    """Weak correlations need fewer."""

    @classmethod
    def of(cls, spectrum: Spectrum, is_logistic: bool) -> Self:
        (values, vectors), taus = spectrum, _UNIFORM_TAUS[:, None]
        precision = Precision.of(spectrum, vectors[:0], values[:0])
        correlation = in_lanes(vectors * values @ vectors.T, precision.matrix.dtype.type, 0)
        overlaps = np.maximum(np.abs(correlation), 1e-3) ** 4
        np.fill_diagonal(overlaps, 0)
        variances = values / (1 + taus * values) @ vectors.T**2
        return cls(
            is_logistic,
            _LEAST_EIGENVALUE * (values[0] == _LEAST_EIGENVALUE),
            precision,
            correlation,
            overlaps,
            in_lanes(variances / (1 - taus * variances), np.float32, 1),
            np.sum(taus * variances, axis=1),
            int(np.clip(np.log(values[-1] / values[0]), 2, _MOST_GUESSES)),
        )

    def guess(self, means: Reals, scales: Reals) -> Sites:
        """Newton's steps, under the cavities of uniform sites that are as strong in all."""
        dtype = self.correlation.dtype.type
        means, scales = in_lanes(means, dtype, 0), in_lanes(scales, dtype, 0)
        force: Reals = np.zeros_like(means)
        if dtype is np.float64:  # Conjugate gradients would need too many steps.
            return self._refit(means, scales, force, force + 1)
        cavities, strengths = self.uniform_cavities, self.uniform_strengths[:-1]
        sites = self._refit(means, scales, force, force + cavities[len(cavities) // 2])
        for _ in range(self.n_guesses):
            strength = np.einsum("ri->r", 1 - 1 / (1 + sites.tau * sites.cavity))
            force = sites.force + self._rough_step(sites)
            sites = self._refit(means, scales, force, cavities[strengths.searchsorted(strength)])
        return sites

    def sweep(self, gaussian: Gaussian, pace: Reals) -> tuple[Sites, Reals, Reals]:
        """The next sites, their `pace`, and about the variance of a full step's log ratio.

        All sites move at once, so those that share a factor overshoot. Each takes a share of its
        step, which falls whenever it turns back: `pace` is that share, with the step's sign.
        """
        old, variances = gaussian.sites, gaussian.variances
        cavity = variances / np.maximum(1 - old.tau * variances, 1e-12)
        new = self._refit(old.means, old.scales, old.force, cavity)
        stiffening = (new.tau - old.tau) * variances
        by_others = _product(stiffening, self.overlaps)
        change = _dots(variances, new.residual**2) + _dots(stiffening, stiffening + by_others) / 2
        share = np.where(pace * stiffening < 0, _SLOWING * abs(pace), _QUICKENING * abs(pace))
        share = np.clip(share, _SLOWEST, 1)
        taken = np.minimum(share, 1 / (1 + np.maximum(by_others, 0) / _MOST_STIFFENING))
        new = new._replace(tau=old.tau + taken * (new.tau - old.tau), residual=taken * new.residual)
        return new, np.copysign(share, stiffening), change[:, 0]

    def floor_effect(self, sites: Sites) -> FloatArray:
        """Four times the slope of each row's log-probability in the log of the floor.

        That is enough for a warning, if only the floor makes a row possible.
        """
        return np.asarray(2 * self.floor * _dots(sites.force, sites.force)[:, 0], np.float64)

    def _refit(self, means: Reals, scales: Reals, force: Reals, cavity: Reals) -> Sites:
        shift, found = _product(force, self.correlation), np.empty((3, *force.shape), np.float32)
        m, f, c, s = (np.asarray(a, np.float32) for a in (means + shift, force, cavity, scales))
        refit_sites(self.is_logistic, _SHARPEST_SITE[force.itemsize], m, f, c, s, found)
        return Sites(means, scales, force, shift, cavity, *np.asarray(found, force.dtype))

    def _rough_step(self, sites: Sites) -> Reals:
        """Solve ``(1 / tau + correlation) step = residual / tau``, by conjugate gradients."""
        softness = 1 / (1 + sites.tau)
        weight, step = sites.tau * softness, sites.residual * softness
        rest = step - _product(step, self.correlation)
        unweighted: Reals = np.zeros_like(rest)
        last: Reals = np.ones_like(rest[:, :1])
        for _ in range(_N_CONJUGATE_STEPS):
            size = _dots(rest, weight * rest) + 1e-12
            unweighted, last = rest + size / last * unweighted, size
            direction = weight * unweighted
            change = _product(direction, self.correlation) + unweighted * softness
            length = size / (_dots(direction, change) + 1e-12)
            step += length * direction
            rest -= length * change
        return step


def _product(rows: Reals, matrix: Reals) -> Reals:
    n_rows = len(rows)
    if n_rows % 4:
        rows = np.resize(rows, (n_rows + -n_rows % 4, rows.shape[1]))
    out = np.zeros(rows.shape, rows.dtype)
    add_product(rows, matrix, out)
    return out[:n_rows]


def _dots(a: Reals, b: Reals) -> Reals:
    return np.asarray(np.einsum("ri,ri->r", a, b)[:, None])
