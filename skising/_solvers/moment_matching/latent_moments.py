"""Finding the latent Gaussian that gives binary units their observed rates and covariances."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from skising._data.patterns import Statistics
from skising._distributions.gaussian.latent_pairs import Units, pair_matrix
from skising._solvers.moment_matching.correlation_repair import repair_correlation
from skising._solvers.roots import solve_increasing
from skising._values import FloatArray
from skising._warnings import warn
from skising.exceptions import ApproximationWarning, ConvergenceWarning

_EXACT_SAMPLES = 1e10
"""The number of observations that exact moments count as, where a repair must weigh them."""
_ROUNDING = 1e-13


class Repair(NamedTuple):
    """How far a fit had to move from the moments that it was given.

    Attributes
    ----------
    least_eigenvalue : float
        That of the pair-by-pair latent correlations. Below 0, no Gaussian has them.
    covariance_shift : float
        The largest change in the covariance of two ±1 spins.
    z : float
        The root mean square change in the coactivations, in units of their sampling error.
    """

    least_eigenvalue: float
    covariance_shift: float
    z: float


class LatentCorrelation(NamedTuple):
    correlation: FloatArray
    repair: Repair
    n_iter: int
    converged: bool


class PairModel(Protocol):
    def covariance(
        self, first: Units, second: Units, rho: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """The covariance of the 0/1 units of each pair, and its derivative in `rho`."""


@dataclass(frozen=True, eq=False)
class PairTargets:
    """What a fit should reproduce. Pairs come in the order of `numpy.triu_indices`."""

    rates: FloatArray
    covariances: FloatArray
    """Of the 0/1 units."""
    counts: FloatArray
    """The number of observations behind each covariance; a nominal one if it is exact."""
    is_exact: bool

    @classmethod
    def from_statistics(cls, statistics: Statistics) -> "PairTargets":
        smoothed = statistics.with_pseudocounts()
        rates, (first, second) = smoothed.rates, np.triu_indices(smoothed.n_units, 1)
        covariances = smoothed.coactivation[first, second] - rates[first] * rates[second]
        counts = np.full(len(first), 1 / statistics.resolution)
        return cls(rates, covariances, counts, statistics.n_samples is None)

    @property
    def pairs(self) -> tuple[Units, Units]:
        first, second = np.triu_indices(len(self.rates), 1)
        return first, second

    def bounds(self) -> tuple[FloatArray, FloatArray]:
        """The covariances at which a cell of the pair's two-by-two table is empty."""
        p, q = (self.rates[units] for units in self.pairs)
        return -np.minimum(p * q, (1 - p) * (1 - q)), np.minimum(p * (1 - q), (1 - p) * q)

    def with_pseudocounts(self) -> "PairTargets":
        """Give an empty cell half an observation, but at most half its share under independence."""
        if self.is_exact:
            return self
        covariances = self.covariances
        for bound in self.bounds():
            inward = np.sign(bound) * np.minimum(0.5 / self.counts, np.abs(bound) / 2)
            covariances = np.where(
                np.abs(covariances - bound) < _ROUNDING, bound - inward, covariances
            )
        return PairTargets(self.rates, covariances, self.counts, False)


def pairwise_correlations(
    model: PairModel, targets: PairTargets, start: FloatArray | None = None
) -> FloatArray:
    """The correlation that gives each pair its covariance, or ±1 where none does."""
    (first, second), (lowest, highest) = targets.pairs, targets.bounds()
    wanted = targets.covariances
    rho = np.where(np.abs(wanted) < _ROUNDING * highest, 0, np.sign(wanted))
    inside = (wanted > lowest * (1 - 1e-12)) & (wanted < highest * (1 - 1e-12)) & (rho != 0)
    first, second = first[inside], second[inside]
    rho[inside] = solve_increasing(
        lambda which, x: model.covariance(first[which], second[which], x),
        wanted[inside],
        np.zeros(len(first)) if start is None else start[inside],
        (-1.0, 1.0),
    )
    return rho


