"""Newton's method with a line search, for a smooth objective plus a weighted L1 norm."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from skising._runtime.parallel import stop_if_abandoned
from skising._values import FloatArray

Flags = NDArray[np.bool_]

_SUFFICIENT_DECREASE = 1e-4
_ROUNDING = 1e-12
_MAX_HALVINGS = 50
_MAX_FACES = 60
_MAX_CONJUGATE_STEPS = 200


class Curvature(Protocol):
    """A positive definite Hessian, or a stand-in for it."""

    def times(self, vector: FloatArray) -> FloatArray: ...

    def solve(self, vector: FloatArray, free: Flags, accuracy: float) -> FloatArray:
        """Solve on the `free` coordinates, to a relative `accuracy`; the others get 0."""


class Expansion(NamedTuple):
    """The smooth part of an objective around one point."""

    value: float
    gradient: FloatArray
    curvature: Callable[[], Curvature]


class Minimum(NamedTuple):
    point: FloatArray
    converged: bool
    n_iter: int
    history: FloatArray
    """Rows of (iteration, value of the stopping criterion)."""
    has_stalled: bool = False


@dataclass(frozen=True, eq=False)
class DenseCurvature:
    """A Hessian that is small enough to factorise."""

    matrix: FloatArray

    def times(self, vector: FloatArray) -> FloatArray:
        return self.matrix @ vector

    def solve(self, vector: FloatArray, free: Flags, accuracy: float) -> FloatArray:
        block = self.matrix[np.ix_(free, free)]
        scale = 1 / np.sqrt(np.maximum(np.diag(block), 1e-30))
        block = block * scale * scale[:, None]
        solution = np.zeros(len(vector))
        # Where the data bound no parameter, rounding can leave the matrix indefinite.
        for damping in 10.0 ** np.arange(-13, 20, 2):
            try:
                factor = cho_factor(block + damping * np.eye(len(block)), check_finite=False)
            except LinAlgError:
                continue
            solution[free] = scale * cho_solve(factor, scale * vector[free], check_finite=False)
            break
        return solution


def conjugate_gradients(
    times: Callable[[FloatArray], FloatArray],
    precondition: Callable[[FloatArray], FloatArray],
    vectors: FloatArray,
    accuracy: FloatArray | float,
) -> FloatArray:
    """Solve for a vector, or for each column at once, to a relative `accuracy`."""
    dots = partial(np.einsum, "k...,k...->...")
    solution, residual = np.zeros(vectors.shape), vectors.copy()
    direction = precondition(residual)
    size = dots(residual, direction)
    goal = accuracy**2 * size
    for _ in range(_MAX_CONJUGATE_STEPS):
        if not (is_open := size > goal).any():
            break
        product = times(direction)
        is_open &= (bend := dots(direction, product)) > 0
        length = is_open * size / np.where(is_open, bend, 1)
        solution += length * direction
        residual -= length * product
        steepest, earlier = precondition(residual), size
        size = dots(residual, steepest) * is_open
        direction = steepest + size / np.where(is_open, earlier, 1) * direction
    return solution


def minimize(
    expand: Callable[[FloatArray], Expansion],
    starts: list[FloatArray],
    l1: FloatArray,
    free: Flags,
    *,
    tol: float,
    max_iter: int,
    verbose: int = 0,
) -> Minimum:
    """Minimise ``expand(x).value + l1·|x|`` over the `free` coordinates, from the best start.

    It stops when no component of the least subgradient exceeds `tol`. Zeros are exact.
    """
    point, here = min(
        ((start, expand(start)) for start in starts),
        key=lambda pair: pair[1].value + l1 @ np.abs(pair[0]),
    )
    errors: list[float] = []
    while True:
        errors.append(float(np.abs(_least_slope(point, here.gradient, l1, free)).max()))
        if verbose:
            print(f"Newton step {len(errors) - 1}: gradient {errors[-1]:.2e}", file=sys.stderr)
        if errors[-1] <= tol or len(errors) > max_iter:
            break
        accuracy = float(np.clip(np.sqrt(errors[-1]), 1e-3, 0.1))
        target = _minimize_model(point, here.gradient, here.curvature(), l1, free, accuracy)
        accepted = _line_search(expand, point, here, target, l1)
        if accepted is None:
            break
        point, here = accepted
    history = np.column_stack([np.arange(len(errors)), errors])
    return Minimum(point, errors[-1] <= tol, max(1, len(errors) - 1), history)


def _least_slope(
    point: FloatArray, gradient: FloatArray, l1: FloatArray, free: Flags
) -> FloatArray:
    at_zero = gradient - np.clip(gradient, -l1, l1)
    return np.where(point == 0, at_zero, gradient + l1 * np.sign(point)) * free


def _line_search(
    expand: Callable[[FloatArray], Expansion],
    point: FloatArray,
    here: Expansion,
    target: FloatArray,
    l1: FloatArray,
) -> tuple[FloatArray, Expansion] | None:
    step = target - point
    if not step.any():
        return None
    value = here.value + float(l1 @ np.abs(point))
    promised = here.gradient @ step + l1 @ (np.abs(target) - np.abs(point))
    length = 1.0
    for _ in range(_MAX_HALVINGS):
        stop_if_abandoned()
        trial = target if length == 1 else point + length * step
        there = expand(trial)
        change = there.value + l1 @ np.abs(trial) - value
        if change <= _SUFFICIENT_DECREASE * length * promised + _ROUNDING * max(1, abs(value)):
            return trial, there
        # The minimum of the parabola through what is known, kept within safe bounds.
        length *= float(np.clip(-0.5 * promised * length / (change - promised * length), 0.2, 0.5))
    return None


def _minimize_model(
    point: FloatArray,
    gradient: FloatArray,
    curvature: Curvature,
    l1: FloatArray,
    free: Flags,
    accuracy: float,
) -> FloatArray:
    """Minimise the quadratic model plus the L1 norm, one pattern of signs at a time."""
    if not l1.any():
        return point - curvature.solve(gradient, free, accuracy)
    slope = _least_slope(point, gradient, l1, free)
    goal = accuracy * float(np.linalg.norm(slope))
    for _ in range(_MAX_FACES):
        stop_if_abandoned()
        signs = np.where(point == 0, -np.sign(slope), np.sign(point)) * (l1 > 0)
        moving = free & ((l1 == 0) | (signs != 0))
        while True:
            step = -curvature.solve(slope, moving, max(accuracy, 0.03))
            # The other coordinates' steps count on those that cannot leave 0 on that side.
            blocked = (point == 0) & (step * signs < 0)
            moved = _projected_search(point, slope, step, signs, curvature, not blocked.any())
            if moved is not None or not blocked.any():
                break
            moving &= ~blocked
        if moved is None:
            break
        point, gradient = moved[0], gradient + moved[1]
        slope = _least_slope(point, gradient, l1, free)
        if np.linalg.norm(slope) <= goal:
            break
    return point


def _projected_search(
    point: FloatArray,
    slope: FloatArray,
    step: FloatArray,
    signs: FloatArray,
    curvature: Curvature,
    may_creep: bool,
) -> tuple[FloatArray, FloatArray] | None:
    """Go along `step`, halting each coordinate at 0. Return the point and the gradient's change.

    With `may_creep`, the last resort is to go just as far as the first zero.
    """
    crossing = (step * signs < 0) & (point != 0)
    reach = np.full(len(point), np.inf)
    reach[crossing] = -point[crossing] / step[crossing]
    lengths = [1, 1 / 2, 1 / 4, 1 / 16]
    if may_creep:
        first_zero = min(float(reach.min()), 1)
        lengths = [length for length in lengths if length > first_zero] + [first_zero]
    for length in lengths:
        trial = point + length * step
        trial[(trial * signs < 0) | (reach <= length)] = 0
        change = curvature.times(trial - point)
        if (trial - point) @ (slope + 0.5 * change) < 0:
            return trial, change
    return None
