"""The one driver that solves ``x = F(x)`` for every mean-field method.

Residuals are measured on ``asinh(x)``, which makes them relative for large variables.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol, TypeAlias, runtime_checkable

import numpy as np

from skising._runtime.parallel import parallel_map, stop_if_abandoned
from skising._runtime.seeds import generator
from skising._solvers.cholesky import plus_diagonal
from skising._values import FloatArray, Moments

Update: TypeAlias = Callable[[FloatArray], FloatArray | None]

SOLVERS = ("anderson", "damped")

_FIRST_RATE = 0.1
_HANDOVERS = (np.inf, 1e-1, 1e-2, 1e-4)
"""The residuals at which acceleration is tried, each time from the damped iteration's own path."""
_MEMORY = 6
_PATIENCE = 8
_MOST_LOCAL_STEPS = 300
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


class LocalModel(NamedTuple):
    """What one factorisation at an anchor gives."""

    update: Update
    """Equal to F to first order around the anchor."""
    solution: Callable[[], FixedPoint]
    """The prediction at the anchor."""


@runtime_checkable
class CostlyEquations(Protocol):
    """Equations whose update factorises a matrix, and that have a cheap local model of it."""

    def near(self, anchor: FloatArray) -> LocalModel | None:
        """None outside the domain."""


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
    budget, tol = _Budget(settings.max_iter), settings.tol
    path = _DampedPath(equations, equations.start(m), budget)
    for handover in _HANDOVERS if settings.solver == "anderson" else ():
        if handover < np.inf and not path.advance_to(max(handover, tol)):
            continue
        outcome = (
            _by_newton(equations, path.x, tol, budget)
            if isinstance(equations, CostlyEquations)
            else _by_anderson(equations, path.x, tol, budget)
        )
        if outcome and outcome.solution.stable:
            return outcome
    path.advance_to(tol)
    residual = path.point.residual
    return Outcome(equations.solution(path.x), path.x, residual, budget.used, residual <= tol)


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


def _point(update: Update, x: FloatArray) -> _Point | None:
    stop_if_abandoned()
    image = update(x)
    if image is None or not np.isfinite(image).all():
        return None
    pull = np.arcsinh(image) - np.arcsinh(x)
    return _Point(x, image, pull, float(np.abs(pull).max(initial=0)))


@dataclass
class _Budget:
    """Counts the evaluations of F."""

    limit: int
    used: int = 0

    def spend(self) -> bool:
        if self.used >= self.limit:
            return False
        self.used += 1
        return True


class _DampedPath:
    """The paper's ``x ← (1 - α) x + α F(x)``: α grows by 5%, or falls tenfold if the residual rose.

    A residual that rises without turning is leaving a saddle. Cutting α there would stall the run.
    """

    def __init__(self, equations: Equations, x: FloatArray, budget: _Budget) -> None:
        self.x, self._update, self._budget, self._rate = x, equations.update, budget, _FIRST_RATE

    @cached_property
    def point(self) -> _Point:
        self._budget.spend()
        point = _point(self._update, self.x)
        if point is None:
            raise ValueError(
                "The couplings are too large for the method's equations. Scale J down."
            )
        return point

    def advance_to(self, residual: float) -> bool:
        """Iterate until the residual is that small, and say whether that took any step."""
        start = self.point
        while self.point.residual > residual and self._budget.spend():
            old = self.point
            new = _point(self._update, old.x + self._rate * (old.image - old.x))
            if new is None or _overshot(old.pull, new.pull):
                self._rate = max(self._rate / 10, 1e-12)
            else:
                self._rate = min(self._rate * 1.05, 1.0)
            self.point = new or old
        self.x = self.point.x
        return self.point is not start


def _overshot(old: FloatArray, new: FloatArray) -> bool:
    before, after = np.linalg.norm(old), np.linalg.norm(new)
    return bool(after > before and old @ new < 0.9 * before * after)


def _by_anderson(
    equations: Equations, x: FloatArray, tol: float, budget: _Budget
) -> Outcome | None:
    start = _point(equations.update, x) if budget.spend() else None
    point = start and _extrapolate(equations.update, start, tol, budget)
    return point and Outcome(
        equations.solution(point.x), point.x, point.residual, budget.used, True
    )


def _by_newton(
    equations: CostlyEquations, x: FloatArray, tol: float, budget: _Budget
) -> Outcome | None:
    """Move to the fixed point of each local model in turn."""
    earlier = np.inf
    while budget.spend() and (model := equations.near(x)):
        point = _point(model.update, x)
        if point is None or point.residual > 0.9 * earlier:
            break
        if point.residual <= tol:
            return Outcome(model.solution(), x, point.residual, budget.used, True)
        earlier = point.residual
        wanted = max(0.03 * min(earlier, 1) ** 2, 0.3 * tol)
        point = _extrapolate(model.update, point, wanted, _Budget(_MOST_LOCAL_STEPS))
        if point is None:
            break
        x = point.x
    return None


def _extrapolate(update: Update, point: _Point, tol: float, budget: _Budget) -> _Point | None:
    """Anderson acceleration; None if it loses its way."""
    z, n_steps = np.arcsinh(point.x), 0
    image_changes, changes = np.zeros((2, _MEMORY, len(z)))
    gram = np.zeros((_MEMORY, _MEMORY))
    best, n_stalled = point.residual, 0
    while point.residual > tol:
        weights = np.linalg.solve(plus_diagonal(gram, 1e-8), changes @ point.pull)
        step = point.pull - weights @ image_changes
        if n_stalled >= _PATIENCE or np.abs(step).max() > 50 or not budget.spend():
            return None
        new = _point(update, np.sinh(z + step))
        if new is None or new.residual <= tol:
            return new
        change = new.pull - point.pull
        if step @ change >= 0:  # The pull grows along the step: this direction repels.
            return None
        slot, length = n_steps % _MEMORY, np.linalg.norm(change)
        image_changes[slot], changes[slot] = (step + change) / length, change / length
        gram[slot] = gram[:, slot] = changes @ changes[slot]
        point, z, n_steps = new, z + step, n_steps + 1
        best, n_stalled = (new.residual, 0) if new.residual < 0.9 * best else (best, n_stalled + 1)
    return point
