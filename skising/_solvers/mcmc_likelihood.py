"""Maximum likelihood by Monte Carlo, for any number of units.

The fit runs in stages. In each, a few replicas ascend independently from the same point, and their
averages are pooled. Once the parameters stop drifting, fresh chains from annealed starts test them:
the fit ends only if those match the data, so a hidden mode cannot pass. Otherwise what is left is
the bias that noisy steps cause, and the step size is cut.
"""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logit

from skising._distributions.annealing import tune_annealer
from skising._distributions.chains import SWEEPS_IN_ONE_MODE, Sampler, tally_chains
from skising._distributions.empirical import Statistics
from skising._kernels.energy import Energy
from skising._kernels.parallel import parallel_map
from skising._kernels.random import derive_seed, generator
from skising._solvers.likelihood import LikelihoodFit, LikelihoodProblem
from skising._solvers.mismatch import Tally, measure_mismatch
from skising._solvers.persistent_chains import Chains, WeightedChains
from skising._solvers.stochastic_ascent import Average, Preconditioner, Schedule, ascend
from skising._values import Rows

TOL = 0.7
MAX_ITER = 20_000

_N_REPLICAS = 4
_N_CHAINS = 512
_MAX_STEPS = 1600
_MAX_STEPS_ACROSS_MODES = 400
"""Errors in the modes' weights add up over a stage."""
_POLARISED = 0.25
"""Data with this share of their variance along one direction may well have separated modes."""
_EXACT_ROWS = 1e6
_MAX_SWEEPS = 16
_LEAST_STEP_SIZE = 5e-4
_MAX_CHECK_ROUNDS = 5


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
    sampler = _tune_sampler(energy, derive_seed(seed, "start"), n_jobs)
    history: list[tuple[float, float]] = []
    n_iter, last_drift, states = 0, np.inf, None
    if start is not None and refresh is None:
        z, passed = _check(problem, sampler, tol, derive_seed(seed, "start"), n_jobs)
        if passed:
            return LikelihoodFit(energy, True, 1, np.array([(0, z)]))
    has_modes = preconditioner.leading_eigenvalue > max(_POLARISED * energy.n_units, 4)
    while n_iter < max_iter:
        stage_seed, has_modes = derive_seed(seed, n_iter), has_modes or sampler.thin is None
        schedule = schedule._replace(n_steps=min(schedule.n_steps, max_iter - n_iter))
        stage = _Stage(problem, preconditioner, sampler, schedule, stage_seed, n_jobs)
        averages = stage.across_modes() if has_modes else stage.continuing(states)
        n_iter += schedule.n_steps
        energy, states = _pool(averages, problem, preconditioner), [a.states for a in averages]
        sampler = _tune_sampler(energy, stage_seed, n_jobs)
        tallies = [(a.coactivation, a.count_frequencies) for a in averages]
        n_rows = _rows_to_match(problem, sampler)
        mismatch = drift = measure_mismatch(problem, energy, tallies, n_rows)
        if refresh is not None:
            problem = replace(problem, statistics=refresh(energy))
            mismatch = measure_mismatch(problem, energy, tallies, n_rows)
        z, passed = mismatch.z, False
        is_settled = not mismatch.exceeds(tol) or z > 1.2 * last_drift
        last_drift = np.inf if is_settled else z
        if is_settled or n_iter >= max_iter:
            z, passed = _check(problem, sampler, tol, stage_seed, n_jobs)
        history.append((n_iter, z))
        if verbose:
            print(f"step {n_iter}: z = {z:.3g}, tol = {tol:.3g}", file=sys.stderr)
        if passed:
            return LikelihoodFit(energy, True, n_iter, np.array(history))
        if is_settled:
            schedule = _finer(schedule, z / tol, _sweeps_to_resolve(problem, sampler, tol))
        elif drift.exceeds(tol):
            longest = _MAX_STEPS_ACROSS_MODES if has_modes else _MAX_STEPS
            schedule = schedule._replace(n_steps=min(2 * schedule.n_steps, longest))
    return LikelihoodFit(energy, False, n_iter, np.array(history))


@dataclass(frozen=True, eq=False)
class _Stage:
    """The replicas' ascent from the parameters of `sampler`."""

    problem: LikelihoodProblem
    preconditioner: Preconditioner
    sampler: Sampler
    schedule: Schedule
    seed: int
    n_jobs: int | None

    def continuing(self, states: Sequence[Rows] | None) -> list[Average]:
        return self._run(Chains, states or self._starts(_N_CHAINS), self.schedule)

    def across_modes(self) -> list[Average]:
        """Each chain keeps to its mode, so many short chains weigh the modes best."""
        states = self._starts(_N_CHAINS * self.schedule.sweeps_per_step)
        return self._run(WeightedChains, states, self.schedule._replace(sweeps_per_step=1))

    def _starts(self, n_chains: int) -> list[Rows]:
        tasks = [(n_chains, derive_seed(self.seed, "states", k)) for k in range(_N_REPLICAS)]
        return [rows for rows, _ in parallel_map(self.sampler.starts, tasks, self.n_jobs)]

    def _run(self, kind: type[Chains], states: Sequence[Rows], schedule: Schedule) -> list[Average]:
        shared = (self.problem, self.preconditioner, self.sampler.annealer.energy, schedule)
        tasks = [(*shared, kind(rows, generator(self.seed, k))) for k, rows in enumerate(states)]
        return parallel_map(ascend, tasks, self.n_jobs)


