"""Many Gibbs chains from annealed starts: how fast they mix, their samples and their moments."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skising._distributions.ising.monte_carlo.annealing import Annealer, Particles
from skising._distributions.ising.monte_carlo.bursts import (
    find_bursts,
    settle_if_distant,
    usual_counts,
)
from skising._distributions.ising.monte_carlo.ladder import Ladder
from skising._distributions.ising.monte_carlo.mixing import (
    MAX_LAG,
    have_forgotten,
    leading_components,
)
from skising._kernels.counting import coactivation_of
from skising._kernels.ising.energy import Energy
from skising._kernels.ising.gibbs import Target, sweep
from skising._runtime.parallel import parallel_results
from skising._runtime.seeds import derive_seed, generator
from skising._values import FloatArray, Moments, Rows, spin_moments

SWEEPS_IN_ONE_MODE = 16
"""For a chain that keeps to its mode: more tell nothing new about the modes' weights."""

_ROWS_PER_TASK = 4096
_N_GROUPS = 32
_EFFECTIVE_SAMPLES = 2**21
_MAX_UPDATES = 5e9
_ENTRIES_PER_RUN = 1 << 22


class MomentEstimate(NamedTuple):
    moments: Moments
    stderr: Moments
    count_probabilities: FloatArray
    r_hat: float
    """Split R-hat of the log weight or the count of active units, whichever is worse. It is far
    above 1 when modes are separated; their weights then come from annealing."""
    effective_samples: float
    """For the slower of those two statistics."""
    chain_means: FloatArray
    """The spins' means in a few single chains, one a row."""


