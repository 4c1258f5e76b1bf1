"""Annealed importance sampling (Neal 2001) that gives separated modes their right weights.

One annealing path from independent units cannot cross a first-order transition, and so misses
whole modes. Here each basin gets a path of its own, beside one from uniform noise. The states are
partitioned into cells, and each cell is counted by exactly one path: the one that saw it best in
a pilot run. The sum is unbiased for Z however the basins were guessed.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit, logsumexp, softmax

from skising._distributions.ising.monte_carlo.modes import find_basins
from skising._kernels.ising.energy import Energy
from skising._kernels.ising.gibbs import Target, sweep
from skising._runtime.parallel import parallel_map
from skising._runtime.seeds import derive_seed, generator
from skising._values import Estimate, FloatArray, Rows

_PILOT_PARTICLES = 256
_FIRST_SWEEPS = 48
_MAX_SWEEPS, _MAX_UPDATES = 4096, 700_000
"""For one particle."""
_LOG_WEIGHT_VARIANCE = 0.4
"""Paths are lengthened until they reach this, where the weights' tail is still well sampled."""
_HOPELESS_VARIANCE = 3.0
_WELL_SEEN = 0.4
_SOFTENING = 0.75
"""A path starts wider than its basin: one that misses rare bursts gets heavy-tailed weights."""
_NEGLIGIBLE_NATS = 14.0
_LEAST_SHARE = 0.03
_PARTICLES_PER_TASK = 256


@dataclass(frozen=True, eq=False)
class Path:
    """From independent units with 0/1 fields `reference`, to the model."""

    reference: FloatArray
    knots: FloatArray
    """Values of beta, evenly spaced in thermodynamic length."""
    n_sweeps: int = _FIRST_SWEEPS

    @property
    def betas(self) -> FloatArray:
        """0, then one value a sweep."""
        positions = np.linspace(0, len(self.knots) - 1, self.n_sweeps + 1)
        return np.asarray(np.interp(positions, np.arange(len(self.knots)), self.knots))


def effective_size(log_weights: FloatArray) -> float:
    """How many equal weights these are worth."""
    return float(1 / np.sum(softmax(log_weights) ** 2))


class Particles(NamedTuple):
    """Weighted states. The mean weight estimates Z."""

    rows: Rows
    log_weights: FloatArray

    @property
    def log_z(self) -> Estimate:
        n = len(self.log_weights)
        relative_variance = max(n / self.effective_size - 1, 0)
        value = float(logsumexp(self.log_weights) - np.log(n))
        return Estimate(value, float(np.sqrt(relative_variance / (n - 1))))

    @property
    def effective_size(self) -> float:
        return effective_size(self.log_weights)

    def resample(self, n_rows: int, rng: np.random.Generator) -> Rows:
        return self.rows[self.choose(n_rows, rng)]

    def choose(
        self, n_rows: int, rng: np.random.Generator, by_count: bool = False
    ) -> NDArray[np.intp]:
        """Systematic resampling in random order, which repeats as few particles as it can.

        `by_count` gives each count of active units its share, with less noise than chance would.
        """
        order = rng.permutation(len(self.rows))
        if by_count:
            order = order[np.argsort(self.rows.sum(axis=1)[order], kind="stable")]
        edges = np.cumsum(softmax(self.log_weights[order]))
        chosen = np.searchsorted(edges, (np.arange(n_rows) + rng.random()) / n_rows * edges[-1])
        return order[rng.permutation(chosen)]


