"""Expectation propagation: a Gaussian close to the latent field's posterior given one row.

Each observed unit's likelihood is replaced by a site ``exp(nu r - tau r² / 2)``. The sites only
shape the proposal of `particles`, so they need not converge. Rounding is strict, so that where an
array happens to lie in memory cannot change a result.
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

from skising._kernels.jit import bare_strict_kernel, in_python, intrinsic
from skising._values import MISSING, FloatArray, Rows

ZERO = cast(int, np.intp(0))
"""A literal 0 as an argument would make numba compile the callee a second time."""

RANK = 8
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
LEAST_INNOVATION = 0.04
"""Fixed knots cannot resolve a factor of whose variance the earlier ones leave less than this."""

MEAN, VARIANCE, INNOVATION, TAU, NU, FACTOR, SHARE, SIGN, STRENGTH, PLACE = range(10)
N_STEP_TERMS = 10
"""One variable of the proposal: its MEAN and VARIANCE under the Gaussian; its variance given the
earlier variables (INNOVATION); its site; the FACTOR that it belongs to (-1 for none); the SHARE of
its site's precision that is kept, which is 0 until that is decided; the SIGN of its state (0 if it
has none); the share of its field's precision that its likelihood gives (STRENGTH); and its PLACE in
the order of the prior. Among the `sites`, which keep that order, PLACE lists them in sorted order.
"""


def _add_tile_in_python(matrix: FloatArray, vectors: FloatArray, i: int, j: int) -> None:
    rows, columns = slice(i, i + RANK), slice(j, j + RANK)
    matrix[rows, columns] += vectors[RANK:, rows].T @ vectors[:RANK, columns]


@in_python(_add_tile_in_python)
@intrinsic
def _add_tile(_: object, matrix: types.Array, vectors: types.Array, i: object, j: object) -> object:
    """Add the products in registers, which the compiler's own loops do three times slower."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, _: object, args: Sequence[ir.Value]
    ) -> None:
        lanes, index = ir.VectorType(ir.DoubleType(), RANK), args[2].type
        multiply_add = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(lanes, [lanes] * 3), f"llvm.fmuladd.v{RANK}f64"
        )
        target = context.make_array(matrix)(context, builder, args[0])
        source = context.make_array(vectors)(context, builder, args[1]).data
        width, zeros = builder.extract_value(target.shape, 1), ir.VectorType(ir.IntType(32), RANK)

        def at(data: ir.Value, row: ir.Value, column: ir.Value) -> ir.Value:
            return builder.gep(data, [builder.add(builder.mul(row, width), column)])

        def lanes_at(data: ir.Value, row: ir.Value) -> ir.Value:
            return builder.bitcast(at(data, row, args[3]), lanes.as_pointer())

        for half in (0, RANK // 2):  # More sums at once would not fit in the registers.
            rows = [builder.add(args[2], index(half + r)) for r in range(RANK // 2)]
            totals = [builder.load(lanes_at(target.data, row), align=8) for row in rows]
            for k in range(RANK):
                column = builder.load(lanes_at(source, index(k)), align=8)
                for r, row in enumerate(rows):
                    scale = builder.load(at(source, index(RANK + k), row))
                    first = builder.insert_element(lanes(None), scale, index(0))
                    scales = builder.shuffle_vector(first, first, zeros(None))
                    totals[r] = builder.call(multiply_add, [scales, column, totals[r]])
            for row, total in zip(rows, totals, strict=True):
                builder.store(total, lanes_at(target.data, row), align=8)

    return types.void(matrix, vectors, types.intp, types.intp), generate


@bare_strict_kernel
def _subtract_outers(matrix: FloatArray, pending: FloatArray, first_row: int, stop: int) -> None:
    """Subtract ``pending[-1, k] * outer(pending[k], pending[k])`` from the upper triangle.

    The first `RANK` rows of `pending` hold the vectors, and the next are scratch space.
    """
    start = first_row - first_row % RANK
    for k in range(RANK):
        scale, pending[-1, k] = -pending[-1, k], 0.0
        for j in range(np.uint64(start), np.uint64(stop)):
            pending[RANK + k, j] = scale * pending[k, j]
    for i in range(start, stop, RANK):
        for j in range(i, stop, RANK):
            _add_tile(matrix, pending, i, j)


@bare_strict_kernel
def _gather_column(matrix: FloatArray, pending: FloatArray, i: int, slot: int, start: int) -> None:
    """Put column `i`, less the pending outer products, in ``pending[slot, start:]``."""
    size, column = np.uint64(len(matrix)), pending[slot]
    for j in range(np.uint64(start), np.uint64(i)):
        column[j] = matrix[j, i]
    for j in range(np.uint64(i), size):
        column[j] = matrix[i, j]
    for k in range(slot):
        scale, earlier = pending[-1, k] * pending[k, i], pending[k]
        for j in range(np.uint64(start), size):
            column[j] -= scale * earlier[j]


@bare_strict_kernel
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


@bare_strict_kernel
def _update_site(
    m: float, v: float, noise: FloatArray, site: FloatArray
) -> tuple[float, float, float, float, float]:
    """Refit, or else weaken, the site of a field whose mean and variance are `m` and `v`.

    Return the size of the change; the multiples of the field's column, and of its outer product,
    by which the mean rises and the covariance falls; the gain in the log integral of the prior
    times the sites; and the log-probability of the unit's state, given the other sites.
    """
    if site[SHARE] > 0:
        log_mass, tau, negligible = 0.0, site[SHARE] * site[TAU], 1e-4
        nu = site[NU] + (tau - site[TAU]) * m
    else:
        cavity_gain, negligible = 1 / max(1 - site[TAU] * v, 1e-12), _NEGLIGIBLE_CHANGE
        cavity_mean, cavity_variance = cavity_gain * (m - v * site[NU]), cavity_gain * v
        log_mass, slope, bend = _tilt(site[SIGN] * cavity_mean, cavity_variance, noise)
        site[STRENGTH] = bend * cavity_variance
        tau = min(bend / max(1 - site[STRENGTH], 1e-12), _SHARPEST_SITE / site[VARIANCE])
        nu = site[SIGN] * slope * (1 + tau * cavity_variance) + tau * cavity_mean
    d_tau, d_nu = tau - site[TAU], nu - site[NU]
    force, shrink = d_nu - d_tau * m, 1 + d_tau * v
    change = abs(force) * math.sqrt(v) + abs(d_tau) * v
    if not (negligible < change < 1e100 and shrink > 1e-8):
        return 0.0, 0.0, 0.0, 0.0, log_mass
    site[TAU], site[NU] = tau, nu
    gain = (d_nu - 0.5 * d_tau * m) * m + 0.5 * (v * force**2 / shrink - math.log(shrink))
    return change, force / shrink, d_tau / shrink, gain, log_mass


@bare_strict_kernel
def _share_sites(
    covariance: FloatArray, n_units: int, sites: FloatArray, skews: FloatArray
) -> bool:
    """Set each site's SHARE, for one more sweep. Return whether any factor's posterior is skewed.

    A one-sided posterior ends in the prior's tail, which a Gaussian with the same variance would
    miss. A site skews its own field by about its strength, and the factors through that field.
    """
    is_skewed = False
    for i in range(n_units):
        sites[i, SHARE] = 1.0
        skews[i] = sites[i, SIGN] * sites[i, STRENGTH] / max(covariance[i, i], 1e-100) ** 1.5
    for t in range(n_units, len(sites)):
        total, bound, scale = 0.0, 0.0, max(covariance[t, t], 1e-100) ** -1.5
        for i in range(n_units):
            skew = skews[i] * covariance[i, t] ** 3 * scale
            total, bound = total + skew, bound + abs(skew)
        is_skewed |= bound > _TOLERATED_SKEW
        share = 1 - SKEW_RAMP * (abs(total) - SKEW_ONSET)
        for i in range(n_units if share < 1 else 0):
            if sites[i, FACTOR] == t - n_units:
                sites[i, SHARE] = max(share, LEAST_SHARE)
    return is_skewed


@bare_strict_kernel
def _sort(keys: FloatArray, sites: FloatArray) -> None:
    """Fill PLACE by a stable argsort. Counting compiles quickly, and costs little."""
    for i in range(len(sites)):
        rank, key = 0, keys[i]
        for j in range(len(sites)):
            rank += (keys[j] < key) | ((keys[j] == key) & (j < i))
        sites[rank, PLACE] = i


@bare_strict_kernel
def fit_sites(
    prior_mean: FloatArray,
    prior_covariance: FloatArray,
    owners: NDArray[np.intp],
    noise: FloatArray,
    row: Rows,
    covariance: FloatArray,
    pending: FloatArray,
    sites: FloatArray,
) -> tuple[int, float, float]:
    """Fill in a row's `sites`, and the upper triangle of the Gaussian's `covariance`.

    Return the number of factors to draw, the constant log weight and a rough log-probability.
    The prior is that of the units' fields and then of the factors, whose means are 0. `owners`
    holds each unit's FACTOR. `noise` holds the variances, in rising order, and the weights of the
    noise's components. Both covariances are padded to a multiple of `RANK`. `pending` has
    ``2 RANK + 2`` such rows, and holds zeros, as does `sites`.
    """
    n, n_units, size = len(sites), len(row), len(covariance)
    mean, keys, n_seen = pending[2 * RANK], pending[RANK], 0
    for i in range(size):
        for j in range(np.uint64(i - i % RANK), np.uint64(size)):
            covariance[i, j] = prior_covariance[i, j]
        covariance[i, i] *= 1 + _JITTER
    for i in range(n):
        sites[i, VARIANCE], sites[i, FACTOR], keys[i] = covariance[i, i], -1, np.inf
    for i in range(n_units):
        mean[i], sites[i, FACTOR] = prior_mean[i], owners[i]
        if row[i] != MISSING:
            sites[i, SIGN], n_seen = (-1.0 if row[i] == 0 else 1.0), n_seen + 1
            keys[i] = sites[i, SIGN] * mean[i] / math.sqrt(covariance[i, i] + noise[0, -1])
    _sort(keys, sites)

    log_weight, rough_log_prob, is_skewed = 0.0, 0.0, False
    for sweep in range(_MAX_SWEEPS + 1):
        largest_change, slot = 0.0, ZERO
        for rank in range(n_seen):
            i = int(sites[rank, PLACE])
            v = covariance[i, i]
            for k in range(slot):
                v -= pending[-1, k] * pending[k, i] ** 2
            change, step, scale, gain, log_mass = _update_site(mean[i], v, noise, sites[i])
            rough_log_prob += log_mass if sweep == 0 else 0.0
            if change > 0:
                largest_change, log_weight = max(largest_change, change), log_weight + gain
                _gather_column(covariance, pending, i, slot, ZERO)
                for j in range(size):
                    mean[j] += step * pending[slot, j]
                pending[-1, slot], slot = scale, slot + 1
            if slot == RANK or (slot and rank == n_seen - 1):
                _subtract_outers(covariance, pending, ZERO, size)
                slot = ZERO
        if is_skewed:
            break
        if largest_change < _SETTLED_CHANGE or sweep == _MAX_SWEEPS - 1:
            is_skewed = _share_sites(covariance, n_units, sites, pending[RANK])
            if not is_skewed:
                break
    for i in range(n):
        sites[i, MEAN], sites[i, VARIANCE] = mean[i], covariance[i, i]
        if i >= n_units:
            keys[i] = -np.inf if is_skewed else np.inf
        else:
            keys[i] = 1.0 if sites[i, SIGN] == 0 else min(-sites[i, STRENGTH], 0.0)
    _sort(keys, sites)
    return (n - n_units) * is_skewed, log_weight, rough_log_prob


@bare_strict_kernel
def shape_proposal(
    covariance: FloatArray,
    sites: FloatArray,
    n_drawn: int,
    reordered: FloatArray,
    pending: FloatArray,
    root: NDArray[np.float32],
    steps: FloatArray,
) -> float:
    """Order and flip the results of `fit_sites`, and return the roughness of the weights.

    Any factors come first, then the units that the row constrains most, and last the missing.
    Fields are flipped so that every observed unit is active. `root` gets the first `n_drawn` rows
    of the upper Cholesky factor.

    The roughness is large where strong sites depend much on earlier variables. The weights'
    relative variance is about a fortieth of it, within a factor of four.
    """
    n, size, roughness = len(steps), len(steps) + -len(steps) % RANK, 0.0
    signs, places = pending[RANK], pending[RANK + 1]
    for i in range(n):
        place = int(sites[i, PLACE])
        for term in range(N_STEP_TERMS):
            steps[i, term] = sites[place, term]
        signs[i], places[i] = (-1.0 if steps[i, SIGN] < 0 else 1.0), place
        steps[i, PLACE] = place
        steps[i, MEAN] *= signs[i]
        steps[i, NU] *= signs[i]
    for i in range(size):
        for j in range(i - i % RANK, i if i < n else size):
            reordered[i, j] = 0
        for j in range(n, len(reordered)):
            reordered[i, j] = 0
        a, sign = np.uint64(places[min(i, n - 1)]), signs[i]
        for j in range(np.uint64(i), np.uint64(n)):
            b = np.uint64(places[j])
            reordered[i, j] = sign * signs[j] * covariance[min(a, b), max(a, b)]
    for i in range(n_drawn):
        slot = i % RANK
        _gather_column(reordered, pending, i, slot, i - slot)
        innovation = steps[i, INNOVATION] = max(pending[slot, i], 0.0)
        pending[-1, slot] = 1 / innovation if innovation > 0 else 0.0
        if innovation < steps[i, VARIANCE]:
            roughness += steps[i, STRENGTH] * (1 - innovation / steps[i, VARIANCE]) ** 2
        scale = math.sqrt(pending[-1, slot])
        for j in range(np.uint64(i), np.uint64(n)):
            root[i, j] = scale * pending[slot, j]
        if slot == RANK - 1 or i == n_drawn - 1:
            _subtract_outers(reordered, pending, i + 1, size)
    for i in range(n_drawn, n):
        steps[i, INNOVATION] = max(reordered[i, i], 0.0)
    return roughness
