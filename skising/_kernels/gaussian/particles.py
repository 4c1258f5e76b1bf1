"""Sequential importance sampling of a row's latent field, with particles across vector lanes.

The variables are drawn one by one. A unit is drawn under its exact likelihood, while the Gaussian
sites of `propagation` stand in for the units still to come. That alone fails for a factor that
many units share: if they agree, its posterior has a wall on one side and the prior's tail on the
other, and under a Gaussian the weights have no variance. So the factors are drawn first, each from
a table of its posterior.

Arithmetic is in float32, and the special functions are polynomials, so that every loop vectorises.
"""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy import float32 as f32
from numpy import uint32 as u32
from numpy.polynomial import chebyshev
from numpy.typing import NDArray
from scipy.special import erfcx, logsumexp, ndtri_exp

from skising._kernels.gaussian.propagation import (
    FACTOR,
    INNOVATION,
    LEAST_INNOVATION,
    MEAN,
    NU,
    TAU,
    VARIANCE,
)
from skising._kernels.jit import bare_kernel
from skising._kernels.simd import WIDTH, exp, load, multiply_add, splat, store
from skising._values import FloatArray

Lanes: TypeAlias = NDArray[np.float32]
Words: TypeAlias = NDArray[np.uint32]

N_REPLICATES = 16
"""Particle `p` belongs to replicate ``p % N_REPLICATES``. Replicates are independent."""

PANEL = 3
"""The pull of the earlier variables is summed for this many at once, to read them less often.
More would not fit in the registers."""
N_KNOTS = 64
N_WORK_ROWS = 16 + N_KNOTS
"""Scratch space has this many rows of lanes. The last ten belong to the outermost kernel."""
_STRETCH = 1.25
_LEVELS = np.linspace(0, 1, N_KNOTS).clip(0.2 / N_KNOTS, 1 - 0.2 / N_KNOTS)
_KNOTS = (_STRETCH * np.log(_LEVELS / (1 - _LEVELS))).astype(f32)
"""Where a factor is tabulated, in standard deviations: at even quantiles of a logistic variable,
whose tails are as heavy as those of any log-concave posterior."""
_SPACINGS = (1 / (_LEVELS * (1 - _LEVELS))).astype(f32)
_LOG_SPACINGS = np.log(_SPACINGS)
_LEAST_DENSITY = 1e-5
"""As a share of the greatest. This bounds the weights wherever a table is wrong."""
_GAUSSIAN_SHARE = 0.1
"""Units that follow several factors make a table too narrow, so the Gaussian is mixed into it.
This share is spread over the factors."""
_LOG_GAUSSIAN = (-(_KNOTS**2) / 2 - logsumexp(_LOG_SPACINGS - _KNOTS**2 / 2)).astype(f32)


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


_TAIL = _polynomial(_scaled_tail, 10)
_QUANTILE = _polynomial(_scaled_quantile, 16)


@bare_kernel
def _log(x: f32) -> f32:
    bits = f32(x).view(np.int32)
    exponent = np.int32(np.int32(bits - 0x3F3504F3) >> 23)
    mantissa = np.int32(bits - (exponent << 23)).view(f32)
    s = (mantissa - f32(1)) / (mantissa + f32(1))
    q = s * s
    series = f32(2) + q * (f32(2 / 3) + q * (f32(2 / 5) + q * (f32(2 / 7) + q * f32(2 / 9))))
    return s * series + f32(exponent) * f32(math.log(2))


@bare_kernel
def _scramble(word: u32) -> u32:
    word = u32((word ^ (word >> u32(16))) * u32(0x7FEB352D))
    word = u32((word ^ (word >> u32(15))) * u32(0x846CA68B))
    return u32(word ^ (word >> u32(16)))


@bare_kernel
def _uniforms(points: Words, dimension: int, block: int, key: np.uint64, out: Lanes) -> None:
    """Sobol' points under one random digital shift for each replicate."""
    salt = _scramble(u32(_scramble(u32(u32(key) + u32(dimension))) ^ u32(key >> np.uint64(32))))
    start = points[dimension, -1 - block]
    for p in range(len(out)):
        shift = _scramble(u32(salt + u32(p & (N_REPLICATES - 1)) * u32(0x9E3779B9)))
        word = np.int32(u32(points[dimension, p] ^ start ^ shift) >> u32(9))
        out[p] = (f32(word) + f32(0.5)) * f32(2.0**-23)


