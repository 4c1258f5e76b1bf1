"""Sequential importance sampling of a row's latent field, with a block of particles in a vector.

The variables are drawn one by one. A unit is drawn under its exact likelihood, while the Gaussian
sites of expectation propagation stand in for the units still to come. That alone fails for a factor
that many units share: if they agree, its posterior has a wall on one side and the prior's tail on
the other, and under a Gaussian the weights have no variance. So the factors are drawn first, each
from a table of its posterior.
"""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from skising._kernels.formulas import Lanes, formula
from skising._kernels.gaussian.special import (
    LOGISTIC,
    THRESHOLD,
    Activity,
    depth_of,
    exp,
    log,
    scaled_cdf,
    uniform,
    upper_quantile,
)
from skising._kernels.jit import bare_kernel
from skising._kernels.lanes import Singles
from skising._kernels.simd import (
    WIDTH,
    add,
    four_products,
    load,
    multiply_add,
    prefetch,
    scaled,
    splat,
    store,
)
from skising._values import FloatArray, Indices

Words: TypeAlias = NDArray[np.int32]

N_KNOTS = 64
_STRETCH = 1.25
KNOT_LEVELS = np.linspace(0, 1, N_KNOTS).clip(0.2 / N_KNOTS, 1 - 0.2 / N_KNOTS)
KNOTS = (_STRETCH * np.log(KNOT_LEVELS / (1 - KNOT_LEVELS))).astype(np.float32)
"""Where a factor is tabulated, in standard deviations: at even quantiles of a logistic variable,
whose tails are as heavy as those of any log-concave posterior."""
LEAST_DENSITY = 1e-5
"""As a share of the greatest. This bounds the weights wherever a table is wrong."""


class _Step:
    """One unit, whose Gaussian, given the earlier variables, has the variance ``root²``.

    Its mean is `pull` from the point at which the site has the slope `force` and the curvature
    `tau`. Taking the site out multiplies the variance by `gain`. The unit's state is that of
    ``centre + scale * gain * pull``, plus what remains of the field and the noise.
    """

    def __init__(self, pull: Lanes, *terms: Lanes) -> None:
        centre, scale, force, tau, gain, root = terms
        self.centre = centre + scale * gain * pull
        self.variance = scale * scale * gain * root * root
        self.log_gain = pull * (0.5 * gain * tau * pull - gain * force)
        self._offset = root * gain * (tau * pull - force)
        self._stretch = np.where(scale < 0, -np.sqrt(gain), np.sqrt(gain))

    def innovation(self, x: Lanes) -> Lanes:
        return np.minimum(np.maximum(self._offset + self._stretch * x, -1e4), 1e4)


@formula
def _draw_at_threshold(u: Lanes, pull: Lanes, *terms: Lanes) -> tuple[Lanes, Lanes]:
    step = _Step(pull, *terms)
    chance = Activity(step.centre, step.variance, THRESHOLD)
    x = upper_quantile(u * chance.total, chance.depth, exp(-chance.depth))
    return step.innovation(x), chance.log_mass() + step.log_gain


@formula
def _draw_logistic(u: Lanes, v: Lanes, w: Lanes, pull: Lanes, *terms: Lanes) -> tuple[Lanes, Lanes]:
    """Draw the noise's component by `w`, the noisy field by `u`, and then the field by `v`."""
    step = _Step(pull, *terms)
    chance, spread = Activity(step.centre, step.variance, LOGISTIC), np.sqrt(step.variance)
    left, mass, precision = w * chance.total, chance.masses[0], chance.precisions[0]
    for k in range(1, len(LOGISTIC)):
        left = left - LOGISTIC[k - 1][1] * chance.masses[k - 1]
        mass = np.where(left >= 0, chance.masses[k], mass)
        precision = np.where(left >= 0, chance.precisions[k], precision)
    share = spread * precision
    x = share * upper_quantile(u * mass, chance.depth, exp(-chance.depth))
    x = x + np.sqrt(np.maximum(1 - share * share, 0)) * upper_quantile(v, 0, 1)
    x = np.where(chance.excess < 0, 2 * spread - x, x)
    return step.innovation(x), chance.log_mass() + step.log_gain


