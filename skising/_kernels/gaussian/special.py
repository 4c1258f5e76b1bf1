"""Special functions for formulas: polynomials in float32, accurate to a few of its roundings."""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import erfcx, ndtri_exp

from skising._kernels.formulas import Lanes
from skising._values import FloatArray

Noise: TypeAlias = Sequence[tuple[float, float]]
"""The variances, in rising order, and the weights of a mixture of normal distributions."""

THRESHOLD: Noise = [(0.0, 1.0)]
LOGISTIC: Noise = [
    (0.1891512454, 0.0343365671),
    (0.3613504639, 0.2551213781),
    (0.6860019008, 0.4194180074),
    (1.3052250329, 0.244250341),
    (2.4424124414, 0.0455496414),
    (4.5392437114, 0.001324065),
]
"""Its CDF is near ``expit(2r)``: fitted by minimax, `Activity.log_mass` is within 4e-7."""


def _interpolate(function: Callable[..., Any], degree: int) -> list[float]:
    """On [-1, 1]; the lowest power comes first."""
    return list(map(float, chebyshev.cheb2poly(chebyshev.chebinterpolate(function, degree))))


def _scaled_tail(x: FloatArray) -> FloatArray:
    """``Phi(-a) exp(a²/2) / t`` at ``t = 3 / (3 + a) = (1 + x) / 2``."""
    return np.asarray(erfcx((6 / (1 + x) - 3) / np.sqrt(2)) / (1 + x))


def _scaled_quantile(x: FloatArray) -> FloatArray:
    """``t ndtri(p) / (2p - 1)`` at ``t = 1 / sqrt(1 - log(4p(1 - p)) / 4) = (1 + x) / 2``."""
    t = (1 + x) / 2
    w = 4 / t**2 - 4
    distance = np.sqrt(-np.expm1(-w))
    return np.asarray(-t * ndtri_exp(-w - np.log(2 + 2 * distance)) / distance)


_TAIL = _interpolate(_scaled_tail, 10)
_QUANTILE = _interpolate(_scaled_quantile, 16)
_EXP2 = [c * 2**k for k, c in enumerate(_interpolate(lambda x: 2 ** (x / 2), 5))]
_ROUNDER = 1.5 * 2**23 + 127
"""Added to a float32, this leaves the nearest integer in its last bits, biased like an exponent."""
_ATANH = [2 / k for k in range(1, 11, 2)]


def _polynomial(x: Lanes, terms: Sequence[float]) -> Lanes:
    """A long one is split in two chains, which the processor can overlap."""
    if len(terms) > 11:
        return _polynomial(x * x, terms[::2]) + x * _polynomial(x * x, terms[1::2])
    return reduce(lambda total, term: total * x + term, terms[::-1])


def exp(x: Lanes) -> Lanes:
    """For x up to about 0. A floor at -50 avoids subnormals."""
    power = np.maximum(x, -50) * (1 / math.log(2))
    rounded = power + _ROUNDER
    scale = (rounded.view(np.int32) << 23).view(np.float32)
    return _polynomial(power - (rounded - _ROUNDER), _EXP2) * scale


def log(x: Lanes) -> Lanes:
    bits = x.view(np.int32)
    exponent = (bits - 0x3F3504F3) >> 23
    mantissa = (bits - (exponent << 23)).view(np.float32)
    s = (mantissa - 1) / (mantissa + 1)
    return s * _polynomial(s * s, _ATANH) + exponent.astype(np.float32) * math.log(2)


def depth_of(level: Lanes) -> Lanes:
    """Masses are scaled by ``exp(depth)``, so that a far tail does not underflow."""
    below = np.minimum(level, 0)
    return 0.5 * below * below


def scaled_cdf(level: Lanes, height: Lanes) -> Lanes:
    """``Phi(level) exp(depth)``, given the `height` ``exp(depth - level² / 2)``."""
    t = 3 / (3 + abs(level))
    tail = _polynomial(2 * t - 1, _TAIL) * t * height
    return np.where(level < 0, tail, 1 - tail)


def upper_quantile(scaled: Lanes, depth: Lanes, unscale: Lanes) -> Lanes:
    """The normal variable whose upper tail is ``scaled * unscale``, the latter ``exp(-depth)``."""
    scaled = np.maximum(scaled, 1e-30)
    tail = np.minimum(scaled * unscale, 1 - 2.0**-24)
    root = np.sqrt(1 + 0.25 * (depth - log(4 * scaled * (1 - tail))))
    return root * (1 - 2 * tail) * _polynomial(2 / root - 1, _QUANTILE)


def uniform(keys: Lanes, dimension: Lanes, point: Lanes) -> Lanes:
    """A Sobol' coordinate under a random digital shift for each lane's key.

    Keys that differ in their last bit alone give antithetic values.
    """
    word = (keys >> 1) + dimension * 0x61C88647
    word = (word ^ ((word >> 16) & 0xFFFF)) * 0x7FEB352D
    word = (word ^ ((word >> 15) & 0x1FFFF)) * -0x7B935975
    word = word ^ ((word >> 16) & 0xFFFF) ^ point ^ ((keys << 31) >> 31)
    return (word >> 9).astype(np.float32) * 2.0**-23 + (0.5 + 2.0**-24)


class Activity:
    """The chance that ``centre + sqrt(variance) x + noise`` is positive, for a normal `x`.

    Under logistic noise, a centre far below 0 is reflected by ``expit(2r) = exp(2r) expit(-2r)``,
    so that the mixture is never needed in its tail.
    """

    def __init__(self, centre: Lanes, variance: Lanes, noise: Noise) -> None:
        self.excess = np.minimum(centre + variance, 0) if noise[0][0] else 0
        near = centre - 2 * self.excess if noise[0][0] else centre
        self.precisions = [1 / np.sqrt(np.maximum(variance + v, 1e-18)) for v, _ in noise]
        self.levels = [near * precision for precision in self.precisions]
        self.depth = depth_of(self.levels[-1])
        exponents = [np.minimum(self.depth - 0.5 * level * level, 0) for level in self.levels[:-1]]
        self.heights = [*map(exp, exponents), exp(-depth_of(-self.levels[-1]))]
        self.masses = list(map(scaled_cdf, self.levels, self.heights))
        self.total = sum(w * mass for (_, w), mass in zip(noise, self.masses, strict=True))

    def log_mass(self) -> Lanes:
        return log(self.total) - self.depth + 2 * self.excess
