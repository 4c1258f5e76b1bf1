"""Expectation propagation: a Gaussian close to the latent field's posterior given one row.

Each observed unit's likelihood is replaced by a site ``exp(nu r - tau r² / 2)``. The sites only
shape the proposal of `particles`, so they need not converge. Fields are flipped so
that every observed unit is active. Rounding is strict, so that where an array happens to lie in
memory cannot change a result.
"""

import math
from typing import cast

import numpy as np
from numpy.typing import NDArray

from skising._kernels.jit import strict_kernel
from skising._values import MISSING, FloatArray, Rows

ZERO = cast(int, np.intp(0))
"""A literal 0 as an argument would make numba compile the callee a second time."""

_RANK = 8
"""Outer products are subtracted this many at a time, to save passes over memory."""
_MAX_SWEEPS = 8
_NEGLIGIBLE_CHANGE = 0.02
_SETTLED_CHANGE = 0.25
"""Changes of a site are measured in standard deviations of its field."""
_SHARPEST_SITE = 1e7
"""The most that a site may multiply its field's precision by, so that rounding is harmless."""
_JITTER = 1e-11

CENTRE, GAIN, SPREAD, LINEAR, QUADRATIC, OFFSET, DRIFT, SCALE, MEAN = range(9)
N_STEP_TERMS = 9
"""One step of the proposal, in terms of the pull ``u = factor[i, :i] @ z[:i]`` of earlier steps.

Without its site, the field is ``CENTRE + GAIN u + SPREAD x`` for a normal `x`. The log weight gains
``LINEAR u + QUADRATIC u²``, and ``z[i] = OFFSET + DRIFT u + SCALE x``. The Gaussian's mean is MEAN.
"""


@strict_kernel
def _subtract_outers(
    matrix: FloatArray, vectors: FloatArray, scales: FloatArray, first_row: int
) -> None:
    """Subtract ``scales[k] * outer(vectors[k], vectors[k])`` from the upper triangle."""
    v, size = vectors, np.uint64(len(matrix))
    for i in range(first_row, len(matrix)):
        a, b, c, d = (
            scales[0] * v[0, i], scales[1] * v[1, i], scales[2] * v[2, i], scales[3] * v[3, i]
        )  # fmt: skip
        e, f, g, h = (
            scales[4] * v[4, i], scales[5] * v[5, i], scales[6] * v[6, i], scales[7] * v[7, i]
        )  # fmt: skip
        for j in range(np.uint64(i - i % _RANK), size):
            matrix[i, j] -= ((a * v[0, j] + b * v[1, j]) + (c * v[2, j] + d * v[3, j])) + (
                (e * v[4, j] + f * v[5, j]) + (g * v[6, j] + h * v[7, j])
            )
    for k in range(_RANK):
        scales[k] = 0.0


@strict_kernel
def _gather_column(
    matrix: FloatArray, vectors: FloatArray, scales: FloatArray, i: int, slot: int, start: int
) -> None:
    """Put column `i`, less the pending outer products, in ``vectors[slot, start:]``."""
    size = np.uint64(len(matrix))
    for j in range(np.uint64(start), np.uint64(i)):
        vectors[slot, j] = matrix[j, i]
    for j in range(np.uint64(i), size):
        vectors[slot, j] = matrix[i, j]
    for k in range(slot):
        scale = scales[k] * vectors[k, i]
        for j in range(np.uint64(start), size):
            vectors[slot, j] -= scale * vectors[k, j]