def _first_schedule(problem: LikelihoodProblem) -> Schedule:
    """The jitter of the parameters grows with their number, and shrinks with the rows a step."""
    n_pairs = problem.statistics.n_units**2 / 2
    sweeps = int(np.clip(np.sqrt(n_pairs) / 28, 2, _MAX_SWEEPS))
    return Schedule(min(0.1, _N_CHAINS * sweeps / n_pairs), 100, sweeps)


def _finer(schedule: Schedule, shortfall: float, sweeps_to_resolve: float) -> Schedule:
    """After a failed check. The bias is proportional to the step size over the rows a step."""
    sweeps = min(2 * schedule.sweeps_per_step, _MAX_SWEEPS)
    cut = np.clip(2 * shortfall * schedule.sweeps_per_step / sweeps, 1.5, 4)
    n_steps = max(schedule.n_steps // 2, 100)
    if shortfall < 8:  # The next stage may be the last, so it must average the noise away too.
        needed = 2.2 * sweeps_to_resolve / (_N_REPLICAS * _N_CHAINS * sweeps)
        n_steps = int(np.clip(needed, schedule.n_steps if shortfall < 2 else n_steps, _MAX_STEPS))
    return Schedule(max(schedule.step_size / float(cut), _LEAST_STEP_SIZE), n_steps, sweeps)


def _sweeps_to_resolve(problem: LikelihoodProblem, sampler: Sampler, tol: float) -> float:
    """About how many sweeps, over all chains, bring the Monte Carlo noise in z below `tol`."""
    per_row = max(sampler.thin, 8) / 6 if sampler.thin else SWEEPS_IN_ONE_MODE
    return min(_rows_to_match(problem, sampler) / tol**2, 1e8) * per_row


def _rows_to_match(problem: LikelihoodProblem, sampler: Sampler) -> float:
    """The sample size that sets the unit of z. Where it is cheap, it is more than the data's."""
    cheap = np.clip(2e7 / problem.statistics.n_units**2, 2e4, 4e5) if sampler.thin else 2e3
    return float(max(problem.statistics.n_samples or _EXACT_ROWS, cheap))


def _starting_energy(problem: LikelihoodProblem, start: Energy | None) -> Energy:
    """Independent units by default: the quick inverses tend to start inside a runaway mode."""
    n_units = problem.statistics.n_units
    if start is None:
        return Energy(
            logit(problem.statistics.rates), np.zeros((n_units,) * 2), np.zeros(n_units + 1)
        )
    allowed = problem.penalty.allowed
    return start if allowed is None else start._replace(W=start.W * allowed)


def _tune_sampler(energy: Energy, seed: int, n_jobs: int | None) -> Sampler:
    annealer = tune_annealer(energy, derive_seed(seed, "annealer"), n_jobs)
    return Sampler.tune(annealer, annealer.draw(512, derive_seed(seed, "population"), n_jobs), seed)


def _pool(
    averages: list[Average], problem: LikelihoodProblem, preconditioner: Preconditioner
) -> Energy:
    b, W, potential = (
        np.mean(part, axis=0) for part in zip(*(a.energy for a in averages), strict=True)
    )
    if problem.penalty.l1 > 0:
        # Averaging blurs the zeros. A coupling is zero if the penalty has pull to spare for it.
        pull = np.abs(np.mean([a.subgradient + a.subgradient.T for a in averages], axis=0)) / 2
        removed = W * (np.abs(W) < preconditioner.pair_scale**2 * (problem.penalty.l1 - pull))
        b, W = b + removed @ problem.statistics.rates, W - removed
    return Energy(b, W, potential)


def _check(
    problem: LikelihoodProblem, sampler: Sampler, tol: float, seed: int, n_jobs: int | None
) -> tuple[float, bool]:
    """Run fresh chains for as long as it takes to tell whether z is within `tol`."""
    tallies: list[Tally] = []
    n_sweeps = int(_sweeps_to_resolve(problem, sampler, tol) / 64)
    n_rows = _rows_to_match(problem, sampler)
    for round_ in range(_MAX_CHECK_ROUNDS + 1):
        seeds = [derive_seed(seed, "check", round_, k) for k in range(max(8, len(tallies)))]
        tallies += parallel_map(tally_chains, [(sampler, n_sweeps, s) for s in seeds], n_jobs)
        mismatch = measure_mismatch(problem, sampler.annealer.energy, tallies, n_rows)
        if mismatch.exceeds(tol):
            break
        if mismatch.noise.max() <= 0.7 * tol**2:
            return mismatch.z, mismatch.z <= tol
    return max(mismatch.z, float(np.sqrt(mismatch.noise.max()))), False