@dataclass(frozen=True, eq=False)
class Annealer:
    """A tuned set of paths for one energy."""

    energy: Energy
    basins: FloatArray
    """The 0/1 fields of independent units that resemble each basin."""
    paths: list[Path]
    owners: NDArray[np.intp]
    """For each cell, the path that counts it."""
    shares: FloatArray
    """The share of particles that each path gets."""
    is_reliable: bool
    """False if a path that matters is far too short even at the limit, and may miss modes."""

    @property
    def updates_per_particle(self) -> float:
        return float(self.shares @ [path.n_sweeps for path in self.paths]) * self.energy.n_units

    def lengthened(self, factor: float) -> "Annealer":
        paths = [replace(path, n_sweeps=int(path.n_sweeps * factor)) for path in self.paths]
        return replace(self, paths=paths)

    def draw(self, n_particles: int, seed: int, n_jobs: int | None = None) -> Particles:
        """Anneal independent particles, each along a path drawn at random."""
        allocation = generator(seed, "allocation").multinomial(n_particles, self.shares)
        tasks = [
            (self, index, min(_PARTICLES_PER_TASK, n - done), derive_seed(seed, index, done))
            for index, n in enumerate(allocation.tolist())
            for done in range(0, n, _PARTICLES_PER_TASK)
        ]
        parts = parallel_map(_owned_particles, tasks, n_jobs)
        return Particles(*(np.concatenate(field) for field in zip(*parts, strict=True)))


