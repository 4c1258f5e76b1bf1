"""Steps along the lasso paths of a block of units, by Newton's method and coordinate descent.

This is glmnet's algorithm (Friedman, Hastie and Tibshirani 2010) with its sequential strong rule
(Tibshirani et al. 2012), on Hessians instead of rows. glmnet stops well short of the minimum, so
its numbers depend on the order of the updates and on the tests of convergence, which are kept.
Rows and pairs of features are laid out as in `conditionals`. The kernels are strict, or the
compiler would order their sums in one way for a first run and in another for the cache.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skising._kernels.ising.conditionals import Indices, Pointers
from skising._kernels.jit import strict_kernel
from skising._kernels.lanes import LANES, add_lanes, exp_of_minus_abs, log1p
from skising._values import FloatArray

_MIN_POINTS = 5
_MIN_GAIN = 1e-5
_MAX_EXPLAINED = 0.999
"""glmnet ends a path by these, in shares of the deviance without predictors."""
_WORK_PER_STEP = 5e6
_TILE = 32


class Problem(NamedTuple):
    """At point k, column c has the penalty ``Σ_j l1[k, c] scales[j] |w_j| + ½ l2[k] w_j²``."""

    l1: FloatArray
    l2: FloatArray
    scales: FloatArray
    free: NDArray[np.bool_]
    """Of shape (width, N)."""
    rates: FloatArray
    thresholds: FloatArray
    """For each column, the bound on `Progress.error` that ends the fit of one point."""
    max_iter: int
    as_glmnet: bool
    """Whether to centre the features on `rates`, and to end fits and paths where glmnet does."""


class Progress(NamedTuple):
    """Each column goes at its own pace."""

    position: NDArray[np.int64]
    n_steps: NDArray[np.int64]
    """At this position."""
    converged: NDArray[np.bool_]
    error: FloatArray
    """The largest squared subgradient, or glmnet's ``curvature * change²`` of the last step."""
    objective: FloatArray
    earlier: FloatArray
    """The objective and the parameters before that step, a row for each column."""
    strong: NDArray[np.bool_]
    """The features that may move, of shape (width, N)."""
    entered: NDArray[np.int64]
    """Those that ever have, in order, and then -1."""
    path: FloatArray
    """Of shape (n_points, N + 1, width)."""
    losses: FloatArray
    """Of shape (n_points, width), and infinite beyond the end of a path."""


@strict_kernel
def take_steps(
    indptr: Pointers,
    indices: Indices,
    weights: FloatArray,
    theta: FloatArray,
    first: int,
    is_wanted: NDArray[np.bool_],
    sums: FloatArray,
    problem: Problem,
    state: Progress,
    n_steps: int,
) -> int:
    """Add the derivatives of these rows and move on, up to `n_steps` times. Return how often."""
    for step in range(n_steps):
        add_derivatives(indptr, indices, weights, theta, first, is_wanted, sums)
        if not _advance(problem, state, theta, sums, is_wanted):
            return step + 1
    return n_steps


@strict_kernel
def add_derivatives(
    indptr: Pointers,
    indices: Indices,
    weights: FloatArray,
    theta: FloatArray,
    first: int,
    is_wanted: NDArray[np.bool_],
    sums: FloatArray,
) -> None:
    """Add losses, gradients and Hessians at once, for narrow blocks whose sums stay in the cache.

    Block g has the parameters ``theta[g]``, of `LANES` units. The rows of ``sums[g]`` are the
    gradient, the pairs, and last the loss.
    """
    n_features, size = theta.shape[1], _TILE * LANES
    z, odds, loss = np.empty(size), np.empty(size), np.empty(size)
    residual, variance, shares = np.empty(size), np.empty(size), np.empty(size)
    signs = np.empty(size + 1)
    for g in range(len(theta)):
        block, out = theta[g], sums[g]
        for low in range(0, len(weights) if is_wanted[g] else 0, _TILE):
            n_rows = min(_TILE, len(weights) - low)
            for i in range(size):
                z[i], signs[i] = 0, 1
            for r in range(n_rows):
                weight = weights[np.uint64(low + r)]
                for c in range(LANES):
                    shares[np.uint64(r * LANES + c)] = weight
                for a in range(np.uint64(indptr[low + r]), np.uint64(indptr[low + r + 1])):
                    j = np.int64(indices[a])
                    add_lanes(z, r * LANES, 1.0, block, j * LANES)
                    # A spare place for the units of other blocks saves an unpredictable branch.
                    lane = j - first - g * LANES
                    signs[
                        np.uint64(r * LANES + lane if (lane >= 0) & (lane < LANES) else size)
                    ] = -1
            # Short loops let the processor overlap their long chains of products.
            for i in range(n_rows * LANES):
                odds[i] = exp_of_minus_abs(z[i])
            for i in range(n_rows * LANES):
                loss[i] = shares[i] * (max(signs[i] * z[i], 0.0) + log1p(odds[i]))
            for i in range(n_rows * LANES):
                likelier = 1 / (1 + odds[i])
                miss = likelier if signs[i] * z[i] > 0 else likelier * odds[i]
                residual[i] = shares[i] * signs[i] * miss
                variance[i] = shares[i] * odds[i] * likelier * likelier
            for r in range(n_rows):
                start = np.uint64(indptr[low + r])
                add_lanes(out, out.size - LANES, 1.0, loss, r * LANES)
                for a in range(start, np.uint64(indptr[low + r + 1])):
                    j = np.int64(indices[a])
                    add_lanes(out, j * LANES, 1.0, residual, r * LANES)
                    base = n_features + j * (j + 1) // 2
                    for b in range(start, a + np.uint64(1)):
                        add_lanes(out, (base + indices[b]) * LANES, 1.0, variance, r * LANES)


