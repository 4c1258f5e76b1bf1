"""The standard error of a mean over blocks of rows that may depend on their neighbours."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.fft import dct
from scipy.special import softmax

from skising._values import FloatArray

_FEWEST_BLOCKS_FOR_DEPENDENCE = 8
_SLOW_SHARES = (0.03, 0.06, 0.12, 0.25, 0.5, 0.75, 0.9, 0.97, 1.0)


class Mean(NamedTuple):
    value: float
    stderr: float
    degrees_of_freedom: float
    is_reliable: bool = True
    """False if the dependence spans so much of the data that `stderr` is probably too small."""


def block_mean(sums: FloatArray, weights: FloatArray) -> Mean:
    """Estimate ``sums.sum() / weights.sum()``, given one sum and one weight a block, in order.

    Dependence within a block needs no model. If neighbouring blocks correlate by more than one
    standard error, `_correlated_mean` allows for that.
    """
    sums, weights = sums[weights > 0], weights[weights > 0]
    n_blocks, value = len(sums), float(sums.sum() / weights.sum())
    if n_blocks < 2:
        return Mean(value, np.nan, 0.0)
    residuals = (sums - value * weights) / weights.sum()
    squares = residuals @ residuals
    shows_dependence = residuals[1:] @ residuals[:-1] > squares / np.sqrt(n_blocks)
    if shows_dependence and np.ptp(residuals) > 0 and n_blocks >= _FEWEST_BLOCKS_FOR_DEPENDENCE:
        return _correlated_mean(value, residuals)
    return Mean(value, float(np.sqrt(squares * n_blocks / (n_blocks - 1))), n_blocks - 1.0)


def _correlated_mean(value: float, residuals: FloatArray) -> Mean:
    """Take the blocks as white noise plus a slow part whose correlation decays exponentially.

    Sample autocovariances cannot show a dependence that spans much of the data, since the mean
    absorbs it. So each correlation time and slow share is weighed by its Whittle likelihood. The
    mean and spread of the log variances that they imply give the error and its degrees of freedom.
    """
    n = len(residuals)
    times, spectra, inflations = _candidates(n)
    size = np.abs(residuals).max()
    scales = (dct(residuals / size, norm="ortho")[1:] ** 2 / spectra).mean(axis=1)
    deviances = np.log(spectra).sum(axis=1) + (n - 1) * np.log(scales)
    # A prior of 1 / sqrt(time) keeps short series from being given needlessly wide errors.
    posterior = softmax(-(deviances + np.log(times)) / 2)
    log_variances = np.log(n * scales * inflations)
    centre = posterior @ log_variances
    # The log of a variance with f degrees of freedom has a variance of about 2 / f.
    freedom = 2 / (posterior @ (log_variances - centre) ** 2 + 2 / (n - 1))
    is_slow = (times > n / 10) & (inflations > 4)
    stderr = size * np.exp(centre / 2)
    return Mean(value, float(stderr), float(freedom), bool(posterior @ is_slow < 0.4))


@lru_cache(maxsize=8)
def _candidates(n: int) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Each one's correlation time, spectrum, and factor on the variance of the mean."""
    lags = np.arange(1, n)
    grid = np.meshgrid(np.geomspace(0.4, n / 2, 16), _SLOW_SHARES)
    time, share = (axis.reshape(-1, 1) for axis in grid)
    rho = np.exp(-1 / time)
    spectra = 1 - share + share * (1 - rho**2) / (1 + rho**2 - 2 * rho * np.cos(np.pi * lags / n))
    return time[:, 0], spectra, 1 + 2 * (share * (1 - lags / n) * rho**lags).sum(axis=1)