def least_eigenvalue(rho: FloatArray, n_units: int) -> float:
    """That of the matrix of these pairwise correlations."""
    return float(np.linalg.eigvalsh(pair_matrix(rho, np.ones(n_units)))[0])


def valid_correlation(
    model: PairModel, targets: PairTargets, rho: FloatArray, remedy: str
) -> LatentCorrelation:
    """Keep `rho`, found from the smoothed targets, if a Gaussian has it; otherwise repair it."""
    n_units = len(targets.rates)
    correlation, least = pair_matrix(rho, np.ones(n_units)), least_eigenvalue(rho, n_units)
    # Data never prove a singular matrix, under which some rows would be impossible.
    if least >= (-1e-9 if targets.is_exact else 1e-12):
        fit = LatentCorrelation(correlation, _measure(model, targets, correlation, least), 1, True)
    else:
        precision = pair_matrix(_precision(model, targets, rho), np.zeros(n_units))

        def repair(strength: float) -> LatentCorrelation:
            valid, n_iter, converged = repair_correlation(
                correlation, precision, strength * n_units
            )
            return LatentCorrelation(
                valid, _measure(model, targets, valid, least), n_iter, converged
            )

        fit = repair(1.0) if targets.is_exact else _choose_strength(repair)
    _warn_about_repair(fit, remedy)
    return fit


def _choose_strength(repair: Callable[[float], LatentCorrelation]) -> LatentCorrelation:
    """A barrier of 1 a unit scores about best on held-out rows when noise is the only fault.

    It is weakened if that keeps the moments within their sampling error. If nothing does, the
    family misfits, and the barrier grows with the misfit, as the pairs' precision is overstated.
    """
    if (fit := repair(1)).repair.z <= 1:
        return fit
    if (weakest := repair(1 / 32)).repair.z > 1:
        return repair(min(weakest.repair.z, 4))
    return fit if (fit := repair(1 / 4)).repair.z <= 1 else weakest


def warn_about_unfinished_repair(n_iter: int) -> None:
    warn(
        ConvergenceWarning(
            f"The repair of the latent correlations stopped after {n_iter} iterations. The "
            "model is valid, but a closer one may exist. Drop rare or duplicate units."
        )
    )


def _warn_about_repair(fit: LatentCorrelation, remedy: str) -> None:
    if not fit.converged:
        warn_about_unfinished_repair(fit.n_iter)
    if fit.repair.z > 1:
        warn(
            ApproximationWarning(
                "No latent Gaussian has these moments, so a nearby one was taken. That moved the "
                f"coactivations by {fit.repair.z:.3g} times their sampling error, and a spin "
                f"covariance by up to {fit.repair.covariance_shift:.2g}; see repair_. {remedy}"
            )
        )


def _precision(model: PairModel, targets: PairTargets, rho: FloatArray) -> FloatArray:
    """The Fisher information about each correlation in its pair's two-by-two table."""
    first, second = targets.pairs
    shift, slopes = model.covariance(first, second, np.clip(rho, -1 + 1e-9, 1 - 1e-9))
    counts = _EXACT_SAMPLES if targets.is_exact else targets.counts
    p, q = targets.rates[first], targets.rates[second]
    cells = (p * q + shift, (1 - p) * (1 - q) + shift, p * (1 - q) - shift, (1 - p) * q - shift)
    information = sum(1 / np.maximum(cell, _ROUNDING) for cell in cells)
    return np.asarray(counts * slopes**2 * information)


def _measure(
    model: PairModel, targets: PairTargets, correlation: FloatArray, least: float
) -> Repair:
    first, second = targets.pairs
    if not len(first):
        return Repair(least, 0.0, 0.0)
    shift = model.covariance(first, second, correlation[first, second])[0] - targets.covariances
    both = targets.covariances + targets.rates[first] * targets.rates[second]
    variance = np.maximum(both * (1 - both), 1 / targets.counts) / targets.counts
    return Repair(
        least, 4 * float(np.abs(shift).max()), float(np.sqrt(np.mean(shift**2 / variance)))
    )
