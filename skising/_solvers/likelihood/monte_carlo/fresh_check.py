"""Testing a Monte Carlo fit with fresh chains, whose annealed starts reveal any hidden mode."""

import numpy as np

from skising._distributions.ising.monte_carlo.annealing import tune_annealer
from skising._distributions.ising.monte_carlo.chains import (
    SWEEPS_IN_ONE_MODE,
    Sampler,
    tally_chains,
)
from skising._kernels.ising.energy import Energy
from skising._runtime.parallel import parallel_map
from skising._runtime.seeds import derive_seed
from skising._solvers.likelihood.monte_carlo.mismatch import Tally, measure_mismatch
from skising._solvers.likelihood.objective import LikelihoodProblem

_EXACT_ROWS = 1e6
_MAX_ROUNDS = 6
_COSTLY_UPDATES = 1e5
_LADDER_SWEEPS = 2
"""For each row's worth of accuracy: a ladder spends nearly half its rows on rare counts."""


def fresh_sampler(energy: Energy, seed: int, n_jobs: int | None) -> Sampler:
    annealer = tune_annealer(energy, derive_seed(seed, "annealer"), n_jobs)
    return Sampler.tune(annealer, annealer.draw(512, derive_seed(seed, "population"), n_jobs), seed)


def is_cheap_to_anneal(sampler: Sampler) -> bool:
    """Whether thousands of chains can each have an annealed start of their own."""
    return sampler.annealer.updates_per_particle <= _COSTLY_UPDATES


def rows_to_match(problem: LikelihoodProblem, sampler: Sampler) -> float:
    """The sample size that sets the unit of z. Where it is cheap, it is more than the data's."""
    cheap = np.clip(2e7 / problem.statistics.n_units**2, 2e4, 4e5) if sampler.mixes else 2e3
    return float(max(problem.statistics.n_samples or _EXACT_ROWS, cheap))


def sweeps_to_resolve(problem: LikelihoodProblem, sampler: Sampler, tol: float) -> float:
    """About how many sweeps, over all chains, bring the Monte Carlo noise in z below `tol`."""
    plain = max(sampler.thin, 8) / 6 if sampler.thin else SWEEPS_IN_ONE_MODE
    per_row = _LADDER_SWEEPS if sampler.ladder else plain
    return min(rows_to_match(problem, sampler) / tol**2, 1e8) * per_row


def check(
    problem: LikelihoodProblem, sampler: Sampler, tol: float, seed: int, n_jobs: int | None
) -> tuple[float, bool]:
    """Run chains until it is clear whether z is within `tol`. Return z, or its noise if larger."""
    tallies: list[Tally] = []
    n_sweeps = int(sweeps_to_resolve(problem, sampler, tol) / 64)
    n_rows = rows_to_match(problem, sampler)
    for round_ in range(_MAX_ROUNDS):
        seeds = [derive_seed(seed, "check", round_, k) for k in range(max(8, len(tallies)))]
        tallies += parallel_map(tally_chains, [(sampler, n_sweeps, s) for s in seeds], n_jobs)
        mismatch = measure_mismatch(problem, sampler.annealer.energy, tallies, n_rows)
        excess_noise = mismatch.noise.max() / (0.7 * tol**2)
        is_out_of_reach = excess_noise > 2 ** (_MAX_ROUNDS - round_)
        if mismatch.exceeds(tol) or (is_out_of_reach and not is_cheap_to_anneal(sampler)):
            break
        if excess_noise <= 1:
            return mismatch.z, mismatch.z <= tol
    return max(mismatch.z, float(np.sqrt(mismatch.noise.max()))), False
