"""The arithmetic of expectation propagation, for a batch of rows.

Rows of arrays are padded to whole vectors. Where no type is named, arrays are all float32 or all
float64. No result depends on a row's place in the batch.
"""

import math
from functools import partial
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from skising._kernels.formulas import Lanes, formula
from skising._kernels.gaussian.special import THRESHOLD, Activity, Noise, log
from skising._kernels.jit import bare_kernel, strict_kernel
from skising._kernels.lanes import Singles
from skising._kernels.simd import (
    VECTOR_BYTES,
    WIDTH,
    add,
    four_products,
    load,
    multiply_add,
    prefetch,
    scaled,
    store,
)

Reals: TypeAlias = NDArray[np.floating]

_ROUGH_LOGISTIC: Noise = [(0.4219, 0.5644), (1.3402, 0.4356)]
"""Enough for shaping a proposal."""


def _site(
    noise: Noise, mean: Lanes, force: Lanes, cavity: Lanes, scale: Lanes, sharpest: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    spread = cavity * scale * scale
    chance = Activity((mean - cavity * force) * scale, spread, noise)
    slope: Lanes = 0
    bend: Lanes = 0
    terms = zip(noise, chance.heights, chance.levels, chance.precisions, strict=True)
    for (_, weight), height, level, precision in terms:
        density = weight / math.sqrt(2 * math.pi) * height * precision / chance.total
        slope, bend = slope + density, bend + density * level * precision
    level, widest = chance.levels[-1], chance.precisions[-1] * chance.precisions[-1]
    bend, far = np.maximum(slope * slope + bend, 0), 1 / (level * level + 6)
    # Far in the tail, the share of the variance that is left would be lost to rounding.
    bend = np.where(level < -8, (1 - far) * widest, bend)
    left = np.where(level < -8, (noise[-1][0] + spread * far) * widest, 1 - bend * spread)
    if noise[0][0]:
        slope = np.where(chance.excess < 0, 2 - slope, slope)
    tau = np.minimum(bend * scale * scale / np.maximum(left, 1e-12), sharpest)
    residual = (slope * scale - force) * (1 + tau * cavity)
    log_scale = chance.log_mass() + 0.5 * (cavity * force * force + log(1 + tau * cavity))
    # As in an interior-point method, a change of force may not carry its field far past 0.
    tau = np.maximum(tau, abs(slope * scale - force) / (abs(mean) + 2 * np.sqrt(cavity)))
    residual, tau = np.where(abs(residual) > 1e-7, residual, 0), np.where(tau > 1e-7, tau, 0)
    return residual, tau, np.where(spread > 0, log_scale, 0)


_threshold_site = formula(partial(_site, THRESHOLD))
_logistic_site = formula(partial(_site, _ROUGH_LOGISTIC))


@bare_kernel
def refit_sites(
    is_logistic: bool,
    sharpest: float,
    means: Singles,
    forces: Singles,
    cavities: Singles,
    scales: Singles,
    out: Singles,
) -> None:
    """Fill `out` with each site's change of slope at `means`, its precision and its log height.

    `forces` are the present slopes, and `cavities` the variances given the other sites. A unit's
    state is that of a field `scales` times as large.
    """
    for at in range(0, means.size, WIDTH):
        mean, force = load(means, at), load(forces, at)
        cavity, scale = load(cavities, at), load(scales, at)
        if is_logistic:
            residual, tau, log_scale = _logistic_site(mean, force, cavity, scale, sharpest)
        else:
            residual, tau, log_scale = _threshold_site(mean, force, cavity, scale, sharpest)
        store(out, at, residual)
        store(out, means.size + at, tau)
        store(out, 2 * means.size + at, log_scale)


@bare_kernel
def add_product(left: Reals, right: Reals, out: Reals) -> None:
    """``out += left @ right``, for a multiple of four rows. BLAS would round each its own way."""
    n, stride = left.shape[1], right.shape[1]
    for column in range(0, n, VECTOR_BYTES // out.itemsize):
        for first in range(0, left.size, 4 * n):
            at = first + column
            sums = load(out, at), load(out, at + n), load(out, at + 2 * n), load(out, at + 3 * n)
            sums = four_products(sums, left, (first, n, 1), right, (column, stride), len(right))
            store(out, at, sums[0])
            store(out, at + n, sums[1])
            store(out, at + 2 * n, sums[2])
            store(out, at + 3 * n, sums[3])


@bare_kernel
def factorise(
    prior_precision: Reals,
    orders: NDArray[np.intp],
    taus: Reals,
    forces: Reals,
    work: Reals,
    corner: Reals,
    roots: Reals,
    moments: Reals,
) -> None:
    """Each row's Gaussian, with its variables in `orders`, of which there are a multiple of four.

    The precision is the prior's plus `taus`. `roots` gets the lower triangular R for which the
    covariance is ``R.T @ R``. ``moments[0]`` gains its diagonal, and ``moments[1]`` its product
    with `forces`. Eliminating ``-[precision | I]`` in `work` leaves the Cholesky factor beside R.
    """
    n, half, stride = orders.shape[1], roots.shape[2], work.shape[1]
    width = VECTOR_BYTES // work.itemsize
    for r in range(len(orders)):
        for i in range(0, n, 4):
            start, stop = i - i % width, half + i - i % width + width
            for a in range(i, i + 4):
                source = np.uint64(orders[r, a])
                for j in range(0, half, width // 2):
                    prefetch(roots, (r * n + a) * half + j)
                for j in range(np.uint64(start), np.uint64(stride)):
                    work[a, j] = 0
                for j in range(np.uint64(i), np.uint64(n)):
                    work[a, j] = -prior_precision[source, np.uint64(orders[r, j])]
                work[a, a] -= taus[r, a]
                work[a, half + a] = -1
            for column in range(start, stop, width):
                at, first = i * stride + column, max(column - half, 0)
                sums = (
                    load(work, at),
                    load(work, at + stride),
                    load(work, at + 2 * stride),
                    load(work, at + 3 * stride),
                )
                numbers, vectors = (
                    (first * stride + i, 1, stride),
                    (first * stride + column, stride),
                )
                sums = four_products(sums, work, numbers, work, vectors, i - first)
                if column == start:  # The panel's own corner gives the steps that eliminate it.
                    for a in range(4):
                        store(work, at + a * stride, sums[a])
                    _eliminate_corner(work, i, corner)
                r0 = scaled(corner[0, 0], sums[0])
                r1 = scaled(corner[1, 1], add(sums[1], scaled(corner[0, 1], r0)))
                r2 = add(add(sums[2], scaled(corner[0, 2], r0)), scaled(corner[1, 2], r1))
                r2 = scaled(corner[2, 2], r2)
                r3 = add(add(sums[3], scaled(corner[0, 3], r0)), scaled(corner[1, 3], r1))
                r3 = scaled(corner[3, 3], add(r3, scaled(corner[2, 3], r2)))
                store(work, at, r0)
                store(work, at + stride, r1)
                store(work, at + 2 * stride, r2)
                store(work, at + 3 * stride, r3)
            for a in range(i, i + 4):
                push = work[a, stride - 1]  # A zero of the right type.
                for j in range(np.uint64(stop - half)):
                    push += work[a, np.uint64(half) + j] * forces[r, j]
                for column in range(0, half, width):
                    root, at = load(work, a * stride + half + column), r * half + column
                    store(roots, (r * n + a) * half + column, root)
                    if column <= i:
                        store(moments, at, multiply_add(root, root, load(moments, at)))
                        at += forces.size
                        store(moments, at, add(load(moments, at), scaled(push, root)))


@strict_kernel
def _eliminate_corner(work: Reals, i: int, corner: Reals) -> None:
    """Fill `corner` with four rows' scales on its diagonal, and their slopes above it.

    It is strict, or a first run would round otherwise than the cached code does.
    """
    for a in range(4):
        for c in range(a, 4):
            entry = work[i + a, i + c]
            for b in range(a):
                entry += corner[b, a] * corner[b, c]
            corner[a, c] = corner[a, a] * entry if c > a else -1 / math.sqrt(max(-entry, 0.5))