@bare_kernel
def _scaled_cdf(centres: Lanes, precision: f32, depths: Lanes, out: Lanes) -> None:
    """``Phi(centres * precision) * exp(depths)``, with a depth of 0 at a positive centre."""
    for p in range(len(centres)):
        level = centres[p] * precision
        t = f32(3) / (f32(3) + abs(level))
        x, value = f32(2) * t - f32(1), _TAIL[0]
        for k in range(1, 11):
            value = value * x + _TAIL[k]
        tail = value * t * exp(min(depths[p] - f32(0.5) * level * level, f32(0)))
        out[p] = tail if level < 0 else f32(1) - tail


@bare_kernel
def _upper_quantile(masses: Lanes, depths: Lanes, uniforms: Lanes, out: Lanes) -> None:
    """The normal variable whose upper tail is ``uniforms * masses * exp(-depths)``.

    `uniforms` is overwritten. Short loops and short chains let the processor overlap iterations.
    """
    for p in range(len(out)):
        scaled = max(uniforms[p] * masses[p], f32(1e-30))
        uniforms[p] = min(scaled * exp(-depths[p]), f32(1 - 2.0**-24))
        out[p] = f32(4) * scaled * (f32(1) - uniforms[p])
    for p in range(len(out)):
        out[p] = f32(1) + f32(0.25) * (depths[p] - _log(out[p]))
    for p in range(len(out)):
        out[p] = np.sqrt(out[p])
    for p in range(len(out)):
        x, even, odd = f32(2) / out[p] - f32(1), _QUANTILE[0], f32(0)
        for k in range(1, 17, 2):
            odd = odd * (x * x) + _QUANTILE[k]
            even = even * (x * x) + _QUANTILE[k + 1]
        out[p] *= (even + x * odd) * (f32(1) - f32(2) * uniforms[p])


@bare_kernel
def _start_pulls(root: Lanes, i: int, n_drawn: int, z: Lanes, out: Lanes) -> None:
    """``root[:n_drawn, i : i + PANEL].T @ z[:n_drawn]``, repeating the last column past the end."""
    last, lanes = root.shape[1] - 1, z.shape[1]
    first, second, third = np.uint64(i), np.uint64(min(i + 1, last)), np.uint64(min(i + 2, last))
    for p in range(0, lanes, WIDTH):
        a = b = c = splat(f32(0))
        for j in range(np.uint64(n_drawn)):
            drawn = load(z, np.intp(j) * lanes + p)
            a = multiply_add(splat(root[j, first]), drawn, a)
            b = multiply_add(splat(root[j, second]), drawn, b)
            c = multiply_add(splat(root[j, third]), drawn, c)
        store(out, p, a)
        store(out, lanes + p, b)
        store(out, 2 * lanes + p, c)


@bare_kernel
def _log_mass(centres: Lanes, spread: float, noise: FloatArray, work: Lanes, out: Lanes) -> None:
    """``log P(centres + spread x + noise > 0)`` for a normal `x`. `_draw_unit` reads `work`.

    Under logistic noise, a centre far below 0 is reflected by ``expit(2r) = exp(2r) expit(-2r)``,
    so that the mixture of normals that stands for the noise is never needed in its tail.
    """
    depths, total, near = work[0], work[1], work[2, : len(centres)]
    variance = f32(spread**2)
    widest = f32(1 / math.sqrt(max(spread**2 + noise[0, -1], 1e-18)))
    if noise[0, 0] == 0:
        for p in range(len(centres)):
            level = min(centres[p] * widest, f32(0))
            depths[p] = f32(0.5) * level * level
        _scaled_cdf(centres, widest, depths, total)
        for p in range(len(centres)):
            out[p] = _log(total[p]) - depths[p]
        return
    for p in range(len(centres)):
        near[p] = max(centres[p], -centres[p] - f32(2) * variance)
        level = min(near[p] * widest, f32(0))
        depths[p], total[p] = f32(0.5) * level * level, 0
    for k in range(noise.shape[1]):
        _scaled_cdf(near, f32(1 / math.sqrt(spread**2 + noise[0, k])), depths, work[9 + k])
        weight = f32(noise[1, k])
        for p in range(len(centres)):
            total[p] += weight * work[9 + k, p]
    for p in range(len(centres)):
        out[p] = _log(total[p]) - depths[p] + f32(2) * min(centres[p] + variance, f32(0))