def tune_annealer(energy: Energy, seed: int, n_jobs: int | None = None) -> Annealer:
    """Find the basins, lengthen the paths that matter, and share out the cells."""
    rates, n_lasting = find_basins(energy, generator(seed, "basins"))
    basins = logit(rates)
    references = list(_SOFTENING * basins)
    if n_lasting > 1:
        references.append(np.zeros(energy.n_units))
    tasks = [(energy, field, derive_seed(seed, "knots", k)) for k, field in enumerate(references)]
    paths = parallel_map(_trace_path, tasks, n_jobs)
    pilots: dict[int, Particles] = {}
    pending = list(range(len(paths)))
    longest = min(_MAX_SWEEPS, max(_MAX_UPDATES // energy.n_units, 512))
    while pending:
        runs = [
            (energy, paths[k], _PILOT_PARTICLES, derive_seed(seed, k, paths[k].n_sweeps))
            for k in pending
        ]
        pilots.update(zip(pending, parallel_map(anneal, runs, n_jobs), strict=True))
        owners, log_masses = _assign_cells(basins, [pilots[k] for k in range(len(paths))])
        log_shares = log_masses - logsumexp(log_masses)
        owned = [logsumexp(np.where(owners == k, log_shares, -np.inf)) for k in range(len(paths))]
        if n_lasting > 2:  # A rugged model has basins that only the path from noise will find.
            owned[-1] = 0.0
        noisy = [k for k in range(len(paths)) if _is_too_noisy(pilots[k], owned[k])]
        pending = [k for k in noisy if paths[k].n_sweeps < longest]
        for k in pending:
            growth = np.clip(1.3 * np.var(pilots[k].log_weights) / _LOG_WEIGHT_VARIANCE, 1.5, 4)
            paths[k] = replace(paths[k], n_sweeps=min(int(paths[k].n_sweeps * growth), longest))

    masses = np.bincount(owners, softmax(log_masses), len(paths))
    shares = np.where(masses > np.exp(-_NEGLIGIBLE_NATS), np.maximum(masses, _LEAST_SHARE), 0)
    owners = np.where(shares[owners] > 0, owners, shares.argmax())
    is_reliable = all(
        np.var(pilots[k].log_weights) < _HOPELESS_VARIANCE or owned[k] < np.log(_LEAST_SHARE)
        for k in pilots
    )
    return Annealer(energy, basins, paths, owners, shares / shares.sum(), is_reliable)


def _trace_path(energy: Energy, reference: FloatArray, seed: int) -> Path:
    rng, target = generator(seed), Target.of(energy, reference)
    run = sweep(target, _draw_reference(reference, 64, rng), np.zeros(1), rng)
    knots = [0.0]
    while knots[-1] < 1:
        step = max(1 / max(run.excess.std(), 8), 0.04 * knots[-1])
        knots.append(min(knots[-1] + step, 1))
        run = sweep(target, run.states, np.full(3, knots[-1]), rng)
    return Path(reference, np.array(knots))


def _draw_reference(reference: FloatArray, n_rows: int, rng: np.random.Generator) -> Rows:
    return (rng.random((n_rows, len(reference))) < expit(reference)).view(np.int8)


def anneal(energy: Energy, path: Path, n_particles: int, seed: int) -> Particles:
    """Carry draws of the reference to the model."""
    rng, betas = generator(seed), path.betas
    starts = _draw_reference(path.reference, n_particles, rng)
    run = sweep(Target.of(energy, path.reference), starts, betas[1:], rng)
    return Particles(run.states, _log_weights(energy, path, run.excess[:-1]))


def anneal_backward(energy: Energy, path: Path, states: Rows, seed: int) -> FloatArray:
    """Carry draws of the model to the reference. Return the weights of those paths, reversed.

    The time reversal of a sweep visits the units in the opposite order.
    """
    mirrored = Energy(energy.b[::-1], energy.W[::-1, ::-1], energy.potential)
    target = Target.of(mirrored, path.reference[::-1])
    run = sweep(target, states[:, ::-1].copy(), path.betas[:0:-1], generator(seed, "backward"))
    return _log_weights(energy, path, run.excess[:0:-1])


def _log_weights(energy: Energy, path: Path, excess: FloatArray) -> FloatArray:
    log_z_reference = np.logaddexp(0, path.reference).sum() + energy.potential[0]
    return np.asarray(log_z_reference + np.diff(path.betas) @ excess)


def _owned_particles(annealer: Annealer, index: int, n_particles: int, seed: int) -> Particles:
    rows, log_weights = anneal(annealer.energy, annealer.paths[index], n_particles, seed)
    owned = annealer.owners[_cells(annealer.basins, rows)] == index
    return Particles(rows, np.where(owned, log_weights - np.log(annealer.shares[index]), -np.inf))


def _cells(basins: FloatArray, rows: Rows) -> NDArray[np.intp]:
    """Two cells a basin: its core, and the states nearest to it that are likelier as noise."""
    log_probs = rows @ basins.T - np.logaddexp(0, basins).sum(axis=1)
    return np.asarray(
        2 * log_probs.argmax(axis=1) + (log_probs.max(axis=1) < -np.log(2) * rows.shape[1])
    )


def _assign_cells(
    basins: FloatArray, pilots: list[Particles]
) -> tuple[NDArray[np.intp], FloatArray]:
    """Each cell's owner and log mass.

    A path that misses states underestimates, so an owner must reach the highest lower bound on the
    cell's mass. Of those that do, it is the one that wastes the fewest particles.
    """
    n_cells = 2 * len(basins)
    log_masses, lower, upper = np.full((3, len(pilots), n_cells), -np.inf)
    for k, (rows, log_weights) in enumerate(pilots):
        cells = _cells(basins, rows)
        for cell in np.unique(cells):
            inside = Particles(rows, np.where(cells == cell, log_weights, -np.inf))
            log_masses[k, cell], stderr = inside.log_z
            # With widely spread weights, a high estimate and a small error can both be luck.
            spread = min(np.std(log_weights[cells == cell]) / 4, 1)
            # The error is 1 if one particle has all the weight. By Markov's inequality, such an
            # estimate is 10 nats too high less than once in 20,000 runs.
            lower[k, cell] = log_masses[k, cell] - 2 * stderr - 8 * stderr**4 - spread
            if stderr < _WELL_SEEN:
                upper[k, cell] = log_masses[k, cell] + stderr
    suffices = np.isfinite(lower) & (np.maximum(upper, lower) >= lower.max(axis=0))
    merits = suffices @ softmax(lower.max(axis=0)) * [pilot.effective_size for pilot in pilots]
    best = np.where(suffices, merits[:, None], -1).argmax(axis=0)
    owners = np.where(suffices.any(axis=0), best, np.arange(n_cells) // 2)
    return owners, log_masses[owners, np.arange(n_cells)]


def _is_too_noisy(pilot: Particles, log_share: float) -> bool:
    """Whether a path is noisy and owns a fair share of Z, or could if its noise hides that."""
    variance = float(np.var(pilot.log_weights))
    could_matter = log_share + min(variance / 2, _NEGLIGIBLE_NATS) > np.log(_LEAST_SHARE)
    return bool(could_matter and variance > _LOG_WEIGHT_VARIANCE)