@strict_kernel
def _advance(
    problem: Problem,
    state: Progress,
    blocks: FloatArray,
    sums: FloatArray,
    is_wanted: NDArray[np.bool_],
) -> bool:
    """Move the parameters on, given the `add_derivatives` there, and clear those.

    Mark the blocks that are unfinished, and return whether there is one.
    """
    n_features, n_points = blocks.shape[1], len(problem.l2)
    gram, work = np.empty(n_features**2), np.empty((4, n_features))
    indices = np.empty((3, n_features), np.int64)
    any_wanted = False
    for c in range(len(state.position)):
        g, lane, k = c // LANES, c % LANES, state.position[c]
        if lane == 0:
            is_wanted[g] = False
        if k == n_points:
            continue
        theta, loss = blocks[g, :, lane], sums[g, -1, lane]
        gradient, pairs = sums[g, :n_features, lane], sums[g, n_features:, lane]
        any_wanted = is_wanted[g] = True
        if _objective(problem, k, theta, loss, c) > state.objective[c] + 1e-7:
            for j in range(n_features):
                theta[j] = (theta[j] + state.earlier[c, j]) / 2
            continue
        if not problem.as_glmnet:
            state.error[c] = _largest_slope(problem, state, theta, gradient, c) ** 2
        is_settled = state.error[c] < problem.thresholds[c] and not _admit(
            problem, state, gradient, c, problem.l1[k, c] * (1 + 1e-9)
        )
        if is_settled or state.n_steps[c] >= problem.max_iter:
            state.converged[c] &= is_settled
            state.losses[k, c], state.n_steps[c] = loss, 0
            for j in range(n_features):
                state.path[k, j, c] = theta[j]
            k = n_points if problem.as_glmnet and _has_levelled(state.losses, k, c) else k + 1
            state.position[c] = k
            if k == n_points:
                continue
            _admit(problem, state, gradient, c, 2 * problem.l1[k, c] - problem.l1[k - 1, c])
        state.objective[c] = _objective(problem, k, theta, loss, c)
        _newton_step(problem, state, theta, gradient, pairs, c, gram, work, indices)
        state.n_steps[c] += 1
    sums.fill(0)
    return any_wanted


@strict_kernel
def _objective(problem: Problem, k: int, theta: FloatArray, loss: float, c: int) -> float:
    total = loss
    for j in range(len(theta) - 1):
        size = abs(theta[j])
        total += size * (problem.l1[k, c] * problem.scales[j] + problem.l2[k] * size / 2)
    return total


@strict_kernel
def _largest_slope(
    problem: Problem, state: Progress, theta: FloatArray, gradient: FloatArray, c: int
) -> float:
    k, largest = state.position[c], abs(gradient[-1])
    for j in range(len(theta) - 1):
        if state.strong[c, j]:
            bound = problem.l1[k, c] * problem.scales[j]
            slope = gradient[j] + problem.l2[k] * theta[j]
            if theta[j] == 0:
                largest = max(largest, abs(slope) - bound)
            else:
                largest = max(largest, abs(slope + (bound if theta[j] > 0 else -bound)))
    return largest