@bare_kernel
def _draw_unit(
    centres: Lanes, spread: float, noise: FloatArray, uniforms: Lanes, work: Lanes, x: Lanes
) -> None:
    """Draw the `x` of the last call to `_log_mass`, given that the unit is active."""
    depths, total, masses, chosen = work[0], work[1], work[2], work[3]
    if noise[0, 0] == 0:
        _upper_quantile(total, depths, uniforms[0], x)
        return
    gains, signal, normal, zeros, ones = work[4], work[5], work[6], work[7], work[8]
    for p in range(len(x)):
        masses[p], zeros[p], ones[p] = uniforms[2, p] * total[p], 0, 1
    for k in range(noise.shape[1]):
        weight, gain = f32(noise[1, k]), f32(spread / math.sqrt(spread**2 + noise[0, k]))
        for p in range(len(x)):
            left, mass, earlier, earlier_gain = masses[p], work[9 + k, p], chosen[p], gains[p]
            chosen[p] = mass if left >= 0 else earlier
            gains[p] = gain if left >= 0 else earlier_gain
            masses[p] = left - weight * mass
    _upper_quantile(chosen, depths, uniforms[0], signal)
    _upper_quantile(ones, zeros, uniforms[1], normal)
    variance = f32(spread**2)
    for p in range(len(x)):
        drawn = gains[p] * signal[p] + np.sqrt(max(f32(1) - gains[p] ** 2, f32(0))) * normal[p]
        x[p] = f32(2 * spread) - drawn if centres[p] < -variance else drawn


@bare_kernel
def _weigh(
    step: FloatArray,
    variance: float,
    pull: Lanes,
    noise: FloatArray,
    work: Lanes,
    centres: Lanes,
    out: Lanes,
) -> tuple[float, float, float]:
    """The log of the mean of a unit's likelihood over its site, up to a constant.

    The mean is over a field with this `variance` about ``step[MEAN] + pull``. Taking the site out
    moves it to `centres`. Return the factor by which that raises its variance, the site's force
    and the constant.
    """
    mean, tau, nu = step[MEAN], step[TAU], step[NU]
    gain, force = 1 / max(1 - tau * variance, 1e-12), tau * mean - nu
    centre, linear, quadratic = mean + gain * variance * force, gain * force, gain * tau / 2
    for p in range(len(centres)):
        centres[p] = f32(centre) + f32(gain) * pull[p]
    _log_mass(centres, math.sqrt(gain * variance), noise, work, out)
    for p in range(len(centres)):
        out[p] += pull[p] * (f32(linear) + f32(quadratic) * pull[p])
    constant = (0.5 * tau * mean - nu) * mean + 0.5 * (math.log(gain) + gain * variance * force**2)
    return gain, force, constant


@bare_kernel
def _knot_scale(variance: float, innovation: float) -> tuple[f32, f32]:
    """What turns `_KNOTS`, and a factor's pull, into standard deviations of its innovation.

    The knots of a factor that the earlier ones nearly fix follow its pull.
    """
    if innovation > LEAST_INNOVATION * variance:
        return f32(math.sqrt(variance / innovation)), f32(1 / math.sqrt(innovation))
    return f32(1), f32(0)


@bare_kernel
def _widen(table: Lanes, share: float) -> None:
    """Turn a log ratio to the Gaussian into that of a mixture with it, plus `_LOG_SPACINGS`."""
    largest, total = f32(-np.inf), f32(0)
    for g in range(N_KNOTS):
        largest = max(largest, table[g] + _LOG_GAUSSIAN[g])
    for g in range(N_KNOTS):
        total += exp(table[g] + _LOG_GAUSSIAN[g] - largest) * _SPACINGS[g]
    floor = largest + _log(f32(share) * total)
    for g in range(N_KNOTS):
        above = table[g] - floor
        table[g] = _LOG_SPACINGS[g] + max(above, f32(0)) + _log(f32(1) + exp(-abs(above)))


