"""One stage of a Monte Carlo fit: a few replicas ascend from one point, and are pooled."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skising._distributions.chains import Sampler
from skising._kernels.energy import Energy
from skising._kernels.parallel import parallel_map
from skising._kernels.random import derive_seed, generator
from skising._solvers.likelihood import LikelihoodProblem
from skising._solvers.persistent_chains import Chains, WeightedChains
from skising._solvers.stochastic_ascent import Average, Preconditioner, Schedule, ascend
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