@strict_kernel
def _admit(problem: Problem, state: Progress, gradient: FloatArray, c: int, bound: float) -> bool:
    """Let the features move whose slope is above `bound`. Return whether any was new."""
    any_new = False
    for j in range(len(gradient) - 1):
        if problem.free[c, j] and not state.strong[c, j]:
            slope = gradient[j] - problem.rates[j] * gradient[-1]
            if abs(slope) > bound * problem.scales[j]:
                state.strong[c, j] = any_new = True
    return any_new


@strict_kernel
def _has_levelled(losses: FloatArray, k: int, c: int) -> bool:
    is_flat = losses[k - 1, c] - losses[k, c] < _MIN_GAIN * losses[0, c]
    return k + 1 >= _MIN_POINTS and (is_flat or losses[k, c] < (1 - _MAX_EXPLAINED) * losses[0, c])


@strict_kernel
def _newton_step(
    problem: Problem,
    state: Progress,
    theta: FloatArray,
    gradient: FloatArray,
    pairs: FloatArray,
    c: int,
    gram: FloatArray,
    work: FloatArray,
    indices: NDArray[np.int64],
) -> None:
    """Minimise the penalised quadratic model over the strong features and the intercept."""
    n_units, k = len(theta) - 1, state.position[c]
    centre, slope, weight, inverse = work[0], work[1], work[2], work[3]
    feature, place, is_in = indices[0], indices[1], indices[2]
    n = 0
    for j in range(n_units):
        state.earlier[c, j] = theta[j]
        if state.strong[c, j]:
            feature[n], place[j], is_in[n] = j, n, 0
            n += 1
    state.earlier[c, n_units] = theta[n_units]
    n_entered = 0
    while n_entered < n_units and state.entered[c, n_entered] >= 0:
        is_in[place[state.entered[c, n_entered]]] = 1
        n_entered += 1

    # The Hessian of centred features, with the intercept in place n.
    size, last, l2 = n + 1, n_units * (n_units + 1) // 2, problem.l2[k]
    total = pairs[last + n_units]
    for a in range(n):
        j = feature[a]
        mass = pairs[last + j]
        centre[a] = problem.rates[j] if problem.as_glmnet else mass / total
        gram[a * size + n] = gram[n * size + a] = mass - centre[a] * total
        for b in range(a + 1):
            entry = pairs[j * (j + 1) // 2 + feature[b]] - centre[b] * mass
            gram[a * size + b] = gram[b * size + a] = entry - centre[a] * gram[n * size + b]
        slope[a], weight[a] = gradient[j] - centre[a] * gradient[n_units], theta[j]
        inverse[a] = 1 / max(gram[a * size + a] + l2, 1e-14)
    gram[n * size + n], slope[n], shift = total, gradient[n_units], 0.0

    threshold, is_full = problem.thresholds[c] * (1 if problem.as_glmnet else 0.1), True
    for _ in range(int(20 + _WORK_PER_STEP / (size * size + 100))):
        largest = 0.0
        for turn in range(n if is_full else n_entered):
            a = turn if is_full else place[state.entered[c, turn]]
            curvature = gram[a * size + a]
            pull = curvature * weight[a] - slope[a]
            bound = problem.l1[k, c] * problem.scales[feature[a]]
            # A duplicate of a feature that has entered sits on the bound, up to rounding.
            is_out = abs(pull) <= bound * (1 + 1e-10)
            new = 0.0 if is_out else (pull - (bound if pull > 0 else -bound)) * inverse[a]
            change = new - weight[a]
            if change != 0:
                weight[a], largest = new, max(largest, curvature * change * change)
                _add_row(slope, gram, a * size, size, change)
                if not is_in[a]:
                    state.entered[c, n_entered], is_in[a] = feature[a], 1
                    n_entered += 1
        change = -slope[n] / total
        shift, largest = shift + change, max(largest, total * change * change)
        _add_row(slope, gram, n * size, size, change)
        if is_full and largest < threshold:
            break
        is_full = largest < threshold
        if not problem.as_glmnet:
            # Far from the minimum the quadratic model need not be solved exactly.
            threshold = max(threshold, 1e-7 * largest)

    moved = total * shift * shift
    for a in range(n):
        change = weight[a] - theta[feature[a]]
        theta[feature[a]], shift = weight[a], shift - centre[a] * change
        moved = max(moved, gram[a * size + a] * change * change)
    theta[n_units] += shift
    state.error[c] = moved


@strict_kernel
def _add_row(slope: FloatArray, gram: FloatArray, start: int, size: int, factor: float) -> None:
    # Unsigned indices spare the test for negative ones, so that this vectorises.
    for b in range(np.uint64(size)):
        slope[b] += factor * gram[np.uint64(start) + b]
