"""Solving many increasing scalar equations at once."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from skising._runtime.parallel import stop_if_abandoned
from skising._values import FloatArray

_MAX_ITER = 200
_TOL = 1e-12


def solve_increasing(
    function: Callable[[NDArray[np.intp], FloatArray], tuple[FloatArray, FloatArray]],
    targets: FloatArray,
    start: FloatArray,
    bounds: tuple[float, float],
) -> FloatArray:
    """Newton's method within a bracket. A target out of reach gives the nearer bound.

    ``function(which, x)`` returns the values and slopes of the equations numbered `which`.
    """
    x = np.clip(start, *bounds)
    low, high = np.full_like(x, -np.inf), np.full_like(x, np.inf)
    last_move, which = np.full_like(x, np.inf), np.arange(len(x))
    for _ in range(_MAX_ITER):
        stop_if_abandoned()
        here = x[which]
        values, slopes = function(which, here)
        gap = targets[which] - values
        below = low[which] = np.where(gap >= 0, here, low[which])
        above = high[which] = np.where(gap <= 0, here, high[which])
        step = gap / np.clip(slopes, 1e-200, None)
        tolerance = _TOL * (1 + np.abs(here))
        newton = np.clip(here + step, *bounds)
        middle = (np.maximum(below, bounds[0]) + np.minimum(above, bounds[1])) / 2
        is_slow = (np.abs(step) > last_move[which] / 2) & np.isfinite(above - below)
        # A steep wall, as at a correlation of 1, gives a tiny step that is far from the root.
        is_far = np.abs(gap) > 1e-9
        is_stuck = (np.abs(step) < tolerance) & is_far
        is_outside = ((newton <= below) | (newton >= above)) & (np.abs(step) >= tolerance)
        x[which] = np.where(is_slow | is_stuck | is_outside, middle, newton)
        last_move[which] = np.abs(x[which] - here)
        which = which[last_move[which] > np.where(is_far, tolerance / 1000, tolerance)]
        if not len(which):
            break
    return x