@bare_kernel
def tabulate(
    root: Lanes, steps: FloatArray, n_observed: int, noise: FloatArray, work: Lanes, tables: Lanes
) -> None:
    """The log ratio of each factor's posterior to the Gaussian, as `_widen` leaves it.

    This takes its units as independent given the factor (Cseke and Heskes 2011), which is exact
    for a block with one factor. `work` has a lane for each knot.
    """
    pull, centres, ratio = work[-1], work[-2], work[-3]
    for t in range(len(tables)):
        for g in range(N_KNOTS):
            tables[t, g] = 0
    for i in range(len(tables), n_observed):
        owner = int(steps[i, FACTOR])
        if not 0 <= owner < len(tables):
            continue
        slope = float(root[owner, i])
        if steps[owner, INNOVATION] > LEAST_INNOVATION * steps[owner, VARIANCE]:
            slope = 0.0
            for t in range(owner + 1):
                slope += root[t, i] * (root[t, owner] / math.sqrt(steps[owner, VARIANCE]))
        variance = max(steps[i, VARIANCE] - slope**2, steps[i, INNOVATION])
        for g in range(N_KNOTS):
            pull[g] = slope * _KNOTS[g]
        _weigh(steps[i], variance, pull, noise, work, centres, ratio)
        for g in range(N_KNOTS):
            tables[owner, g] += ratio[g] if abs(ratio[g]) < f32(1e20) else f32(-1e20)
    for t in range(len(tables)):
        _widen(tables[t], _GAUSSIAN_SHARE / len(tables))


@bare_kernel
def _draw_factor(
    scales: tuple[f32, f32],
    table: Lanes,
    pull: Lanes,
    uniforms: Lanes,
    work: Lanes,
    z: Lanes,
    out: Lanes,
) -> None:
    """Draw a factor's innovation `z`, and put its log weight in `out`.

    The density is linear between the knots. `pull` and `uniforms` are overwritten.
    """
    largest, total, cells, left, right, rest = work[0], work[1], work[2], work[3], work[4], work[5]
    densities, (scale, precision) = work[6:], scales
    for p in range(len(z)):
        pull[p], largest[p], total[p] = pull[p] * precision, -np.inf, 0
    for g in range(N_KNOTS):
        knot, height, density = scale * _KNOTS[g], table[g], densities[g]
        for p in range(len(z)):
            density[p] = height - f32(0.5) * (knot - pull[p]) ** 2
            largest[p] = max(largest[p], density[p])
    for g in range(N_KNOTS):
        share, density = f32(1) if 0 < g < N_KNOTS - 1 else f32(0.5), densities[g]
        for p in range(len(z)):
            density[p] = exp(density[p] - largest[p]) + f32(_LEAST_DENSITY)
            total[p] += share * density[p]
    for p in range(len(z)):
        uniforms[p] *= total[p]
        cells[p] = 0
    for g in range(N_KNOTS - 1):
        below, above = densities[g], densities[g + 1]
        for p in range(len(z)):
            cells[p] += f32(1) if uniforms[p] >= 0 else f32(0)
            earlier, remaining = rest[p], uniforms[p]
            rest[p] = remaining if remaining >= 0 else earlier
            uniforms[p] = remaining - f32(0.5) * (below[p] + above[p])
    for p in range(len(z)):
        g = max(int(cells[p]), 1)
        left[p], right[p] = densities[g - 1, p], densities[g, p]
    for p in range(len(z)):
        squared = left[p] ** 2 + f32(2) * rest[p] * (right[p] - left[p])
        height = np.sqrt(max(squared, f32(_LEAST_DENSITY**2)))
        inside = min(max(f32(2) * rest[p] / (left[p] + height), f32(1e-6)), f32(1 - 1e-6))
        lower, upper = cells[p] - f32(1) + inside, f32(N_KNOTS - 1) - cells[p] + (f32(1) - inside)
        left[p], right[p] = lower / upper, total[p] / (height * lower * upper)
    stretch = f32(_STRETCH) * scale
    for p in range(len(z)):
        z[p] = stretch * _log(left[p]) - pull[p]
    jacobian = stretch * f32((N_KNOTS - 1) / math.sqrt(2 * math.pi))
    for p in range(len(z)):
        out[p] = _log(right[p] * jacobian) - f32(0.5) * z[p] ** 2