@dataclass(frozen=True, eq=False)
class Sampler:
    """Chains that start in equilibrium, so that modes have their weights without being crossed."""

    annealer: Annealer
    population: Particles
    thin: int | None
    """Sweeps after which a chain has forgotten its state; None if it stays in one mode."""
    ladder: Ladder | None
    """If rare bursts matter, it gives the starts instead of the annealer."""

    @classmethod
    def tune(cls, annealer: Annealer, population: Particles, seed: int) -> "Sampler":
        bursts = find_bursts(settle_if_distant(annealer, *usual_counts(population), seed), seed)
        # A few hundred chains would seem to mix, since hardly any would start in the bursts.
        thin = None if bursts.are_hidden else _sweeps_to_forget(annealer.energy, population, seed)
        return cls(annealer, population, thin, bursts.ladder)

    @property
    def chain_thin(self) -> int | None:
        """`thin` where a few long chains serve; None where each short one needs its own start."""
        return None if self.ladder else self.thin

    @property
    def mixes(self) -> bool:
        """Whether starts come from chains that reach every mode, and not from annealing."""
        return bool(self.thin or self.ladder)

    @property
    def is_reliable(self) -> bool:
        """False if modes may be missed. A ladder visits every count, whatever annealing did."""
        return self.annealer.is_reliable or self.ladder is not None

    def sample(self, n_samples: int, seed: int, n_jobs: int | None) -> tuple[Rows, float]:
        """Return rows, and how many independent ones they are worth."""
        rows, worth = np.empty((n_samples, self.annealer.energy.n_units), np.int8), 0.0
        starts = range(0, n_samples, _ROWS_PER_TASK)
        tasks = [(self, min(_ROWS_PER_TASK, n_samples - s), derive_seed(seed, s)) for s in starts]
        for k, (part, n_effective) in enumerate(parallel_results(_draw_rows, tasks, n_jobs)):
            rows[starts[k] : starts[k] + len(part)] = part
            worth += n_effective
        return rows, worth

    def estimate_moments(
        self, seed: int, n_jobs: int | None, n_sweeps: int | None
    ) -> MomentEstimate:
        """Average over independent groups of chains, whose scatter gives the standard errors."""
        n_units = self.annealer.energy.n_units
        n_chains = 32 if self.chain_thin else self.affordable_chains
        if n_sweeps is None:
            n_sweeps = int(
                min(_EFFECTIVE_SAMPLES * (self.chain_thin or 8) / 2, _MAX_UPDATES / n_units)
            )
        length = max(n_sweeps // (_N_GROUPS * n_chains), 16)
        tasks = [(self, n_chains, length, derive_seed(seed, group)) for group in range(_N_GROUPS)]
        coactivation, squares = np.zeros((2, n_units, n_units))
        groups = []
        for group_coactivation, group in parallel_results(_run_group, tasks, n_jobs):
            coactivation += group_coactivation / _N_GROUPS
            squares += spin_moments(group_coactivation).covariance ** 2 / _N_GROUPS
            groups.append(group)
        counts, means, chain_means, halves = (np.array(part) for part in zip(*groups, strict=True))
        moments = spin_moments(coactivation)
        mean_covariance = moments.covariance - np.cov(means.T, bias=True)
        stderr = Moments(
            means.std(axis=0, ddof=1) / np.sqrt(_N_GROUPS),
            np.sqrt(np.maximum(squares - mean_covariance**2, 0) / (_N_GROUPS - 1)),
        )
        return MomentEstimate(moments, stderr, counts.mean(axis=0), *_diagnose(halves), chain_means)

    def starts(self, n_chains: int, seed: int, evenly: bool = False) -> tuple[Rows, float]:
        """States in equilibrium, and how many independent ones they are worth.

        `evenly` suits averages: it gives a ladder's rare counts their share with less noise.
        """
        rng, target = generator(seed, "starts"), Target.of(self.annealer.energy)
        if self.ladder:
            particles = self.ladder.draw(seed)
            states = particles.rows[particles.choose(n_chains, rng, by_count=evenly)]
            states = sweep(target, states, 2 * self.ladder.lag, rng).states
            return states, min(n_chains, particles.effective_size)
        if self.thin:
            states = self.population.resample(n_chains, rng)
            return sweep(target, states, 2 * self.thin, rng).states, n_chains
        # With twice the effective size that is needed, few particles are taken twice.
        efficiency = max(self.population.effective_size / len(self.population.rows), 1 / 8)
        particles = self.annealer.draw(max(int(2 * n_chains / efficiency), 256), seed)
        states = sweep(target, particles.resample(n_chains, rng), 32, rng).states
        return states, min(n_chains, particles.effective_size)

    @property
    def affordable_chains(self) -> int:
        """How many starts of their own one group of chains may have."""
        affordable = _MAX_UPDATES / (_N_GROUPS * 3 * self.annealer.updates_per_particle)
        return _ROWS_PER_TASK if self.ladder else int(np.clip(affordable, 128, _ROWS_PER_TASK))


def _sweeps_to_forget(energy: Energy, population: Particles, seed: int) -> int | None:
    rng, target = generator(seed, "mixing"), Target.of(energy)
    states, lag = population.resample(512, rng), 1
    directions = np.column_stack([np.ones(energy.n_units), leading_components(states)])
    while lag <= MAX_LAG:
        run = sweep(target, states, 6 * lag, rng, thin=lag)
        if have_forgotten(np.dstack([run.records, run.records @ directions, run.excess[lag::lag]])):
            return 2 * lag
        states, lag = run.states, 2 * lag
    return None


def _draw_rows(sampler: Sampler, n_rows: int, seed: int) -> tuple[Rows, float]:
    thin = sampler.chain_thin
    if thin is None:
        return sampler.starts(n_rows, seed)
    n_chains = min(n_rows, 128)
    states, _ = sampler.starts(n_chains, seed)
    n_sweeps = -(-n_rows // n_chains) * thin
    target = Target.of(sampler.annealer.energy)
    records = sweep(target, states, n_sweeps, generator(seed), thin).records
    return records.reshape(-1, target.n_units)[:n_rows], n_rows


class _Group(NamedTuple):
    count_probabilities: FloatArray
    mean: FloatArray
    first_chain_mean: FloatArray
    halves: FloatArray
    """Each half-chain's mean and mean square: (2 halves, 2 powers, 2 statistics, n_chains)."""


def _run_group(
    sampler: Sampler, n_chains: int, length: int, seed: int
) -> tuple[FloatArray, _Group]:
    rng, target = generator(seed), Target.of(sampler.annealer.energy)
    states, _ = sampler.starts(n_chains, seed, evenly=True)
    n_units, thin = target.n_units, min(max(1, (sampler.chain_thin or 16) // 8), length // 16)
    runs_per_half = -(-length // thin * states.size // (2 * _ENTRIES_PER_RUN))
    n_runs = 2 * runs_per_half
    n_sweeps = max(1, length // (thin * n_runs)) * thin
    coactivation, counts = np.zeros((n_units, n_units)), np.zeros(n_units + 1)
    first_chain, halves = np.zeros(n_units), np.zeros((2, 2, 2, n_chains))
    for k in range(n_runs):
        states, log_weights, records = sweep(target, states, n_sweeps, rng, thin)
        active = records.sum(axis=2, dtype=np.int16)
        statistics = np.array([log_weights[thin::thin], active])
        coactivation += coactivation_of(records) / n_runs
        counts += np.bincount(active.ravel(), minlength=n_units + 1) / (active.size * n_runs)
        first_chain += records[:, 0].mean(axis=0) / n_runs
        halves[k // runs_per_half] += np.mean([statistics, statistics**2], axis=2) / runs_per_half
    return coactivation, _Group(counts, 2 * np.diag(coactivation) - 1, 2 * first_chain - 1, halves)


def tally_chains(sampler: Sampler, n_sweeps: int, seed: int) -> tuple[FloatArray, FloatArray]:
    """Coactivations and count frequencies from fresh chains, over about `n_sweeps` in all."""
    if sampler.ladder:
        return sampler.ladder.tally(n_sweeps, seed)
    if sampler.thin:
        n_chains, length = 32, max(n_sweeps // 32, 16)
    else:
        n_chains = min(max(n_sweeps // SWEEPS_IN_ONE_MODE, 32), sampler.affordable_chains)
        length = SWEEPS_IN_ONE_MODE
    coactivation, group = _run_group(sampler, n_chains, length, seed)
    return coactivation, group.count_probabilities


def _diagnose(halves: FloatArray) -> tuple[float, float]:
    """Split R-hat, and the effective sample size that the scatter of whole chains implies."""
    means, squares = np.moveaxis(halves, (2, 3), (0, 1))
    within = np.mean(squares - means**2, axis=(1, 2, 3))
    total = within + means.var(axis=(1, 2, 3))
    varies = total > 1e-9 * (1 + squares.mean(axis=(1, 2, 3)))
    if not varies.any():
        return 1.0, np.inf
    chain_means = means.mean(axis=2)[varies]
    r_hat = np.sqrt(total[varies] / np.maximum(within[varies], 1e-12))
    effective = (
        chain_means[0].size * total[varies] / np.maximum(chain_means.var(axis=(1, 2)), 1e-300)
    )
    return float(r_hat.max()), float(effective.min())
