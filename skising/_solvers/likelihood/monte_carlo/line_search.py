"""Setting the weights of modes, by line searches on reweighted rows.

A mode's weight is exponential in the parameters. Gradient steps overshoot it, and then crawl back.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax

from skising._distributions.ising.monte_carlo.sampler import Batch
from skising._runtime.parallel import parallel_map
from skising._runtime.seeds import derive_seed
from skising._solvers.likelihood.monte_carlo.point import Point, Test
from skising._values import FloatArray

_LEAST_ROWS, _MOST_ROWS, _N_BATCHES = 2**15, 2**17, 4
_RUNAWAY_SLOPE = 3.0
"""In nats a row for the length of the last stage."""
_MAX_RETREATS, _LONGEST_RETREAT = 3, 0.6


def has_run_away(test: Test, start: FloatArray) -> bool:
    """Whether the way from `start` has led far past the likelihood's peak, into another mode."""
    return _can_search(test.point) and test.slope(start - test.point.theta) > _RUNAWAY_SLOPE


def retreat(test: Test, start: FloatArray, seed: int, n_jobs: int | None) -> Test:
    """Go back toward `start`, to where the runaway mode is as rare as the data ask."""
    for _ in range(_MAX_RETREATS):
        point, seed = test.point, derive_seed(seed, "retreat")
        line = _LONGEST_RETREAT * (start - point.theta)
        theta, _ = _peak(point, line, _LEAST_ROWS, seed, n_jobs)
        point = Point.at(point.family, theta, seed, n_jobs, earlier=point)
        test = point.test(_LEAST_ROWS, seed, n_jobs)
        if not has_run_away(test, start):
            break
    return test


def balance_modes(test: Test, seed: int, n_jobs: int | None) -> Test:
    """Take one step of just the right length, if that should halve z². It keeps the proposal."""
    point, n_rows = test.point, int(np.clip(test.n_rows, _LEAST_ROWS, _MOST_ROWS))
    if not _can_search(point):
        return test
    line = test.metric.preconditioner(1 / n_rows).solve(point.gradient(test.mean))
    theta, mean = _peak(point, line, n_rows, derive_seed(seed, "line"), n_jobs)
    if 2 * test.mean_squares(point.gradient(mean)).max() > test.signal.max():
        return test
    sampler = replace(point.sampler, model=point.family.model(theta))
    moved = replace(point, theta=theta, sampler=sampler)
    return moved.test(max(test.n_rows, n_rows), derive_seed(seed, "balanced"), n_jobs)


def _can_search(point: Point) -> bool:
    """Only jumps draw the modes that have little weight, and a line would undo an L1's zeros."""
    return not point.mixes and point.family.l1 is None


def _peak(
    point: Point, line: FloatArray, n_rows: int, seed: int, n_jobs: int | None
) -> tuple[FloatArray, FloatArray]:
    """The best parameters from `point` to `line` beyond it, and their mean features."""
    tasks = [(n_rows // _N_BATCHES, derive_seed(seed, "peak", k)) for k in range(_N_BATCHES)]
    rows, log_weights, *_ = Batch.joined(parallel_map(point.sampler.batch, tasks, n_jobs))
    family = point.family
    values = family.along(line)(rows) - line @ (point.target - family.ridge(point.theta))
    curvature = line @ family.ridge(line)

    def slope(size: float) -> float:
        return float(-softmax(log_weights + size * values) @ values - size * curvature)

    size = brentq(slope, 0, 1) if slope(0) > 0 > slope(1) else float(slope(0) > 0)
    weights = softmax(log_weights + size * values)
    return point.theta + size * line, family.mean(point.sampler.model, rows, weights)
