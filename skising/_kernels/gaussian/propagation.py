"""Expectation propagation: a Gaussian close to the latent field's posterior given one row.

Each observed unit's likelihood is replaced by a site ``exp(nu r - tau r² / 2)``. The sites only
shape the proposal of `particles`, so they need not converge. Fields are flipped so
that every observed unit is active. Rounding is strict, so that where an array happens to lie in
memory cannot change a result.
"""

import math
from collections.abc import Sequence
from typing import cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numpy.typing import NDArray

from skising._kernels.jit import in_python, intrinsic, strict_kernel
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
_TOLERATED_SKEW = 0.25
"""Under a Gaussian proposal, the weights are sound while no factor's posterior has more skew."""
SKEW_ONSET, SKEW_RAMP, LEAST_SHARE = 0.15, 4.0, 0.25
"""The share of its precision that a site keeps falls with its factor's skew."""

MEAN, VARIANCE, INNOVATION, TAU, NU, FACTOR, SHARE = range(7)
N_STEP_TERMS = 7
"""One variable of the proposal: its MEAN and VARIANCE under the Gaussian, its variance given the
earlier variables (INNOVATION), its site, the FACTOR that it belongs to (-1 for none), and the SHARE
of its site's precision that is kept, which is 0 until that is decided.
"""


def _add_tile_in_python(matrix: FloatArray, vectors: FloatArray, i: int, j: int) -> None:
    rows, columns = slice(i, i + _RANK), slice(j, j + _RANK)
    matrix[rows, columns] += vectors[_RANK:, rows].T @ vectors[:_RANK, columns]


