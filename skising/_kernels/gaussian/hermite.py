"""Hermite series for the covariance of two functions of correlated normal variables."""

import math

import numpy as np
from numpy.typing import NDArray

from skising._kernels.jit import kernel
from skising._values import FloatArray


@kernel
def probit_coefficients(
    levels: FloatArray, gains: FloatArray, weights: FloatArray, coefficients: FloatArray
) -> None:
    """Fill ``coefficients[i, n - 1]`` with ``E[f_i(x) He_n(x)] / sqrt(n!)`` for a normal `x`.

    ``f_i(x)`` is the probability that ``levels[i, k] + gains[i, k] x``, plus the noise that brings
    its variance to 1, is positive, averaged over `k` with `weights`.
    """
    current, previous = np.empty(len(weights)), np.empty(len(weights))
    for i in range(len(levels)):
        for k in range(len(weights)):
            density = math.exp(-0.5 * levels[i, k] ** 2) / math.sqrt(2 * math.pi)
            current[k], previous[k] = weights[k] * gains[i, k] * density, 0.0
        for n in range(coefficients.shape[1]):
            root, next_root = math.sqrt(n), math.sqrt(n + 1)
            total, size = 0.0, 0.0
            for k in range(len(weights)):
                total += current[k]
                size += abs(current[k]) + abs(previous[k])
                following = -levels[i, k] * current[k] - root * gains[i, k] * previous[k]
                previous[k], current[k] = current[k], gains[i, k] * following / next_root
            coefficients[i, n] = total / next_root
            if size < 1e-100:
                break


@kernel
def sum_series(
    coefficients: FloatArray,
    tails: FloatArray,
    first: NDArray[np.intp],
    second: NDArray[np.intp],
    correlations: FloatArray,
    values: FloatArray,
    slopes: FloatArray,
) -> None:
    """Sum each pair's series and its derivative. The value is NaN where the terms run out.

    ``tails[i, n]`` bounds the norm of unit i's coefficients from n on, as a share of the whole.
    """
    for pair in range(len(correlations)):
        i, j, rho = first[pair], second[pair], correlations[pair]
        value, slope, power = 0.0, 0.0, 1.0
        values[pair] = np.nan
        for n in range(coefficients.shape[1]):
            if n and abs(power) * tails[i, n] * tails[j, n] < 1e-13:
                values[pair], slopes[pair] = value * rho, slope
                break
            term = coefficients[i, n] * coefficients[j, n] * power
            value += term
            slope += (n + 1) * term
            power *= rho
