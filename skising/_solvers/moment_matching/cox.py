"""Fitting a Cox distribution to moments, which leave the variances of its fields free."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logit

from skising._distributions.gaussian.latent_pairs import LOGISTIC_NOISE, LatentPairs, Units
from skising._distributions.gaussian.tanh_integrals import (
    closed_form_covariance,
    minority_rate,
    tanh_averages,
)
from skising._options import check_number, check_option
from skising._parameters import check_vector
from skising._solvers.moment_matching.latent_moments import (
    LatentCorrelation,
    PairModel,
    PairTargets,
    least_eigenvalue,
    pairwise_correlations,
    valid_correlation,
)
from skising._solvers.roots import solve_increasing
from skising._values import FloatArray, LatentParams

MAX_VARIANCE = 100.0
"""Here the spins' own noise is under 1% of the variance: all but a dichotomized Gaussian."""
_MIN_VARIANCE = 1e-6
_VARIANCE_TOL = 0.005
_MARGIN = 1e-5
"""The least eigenvalue that counts as valid. A pair out of reach, at ±1, gives 0 or less."""


class CoxFit(NamedTuple):
    params: LatentParams
    latent: LatentCorrelation


class _Trial(NamedTuple):
    mean: FloatArray
    variance: FloatArray
    model: PairModel
    rho: FloatArray

    @property
    def is_valid(self) -> bool:
        return least_eigenvalue(self.rho, len(self.mean)) >= _MARGIN


@dataclass(frozen=True, eq=False)
class _ClosedFormPairs:
    mean: FloatArray
    variance: FloatArray

    def covariance(
        self, first: Units, second: Units, rho: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        (mu_i, v_i), (mu_j, v_j) = ((self.mean[k], self.variance[k]) for k in (first, second))
        step = -1e-6 * np.where(rho > 0, 1, -1)
        here, near = (
            closed_form_covariance(mu_i, v_i, mu_j, v_j, r * np.sqrt(v_i * v_j)) / 4
            for r in (rho, rho + step)
        )
        return here, (near - here) / step


def check_latent_variance(value: str | ArrayLike, n_units: int) -> FloatArray | None:
    """Return one variance a unit, or None for "auto"."""
    if isinstance(value, str):
        check_option(value, "latent_variance", ("auto",))
        return None
    if np.ndim(value) == 0:
        return np.full(n_units, check_number(value, "latent_variance", above=0))
    variance = check_vector(value, "latent_variance", n_units)
    if variance.min() <= 0:
        raise ValueError(f"latent_variance must be positive; got {variance.min():g}.")
    return variance


def fit_cox(targets: PairTargets, variance: FloatArray | None, integrals: str) -> CoxFit:
    """Match the moments at these variances, or at the least common one that can."""
    smoothed = targets.with_pseudocounts()
    if variance is None:
        trial = _least_valid_variance(smoothed, integrals)
        remedy = "IsingModel can match any data's moments."
    else:
        trial = _solve_at(smoothed, variance, integrals)
        remedy = "Raise latent_variance, or set it to 'auto'."
    latent = valid_correlation(trial.model, targets, trial.rho, remedy)
    covariance = latent.correlation * np.sqrt(np.outer(trial.variance, trial.variance))
    return CoxFit(LatentParams(trial.mean, covariance), latent)


def field_means(
    rates: FloatArray, variance: FloatArray, integrals: str = "quadrature"
) -> FloatArray:
    """The means at which fields of these variances give these rates."""

    def log_rate(which: Units, mean: FloatArray) -> tuple[FloatArray, FloatArray]:
        if integrals == "closed_form":
            m, d, _ = tanh_averages(mean, variance[which], integrals)
            rate = (1 + m) / 2
        else:
            rate, d = minority_rate(mean, variance[which])
        rate = np.maximum(rate, 1e-300)
        return np.log(rate), d / (2 * rate)

    rarer = np.maximum(np.minimum(rates, 1 - rates), 1e-250)
    start, deepest = logit(rarer) / 2, -400 - 40 * np.sqrt(variance.max())
    means = solve_increasing(log_rate, np.log(rarer), start, (deepest, 0.0))
    return np.where(rates > 0.5, -means, means)


def _solve_at(
    targets: PairTargets, variance: FloatArray, integrals: str, start: FloatArray | None = None
) -> _Trial:
    mean = field_means(targets.rates, variance, integrals)
    model: PairModel = (
        _ClosedFormPairs(mean, variance)
        if integrals == "closed_form"
        else LatentPairs(mean, variance, LOGISTIC_NOISE)
    )
    return _Trial(mean, variance, model, pairwise_correlations(model, targets, start))


def _least_valid_variance(targets: PairTargets, integrals: str) -> _Trial:
    """Bisect on the logarithm. If even the cap is not valid, return it for repair."""
    ones = np.ones(len(targets.rates))
    best = _solve_at(targets, MAX_VARIANCE * ones, integrals)
    if not best.rho.any():
        return _solve_at(targets, 0 * ones, integrals)
    if not best.is_valid:
        return best
    low, high = _MIN_VARIANCE, MAX_VARIANCE
    while high > low * (1 + _VARIANCE_TOL):
        middle = np.sqrt(low * high)
        trial = _solve_at(targets, middle * ones, integrals, best.rho)
        if trial.is_valid:
            best, high = trial, middle
        else:
            low = middle
    return best
