"""Passing between a Cox distribution and a dichotomized Gaussian."""

import numpy as np
from numpy.typing import ArrayLike

from skising._data.patterns import Statistics
from skising._distributions.gaussian.cox import CoxDistribution
from skising._distributions.gaussian.dichotomized import DichotomizedDistribution
from skising._distributions.gaussian.latent_gaussian import (
    LatentGaussianDistribution,
    check_gaussian,
)
from skising._options import check_option
from skising._solvers.moment_matching.cox import check_latent_variance, fit_cox
from skising._solvers.moment_matching.dichotomized import fit_dichotomized
from skising._solvers.moment_matching.latent_moments import PairTargets
from skising._values import LatentParams

_METHODS = ("moments", "probit")
_PROBIT_SCALE = 0.85
"""The standard deviation of the normal noise that best resembles the spins' logistic noise."""


def cox_to_dichotomized(
    mean: ArrayLike, covariance: ArrayLike, *, method: str = "moments"
) -> LatentParams:
    """Return the dichotomized Gaussian that stands in for a Cox distribution.

    Parameters
    ----------
    mean : array-like of shape (n_units,)
        The mean of the Cox distribution's field.
    covariance : array-like of shape (n_units, n_units)
        Its covariance.
    method : {"moments", "probit"}, default="moments"
        "moments" gives the spins the same means and covariances, with unit latent variances.
        "probit" is the paper's rule ``(mean, covariance + 0.85² I)``. It keeps each rate within
        0.01, which is a poor match for rarely active units.

    Returns
    -------
    LatentParams
        Parameters for `DichotomizedGaussian.fit_params`.

    Examples
    --------
    >>> from skising.latent import cox_to_dichotomized
    >>> cox_to_dichotomized([0.0, 0.0], [[1, 0.5], [0.5, 1]], method="probit").covariance
    array([[1.7225, 0.5   ],
           [0.5   , 1.7225]])
    """
    mu, Sigma = check_gaussian(mean, covariance)
    if check_option(method, "method", _METHODS) == "probit":
        return LatentParams(mu, Sigma + _PROBIT_SCALE**2 * np.eye(len(mu)))
    pairs, latent = fit_dichotomized(_targets(CoxDistribution(mu, Sigma)))
    return LatentParams(pairs.mean, latent.correlation)


def dichotomized_to_cox(
    mean: ArrayLike,
    covariance: ArrayLike,
    *,
    method: str = "moments",
    latent_variance: str | ArrayLike = "auto",
) -> LatentParams:
    """Return a Cox distribution that stands in for a dichotomized Gaussian.

    Parameters
    ----------
    mean : array-like of shape (n_units,)
        The mean of the dichotomized Gaussian's field.
    covariance : array-like of shape (n_units, n_units)
        Its covariance.
    method : {"moments", "probit"}, default="moments"
        "moments" gives the spins the same means and covariances, and warns if it cannot.
        "probit" undoes the paper's rule: ``(λ mean, λ² covariance - 0.85² I)``, with the least
        ``λ >= 1`` that leaves a covariance matrix. The scale λ does not change the signs.
    latent_variance : "auto", float or array-like of shape (n_units,), default="auto"
        For "moments", the variances of the Cox distribution's field, as in `CoxModel`.

    Returns
    -------
    LatentParams
        Parameters for `CoxModel.fit_params`.

    Examples
    --------
    >>> from skising.latent import dichotomized_to_cox
    >>> dichotomized_to_cox([0.0, 0.0], [[1, 0.5], [0.5, 1]], latent_variance=4).covariance.round(1)
    array([[4. , 2.4],
           [2.4, 4. ]])
    """
    mu, Sigma = check_gaussian(mean, covariance)
    if check_option(method, "method", _METHODS) == "moments":
        variance = check_latent_variance(latent_variance, len(mu))
        return fit_cox(_targets(DichotomizedDistribution(mu, Sigma)), variance, "quadrature").params
    eigenvalues = np.linalg.eigvalsh(Sigma)
    if eigenvalues[0] <= 1e-12 * eigenvalues[-1]:
        raise ValueError(
            "covariance is singular, so no noise can be taken out of it. Use method='moments'."
        )
    gain = max(1, _PROBIT_SCALE**2 / eigenvalues[0])
    return LatentParams(np.sqrt(gain) * mu, gain * Sigma - _PROBIT_SCALE**2 * np.eye(len(mu)))


def _targets(distribution: LatentGaussianDistribution) -> PairTargets:
    return PairTargets.from_statistics(Statistics(distribution.moments().coactivation, None))