@strict_kernel
def _tilt(mean: float, variance: float, noise: FloatArray) -> tuple[float, float, float]:
    """``log P(active)``, its slope and minus its curvature in the mean of a Gaussian field."""
    is_reflected = noise[0, 0] > 0 and mean < -variance
    log_factor = 2 * (mean + variance) if is_reflected else 0.0
    if is_reflected:
        mean = -mean - 2 * variance
    widest = variance + noise[0, -1]
    if mean < -25 * math.sqrt(widest):
        log_mass = log_factor - 0.5 * (mean**2 / widest + math.log(2 * math.pi * mean**2 / widest))
        slope = -mean / widest - 1 / mean
        return log_mass, (2 - slope if is_reflected else slope), 1 / widest - 1 / mean**2
    mass, slope, bend = 0.0, 0.0, 0.0
    for k in range(noise.shape[1]):
        precision = 1 / math.sqrt(variance + noise[0, k])
        level = mean * precision
        density = noise[1, k] * math.exp(-0.5 * level**2) * precision / math.sqrt(2 * math.pi)
        mass += noise[1, k] * 0.5 * math.erfc(-level / math.sqrt(2))
        slope += density
        bend += density * level * precision
    slope /= mass
    bend = max(slope**2 + bend / mass, 0.0)
    return log_factor + math.log(mass), (2 - slope if is_reflected else slope), bend


@strict_kernel
def _fit_sites(
    mean: FloatArray, covariance: FloatArray, n_seen: int, noise: FloatArray, sites: FloatArray
) -> tuple[float, float]:
    """Turn the prior into the posterior.

    Return the log integral of the prior times the sites, and the first sweep's rough estimate of
    the row's log-probability. `sites` holds `tau`, `nu` and the cap on `tau`.
    """
    vectors, scales = np.zeros((_RANK, len(mean))), np.zeros(_RANK)
    log_integral, rough_log_prob, slot = 0.0, 0.0, ZERO
    for sweep in range(_MAX_SWEEPS):
        largest_change = 0.0
        for i in range(n_seen):
            m, v = mean[i], covariance[i, i]
            for k in range(slot):
                v -= scales[k] * vectors[k, i] ** 2
            cavity_gain = 1 / max(1 - sites[0, i] * v, 1e-12)
            cavity_mean, cavity_variance = cavity_gain * (m - v * sites[1, i]), cavity_gain * v
            log_mass, slope, bend = _tilt(cavity_mean, cavity_variance, noise)
            rough_log_prob += log_mass if sweep == 0 else 0.0
            tau = min(bend / max(1 - bend * cavity_variance, 1e-12), sites[2, i])
            nu = slope + tau * (cavity_mean + cavity_variance * slope)
            d_tau, d_nu = tau - sites[0, i], nu - sites[1, i]
            force, shrink = d_nu - d_tau * m, 1 + d_tau * v
            change = abs(force) * math.sqrt(v) + abs(d_tau) * v
            if not (_NEGLIGIBLE_CHANGE < change < 1e100 and shrink > 1e-8):
                continue
            largest_change = max(largest_change, change)
            sites[0, i], sites[1, i] = tau, nu
            log_integral += (d_nu - 0.5 * d_tau * m) * m
            log_integral += 0.5 * (v * force**2 / shrink - math.log(shrink))
            _gather_column(covariance, vectors, scales, i, slot, ZERO)
            step = force / shrink
            for j in range(len(mean)):
                mean[j] += step * vectors[slot, j]
            scales[slot], slot = d_tau / shrink, (slot + 1) % _RANK
            if slot == 0:
                _subtract_outers(covariance, vectors, scales, ZERO)
        if largest_change < _SETTLED_CHANGE:
            break
    _subtract_outers(covariance, vectors, scales, ZERO)
    return log_integral, rough_log_prob


@strict_kernel
def _factorise(
    covariance: FloatArray, n_seen: int, factor: NDArray[np.float32], variances: FloatArray
) -> None:
    """The first `n_seen` columns of the Cholesky factor, and each unit's variance given those."""
    vectors, scales = np.zeros((_RANK, len(covariance))), np.zeros(_RANK)
    for i in range(n_seen):
        slot = i % _RANK
        _gather_column(covariance, vectors, scales, i, slot, i - slot)
        variances[i] = max(vectors[slot, i], 0.0)
        scales[slot] = 1 / variances[i] if variances[i] > 0 else 0.0
        root = math.sqrt(scales[slot])
        for j in range(i, len(factor)):
            factor[j, i] = root * vectors[slot, j]
        if slot == _RANK - 1 or i == n_seen - 1:
            _subtract_outers(covariance, vectors, scales, i + 1)
    for i in range(n_seen, len(factor)):
        variances[i] = max(covariance[i, i], 0.0)


