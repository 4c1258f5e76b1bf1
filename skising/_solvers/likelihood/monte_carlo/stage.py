"""One stage of a Monte Carlo fit: a few replicas ascend from one point, and are pooled."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from skising._distributions.ising.monte_carlo.bursts import (
    find_bursts,
    settle_if_distant,
    usual_counts,
)
from skising._distributions.ising.monte_carlo.chains import Sampler
from skising._distributions.ising.monte_carlo.ladder import Ladder
from skising._kernels.ising.energy import Energy
from skising._runtime.parallel import parallel_map
from skising._runtime.seeds import derive_seed, generator
from skising._solvers.likelihood.monte_carlo.ladder_ascent import (
    ascend_on_ladder,
    can_use_a_ladder,
    mean_log_odds,
    rebalanced,
)
from skising._solvers.likelihood.monte_carlo.persistent_chains import Chains, WeightedChains
from skising._solvers.likelihood.monte_carlo.stochastic_ascent import (
    Average,
    Preconditioner,
    Schedule,
    ascend,
)
from skising._solvers.likelihood.objective import LikelihoodProblem
from skising._values import Rows

N_REPLICAS = 4
N_CHAINS = 512


@dataclass(frozen=True, eq=False)
class Stage:
    """The replicas' ascent from the parameters of `sampler`."""

    problem: LikelihoodProblem
    preconditioner: Preconditioner
    sampler: Sampler
    schedule: Schedule
    seed: int
    n_jobs: int | None

    def continuing(self, states: Sequence[Rows] | None) -> list[Average]:
        return self._run(Chains, states or self._resampled(), self.schedule)

    def across_modes(self) -> list[Average]:
        """Each chain keeps to its mode, so many short chains weigh the modes best."""
        states = self._starts(N_CHAINS * self.schedule.sweeps_per_step)
        return self._run(WeightedChains, states, self.schedule._replace(sweeps_per_step=1))

    def find_ladder(self) -> Ladder | None:
        """A ladder if the model has bursts far from the data, be they rare or far too common."""
        if not can_use_a_ladder(self.problem):
            return None
        data, (mean, variance) = self.problem.statistics, usual_counts(self.sampler.population)
        data_mean, data_variance = data.rates.sum(), data.moments.covariance.sum() / 4
        if self.sampler.ladder or variance + (mean - data_mean) ** 2 < 2 * data_variance:
            return self.sampler.ladder
        ladder = settle_if_distant(self.sampler.annealer, data_mean, data_variance, self.seed)
        return find_bursts(ladder and rebalanced(self.problem, ladder), self.seed).ladder

    def on_ladder(self, ladder: Ladder) -> tuple[list[Average], Energy]:
        """The replicas' averages, and their pooled parameters with the bursts' weight reset."""
        shared = (self.problem, self.preconditioner, ladder, self.schedule)
        seeds = [derive_seed(self.seed, k) for k in range(N_REPLICAS)]
        averages = parallel_map(ascend_on_ladder, [(*shared, s) for s in seeds], self.n_jobs)
        pooled = replace(ladder, energy=pool(averages, self.problem, self.preconditioner))
        n_sweeps = self.schedule.n_steps * self.schedule.sweeps_per_step // 4
        tasks = [
            (replace(pooled, states=average.states), n_sweeps, derive_seed(seed, "odds"))
            for average, seed in zip(averages, seeds, strict=True)
        ]
        log_odds = np.mean(parallel_map(mean_log_odds, tasks, self.n_jobs), axis=0)
        # The parameters' jitter had changed the bursts' weight, so their average gets it wrong.
        return averages, rebalanced(self.problem, replace(pooled, log_odds=log_odds)).energy

    def _resampled(self) -> list[Rows]:
        rng = generator(self.seed, "states")
        return [self.sampler.population.resample(N_CHAINS, rng) for _ in range(N_REPLICAS)]

    def _starts(self, n_chains: int) -> list[Rows]:
        tasks = [(n_chains, derive_seed(self.seed, "states", k)) for k in range(N_REPLICAS)]
        return [rows for rows, _ in parallel_map(self.sampler.starts, tasks, self.n_jobs)]

    def _run(self, kind: type[Chains], states: Sequence[Rows], schedule: Schedule) -> list[Average]:
        shared = (self.problem, self.preconditioner, self.sampler.annealer.energy, schedule)
        tasks = [(*shared, kind(rows, generator(self.seed, k))) for k, rows in enumerate(states)]
        return parallel_map(ascend, tasks, self.n_jobs)


def pool(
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