@in_python(_add_tile_in_python)
@intrinsic
def _add_tile(_: object, matrix: types.Array, vectors: types.Array, i: object, j: object) -> object:
    """Add the products in registers, which the compiler's own loops do three times slower."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, _: object, args: Sequence[ir.Value]
    ) -> None:
        lanes, index = ir.VectorType(ir.DoubleType(), _RANK), args[2].type
        multiply_add = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(lanes, [lanes] * 3), f"llvm.fmuladd.v{_RANK}f64"
        )
        target = context.make_array(matrix)(context, builder, args[0])
        source = context.make_array(vectors)(context, builder, args[1]).data
        width, zeros = builder.extract_value(target.shape, 1), ir.VectorType(ir.IntType(32), _RANK)

        def at(data: ir.Value, row: ir.Value, column: ir.Value) -> ir.Value:
            return builder.gep(data, [builder.add(builder.mul(row, width), column)])

        def lanes_at(data: ir.Value, row: ir.Value) -> ir.Value:
            return builder.bitcast(at(data, row, args[3]), lanes.as_pointer())

        columns = [builder.load(lanes_at(source, index(k)), align=8) for k in range(_RANK)]
        for row in [builder.add(args[2], index(r)) for r in range(_RANK)]:
            total = builder.load(lanes_at(target.data, row), align=8)
            for k, column in enumerate(columns):
                scale = builder.load(at(source, index(_RANK + k), row))
                first = builder.insert_element(lanes(None), scale, index(0))
                scales = builder.shuffle_vector(first, first, zeros(None))
                total = builder.call(multiply_add, [scales, column, total])
            builder.store(total, lanes_at(target.data, row), align=8)

    return types.void(matrix, vectors, types.intp, types.intp), generate


@strict_kernel
def _subtract_outers(
    matrix: FloatArray, vectors: FloatArray, scales: FloatArray, first_row: int
) -> None:
    """Subtract ``scales[k] * outer(vectors[k], vectors[k])`` from the upper triangle.

    The second half of `vectors` is scratch space.
    """
    start = first_row - first_row % _RANK
    for k in range(_RANK):
        scale, scales[k] = -scales[k], 0.0
        for j in range(np.uint64(start), np.uint64(len(matrix))):
            vectors[_RANK + k, j] = scale * vectors[k, j]
    for i in range(start, len(matrix), _RANK):
        for j in range(i, len(matrix), _RANK):
            _add_tile(matrix, vectors, i, j)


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
def _update_site(
    m: float, v: float, noise: FloatArray, negligible: float, site: FloatArray
) -> tuple[float, float, float, float, float]:
    """Refit, or else weaken, the site of a field whose mean and variance are `m` and `v`.

    Return the size of the change; the multiples of the field's column, and of its outer product,
    by which the mean rises and the covariance falls; the gain in the log integral of the prior
    times the sites; and the log-probability that the unit is active, given the other sites.
    """
    if site[SHARE] > 0:
        log_mass, tau = 0.0, site[SHARE] * site[TAU]
        nu = site[NU] + (tau - site[TAU]) * m
    else:
        cavity_gain = 1 / max(1 - site[TAU] * v, 1e-12)
        cavity_mean, cavity_variance = cavity_gain * (m - v * site[NU]), cavity_gain * v
        log_mass, slope, bend = _tilt(cavity_mean, cavity_variance, noise)
        tau = min(bend / max(1 - bend * cavity_variance, 1e-12), _SHARPEST_SITE / site[VARIANCE])
        nu = slope + tau * (cavity_mean + cavity_variance * slope)
    d_tau, d_nu = tau - site[TAU], nu - site[NU]
    force, shrink = d_nu - d_tau * m, 1 + d_tau * v
    change = abs(force) * math.sqrt(v) + abs(d_tau) * v
    if not (negligible < change < 1e100 and shrink > 1e-8):
        return 0.0, 0.0, 0.0, 0.0, log_mass
    site[TAU], site[NU] = tau, nu
    gain = (d_nu - 0.5 * d_tau * m) * m + 0.5 * (v * force**2 / shrink - math.log(shrink))
    return change, force / shrink, d_tau / shrink, gain, log_mass


@strict_kernel
def _share_sites(covariance: FloatArray, n_seen: int, n_units: int, sites: FloatArray) -> bool:
    """Set each site's SHARE, for one more sweep. Return whether any factor's posterior is skewed.

    A one-sided posterior ends in the prior's tail, which a Gaussian with the same variance would
    miss. A site skews its own field by about its strength, and the factors through that field.
    """
    skews, is_skewed = np.zeros(len(sites)), False
    for t in range(n_units, len(sites)):
        bound = 0.0
        for i in range(n_seen):
            scale = math.sqrt(max(covariance[i, i] * covariance[t, t], 1e-300))
            skew = sites[i, TAU] * covariance[i, i] * (covariance[i, t] / scale) ** 3
            skews[t], bound = skews[t] + skew, bound + abs(skew)
        is_skewed |= bound > _TOLERATED_SKEW
    for i in range(n_seen):
        skew = abs(skews[n_units + int(sites[i, FACTOR])]) if sites[i, FACTOR] >= 0 else 0.0
        share = 1 - SKEW_RAMP * (skew - SKEW_ONSET)
        sites[i, SHARE] = max(share, LEAST_SHARE) if share < 1 else 1.0
    return is_skewed


@strict_kernel
def _sweep(
    mean: FloatArray, covariance: FloatArray, n_seen: int, noise: FloatArray, sites: FloatArray
) -> tuple[float, float, float]:
    """Update every site. Return the largest change, and the sums of the last two other results."""
    vectors, scales = np.zeros((2 * _RANK, len(mean))), np.zeros(_RANK)
    largest_change, log_integral, log_prob, slot = 0.0, 0.0, 0.0, ZERO
    for i in range(n_seen):
        v = covariance[i, i]
        for k in range(slot):
            v -= scales[k] * vectors[k, i] ** 2
        negligible = _NEGLIGIBLE_CHANGE if sites[i, SHARE] == 0 else 1e-4
        change, step, scale, gain, log_mass = _update_site(mean[i], v, noise, negligible, sites[i])
        log_prob += log_mass
        if change == 0:
            continue
        largest_change, log_integral = max(largest_change, change), log_integral + gain
        _gather_column(covariance, vectors, scales, i, slot, ZERO)
        for j in range(len(mean)):
            mean[j] += step * vectors[slot, j]
        scales[slot], slot = scale, (slot + 1) % _RANK
        if slot == 0:
            _subtract_outers(covariance, vectors, scales, ZERO)
    if slot:
        _subtract_outers(covariance, vectors, scales, ZERO)
    return largest_change, log_integral, log_prob


@strict_kernel
def _factorise(
    covariance: FloatArray, n_drawn: int, root: NDArray[np.float32], steps: FloatArray
) -> None:
    """The first `n_drawn` columns of the Cholesky factor, and each variable's INNOVATION."""
    vectors, scales = np.zeros((2 * _RANK, len(covariance))), np.zeros(_RANK)
    for i in range(n_drawn):
        slot = i % _RANK
        _gather_column(covariance, vectors, scales, i, slot, i - slot)
        steps[i, INNOVATION] = max(vectors[slot, i], 0.0)
        scales[slot] = 1 / vectors[slot, i] if vectors[slot, i] > 0 else 0.0
        scale = math.sqrt(scales[slot])
        for j in range(i, len(root)):
            root[j, i] = scale * vectors[slot, j]
        if slot == _RANK - 1 or i == n_drawn - 1:
            _subtract_outers(covariance, vectors, scales, i + 1)
    for i in range(n_drawn, len(root)):
        steps[i, INNOVATION] = max(covariance[i, i], 0.0)


