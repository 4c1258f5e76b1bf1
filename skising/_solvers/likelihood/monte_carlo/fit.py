"""Maximum likelihood by Monte Carlo, for any number of units.

The fit runs in stages. Once the parameters stop drifting, fresh chains test them: the fit ends only
if those match the data, so a hidden mode cannot pass. Otherwise what is left is the bias that noisy
steps cause, and the step size is cut.

With shared input, the optimum itself can owe its correlations to rare, distant modes. A ladder
weighs them if their counts of active units tell them apart. Otherwise no affordable run can: the
tests then stall, and the fit retreats from those modes.
"""

import sys
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from skising._data.patterns import Statistics
from skising._kernels.ising.energy import Energy
from skising._runtime.seeds import derive_seed
from skising._solvers.likelihood.monte_carlo.fresh_check import (
    check,
    fresh_sampler,
    is_cheap_to_anneal,
    rows_to_match,
    sweeps_to_resolve,
)
from skising._solvers.likelihood.monte_carlo.mismatch import measure_mismatch
from skising._solvers.likelihood.monte_carlo.stage import N_CHAINS, N_REPLICAS, Stage, pool
from skising._solvers.likelihood.monte_carlo.stochastic_ascent import Preconditioner, Schedule
from skising._solvers.likelihood.objective import LikelihoodFit, LikelihoodProblem

TOL = 0.7
MAX_ITER = 20_000

_MAX_STEPS = 1600
_MAX_STEPS_ACROSS_MODES = 400
"""Errors in the modes' weights add up over a stage."""
_POLARISED = 0.25
"""Data with this share of their variance along one direction may well have separated modes."""
_MAX_SWEEPS = 16
_RELAXATION = 8.0
"""The sum of step sizes over which the well-conditioned directions settle."""
_LEAST_STEP_SIZE = 5e-4
_PATIENCE_UPDATES, _PATIENCE_CHECKS = 1.5e10, 2
"""A fit has stalled after both this much work and this many tests with no clear gain."""
_RETREATS = (1.0, 0.97, 0.93, 0.85, 0.7)


class _Tested(NamedTuple):
    z: float
    energy: Energy


def fit_by_mcmc(
    problem: LikelihoodProblem,
    *,
    seed: int,
    tol: float = TOL,
    max_iter: int = MAX_ITER,
    start: Energy | None = None,
    n_jobs: int | None = None,
    verbose: int = 0,
    refresh: Callable[[Energy], Statistics] | None = None,
) -> LikelihoodFit:
    """Ascend until the root-mean-square z of the penalised gradient is at most `tol`.

    z is in units of the data's sampling error. `refresh` gives new target statistics after each
    stage, for data with missing entries.
    """
    preconditioner, schedule = Preconditioner.of(problem), _first_schedule(problem)
    energy = _starting_energy(problem, start)
    sampler = fresh_sampler(energy, derive_seed(seed, "start"), n_jobs)
    if start is not None and refresh is None:
        z, passed = check(problem, sampler, tol, derive_seed(seed, "start"), n_jobs)
        if passed:
            return LikelihoodFit(energy, True, 1, np.array([(0, z)]))
    history: list[tuple[float, float]] = []
    n_iter, last_drift, states, progress = 0, np.inf, None, _Progress(energy)
    has_modes = preconditioner.leading_eigenvalue > max(_POLARISED * energy.n_units, 4)
    while n_iter < max_iter:
        stage_seed, has_modes = derive_seed(seed, n_iter), has_modes or sampler.thin is None
        schedule = schedule._replace(n_steps=min(schedule.n_steps, max_iter - n_iter))
        stage = Stage(problem, preconditioner, sampler, schedule, stage_seed, n_jobs)
        if ladder := stage.find_ladder():
            (averages, energy), states = stage.on_ladder(ladder), None
        else:
            weighs_modes = has_modes and is_cheap_to_anneal(sampler)
            averages = stage.across_modes() if weighs_modes else stage.continuing(states)
            energy, states = pool(averages, problem, preconditioner), [a.states for a in averages]
        n_iter += schedule.n_steps
        progress.spend(schedule)
        sampler = fresh_sampler(energy, stage_seed, n_jobs)
        tallies = [(a.coactivation, a.count_frequencies) for a in averages]
        n_rows = rows_to_match(problem, sampler)
        mismatch = drift = measure_mismatch(problem, energy, tallies, n_rows)
        if refresh is not None:
            problem = replace(problem, statistics=refresh(energy))
            mismatch = measure_mismatch(problem, energy, tallies, n_rows)
        z, passed = mismatch.z, False
        # Rates lag while couplings grow, so z can rise in a stage that is too short to settle.
        has_had_time = schedule.n_steps * schedule.step_size >= _RELAXATION
        is_settled = not mismatch.exceeds(tol) or (has_had_time and z > 1.2 * last_drift)
        last_drift = np.inf if is_settled else z
        if is_settled or n_iter >= max_iter or progress.is_overdue:
            z, passed = check(problem, sampler, tol, stage_seed, n_jobs)
            progress.record(_Tested(z, energy))
        history.append((n_iter, z))
        if verbose:
            print(f"step {n_iter}: z = {z:.3g}, tol = {tol:.3g}", file=sys.stderr)
        if passed:
            return LikelihoodFit(energy, True, n_iter, np.array(history))
        if progress.has_stalled:
            z, energy = _retreat(replace(stage, problem=problem), progress.best, tol)
            return LikelihoodFit(energy, False, n_iter, np.array([*history, (n_iter, z)]), True)
        if is_settled:
            schedule = _finer(schedule, z / tol, sweeps_to_resolve(problem, sampler, tol))
        elif drift.exceeds(tol):
            longest = _MAX_STEPS_ACROSS_MODES if has_modes else _MAX_STEPS
            schedule = schedule._replace(n_steps=min(2 * schedule.n_steps, longest))
    return LikelihoodFit(energy, False, n_iter, np.array(history))


