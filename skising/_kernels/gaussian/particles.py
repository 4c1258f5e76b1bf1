"""Sequential importance sampling of a row's latent field, with particles across vector lanes.

The units are drawn one by one. Each is drawn under its exact likelihood, while the Gaussian sites
of `propagation` stand in for the units still to come. Arithmetic is in float32,
and the special functions are polynomials, so that every loop vectorises.
"""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy import float32 as f32
from numpy import uint32 as u32
from numpy.polynomial import chebyshev
from numpy.typing import NDArray
from scipy.special import erfcx, ndtri_exp

from skising._kernels.gaussian.propagation import (
    CENTRE,
    DRIFT,
    GAIN,
    LINEAR,
    OFFSET,
    QUADRATIC,
    SCALE,
    SPREAD,
    ZERO,
)
from skising._kernels.jit import intrinsic, kernel
from skising._values import FloatArray

Lanes: TypeAlias = NDArray[np.float32]
Words: TypeAlias = NDArray[np.uint32]

BLOCK = 256
"""Particles are drawn this many at a time."""
N_REPLICATES = 16
"""Particle `p` belongs to replicate ``p % N_REPLICATES``. Replicates are independent."""


def _polynomial(function: Callable[..., Any], degree: int) -> Lanes:
    """Interpolate on [-1, 1]; the highest power comes first."""
    return chebyshev.cheb2poly(chebyshev.chebinterpolate(function, degree))[::-1].astype(f32)


def _scaled_tail(x: FloatArray) -> FloatArray:
    """``Phi(-a) exp(a²/2) / t`` at ``t = 3 / (3 + a) = (1 + x) / 2``."""
    return np.asarray(erfcx((6 / (1 + x) - 3) / np.sqrt(2)) / (1 + x))


def _scaled_quantile(x: FloatArray) -> FloatArray:
    """``t ndtri(p) / (2p - 1)`` at ``t = 1 / sqrt(1 - log(4p(1 - p)) / 4) = (1 + x) / 2``."""
    t = (1 + x) / 2
    w = 4 / t**2 - 4
    distance = np.sqrt(-np.expm1(-w))
    return np.asarray(-t * ndtri_exp(-w - np.log(2 + 2 * distance)) / distance)


_EXP2 = _polynomial(lambda x: 2 ** (x / 2), 6)
_TAIL = _polynomial(_scaled_tail, 10)
_QUANTILE = _polynomial(_scaled_quantile, 16)


@intrinsic
def _reinterpret(context: Any, value: Any, target: Any) -> Any:
    """The number of type `target` that has the bits of `value`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))

    return target.instance_type(value, target), generate


@kernel
def _exp(x: f32) -> f32:
    """For ``x <= 0``. Results stay large enough that products of a few are not subnormal."""
    power = max(x, f32(-50)) * f32(1 / math.log(2))
    whole = np.floor(power + f32(0.5))
    fraction, value = f32(2) * (power - whole), _EXP2[0]
    for k in range(1, 7):
        value = value * fraction + _EXP2[k]
    return value * _reinterpret(np.int32((np.int32(whole) + 127) << 23), f32)


@kernel
def _log(x: f32) -> f32:
    bits = _reinterpret(x, np.int32)
    exponent = np.int32(np.int32(bits - 0x3F3504F3) >> 23)
    mantissa = _reinterpret(np.int32(bits - (exponent << 23)), f32)
    s = (mantissa - f32(1)) / (mantissa + f32(1))
    q = s * s
    series = f32(2) + q * (f32(2 / 3) + q * (f32(2 / 5) + q * (f32(2 / 7) + q * f32(2 / 9))))
    return s * series + f32(exponent) * f32(math.log(2))


@kernel
def _scramble(word: u32) -> u32:
    word = u32((word ^ (word >> u32(16))) * u32(0x7FEB352D))
    word = u32((word ^ (word >> u32(15))) * u32(0x846CA68B))
    return u32(word ^ (word >> u32(16)))


@kernel
def _uniforms(points: Words, dimension: int, block: int, key: np.uint64, out: Lanes) -> None:
    """Sobol' points under one random digital shift for each replicate."""
    salt = _scramble(u32(_scramble(u32(u32(key) + u32(dimension))) ^ u32(key >> np.uint64(32))))
    start = points[dimension, BLOCK + block]
    for p in range(BLOCK):
        shift = _scramble(u32(salt + u32(p & (N_REPLICATES - 1)) * u32(0x9E3779B9)))
        word = np.int32(u32(points[dimension, p] ^ start ^ shift) >> u32(9))
        out[p] = (f32(word) + f32(0.5)) * f32(2.0**-23)


@kernel
def _scaled_cdf(centres: Lanes, precision: f32, depths: Lanes, out: Lanes) -> None:
    """``Phi(centres * precision) * exp(depths)``, with a depth of 0 at a positive centre."""
    for p in range(BLOCK):
        level = centres[p] * precision
        t = f32(3) / (f32(3) + abs(level))
        x, value = f32(2) * t - f32(1), _TAIL[0]
        for k in range(1, 11):
            value = value * x + _TAIL[k]
        tail = value * t * _exp(min(depths[p] - f32(0.5) * level * level, f32(0)))
        out[p] = tail if level < 0 else f32(1) - tail