@formula
def _probability(log_mass: Lanes) -> Lanes:
    return exp(np.minimum(log_mass, 0))


_uniform = formula(uniform)


@bare_kernel
def _accumulate(log_weights: FloatArray, z: Singles, sums: FloatArray) -> None:
    """Add a block to `sums`: each lane's weights, any weighted sums of the rows of `z`, and last
    the log of their scale. The last row of `z` is scratch space."""
    largest, last = sums[-1], len(z) - 1
    for p in range(WIDTH):
        largest = log_weights[p] if log_weights[p] > largest else largest
    for p in range(WIDTH):
        z[last, p], log_weights[p] = log_weights[p] - largest, 0
    store(z, last * WIDTH, _probability(load(z, last * WIDTH)))
    rescale, sums[-1] = math.exp(sums[-1] - largest), largest
    for p in range(WIDTH):
        sums[p] = rescale * sums[p] + z[last, p]
    for i in range(len(sums) - WIDTH - 1):
        weighted = np.float32(0)
        for p in range(WIDTH):
            weighted += z[last, p] * z[i, p]
        sums[WIDTH + i] = rescale * sums[WIDTH + i] + weighted


@bare_kernel
def draw_fields(
    is_logistic: bool,
    roots: Singles,
    steps: Singles,
    n_unseen: Indices,
    tables: Singles | None,
    z: Singles,
    log_weights: FloatArray,
    keys: Words,
    points: Words,
    blocks: Indices,
    sums: FloatArray,
) -> None:
    """Add the blocks from ``blocks[0, r]`` up to ``blocks[1, r]`` to each row's `sums`.

    The variables are the missing units, the observed ones and any factors, and are drawn from the
    last. `steps` holds the first five terms of `_Step`, and then its root. A row of `z` gathers a
    variable's pull, and then holds its innovation, or a missing unit's probability. With no
    `tables`, the factors' code is not compiled.
    """
    n, stride, spare = roots.shape[1], roots.shape[2], len(z) - 1
    for r in range(len(roots)):
        key, n_hidden = load(keys, r * WIDTH), n_unseen[r]
        lowest = 0 if sums.shape[1] > WIDTH + 1 else n_hidden
        for block in range(blocks[0, r], blocks[1, r]):
            for i in range(n - 1, lowest - 1, -1):
                if i % 4 == 3:
                    first, zero = i + 1 if i >= n_hidden else n_hidden, splat(0)
                    numbers = (r * n + first) * stride + i - 3, 1, stride
                    vectors = first * WIDTH, WIDTH
                    pulls = four_products(
                        (zero, zero, zero, zero), roots, numbers, z, vectors, n - first
                    )
                    store(z, (i - 3) * WIDTH, pulls[0])
                    store(z, (i - 2) * WIDTH, pulls[1])
                    store(z, (i - 1) * WIDTH, pulls[2])
                    store(z, i * WIDTH, pulls[3])
                for j in range(0, i, WIDTH // 2):  # A batch's roots outgrow the cache.
                    prefetch(roots, ((r + 1) * n + i) * stride + j)
                d, pull = n - 1 - i, load(z, i * WIDTH)
                u = _uniform(key, d, points[block, d])
                centre, scale, force = steps[0, r, i], steps[1, r, i], steps[2, r, i]
                tau, gain, root = steps[3, r, i], steps[4, r, i], steps[5, r, i]
                if tables is not None and d < tables.shape[1]:
                    drawn, log_ratio = _draw_factor(tables[r, d], pull, u, z[n:])
                elif is_logistic:
                    v = _uniform(key, n + d, points[block, n + d])
                    w = _uniform(key, 2 * n + d, points[block, 2 * n + d])
                    drawn, log_ratio = _draw_logistic(
                        u, v, w, pull, centre, scale, force, tau, gain, root
                    )
                else:
                    drawn, log_ratio = _draw_at_threshold(
                        u, pull, centre, scale, force, tau, gain, root
                    )
                if i < n_hidden:
                    store(z, i * WIDTH, _probability(log_ratio))
                    continue
                store(z, i * WIDTH, drawn)
                for j in range(i - i % 4, i):
                    store(z, j * WIDTH, add(load(z, j * WIDTH), scaled(roots[r, i, j], drawn)))
                store(z, spare * WIDTH, log_ratio)
                for p in range(WIDTH):
                    log_weights[p] += z[spare, p]
            _accumulate(log_weights, z, sums[r])


@formula
def _log_density(height: Lanes, knot: Lanes, pull: Lanes, largest: Lanes) -> tuple[Lanes, Lanes]:
    value = height - 0.5 * (knot - pull) * (knot - pull)
    return value, np.maximum(largest, value)


@formula
def _density(log_density: Lanes, largest: Lanes) -> Lanes:
    return exp(log_density - largest) + LEAST_DENSITY


@formula
def _pass_cell(cell: Lanes, below: Lanes, above: Lanes, left: Lanes, *found: Lanes) -> Lanes:
    """Keep the last cell at whose start some mass is `left`: its number, ends and that mass."""
    kept = map(np.where, [left >= 0] * 4, (cell, below, above, left), found)
    return left - 0.5 * (below + above), *kept


@formula
def _place_in_cell(scale: Lanes, pull: Lanes, total: Lanes, *found: Lanes) -> tuple[Lanes, Lanes]:
    cell, below, above, rest = found
    height = np.sqrt(np.maximum(below * below + 2 * rest * (above - below), LEAST_DENSITY**2))
    inside = np.minimum(np.maximum(2 * rest / (below + height), 1e-6), 1 - 1e-6)
    lower, upper = cell + inside, (N_KNOTS - 2 - cell) + (1 - inside)
    z = _STRETCH * scale * log(lower / upper) - pull
    jacobian = scale * (_STRETCH * (N_KNOTS - 1) / math.sqrt(2 * math.pi))
    return z, log(jacobian * total / (height * lower * upper)) - 0.5 * z * z


@bare_kernel
def _draw_factor(table: Singles, pull: Lanes, u: Lanes, densities: Singles) -> tuple[Lanes, Lanes]:
    """A factor's innovation, and its log weight. The density is linear between the knots.

    After its heights, `table` holds what turns the knots, and the pull, into innovations.
    """
    scale, pull = table[N_KNOTS], scaled(table[N_KNOTS + 1], pull)
    largest, total = splat(-np.inf), splat(0)
    for g in range(N_KNOTS):
        log_density, largest = _log_density(table[g], scale * KNOTS[g], pull, largest)
        store(densities, g * WIDTH, log_density)
    for g in range(N_KNOTS):
        density = _density(load(densities, g * WIDTH), largest)
        store(densities, g * WIDTH, density)
        total = add(total, scaled(1.0 if 0 < g < N_KNOTS - 1 else 0.5, density))
    left = multiply_add(u, total, splat(0))
    cell = below = above = rest = left
    for g in range(N_KNOTS - 1):
        ends = load(densities, g * WIDTH), load(densities, (g + 1) * WIDTH)
        left, cell, below, above, rest = _pass_cell(
            np.float32(g), ends[0], ends[1], left, cell, below, above, rest
        )
    return _place_in_cell(scale, pull, total, cell, below, above, rest)


@formula
def _threshold_log_mass(knots: Lanes, centre: Lanes, slope: Lanes, variance: Lanes) -> Lanes:
    return Activity(centre + slope * knots, variance, THRESHOLD).log_mass()


@formula
def _logistic_log_mass(knots: Lanes, centre: Lanes, slope: Lanes, variance: Lanes) -> Lanes:
    return Activity(centre + slope * knots, variance, LOGISTIC).log_mass()


@bare_kernel
def add_log_masses(is_logistic: bool, fields: Singles, owners: Indices, tables: Singles) -> None:
    """Add to each factor's table the log-probabilities of the units that it owns, at each knot.

    `fields` holds each unit's mean at the knot 0, its slope and its variance.
    """
    for r in range(len(owners)):
        for i in range(owners.shape[1]):
            centre, slope, variance = fields[0, r, i], fields[1, r, i], fields[2, r, i]
            for g in range(0, N_KNOTS if owners[r, i] >= 0 else 0, WIDTH):
                if is_logistic:
                    term = _logistic_log_mass(load(KNOTS, g), centre, slope, variance)
                else:
                    term = _threshold_log_mass(load(KNOTS, g), centre, slope, variance)
                at = (r * tables.shape[1] + owners[r, i]) * N_KNOTS + g
                store(tables, at, add(load(tables, at), term))


@formula
def _include(level: Lanes, seen: Lanes, mass: Lanes, depth: Lanes) -> tuple[Lanes, Lanes]:
    """Multiply the scaled `mass` by ``Phi(level)``, if the unit is seen."""
    level = np.where(seen > 0, level, 10)
    return mass * scaled_cdf(level, exp(-depth_of(-level))), depth + depth_of(level)


@formula
def _log_mass(mass: Lanes, depth: Lanes) -> Lanes:
    return log(mass) - depth


@formula
def _to_prior(log_ratio: Lanes, innovation: Lanes, source: Lanes) -> Lanes:
    return log_ratio + 0.5 * (innovation - source) * (innovation + source)


@bare_kernel
def _project(matrix: Singles, column: int, n_terms: int, z: Singles) -> Lanes:
    total = splat(0)
    for a in range(n_terms):
        total = add(total, scaled(matrix[a, column], load(z, a * WIDTH)))
    return total


@bare_kernel
def draw_factors(
    columns: Singles,
    sources: Singles,
    levels: Singles,
    seen: Singles,
    tables: Singles,
    z: Singles,
    log_weights: FloatArray,
    keys: Words,
    points: Words,
    blocks: Indices,
    sums: FloatArray,
) -> None:
    """`draw_fields` for units that are independent given k factors, which alone are drawn.

    `z` holds the innovations, a row of ones, and each unit's likelihood if `sums` has room. Those
    k + 1 rows give the factors by `columns`, the model's independent factors by `sources`, and the
    units' probits by `levels`. The weights leave out the determinant of `sources`.
    """
    k, n, spare = tables.shape[1], seen.shape[1], len(z) - 1
    densities, zero = z[k + 1 + n :], splat(0)
    store(z, k * WIDTH, splat(1))
    for r in range(len(tables)):
        key = load(keys, r * WIDTH)
        for block in range(blocks[0, r], blocks[1, r]):
            total = zero
            for t in range(k):
                u = _uniform(key, t, points[block, t])
                drawn, log_ratio = _draw_factor(
                    tables[r, t], _project(columns[r], t, t, z), u, densities
                )
                store(z, t * WIDTH, drawn)
                total = add(total, log_ratio)
            for t in range(k):
                total = _to_prior(total, load(z, t * WIDTH), _project(sources[r], t, k + 1, z))
            for i in range(0, n, 4):
                numbers = r * levels.shape[1] * n + i, 1, n
                fields = four_products(
                    (zero, zero, zero, zero), levels, numbers, z, (0, WIDTH), k + 1
                )
                mass, depth = splat(1), zero
                for a in range(4):
                    mass, depth = _include(fields[a], seen[r, i + a], mass, depth)
                    if sums.shape[1] > WIDTH + 1:
                        log_mass = _threshold_log_mass(fields[a], 0.0, 1.0, 1.0)
                        store(z, (k + 1 + i + a) * WIDTH, _probability(log_mass))
                total = add(total, _log_mass(mass, depth))
            store(z, spare * WIDTH, total)
            for p in range(WIDTH):
                log_weights[p] = z[spare, p]
            _accumulate(log_weights, z, sums[r])
