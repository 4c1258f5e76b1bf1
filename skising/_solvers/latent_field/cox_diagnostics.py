"""Saying when a Cox distribution is a poor stand-in for an Ising model, and why."""

import numpy as np

from skising._data.patterns import Statistics
from skising._distributions.gaussian.tanh_integrals import tanh_averages
from skising._solvers.mean_field.shrinkage import rates_agree
from skising._values import FloatArray, LatentParams, Moments
from skising._warnings import warn
from skising.exceptions import ApproximationWarning

_LEAST_VARIANCE_SHARE = 0.8
"""The backward variances are 0.92 of the spins' own at the paper's reference point."""


def warn_if_variational_is_poor(
    L: FloatArray, field: LatentParams, solution: Moments, data: Statistics | None
) -> None:
    """Test two identities that an Ising model obeys, and the data's rates if there are data."""
    m, C = solution
    if data is None:
        reference, source = _means_given_neighbours(L, field, solution), "that its own fields imply"
    else:
        reference, source = data.moments.mean, "in the data"
    noise = data.resolution if data else 0.0
    share = (np.trace(C) + 1e-9) / (np.sum(1 - m**2) + 1e-9)
    if not rates_agree(m, reference, 4 * noise):
        finding = f"its Gaussian covers only part of the field: {_rates(m, reference)} {source}"
    elif share < _LEAST_VARIANCE_SHARE - np.sqrt(2 * noise):
        finding = f"its backward covariance has only {share:.0%} of the spins' variance"
    else:
        return
    _warn("VariationalCox", finding, L)


def warn_if_optimal_is_poor(
    L: FloatArray, achieved: FloatArray, target: FloatArray, data: Statistics | None
) -> None:
    """Compare the Cox distribution's means with the Ising model's."""
    if not rates_agree(achieved, target, 4 * data.resolution if data else 0.0):
        finding = (
            f"a Gaussian with the field's moments misses its shape: {_rates(achieved, target)}"
        )
        _warn("OptimalCox", f"{finding} in the Ising model", L)


def _means_given_neighbours(L: FloatArray, field: LatentParams, moments: Moments) -> FloatArray:
    """``E tanh(h_i + Σ_{j≠i} J_ij s_j)``, which is an Ising model's ``m_i``, for a Gaussian sum."""
    (m, C), own = moments, np.diag(L)
    with_own = np.diag(field.covariance) - own
    variances = with_own - 2 * own * np.einsum("ij,ij->i", L, C) + own**2 * np.diag(C)
    return tanh_averages(field.mean - own * m, variances).m


def _rates(mean: FloatArray, reference: FloatArray) -> str:
    rates, wanted = (1 + mean) / 2, (1 + reference) / 2
    return (
        f"its rates are off by {np.abs(rates - wanted).mean():.2g} a unit, and average "
        f"{rates.mean():.2g} against {wanted.mean():.2g}"
    )


def _warn(name: str, finding: str, L: FloatArray) -> None:
    warn(
        ApproximationWarning(
            f"{name} is a poor stand-in for this Ising model: {finding}. The couplings need "
            f"self-couplings of {np.diag(L).mean():.2g} on average, which leave the latent field "
            "far from Gaussian. Use IsingModel, or fit CoxModel or DichotomizedGaussian to the "
            "data or moments."
        )
    )