@bare_kernel
def _accumulate(
    log_weights: FloatArray,
    values: Lanes,
    log_scale: float,
    weights: Lanes,
    sums: FloatArray,
) -> tuple[float, float, float]:
    """Add a block to `sums`: each replicate's weights, and then any weighted sums of `values`.

    Return the log of their new scale, the weights' total, and its standard error as a share of it.
    """
    largest = log_scale
    for p in range(len(weights)):
        largest = max(largest, log_weights[p])
    for p in range(len(weights)):
        weights[p] = exp(f32(log_weights[p] - largest))
    rescale, total, squares = math.exp(log_scale - largest), 0.0, 0.0
    for r in range(len(sums)):
        sums[r] *= rescale
    for p in range(len(weights)):
        sums[p & (N_REPLICATES - 1)] += weights[p]
    for i in range(len(sums) - N_REPLICATES):
        weighted = f32(0)
        for p in range(len(weights)):
            weighted += weights[p] * values[i, p]
        sums[N_REPLICATES + i] += weighted
    for r in range(N_REPLICATES):
        total += sums[r]
    for r in range(N_REPLICATES):
        squares += (sums[r] / total - 1 / N_REPLICATES) ** 2
    return largest, total, math.sqrt(squares * N_REPLICATES / (N_REPLICATES - 1))


@bare_kernel
def average_weights(
    root: Lanes,
    steps: FloatArray,
    tables: Lanes | None,
    n_observed: int,
    noise: FloatArray,
    z: Lanes,
    points: Words,
    key: np.uint64,
    n_blocks: int,
    work: Lanes,
    log_weights: FloatArray,
    sums: FloatArray,
) -> tuple[float, float, float]:
    """Draw blocks of particles, and return the last results of `_accumulate`.

    The variables are any factors, the observed units and the missing ones; `n_observed` counts the
    first two kinds. `z` gets their innovations, and the missing units' probabilities. With no
    `tables`, the factors' code is not compiled. ``points[d]`` holds one block of dimension d's
    points, and then from its end each block's offset from that one.
    """
    pulls, uniforms, centres, x, log_ratio = work[-PANEL:], work[-7:], work[-8], work[-9], work[-10]
    lanes, n_factors = len(x), 0 if tables is None else len(tables)
    log_scale, total, stderr = -np.inf, 1.0, 0.0
    for block in range(n_blocks):
        for p in range(lanes):
            log_weights[p] = 0
        for i in range(len(z)):
            if i % PANEL == 0:
                _start_pulls(root, i, min(i, n_observed), z, pulls)
            pull, drawn = pulls[i % PANEL], z[i]
            for j in range(i - i % PANEL, min(i, n_observed)):
                slope = root[j, i]
                for p in range(lanes):
                    pull[p] += slope * z[j, p]
            for k in range(3 if noise[0, 0] > 0 else 1):
                _uniforms(points, k * len(root) + i, block, key, uniforms[k])
            variance, gain, force, constant = steps[i, INNOVATION], 1.0, 0.0, 0.0
            if i >= n_factors:
                gain, force, constant = _weigh(
                    steps[i], variance, pull, noise, work, centres, log_ratio
                )
            elif tables is not None:
                scales = _knot_scale(steps[i, VARIANCE], variance)
                _draw_factor(scales, tables[i], pull, uniforms[0], work, drawn, log_ratio)
            if i >= n_observed:
                for p in range(lanes):
                    drawn[p] = exp(min(log_ratio[p], f32(0)))
                continue
            for p in range(lanes):
                log_weights[p] += log_ratio[p] + constant
            if i >= n_factors:
                _draw_unit(centres, math.sqrt(gain * variance), noise, uniforms, work, x)
                reach, scale = gain * math.sqrt(variance), f32(math.sqrt(gain))
                offset, drift = f32(reach * force), f32(reach * steps[i, TAU])
                for p in range(lanes):
                    drawn[p] = min(
                        max(offset + drift * pull[p] + scale * x[p], f32(-1e4)), f32(1e4)
                    )
        log_scale, total, stderr = _accumulate(log_weights, z, log_scale, x, sums)
    return log_scale, total, stderr