class _Progress:
    """The best parameters that were tested, and the effort since the last clear gain."""

    def __init__(self, start: Energy) -> None:
        self.best, self._n_updates, self._n_checks = _Tested(np.inf, start), 0.0, 0

    def spend(self, schedule: Schedule) -> None:
        n_rows = N_REPLICAS * N_CHAINS * schedule.sweeps_per_step * schedule.n_steps
        self._n_updates += n_rows * self.best.energy.n_units

    def record(self, tested: _Tested) -> None:
        self._n_checks += 1
        if tested.z < 0.8 * self.best.z:
            self._n_updates, self._n_checks = 0.0, 0
        self.best = min(self.best, tested, key=lambda candidate: candidate.z)

    @property
    def is_overdue(self) -> bool:
        return self._n_updates > _PATIENCE_UPDATES

    @property
    def has_stalled(self) -> bool:
        return self.is_overdue and self._n_checks >= _PATIENCE_CHECKS


def _retreat(stage: Stage, best: _Tested, tol: float) -> _Tested:
    """Weaken the couplings and refit the fields until chains mix, unless that spoils the fit."""
    problem, (b, W, potential), n_jobs = stage.problem, best.energy, stage.n_jobs
    frozen = stage.preconditioner.for_fields_alone()
    for k, share in enumerate(_RETREATS):
        seed = derive_seed(stage.seed, "retreat", k)
        energy = Energy(b + (1 - share) * W @ problem.statistics.rates, share * W, potential)
        sampler, schedule = fresh_sampler(energy, seed, n_jobs), Schedule(0.1, 200, 4)
        averages = Stage(problem, frozen, sampler, schedule, seed, n_jobs).continuing(None)
        energy = pool(averages, problem, frozen)
        sampler = fresh_sampler(energy, seed, n_jobs)
        if sampler.mixes and sampler.is_reliable:
            z, _ = check(problem, sampler, tol, seed, n_jobs)
            return _Tested(z, energy) if z < 1.2 * best.z else best
    return best


def _first_schedule(problem: LikelihoodProblem) -> Schedule:
    """The jitter of the parameters grows with their number, and shrinks with the rows a step."""
    n_pairs = problem.statistics.n_units**2 / 2
    sweeps = int(np.clip(np.sqrt(n_pairs) / 28, 2, _MAX_SWEEPS))
    step_size = float(np.clip(N_CHAINS * sweeps / n_pairs, 0.04, 0.1))
    return Schedule(step_size, round(10 / step_size), sweeps)


def _finer(schedule: Schedule, shortfall: float, n_resolving: float) -> Schedule:
    """After a failed check. The bias is proportional to the step size over the rows a step."""
    sweeps = min(2 * schedule.sweeps_per_step, _MAX_SWEEPS)
    cut = np.clip(2 * shortfall * schedule.sweeps_per_step / sweeps, 1.5, 4)
    step_size = max(schedule.step_size / float(cut), _LEAST_STEP_SIZE)
    # Small steps need many to shed the last stage's bias.
    n_steps = max(schedule.n_steps // 2, 100, round(_RELAXATION / 3 / step_size))
    if shortfall < 8:  # The next stage may be the last, so it must average the noise away too.
        needed = 3.5 * n_resolving / (N_REPLICAS * N_CHAINS * sweeps)
        n_steps = max(n_steps, int(needed), schedule.n_steps if shortfall < 2 else 0)
    return Schedule(step_size, min(n_steps, _MAX_STEPS), sweeps)


def _starting_energy(problem: LikelihoodProblem, start: Energy | None) -> Energy:
    """Independent units by default: the quick inverses tend to start inside a runaway mode."""
    n_units = problem.statistics.n_units
    if start is None:
        return Energy(
            logit(problem.statistics.rates), np.zeros((n_units,) * 2), np.zeros(n_units + 1)
        )
    allowed = problem.penalty.allowed
    return start if allowed is None else start._replace(W=start.W * allowed)
