"""Maximum likelihood by Monte Carlo: stages of stochastic ascent, each tested on fresh rows.

A search for modes comes before each test. Once it finds some, the chains of the next stage jump
between them, or reach them under an umbrella. The fit ends only when a test matches the data, so a
hidden mode cannot pass.
"""

import sys

import numpy as np

from skising._runtime.seeds import derive_seed
from skising._solvers.likelihood.monte_carlo.family import Family
from skising._solvers.likelihood.monte_carlo.line_search import balance_modes, has_run_away, retreat
from skising._solvers.likelihood.monte_carlo.point import Point, Test
from skising._solvers.likelihood.monte_carlo.stage import Effort, run_stage
from skising._solvers.newton import Minimum
from skising._values import FloatArray

TOL = 0.7
MAX_ITER = 20_000

_FIRST_TEST_ROWS = 8192
_MAX_NOISE = 1.5
"""In a test that passes, as a share of tol²."""
_MAX_SLOPE = 0.1
"""In nats a row for the length of the last stage, as a share of tol². z alone misses a slow climb,
as toward pairs that never fire together."""
_NEAR = 4
"""From within this many times tol, as a warm start often is, one stage can pass."""
_FAST, _FINE, _DELICATE = 0.12, 0.07, 0.035
"""Step sizes: for parameters that still move, for settled ones, and beside a runaway mode."""
_NEAR_STEPS, _FIRST_STEPS, _MAX_STEPS = 80, 120, 600
_MOST_IDLE_WORK = 1e10
"""In a test, or in a stage that follows no clear gain. About half a minute on one core."""
_PATIENCE_WORK, _PATIENCE_STAGES = 2.5e10, 2
"""A fit has stalled after both this many operations and this many stages with no clear gain."""