@strict_kernel
def _sort(keys: FloatArray, order: NDArray[np.intp]) -> None:
    """A stable argsort by counting, which compiles quickly and costs little beside the rest."""
    for i in range(len(keys)):
        rank, key = 0, keys[i]
        for j in range(len(keys)):
            rank += (keys[j] < key) | ((keys[j] == key) & (j < i))
        order[rank] = i


@strict_kernel
def shape_proposal(
    prior_mean: FloatArray,
    prior_covariance: FloatArray,
    owners: NDArray[np.intp],
    noise: FloatArray,
    row: Rows,
    order: NDArray[np.intp],
    root: NDArray[np.float32],
    steps: FloatArray,
) -> tuple[int, float, float]:
    """Fill in a row's proposal.

    Return the number of factors to draw, the constant log weight and a rough log-probability.
    The prior is that of the units' fields and then of the factors, whose means are 0. `owners`
    holds each unit's FACTOR. `noise` holds the variances, in rising order, and the weights of the
    noise's components. Variables are drawn in `order`: any factors, the units that the row
    constrains most, and last the missing.
    """
    n, n_units = len(prior_covariance), len(row)
    size = -(-n // _RANK) * _RANK
    keys, signs, by_surprise = np.empty(n), np.empty(n), np.empty(n, np.intp)
    n_seen = ZERO
    for i in range(n):
        keys[i] = np.inf
        if i < n_units and row[i] != MISSING:
            level = prior_mean[i] / math.sqrt(prior_covariance[i, i] + noise[0, -1])
            keys[i], n_seen = (-level if row[i] == 0 else level), n_seen + 1
    _sort(keys, by_surprise)

    mean, covariance, sites = np.zeros(size), np.zeros((size, size)), np.zeros((n, N_STEP_TERMS))
    for i in range(n):
        signs[i] = -1.0 if i < n_seen and row[by_surprise[i]] == 0 else 1.0
    for i in range(n):
        unit = by_surprise[i]
        mean[i] = signs[i] * prior_mean[unit] if i < n_units else 0.0
        for j in range(np.uint64(i), np.uint64(n)):
            covariance[i, j] = (
                signs[i] * signs[j] * prior_covariance[unit, np.uint64(by_surprise[j])]
            )
        covariance[i, i] *= 1 + _JITTER
        sites[i, VARIANCE] = covariance[i, i]
        sites[i, FACTOR] = owners[unit] if i < n_units else -1
    change, log_weight, rough_log_prob = _sweep(mean, covariance, n_seen, noise, sites)
    for _n in range(_MAX_SWEEPS - 1):
        if change > _SETTLED_CHANGE:
            change, gain, _ = _sweep(mean, covariance, n_seen, noise, sites)
            log_weight += gain

    by_site, is_skewed = np.empty(n, np.intp), _share_sites(covariance, n_seen, n_units, sites)
    if is_skewed:
        log_weight += _sweep(mean, covariance, n_seen, noise, sites)[1]
    n_factors = n - n_units if is_skewed else ZERO
    for i in range(n):
        sites[i, MEAN], sites[i, VARIANCE] = mean[i], covariance[i, i]
        strength = sites[i, TAU] * covariance[i, i]
        keys[i] = -np.inf if i >= n - n_factors else -strength if strength > 0 else 0.0
    _sort(keys, by_site)
    reordered = np.zeros((size, size))
    for i in range(n):
        order[i] = by_surprise[by_site[i]]
        for term in range(N_STEP_TERMS):
            steps[i, term] = sites[by_site[i], term]
        for j in range(np.uint64(i), np.uint64(n)):
            a, b = np.uint64(by_site[i]), np.uint64(by_site[j])
            reordered[i, j] = covariance[min(a, b), max(a, b)]
    _factorise(reordered, n_factors + n_seen, root, steps)
    return n_factors, log_weight, rough_log_prob
