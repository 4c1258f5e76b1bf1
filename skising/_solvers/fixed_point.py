"""The one driver that solves ``x = F(x)`` for every mean-field method.

Residuals are measured on ``asinh(x)``, which makes them relative for large variables.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from skising._kernels.parallel import parallel_map, stop_if_abandoned
from skising._kernels.random import generator
from skising._values import FloatArray, Moments

SOLVERS = ("anderson", "damped")

_FIRST_RATE = 0.1
_HANDOVERS = (np.inf, 1e-1, 1e-2, 1e-4)
"""The residuals at which acceleration is tried, each time from the damped iteration's own path."""
_MEMORY = 6
_PATIENCE = 6
_SAME_SOLUTION = 1e-3


class FixedPoint(NamedTuple):
    """One solution of a method's equations.

    Attributes
    ----------
    mean : ndarray of shape (n_units,)
        The magnetisations.
    covariance : ndarray of shape (n_units, n_units)
        The method's linear response there.
    free_energy : float
        Minus the method's estimate of log Z, for couplings with a zero diagonal.
    stable : bool
        Whether the solution is a local minimum of the free energy.
    """

    mean: FloatArray
    covariance: FloatArray
    free_energy: float
    stable: bool

    @property
    def moments(self) -> Moments:
        """`mean` and `covariance` together."""
        return Moments(self.mean, self.covariance)


class Equations(Protocol):
    """A method's equations for given fields and couplings, over a flat vector of variables."""

    def start(self, m: FloatArray) -> FloatArray:
        """Variables inside the domain that stand for magnetisations `m`."""

    def update(self, x: FloatArray) -> FloatArray | None:
        """``F(x)``, or None outside the domain."""

    def solution(self, x: FloatArray) -> FixedPoint:
        """What the method predicts at `x`, which is inside the domain."""


class Outcome(NamedTuple):
    """Where one run ended."""

    solution: FixedPoint
    x: FloatArray
    residual: float
    n_iter: int
    converged: bool


@dataclass(frozen=True)
class Settings:
    solver: str = "anderson"
    tol: float = 1e-10
    max_iter: int = 5000


def solve(equations: Equations, m: FloatArray, settings: Settings) -> Outcome:
    """Find the fixed point that the damped iteration reaches from magnetisations `m`.

    Anderson's extrapolation also converges to saddles, which the damped iteration leaves. So it is
    dropped at any sign of one, and tried again further along the damped path.
    """
    path = _DampedPath(equations, equations.start(m), settings.max_iter)
    for handover in _HANDOVERS if settings.solver == "anderson" else ():
        if path.point.residual <= handover < np.inf:
            continue
        path.advance_to(max(handover, settings.tol))
        if path.point.residual <= settings.tol:
            break
        point = _extrapolate(path, settings.tol)
        if point is not None and (solution := equations.solution(point.x)).stable:
            return Outcome(solution, point.x, point.residual, path.n_iter, True)
    path.advance_to(settings.tol)
    x, residual = path.point.x, path.point.residual
    return Outcome(equations.solution(x), x, residual, path.n_iter, residual <= settings.tol)


def distinct_solutions(
    equations: Equations,
    first: FixedPoint,
    starts: Sequence[FloatArray],
    settings: Settings,
    n_jobs: int | None,
) -> list[FixedPoint]:
    """`first`, then the other solutions that `starts` converge to, by rising free energy."""
    found = [first]
    threshold = max(_SAME_SOLUTION, 100 * settings.tol)
    tasks = [(equations, m, settings) for m in starts]
    for solution in parallel_map(_converged_solution, tasks, n_jobs):
        if solution and all(np.abs(solution.mean - s.mean).max() > threshold for s in found):
            found.append(solution)
    return [first, *sorted(found[1:], key=lambda solution: solution.free_energy)]