@kernel
def _upper_quantile(masses: Lanes, depths: Lanes, uniforms: Lanes, out: Lanes) -> None:
    """The normal variable whose upper tail is ``uniforms * masses * exp(-depths)``.

    `uniforms` is overwritten. Short loops and short chains let the processor overlap iterations.
    """
    for p in range(BLOCK):
        scaled = max(uniforms[p] * masses[p], f32(1e-30))
        uniforms[p] = min(scaled * _exp(-depths[p]), f32(1 - 2.0**-24))
        out[p] = f32(4) * scaled * (f32(1) - uniforms[p])
    for p in range(BLOCK):
        out[p] = f32(1) + f32(0.25) * (depths[p] - _log(out[p]))
    for p in range(BLOCK):
        out[p] = np.sqrt(out[p])
    for p in range(BLOCK):
        x, even, odd = f32(2) / out[p] - f32(1), _QUANTILE[0], f32(0)
        for k in range(1, 17, 2):
            odd = odd * (x * x) + _QUANTILE[k]
            even = even * (x * x) + _QUANTILE[k + 1]
        out[p] *= (even + x * odd) * (f32(1) - f32(2) * uniforms[p])


@kernel
def _pull(factor: Lanes, i: int, n_drawn: int, z: Lanes, out: Lanes) -> None:
    """``factor[i, :n_drawn] @ z[:n_drawn]``."""
    for p in range(BLOCK):
        out[p] = 0
    for j in range(0, n_drawn - 7, 8):
        a, b, c, d = factor[i, j], factor[i, j + 1], factor[i, j + 2], factor[i, j + 3]
        e, f, g, h = factor[i, j + 4], factor[i, j + 5], factor[i, j + 6], factor[i, j + 7]
        for p in range(BLOCK):
            out[p] += (a * z[j, p] + b * z[j + 1, p] + c * z[j + 2, p] + d * z[j + 3, p]) + (
                e * z[j + 4, p] + f * z[j + 5, p] + g * z[j + 6, p] + h * z[j + 7, p]
            )
    for j in range(n_drawn - n_drawn % 8, n_drawn):
        a = factor[i, j]
        for p in range(BLOCK):
            out[p] += a * z[j, p]


@kernel
def _threshold_step(
    centres: Lanes, spread: float, uniforms: Lanes, work: Lanes, x: Lanes, log_mass: Lanes
) -> None:
    """Draw a normal `x` given that ``centres + spread x`` is positive."""
    depths, masses = work[0], work[1]
    precision = f32(1 / max(spread, 1e-9))
    for p in range(BLOCK):
        level = min(centres[p] * precision, f32(0))
        depths[p] = f32(0.5) * level * level
    _scaled_cdf(centres, precision, depths, masses)
    _upper_quantile(masses, depths, uniforms[0], x)
    for p in range(BLOCK):
        log_mass[p] = _log(masses[p]) - depths[p]


@kernel
def _logistic_step(
    centres: Lanes,
    spread: float,
    noise: FloatArray,
    uniforms: Lanes,
    work: Lanes,
    x: Lanes,
    log_mass: Lanes,
) -> None:
    """Draw a normal `x` given that ``centres + spread x`` plus logistic noise is positive.

    A centre far below 0 is reflected by ``expit(2r) = exp(2r) expit(-2r)``, so that the mixture of
    normals that stands for the noise is never needed in its tail.
    """
    depths, masses, near, total, chosen = work[0], work[1], work[2], work[3], work[4]
    gains, signal, normal, zeros, ones = work[5], work[6], work[7], work[8], work[9]
    variance, widest = f32(spread**2), f32(1 / math.sqrt(spread**2 + noise[0, -1]))
    for p in range(BLOCK):
        near[p] = max(centres[p], -centres[p] - f32(2) * variance)
        level = min(near[p] * widest, f32(0))
        depths[p] = f32(0.5) * level * level
    for p in range(BLOCK):
        total[p], zeros[p], ones[p] = 0, 0, 1
    for k in range(noise.shape[1]):
        precision = f32(1 / math.sqrt(spread**2 + noise[0, k]))
        _scaled_cdf(near, precision, depths, work[10 + k])
        weight = f32(noise[1, k])
        for p in range(BLOCK):
            total[p] += weight * work[10 + k, p]
    for p in range(BLOCK):
        masses[p] = uniforms[2, p] * total[p]
    for k in range(noise.shape[1]):
        weight, gain = f32(noise[1, k]), f32(spread / math.sqrt(spread**2 + noise[0, k]))
        for p in range(BLOCK):
            left, mass, earlier, earlier_gain = masses[p], work[10 + k, p], chosen[p], gains[p]
            chosen[p] = mass if left >= 0 else earlier
            gains[p] = gain if left >= 0 else earlier_gain
            masses[p] = left - weight * mass
    _upper_quantile(chosen, depths, uniforms[0], signal)
    _upper_quantile(ones, zeros, uniforms[1], normal)
    for p in range(BLOCK):
        drawn = gains[p] * signal[p] + np.sqrt(max(f32(1) - gains[p] ** 2, f32(0))) * normal[p]
        x[p] = f32(2 * spread) - drawn if centres[p] < -variance else drawn
    for p in range(BLOCK):
        log_mass[p] = _log(total[p]) - depths[p] + f32(2) * min(centres[p] + variance, f32(0))


