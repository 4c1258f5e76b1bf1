"""log Z of an Ising model, by Monte Carlo.

Annealing alone gives heavy-tailed weights when it seldom ends in some rare kind of pattern, such as
a burst. Where chains mix, their samples do hold such patterns. So they are annealed backward, and
the two directions are joined by Bennett's acceptance ratio (Bennett 1976; Crooks 2000).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, log_expit, logsumexp, softmax

from skising._distributions.ising.monte_carlo.annealing import (
    Path,
    anneal,
    anneal_backward,
    effective_size,
)
from skising._distributions.ising.monte_carlo.chains import Sampler
from skising._runtime.parallel import parallel_map
from skising._runtime.seeds import derive_seed
from skising._values import Estimate, FloatArray

_N_PARTICLES = 4096
_PARTICLES_PER_TASK = 256
_STDERR = 0.003
"""Aimed for while it takes fewer than `_UPDATES` updates; up to thrice those, 2.5 times it."""
_UPDATES = 2e9


class LogPartition(NamedTuple):
    estimate: Estimate
    efficiency: float
    """The share of the particles that count."""


def estimate_log_z(sampler: Sampler, seed: int, n_jobs: int | None) -> LogPartition:
    """Repeat with more effort while the standard error is large and the effort affordable."""
    annealer = sampler.annealer
    run, per_particle = (
        (_both_ways, 2 * _central_path(sampler).n_sweeps * annealer.energy.n_units)
        if sampler.mixes
        else (_one_way, annealer.updates_per_particle)
    )
    updates, effort = per_particle * _N_PARTICLES, 1.0
    found = run(sampler, effort, derive_seed(seed, 0), n_jobs)
    for attempt in (1, 2):
        wanted = (found.estimate.stderr / _STDERR) ** 2
        affordable = _UPDATES / (updates * effort)
        factor = min(max(min(wanted, affordable), min(wanted / 6, 3 * affordable)), 32)
        if factor < 2:
            break
        effort *= factor
        found = run(sampler, effort, derive_seed(seed, attempt), n_jobs)
    return found


def _one_way(sampler: Sampler, effort: float, seed: int, n_jobs: int | None) -> LogPartition:
    """Longer paths thin the weights' tail, but only more of them weigh the modes better."""
    n_particles = int(_N_PARTICLES * effort ** (2 / 3))
    particles = sampler.annealer.lengthened(effort ** (1 / 3)).draw(n_particles, seed, n_jobs)
    return LogPartition(particles.log_z, particles.effective_size / n_particles)


def _both_ways(sampler: Sampler, effort: float, seed: int, n_jobs: int | None) -> LogPartition:
    path = _central_path(sampler)
    path = replace(path, n_sweeps=int(path.n_sweeps * effort))
    starts = range(0, _N_PARTICLES, _PARTICLES_PER_TASK)
    tasks = [(sampler, path, derive_seed(seed, start)) for start in starts]
    return _acceptance_ratio(*np.hstack(parallel_map(_round_trips, tasks, n_jobs)))


def _central_path(sampler: Sampler) -> Path:
    """The path from the basin that is nearest to the model's rates."""
    rows, log_weights = sampler.population
    offsets = expit(sampler.annealer.basins) - softmax(log_weights) @ rows
    return sampler.annealer.paths[int(np.sum(offsets**2, axis=1).argmin())]


def _round_trips(sampler: Sampler, path: Path, seed: int) -> FloatArray:
    energy = sampler.annealer.energy
    forward = anneal(energy, path, _PARTICLES_PER_TASK, derive_seed(seed, "forward"))
    states, _ = sampler.starts(_PARTICLES_PER_TASK, seed)
    return np.array([forward.log_weights, anneal_backward(energy, path, states, seed)])


def _acceptance_ratio(forward: FloatArray, backward: FloatArray) -> LogPartition:
    """Find the log Z at which each direction accepts the other's paths equally often."""

    def log_acceptances(log_z: float) -> tuple[FloatArray, FloatArray]:
        return log_expit(forward - log_z), log_expit(log_z - backward)

    def imbalance(log_z: float) -> float:
        return float(np.subtract(*map(logsumexp, log_acceptances(log_z))))

    both = np.concatenate([forward, backward])
    log_z, n = brentq(imbalance, both.min() - 1, both.max() + 1, xtol=1e-9), len(forward)
    efficiencies = np.array([effective_size(a) / n for a in log_acceptances(log_z)])
    variance = max(np.sum(1 / efficiencies - 1), 0) / (n - 1)
    return LogPartition(Estimate(log_z, float(np.sqrt(variance))), float(efficiencies.min()))