def ascend(
    family: Family,
    theta: FloatArray,
    *,
    seed: int,
    tol: float = TOL,
    min_iter: int = 0,
    max_iter: int = MAX_ITER,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> Minimum:
    """Climb from `theta` until the penalised gradient's root-mean-square z is within `tol`."""
    effort, stage = Effort(_FIRST_STEPS, max(512.0, 4 * len(theta) ** 0.5), _FAST), None
    n_iter, history, progress = 0, [], _Progress(theta)
    point = before = Point.at(family, theta, seed, n_jobs)
    first_rows, is_delicate = 0.0, False
    while True:
        test_seed = derive_seed(seed, n_iter, "test")
        test = point.test(max(first_rows, _FIRST_TEST_ROWS), test_seed, n_jobs)
        if ran_away := has_run_away(test, before.theta):
            test = retreat(test, before.theta, test_seed, n_jobs)
        if (ran_away or is_delicate) and test.signal.max() > tol**2:
            test = balance_modes(test, test_seed, n_jobs)
        point, test = test.point, _decide(test, effort.n_rows, tol, test_seed, n_jobs)
        is_sure = _shortfall_of_rows(test, tol) <= 1
        z = float(np.sqrt(max(test.signal.max(), 0 if is_sure else test.noise.max(), 0)))
        history.append((n_iter, z))
        if verbose:
            print(f"step {n_iter}: z = {z:.3g}, tol = {tol:.3g}", file=sys.stderr)
        if stage is not None:  # A start matches the rates, so its z can flatter it.
            progress.record(point.theta, z, (effort.n_rows + test.n_rows) * point.sampler.cost)
        passes = is_sure and z <= tol and n_iter >= min_iter and not point.misses_a_mode
        climbs = passes and test.least_slope(point.theta - before.theta) > _MAX_SLOPE * tol**2
        if n_iter >= max_iter or (passes and (progress.has_stalled or not climbs)):
            return Minimum(point.theta, passes, max(n_iter, 1), np.array(history))
        if progress.has_stalled:
            history.append((n_iter, progress.z))
            return Minimum(progress.theta, False, n_iter, np.array(history), True)
        if is_delicate := (ran_away or is_delicate) and z < 2 * _NEAR * tol:
            effort = _delicate(effort)
        elif stage is not None:
            drift = test.mean_squares(stage.drift + point.target - before.target)
            lag = np.sqrt(max(np.max(drift - test.noise * test.n_rows / effort.n_rows), 0))
            # Modes that leave the fit near the data weigh little, and fast steps would set it back.
            found_modes = before.mixes and not point.mixes and z > _NEAR * tol
            # Steps that cycle through a runaway mode lag too, but get no further uphill.
            is_uphill = test.slope(point.theta - before.theta) > 0
            lags = is_uphill and lag > min(z / 2, max(z / 4, 2 * tol))
            is_moving = found_modes or climbs or lags
            effort = _longer(effort) if is_moving else _finer(effort, test, tol)
        elif test.signal.max() < (_NEAR * tol) ** 2:
            effort = _finer(effort._replace(n_steps=_NEAR_STEPS), test, tol)
        n_steps = min(effort.n_steps, max_iter - n_iter)
        affordable = progress.affordable_work / (point.sampler.cost * n_steps)
        rows_a_step = min(effort.rows_a_step, max(affordable, 512))
        effort = effort._replace(n_steps=n_steps, rows_a_step=rows_a_step)
        stage_seed, before, n_iter = derive_seed(seed, n_iter), point, n_iter + n_steps
        # A test far shorter than its stage can miss the rare bursts that the stage has fitted.
        first_rows = float(np.clip(_rows_within(test, tol), effort.n_rows / 24, effort.n_rows / 6))
        is_far = z > (tol if stage else _NEAR * tol)
        stage = run_stage(test, effort, stage_seed, n_jobs)
        point = Point.at(family, stage.theta, stage_seed, n_jobs, stage.states, before, is_far)


def _longer(effort: Effort) -> Effort:
    """For parameters that still move."""
    n_steps = min(int(1.6 * effort.n_steps), _MAX_STEPS)
    return Effort(n_steps, 1.3 * effort.rows_a_step, _FAST, effort.has_settled)


def _finer(effort: Effort, test: Test, tol: float) -> Effort:
    """For settled ones."""
    n_steps, shortfall = effort.n_steps, np.sqrt(max(test.signal.max(), 0)) / tol
    wanted = effort.rows_a_step * float(np.clip(shortfall, 1.3, 5))
    # The noise may lie along one slow direction, where luck counts. Cheap rows buy a margin.
    enough = (4 if test.point.mixes else 3) * _rows_within(test, tol) / n_steps
    if shortfall < _NEAR or enough < 16 * effort.rows_a_step:
        # Short steps keep some of the start, which is worth keeping if it nearly passed.
        doubt = np.sqrt(np.max(np.abs(test.signal) + test.stderr)) / tol
        step_size = _FINE * float(np.clip(doubt / 2.5, 0.5, 1))
        return Effort(n_steps, max(wanted, enough), step_size, has_settled=True)
    # A stage that is too short to pass only prepares the last one, and should cost far less.
    return Effort(n_steps, min(wanted, enough / 4.5), _FAST, has_settled=True)


def _delicate(effort: Effort) -> Effort:
    """For a fit that rests on a rare runaway mode, which the noise of usual steps would wreck."""
    growth = max(2 * effort.step_size / _DELICATE, 2)
    return Effort(_FIRST_STEPS, growth * effort.rows_a_step, _DELICATE, has_settled=True)


def _rows_within(test: Test, tol: float) -> float:
    """How many rows have a noise of `tol`."""
    return float(test.n_rows * test.noise.max() / tol**2)


def _decide(test: Test, stage_rows: float, tol: float, seed: int, n_jobs: int | None) -> Test:
    """Draw rows until it is clear whether z is within `tol`, or that it would take too many."""
    most_rows = max(stage_rows, _MOST_IDLE_WORK / test.point.sampler.cost)
    if 1.5 * stage_rows < _rows_within(test, tol):  # The stage's own noise will fail it.
        return test
    while (shortfall := _shortfall_of_rows(test, tol)) > 1:
        # Once a test has cost half a stage, another stage is the better way to settle doubt.
        margin = 1.5 * test.stderr * (test.n_rows < stage_rows / 2)
        has_failed = np.any(test.signal - margin > tol**2)
        if has_failed or test.n_rows > most_rows:
            break
        more = test.n_rows * np.clip(1.1 * shortfall - 1, 0.3, 1)
        test = test.extended(more, derive_seed(seed, int(test.n_rows)), n_jobs)
    return test


def _shortfall_of_rows(test: Test, tol: float) -> float:
    """At most 1 once the test is precise enough to pass: z² is then surely below twice tol²."""
    room = 2 * tol**2 - np.clip(test.signal, 0, tol**2)
    # A test that happens on few bursts understates both their weight and its own noise.
    margin = (4 if test.point.has_bursts else 1.5) * test.stderr
    return float(max(test.noise.max() / _MAX_NOISE / tol**2, np.max(margin / room)))


class _Progress:
    """The best parameters so far, and the effort since the last clear gain."""

    def __init__(self, theta: FloatArray) -> None:
        self.theta, self.z, self.affordable_work = theta, np.inf, _MOST_IDLE_WORK
        self._mark, self._work, self._n_stages = np.inf, 0.0, 0

    def record(self, theta: FloatArray, z: float, work: float) -> None:
        """A long stage must gain more than a short one, and only a gain earns a longer one."""
        self._work, self._n_stages = self._work + work, self._n_stages + 1
        if z < (0.8 if work < _MOST_IDLE_WORK else 0.67) * self._mark:
            self._mark, self._work, self._n_stages = z, 0.0, 0
            self.affordable_work = max(_MOST_IDLE_WORK, 5 * work)
        else:
            self.affordable_work = max(_MOST_IDLE_WORK, work / 2)
        if z < self.z:
            self.theta, self.z = theta, z

    @property
    def has_stalled(self) -> bool:
        return self._work > _PATIENCE_WORK and self._n_stages >= _PATIENCE_STAGES