@kernel
def _draw_block(
    factor: Lanes,
    steps: FloatArray,
    n_seen: int,
    n_units: int,
    noise: FloatArray,
    points: Words,
    key: np.uint64,
    block: int,
    z: Lanes,
    log_weights: FloatArray,
) -> None:
    """Fill `z` with the standardised fields, and with the probabilities of the missing units."""
    pull, centres, x = np.empty(BLOCK, f32), np.empty(BLOCK, f32), np.empty(BLOCK, f32)
    log_mass, uniforms = np.empty(BLOCK, f32), np.empty((3, BLOCK), f32)
    work, is_logistic = np.zeros((10 + noise.shape[1], BLOCK), f32), noise[0, 0] > 0
    for p in range(BLOCK):
        log_weights[p] = 0
    for i in range(n_units):
        _pull(factor, i, min(i, n_seen), z, pull)
        centre, gain = f32(steps[i, CENTRE]), f32(steps[i, GAIN])
        for p in range(BLOCK):
            centres[p] = centre + gain * pull[p]
        for k in range(3 if is_logistic else 1):
            _uniforms(points, k * len(factor) + i, block, key, uniforms[k])
        if is_logistic:
            _logistic_step(centres, steps[i, SPREAD], noise, uniforms, work, x, log_mass)
        else:
            _threshold_step(centres, steps[i, SPREAD], uniforms, work, x, log_mass)
        if i >= n_seen:
            for p in range(BLOCK):
                z[i, p] = _exp(min(log_mass[p], f32(0)))
            continue
        linear, quadratic = f32(steps[i, LINEAR]), f32(steps[i, QUADRATIC])
        offset, drift, scale = f32(steps[i, OFFSET]), f32(steps[i, DRIFT]), f32(steps[i, SCALE])
        for p in range(BLOCK):
            log_weights[p] += log_mass[p] + pull[p] * (linear + quadratic * pull[p])
        for p in range(BLOCK):
            z[i, p] = min(max(offset + drift * pull[p] + scale * x[p], f32(-1e4)), f32(1e4))


@kernel
def _relative_error(sums: FloatArray) -> tuple[float, float]:
    """The total over replicates, and its standard error as a share of it."""
    total, squares = 0.0, 0.0
    for r in range(N_REPLICATES):
        total += sums[r]
    for r in range(N_REPLICATES):
        squares += (sums[r] / total - 1 / N_REPLICATES) ** 2
    return total, math.sqrt(squares * N_REPLICATES / (N_REPLICATES - 1))


@kernel
def average_weights(
    factor: Lanes,
    steps: FloatArray,
    n_seen: int,
    noise: FloatArray,
    points: Words,
    key: np.uint64,
    n_blocks: int,
    tolerance: float,
    z_means: FloatArray,
) -> tuple[float, float]:
    """Return the log of the mean weight and its standard error; fill `z_means`, unless it is empty.

    ``points[d]`` holds one block of dimension d's points, then each block's offset from that one.
    The blocks are quadrupled while the error is above `tolerance` and there are offsets left.
    """
    z, log_weights = np.empty((len(factor), BLOCK), f32), np.empty(BLOCK)
    weights, sums = np.empty(BLOCK, f32), np.zeros(N_REPLICATES)
    n_units, max_blocks = max(n_seen, len(z_means)), points.shape[1] - BLOCK
    log_scale, total, stderr, n_drawn = -np.inf, 1.0, 0.0, ZERO
    for i in range(len(z_means)):
        z_means[i] = 0
    while n_drawn < min(n_blocks, max_blocks):
        _draw_block(factor, steps, n_seen, n_units, noise, points, key, n_drawn, z, log_weights)
        largest = log_scale
        for p in range(BLOCK):
            largest = max(largest, log_weights[p])
        for p in range(BLOCK):
            weights[p] = _exp(f32(log_weights[p] - largest))
        rescale, log_scale = math.exp(log_scale - largest), largest
        for r in range(N_REPLICATES):
            sums[r] *= rescale
        for p in range(BLOCK):
            sums[p & (N_REPLICATES - 1)] += weights[p]
        for i in range(len(z_means)):
            weighted = f32(0)
            for p in range(BLOCK):
                weighted += weights[p] * z[i, p]
            z_means[i] = rescale * z_means[i] + weighted
        total, stderr = _relative_error(sums)
        n_drawn += 1
        if n_drawn == n_blocks and stderr > tolerance:
            n_blocks *= 4
    for i in range(len(z_means)):
        z_means[i] /= total
    return log_scale + math.log(total / (n_drawn * BLOCK)), stderr
