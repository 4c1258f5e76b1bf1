"""The standard error of a mean over blocks of rows that may depend on their neighbours."""

from typing import NamedTuple

import numpy as np

from skising._values import FloatArray

_FEWEST_BLOCKS_FOR_LAGS = 16


class Mean(NamedTuple):
    value: float
    stderr: float
    degrees_of_freedom: float
    is_reliable: bool = True
    """False if the dependence spans so much of the data that `stderr` is probably too small."""


def block_mean(sums: FloatArray, weights: FloatArray) -> Mean:
    """Estimate ``sums.sum() / weights.sum()``, given one sum and one weight a block, in order.

    Dependence within a block needs no model. If neighbouring blocks correlate by more than one
    standard error, their autocovariances are added up for as long as pairs of them stay positive.
    """
    sums, weights = sums[weights > 0], weights[weights > 0]
    n_blocks, value = len(sums), float(sums.sum() / weights.sum())
    if n_blocks < 2:
        return Mean(value, np.nan, 0.0)
    residuals = (sums - value * weights) / weights.sum()
    autocovariances = np.correlate(residuals, residuals, "full")[n_blocks - 1 :]
    max_lag = n_blocks // 8 if n_blocks >= _FEWEST_BLOCKS_FOR_LAGS else 0
    shows_dependence = autocovariances[1] > autocovariances[0] / np.sqrt(n_blocks)
    lag = _last_positive_lag(autocovariances, max_lag) if shows_dependence else 0
    between = 2 * autocovariances[1 : lag + 1].sum()
    window = 2 * lag + 1 if between > 0 else 1
    # Subtracting the mean takes a share of window / n_blocks out of the sum.
    variance = (autocovariances[0] + max(between, 0)) / (1 - window / n_blocks)
    is_reliable = lag < max_lag or between <= 3 * autocovariances[0]
    return Mean(value, float(np.sqrt(variance)), (n_blocks - 1) / window, bool(is_reliable))


def _last_positive_lag(autocovariances: FloatArray, max_lag: int) -> int:
    lag = 1
    while lag < max_lag and autocovariances[lag + 1 : lag + 3].sum() > 0:
        lag += 2
    return min(lag, max_lag)