@bare_kernel
def _sum_log_cdf(levels: Lanes, seen: Lanes, work: Lanes) -> float:
    """``seen @ log Phi(levels)``. The results of `_scaled_cdf` are left in `work`."""
    depths, masses, factors, n = work[0], work[1], work[2], len(levels)
    depth, total, quarter = f32(0), f32(0), np.uint64((n + 3) // 4)
    for i in range(n):
        level = min(levels[i], f32(0))
        depths[i] = f32(0.5) * level * level
        depth += seen[i] * depths[i]
    _scaled_cdf(levels, f32(1), depths, masses)
    for i in range(n):
        mass = masses[i]
        factors[i] = mass if seen[i] > 0 else f32(1)
    factors[n] = factors[n + 1] = factors[n + 2] = 1
    half = quarter + quarter
    for j in range(quarter):
        pair = factors[j] * factors[j + quarter]
        total += _log(pair * factors[j + half] * factors[j + half + quarter])
    return float(total) - float(depth)


@bare_kernel
def tabulate_factors(
    levels: Lanes,
    site_terms: FloatArray,
    bounds: NDArray[np.intp],
    seen: Lanes,
    terms: Lanes,
    tables: Lanes,
) -> None:
    """`tabulate`, from the results of `probit.shape_factor_proposal`."""
    k = len(tables)
    for t in range(k):
        start = bounds[t]
        own = terms[-1, start : bounds[t + 1]]
        base, slopes = levels[k + 1, start:], levels[k + 2, start:]
        for g in range(N_KNOTS):
            knot = _KNOTS[g]
            for i in range(len(own)):
                own[i] = base[i] + knot * slopes[i]
            sites = knot * (site_terms[t, 0] + knot * site_terms[t, 1])
            tables[t, g] = sites + _sum_log_cdf(own, seen[start:], terms)
        # The table of a model's only factor is exact.
        _widen(tables[t], _GAUSSIAN_SHARE / k if k > 1 else _LEAST_DENSITY)


@bare_kernel
def _factor_scale(columns: FloatArray, t: int) -> tuple[f32, f32]:
    variance = 0.0
    for a in range(t + 1):
        variance += columns[a, t] ** 2
    return _knot_scale(variance, columns[t, t] ** 2)


@bare_kernel
def average_factor_weights(
    columns: FloatArray,
    levels: Lanes,
    tables: Lanes,
    seen: Lanes,
    sources: FloatArray,
    terms: Lanes,
    z: Lanes,
    points: Words,
    key: np.uint64,
    n_blocks: int,
    work: Lanes,
    log_weights: FloatArray,
    sums: FloatArray,
) -> tuple[float, float, float]:
    """`average_weights` for units that are independent given the factors, which alone are drawn.

    Vectors run across the units, to which `levels` and the ``3 + PANEL`` scratch rows of `terms`
    are padded. The model's independent factors are ``sources[k] + z @ sources[:k]``, and the
    weights leave out the determinant of that map. After the k innovations and a row of ones, `z`
    gets the values: those factors, and then each unit's likelihood if there is room.
    """
    k, n, lanes = len(columns), len(seen), len(log_weights)
    pull, uniforms, log_ratio, fields, values = work[-1], work[-2], work[-3], terms[3:], z[k + 1 :]
    log_scale, total, stderr = -np.inf, 1.0, 0.0
    for block in range(n_blocks):
        for p in range(lanes):
            log_weights[p], z[k, p] = 0, 1
        for t in range(k):
            _project(columns, t, t, z, pull)
            _uniforms(points, t, block, key, uniforms)
            _draw_factor(
                _factor_scale(columns, t), tables[t], pull, uniforms, work, z[t], log_ratio
            )
            for p in range(lanes):
                log_weights[p] += log_ratio[p] + 0.5 * z[t, p] ** 2
        for t in range(k):
            _project(sources, t, k + 1, z, values[t])
            for p in range(lanes):
                log_weights[p] -= 0.5 * values[t, p] ** 2
        for p in range(lanes):
            if p % PANEL == 0:
                _start_pulls(z, p, k + 1, levels, fields)
            log_weights[p] += _sum_log_cdf(fields[p % PANEL, :n], seen, terms)
            for i in range(len(values) - k):
                values[k + i, p] = terms[1, i] * exp(-terms[0, i])
        log_scale, total, stderr = _accumulate(log_weights, values, log_scale, pull, sums)
    return log_scale, total, stderr


@bare_kernel
def _project(matrix: FloatArray, t: int, n_drawn: int, z: Lanes, out: Lanes) -> None:
    """``matrix[:n_drawn, t] @ z[:n_drawn]``."""
    for p in range(len(out)):
        out[p] = 0
    for a in range(n_drawn):
        slope = f32(matrix[a, t])
        for p in range(len(out)):
            out[p] += slope * z[a, p]