def spread_starts(J: FloatArray, n_starts: int, seed: int) -> list[FloatArray]:
    """Opposite pairs of magnetisations: along the leading mode of `J`, then at random."""
    if n_starts == 0:
        return []
    leading = np.linalg.eigh(J)[1][:, -1]
    draws = generator(seed, "starts").normal(size=(n_starts // 2, len(J)))
    directions = [0.99 * np.sign(leading), *np.tanh(2 * draws)]
    return [sign * m for m in directions for sign in (1, -1)][:n_starts]


def _converged_solution(
    equations: Equations, m: FloatArray, settings: Settings
) -> FixedPoint | None:
    outcome = solve(equations, m, settings)
    return outcome.solution if outcome.converged else None


class _Point(NamedTuple):
    x: FloatArray
    image: FloatArray
    pull: FloatArray
    """``asinh(image) - asinh(x)``."""
    residual: float


class _DampedPath:
    """The paper's ``x ← (1 - α) x + α F(x)``: α grows by 5%, or falls tenfold if the residual rose.

    A residual that rises without turning is leaving a saddle. Cutting α there would stall the run.
    """

    def __init__(self, equations: Equations, x: FloatArray, max_iter: int) -> None:
        self.equations, self.max_iter = equations, max_iter
        self.n_iter, self.rate = 0, _FIRST_RATE
        point = self.evaluate(x)
        if point is None:
            raise ValueError(
                "The couplings are too large for the method's equations. Scale J down."
            )
        self.point = point

    def evaluate(self, x: FloatArray) -> _Point | None:
        stop_if_abandoned()
        self.n_iter += 1
        image = self.equations.update(x)
        if image is None or not np.isfinite(image).all():
            return None
        pull = np.arcsinh(image) - np.arcsinh(x)
        return _Point(x, image, pull, float(np.abs(pull).max(initial=0)))

    def advance_to(self, residual: float) -> None:
        while self.point.residual > residual and self.n_iter < self.max_iter:
            old = self.point
            new = self.evaluate(old.x + self.rate * (old.image - old.x))
            if new is None or _overshot(old.pull, new.pull):
                self.rate = max(self.rate / 10, 1e-12)
            else:
                self.rate = min(self.rate * 1.05, 1.0)
            self.point = new or old


def _overshot(old: FloatArray, new: FloatArray) -> bool:
    before, after = np.linalg.norm(old), np.linalg.norm(new)
    return bool(after > before and old @ new < 0.9 * before * after)


def _extrapolate(path: _DampedPath, tol: float) -> _Point | None:
    """Anderson acceleration from the path's current point; None if it loses its way."""
    point, z = path.point, np.arcsinh(path.point.x)
    history: deque[tuple[FloatArray, FloatArray]] = deque(maxlen=_MEMORY)
    best, n_stalled = point.residual, 0
    while n_stalled < _PATIENCE and path.n_iter < path.max_iter:
        step = _anderson_step(point.pull, history)
        new = path.evaluate(np.sinh(z + step)) if np.abs(step).max() < 50 else None
        if new is None or new.residual <= tol:
            return new
        change = new.pull - point.pull
        if step @ change >= 0:  # The pull grows along the step: this direction repels.
            return None
        length = np.linalg.norm(change)
        history.append(((step + change) / length, change / length))
        point, z = new, z + step
        best, n_stalled = (new.residual, 0) if new.residual < 0.9 * best else (best, n_stalled + 1)
    return None


def _anderson_step(
    pull: FloatArray, history: Sequence[tuple[FloatArray, FloatArray]]
) -> FloatArray:
    """`history` holds the recent changes of the image and of the pull."""
    if not history:
        return pull
    gram = np.array([[a @ b for _, b in history] for _, a in history])
    overlaps = np.array([change @ pull for _, change in history])
    weights = np.linalg.solve(gram + 1e-8 * np.eye(len(gram)), overlaps)
    step = pull.copy()
    for weight, (image_change, _) in zip(weights, history, strict=True):
        step -= weight * image_change
    return step