@strict_kernel
def _sort(keys: FloatArray, order: NDArray[np.intp]) -> None:
    """A stable argsort by counting, which compiles quickly and costs little beside the rest."""
    for i in range(len(keys)):
        rank, key = 0, keys[i]
        for j in range(len(keys)):
            rank += (keys[j] < key) | ((keys[j] == key) & (j < i))
        order[rank] = i


@strict_kernel
def _describe_step(mean: float, variance: float, tau: float, nu: float, step: FloatArray) -> float:
    """Fill in one step of the proposal, and return its constant log weight."""
    gain, force = 1 / max(1 - tau * variance, 1e-12), tau * mean - nu
    step[CENTRE], step[GAIN] = mean + gain * variance * force, gain
    step[SPREAD], step[SCALE], step[MEAN] = math.sqrt(gain * variance), math.sqrt(gain), mean
    step[LINEAR], step[QUADRATIC] = gain * force, gain * tau / 2
    step[OFFSET], step[DRIFT] = gain * math.sqrt(variance) * force, gain * math.sqrt(variance) * tau
    return (0.5 * tau * mean - nu) * mean + 0.5 * (math.log(gain) + gain * variance * force**2)


@strict_kernel
def shape_proposal(
    prior_mean: FloatArray,
    prior_covariance: FloatArray,
    noise: FloatArray,
    row: Rows,
    order: NDArray[np.intp],
    factor: NDArray[np.float32],
    steps: FloatArray,
) -> tuple[int, float, float]:
    """Fill in a row's proposal.

    Return the number of observed units, the constant log weight and a rough log-probability.
    `noise` holds the variances, in rising order, and the weights of the noise's components. The
    units are drawn in `order`: first those that the row constrains most, and last the missing.
    """
    n = len(row)
    size = -(-n // _RANK) * _RANK
    keys, signs, by_surprise = np.empty(n), np.empty(n), np.empty(n, np.intp)
    n_seen = ZERO
    for i in range(n):
        sign = -1.0 if row[i] == 0 else 1.0
        level = sign * prior_mean[i] / math.sqrt(prior_covariance[i, i] + noise[0, -1])
        keys[i] = np.inf if row[i] == MISSING else level
        n_seen += row[i] != MISSING
    _sort(keys, by_surprise)

    mean, covariance, sites = np.zeros(size), np.zeros((size, size)), np.zeros((3, n))
    for i in range(n):
        signs[i] = -1.0 if row[by_surprise[i]] == 0 else 1.0
    for i in range(n):
        unit = by_surprise[i]
        mean[i] = signs[i] * prior_mean[unit]
        for j in range(np.uint64(i), np.uint64(n)):
            covariance[i, j] = (
                signs[i] * signs[j] * prior_covariance[unit, np.uint64(by_surprise[j])]
            )
        covariance[i, i] *= 1 + _JITTER
        sites[2, i] = _SHARPEST_SITE / covariance[i, i]
    log_weight, rough_log_prob = _fit_sites(mean, covariance, n_seen, noise, sites)

    by_site = np.empty(n, np.intp)
    for i in range(n):
        strength = sites[0, i] * covariance[i, i]
        keys[i] = -strength if strength > 0 else 0.0
    _sort(keys, by_site)
    reordered, variances = np.zeros((size, size)), np.empty(n)
    for i in range(n):
        for j in range(np.uint64(i), np.uint64(n)):
            a, b = np.uint64(by_site[i]), np.uint64(by_site[j])
            reordered[i, j] = covariance[min(a, b), max(a, b)]
    _factorise(reordered, n_seen, factor, variances)
    for i in range(n):
        k = by_site[i]
        order[i] = by_surprise[k]
        log_weight += _describe_step(mean[k], variances[i], sites[0, k], sites[1, k], steps[i])
    return n_seen, log_weight, rough_log_prob
