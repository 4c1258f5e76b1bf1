"""Small immutable values that every layer shares."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

FloatArray: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Rows: TypeAlias = NDArray[np.int8]
"""Patterns inside the package: (n_rows, n_units), C order, 1 active, 0 inactive, or MISSING."""
RandomState: TypeAlias = int | np.random.Generator | np.random.RandomState | None
Data: TypeAlias = Any
"""What a user passes as X: an array, a sparse matrix, a data frame or a list. No type fits all."""

MISSING = -1


class Estimate(NamedTuple):
    """A number with its numerical standard error, which is 0 where the number is exact.

    Attributes
    ----------
    value : float
        The estimate.
    stderr : float
        Its standard error.
    """

    value: float
    stderr: float


class Moments(NamedTuple):
    """The first two moments of ±1 spins.

    Attributes
    ----------
    mean : ndarray of shape (n_units,)
        ``E[s_i]``.
    covariance : ndarray of shape (n_units, n_units)
        ``Cov(s_i, s_j)``.
    """

    mean: FloatArray
    covariance: FloatArray

    @property
    def rates(self) -> FloatArray:
        """``P(x_i = 1)`` for each unit."""
        return (1 + self.mean) / 2

    @property
    def coactivation(self) -> FloatArray:
        """``P(x_i = x_j = 1)`` for each pair, with the rates on the diagonal."""
        coactivation = self.covariance / 4 + np.outer(self.rates, self.rates)
        np.fill_diagonal(coactivation, self.rates)
        return coactivation


class LatentParams(NamedTuple):
    """The first two moments of a latent field.

    Attributes
    ----------
    mean : ndarray of shape (n_units,)
        The field's mean.
    covariance : ndarray of shape (n_units, n_units)
        The field's covariance.
    """

    mean: FloatArray
    covariance: FloatArray


def spin_moments(coactivation: FloatArray) -> Moments:
    """Convert coactivations, with the rates on the diagonal, to moments of ±1 spins."""
    rates = np.diag(coactivation)
    return Moments(2 * rates - 1, 4 * (coactivation - np.outer(rates, rates)))
