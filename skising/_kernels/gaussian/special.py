"""Special functions for formulas: polynomials in float32, accurate to a few of its roundings."""

import math
from collections.abc import Callable, Sequence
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
    (0.1969070104, 0.0411755991),
    (0.3683846208, 0.248942394),
    (0.663532078, 0.3746750942),
    (1.1609127365, 0.2460508206),
    (1.9603009617, 0.0787603346),
    (3.2140458719, 0.0101068005),
    (5.2692435207, 0.000288957),
]
"""Its CDF is ``expit(2r)`` within 1.2e-6."""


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
_EXP = [1 / math.factorial(k) for k in range(7)]
_ATANH = [2 / k for k in range(1, 11, 2)]


def _polynomial(x: Lanes, terms: Sequence[Lanes]) -> Lanes:
    """By Estrin's scheme, whose short chains let the processor overlap them."""
    pairs = [low + high * x for low, high in zip(terms[::2], terms[1::2], strict=False)]
    pairs += terms[2 * len(pairs) :]
    return _polynomial(x * x, pairs) if len(pairs) > 1 else pairs[0]


def exp(x: Lanes) -> Lanes:
    """For x up to 0. A floor at -50 avoids subnormals."""
    x = np.maximum(x, -50)
    power = np.floor(x * (1 / math.log(2)) + 0.5)
    scale = ((power.astype(np.int32) + 127) << 23).view(np.float32)
    return _polynomial(x - power * math.log(2), _EXP) * scale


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
        self.heights = [
            exp(
                -depth_of(-level)
                if k == len(noise) - 1
                else np.minimum(self.depth - 0.5 * level * level, 0)
            )
            for k, level in enumerate(self.levels)
        ]
        self.masses = list(map(scaled_cdf, self.levels, self.heights))
        self.total = sum(w * mass for (_, w), mass in zip(noise, self.masses, strict=True))

    def log_mass(self) -> Lanes:
        return log(self.total) - self.depth + 2 * self.excess
