"""The least diagonal that makes couplings W positive semidefinite, as a semidefinite program.

    primal:  minimise sum(y)      subject to  Z = W + diag(y) ⪰ 0
    dual:    maximise -tr(W X)    subject to  X ⪰ 0 and X_ii = 1

The interior-point solver keeps both sides strictly feasible, so ``tr(Z X)`` always bounds the
distance to the optimum. With only N constraints, a Newton step needs just an N x N system.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skising._runtime.parallel import stop_if_abandoned
from skising._solvers.cholesky import (
    cholesky,
    inverse_from_factor,
    plus_diagonal,
    solve_with_factor,
)
from skising._values import FloatArray
from skising._warnings import warn
from skising.exceptions import ConvergenceWarning

_RELATIVE_GAP = 1e-10
_ACCEPTABLE_RELATIVE_GAP = 1e-6
_MAX_ITER = 100
_STEPS = (1.0, 0.93, 0.8, 0.65, 0.5, 0.35, 0.2, 0.1, 0.03, 0.01, 0.001)


class DualityCertificate(NamedTuple):
    """Proof that a diagonal's trace is within `gap` of the least possible.

    Attributes
    ----------
    dual : ndarray of shape (n_units, n_units)
        A positive semidefinite X with a unit diagonal. With W the off-diagonal couplings, no
        feasible diagonal has a trace below ``-tr(W X)``.
    lower_bound : float
        ``-tr(W X)``.
    gap : float
        The diagonal's trace minus `lower_bound`.
    """

    dual: FloatArray
    lower_bound: float
    gap: float


def min_trace(
    W: FloatArray, solver: str = "interior_point", tol: float | None = None
) -> tuple[FloatArray, DualityCertificate]:
    """Solve the program for `W` with a zero diagonal, to a gap of `tol` or near rounding."""
    y, X = np.zeros(len(W)), np.eye(len(W))
    coupled = np.flatnonzero(W.any(axis=1))
    if len(coupled):
        block, scale = np.ix_(coupled, coupled), np.abs(W).max()
        unit = W[block] / scale
        target = _RELATIVE_GAP * np.linalg.norm(unit, axis=1).sum() if tol is None else tol / scale
        y[coupled], X[block] = SOLVERS[solver](unit, target)
        y *= scale
    lower_bound = -float(np.vdot(W, X))
    gap = max(float(y.sum()) - lower_bound, 0.0)
    if gap > (_ACCEPTABLE_RELATIVE_GAP * y.sum() if tol is None else tol):
        warn(
            ConvergenceWarning(
                f"The minimum-trace solver stopped at a duality gap of {gap:.2g}, for a trace of "
                f"{y.sum():.6g}. The diagonal is feasible; raise tol if that gap will do."
            )
        )
    return y, DualityCertificate(X, lower_bound, gap)


def _interior_point(W: FloatArray, target_gap: float) -> tuple[FloatArray, FloatArray]:
    n = len(W)
    X = np.eye(n)
    y, Z_factor = _feasible_start(W)
    step = 0.5
    for _ in range(_MAX_ITER):
        stop_if_abandoned()
        gap = y.sum() + np.vdot(W, X)
        if gap <= target_gap:
            break
        # Aim lower after a long step, and back at the central path after a short one.
        barrier = gap / n * max(0.05, 0.6 * (1 - step) ** 1.2, 0.3 * target_gap / gap)
        direction = _newton_direction(X, inverse_from_factor(Z_factor), barrier)
        if direction is None:
            break
        dy, dX = direction
        y_step, factor = _longest_step(plus_diagonal(W, y), np.diag(dy))
        X_step, X_factor = _longest_step(X, dX)
        if factor is None or X_factor is None:
            break
        y, X, Z_factor = y + y_step * dy, X + X_step * dX, factor
        step = min(y_step, X_step)
    return y, X


def _feasible_start(W: FloatArray) -> tuple[FloatArray, FloatArray]:
    norms = np.linalg.norm(W, axis=1)
    y = 3 * norms + 0.1 * norms.mean()
    while (factor := cholesky(plus_diagonal(W, y))) is None:
        y = 2 * y
    return y, factor


def _newton_direction(
    X: FloatArray, Z_inverse: FloatArray, barrier: float
) -> tuple[FloatArray, FloatArray] | None:
    """A predictor and corrector toward ``Z X = barrier I``; None once rounding has taken over."""
    schur = cholesky(Z_inverse * X)
    if schur is None:
        return None
    dy_affine = solve_with_factor(schur, -np.ones(len(X)))
    dX_affine = _symmetrised(-X - (Z_inverse * dy_affine) @ X)
    dy = solve_with_factor(
        schur, barrier * np.diag(Z_inverse) - 1 - (Z_inverse * dX_affine) @ dy_affine
    )
    product = Z_inverse @ (dy[:, None] * X + dy_affine[:, None] * dX_affine)
    dX = _symmetrised(barrier * Z_inverse - X - product)
    np.fill_diagonal(dX, 0)
    return dy, dX


def _symmetrised(matrix: FloatArray) -> FloatArray:
    return (matrix + matrix.T) / 2


def _longest_step(matrix: FloatArray, change: FloatArray) -> tuple[float, FloatArray | None]:
    """A step that stays well inside the cone, and the Cholesky factor there."""
    for step in _STEPS:
        if cholesky(matrix + step * 1.05 * change) is not None:
            return step, cholesky(matrix + step * change)
    return 0.0, None


def _with_cvxpy(W: FloatArray, target_gap: float) -> tuple[FloatArray, FloatArray]:
    import cvxpy

    y = cvxpy.Variable(len(W))
    semidefinite = W + cvxpy.diag(y) >> 0
    problem = cvxpy.Problem(cvxpy.Minimize(cvxpy.sum(y)), [semidefinite])
    accuracy = max(0.1 * target_gap / len(W), 1e-11)
    problem.solve(solver="SCS", eps_abs=accuracy, eps_rel=0.0)
    if y.value is None:
        raise RuntimeError(f"cvxpy found no diagonal ({problem.status}). Use the default solver.")
    return made_feasible(W, np.asarray(y.value), np.asarray(semidefinite.dual_value))


def made_feasible(W: FloatArray, y: FloatArray, X: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Move a nearly feasible pair inside both cones, so that its gap is a true bound."""
    y = y + max(0.0, -np.linalg.eigvalsh(plus_diagonal(W, y))[0])
    X = _symmetrised(X)
    X = plus_diagonal(X, max(0.0, -np.linalg.eigvalsh(X)[0]))
    deviations = np.sqrt(np.diag(X))
    return y, X / np.outer(deviations, deviations)


SOLVERS: dict[str, Callable[[FloatArray, float], tuple[FloatArray, FloatArray]]] = {
    "interior_point": _interior_point,
    "cvxpy": _with_cvxpy,
}
