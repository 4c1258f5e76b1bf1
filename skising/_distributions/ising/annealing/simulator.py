"""Gibbs chains and annealed importance sampling, for many conditions that share their couplings."""

import zlib
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skising._distributions.ising.annealing.modes import Modes, find_modes, scattered_starts
from skising._distributions.ising.annealing.particles import weighted_particles
from skising._kernels.conditional.chains import fields_to_rates
from skising._kernels.ising.energy import Energy
from skising._kernels.ising.gibbs import NEVER_ON, Sweeps, Target, sweep
from skising._kernels.lanes import Singles, in_lanes, zero_lanes, zeros_like
from skising._values import FloatArray, Indices, Rows

MAX_MIXING_SWEEPS = 256
_MIXING_TIMES = 5
"""The length of the chain behind each sample."""


class Annealed(NamedTuple):
    """For each condition."""

    log_z: FloatArray
    stderr: FloatArray
    correction: FloatArray
    """What `log_z` includes to undo the bias of the logarithm of a noisy mean."""
    rates: FloatArray
    is_trusted: NDArray[np.bool_]


def sweep_chains(
    couplings: Target, b: Singles, states: Rows, betas: int | FloatArray, rng: np.random.Generator
) -> Sweeps:
    """Sweep chains with a row of `b` each. Their `excess` is the part that the couplings give."""
    own = couplings._replace(
        b=zeros_like(b, np.float32), reference=b, held=np.zeros(len(b), np.int64)
    )
    return sweep(own, states, betas, rng)


def couplings_target(W: FloatArray) -> Target:
    return Target.of(Energy(np.zeros(len(W)), W, np.zeros(len(W) + 1)))


def squared_changes(excess: FloatArray) -> FloatArray:
    """Over half the sweeps, and over all. Their ratio is 1 plus the correlation over half."""
    middle = len(excess) // 2
    halves = (excess[middle] - excess[0]) ** 2 + (excess[-1] - excess[middle]) ** 2
    return np.array([halves.sum() / 2, np.sum((excess[-1] - excess[0]) ** 2)])


class Simulator:
    """For the couplings `W` of 0/1 units. Fields `b` have a row for each condition."""

    def __init__(self, W: FloatArray) -> None:
        self.n_units, self.target = len(W), couplings_target(W)
        self.starts = scattered_starts(W)

    def modes(self, b: FloatArray) -> Modes:
        return find_modes(
            in_lanes(b, np.float32, NEVER_ON), self.target.W, self.starts, self.n_units
        )

    def mixing_time(self, b: FloatArray, rng: np.random.Generator) -> int:
        """Sweeps after which chains are nearly uncorrelated; at most `MAX_MIXING_SWEEPS`."""
        b = b[rng.integers(len(b), size=1024)]
        lanes, n_sweeps = in_lanes(b, np.float32, NEVER_ON), 2
        states = self._run(b, self.modes(b).best, 8, rng)
        while n_sweeps < MAX_MIXING_SWEEPS:
            states, excess, _ = sweep_chains(self.target, lanes, states, 8 * n_sweeps, rng)
            windows = range(0, 8 * n_sweeps, n_sweeps)
            half, whole = np.sum(
                [squared_changes(excess[t : t + n_sweeps + 1]) for t in windows], 0
            )
            if whole <= 1.2 * half:
                break
            n_sweeps *= 2
        return n_sweeps

    def draw(
        self, b: FloatArray, condition: Indices, mixing_time: int, rng: np.random.Generator
    ) -> tuple[Rows, NDArray[np.bool_]]:
        """A pattern for each of ``b[condition]``, and whether each condition's can be trusted.

        It ends a chain of its own if there is one mode, and is otherwise an annealed particle.
        """
        modes, is_trusted = self.modes(b), np.full(len(b), mixing_time < MAX_MIXING_SWEEPS)
        rows = self._run(b[condition], modes.best[condition], _MIXING_TIMES * mixing_time, rng)
        for k, rivals in modes.rivals.items():
            members = np.flatnonzero(condition == k)
            found = weighted_particles(self.target, b[k], modes.best[k], rivals, rng, len(members))
            chosen = found.states[rng.choice(len(found.states), len(members), p=found.weights)]
            rows[members], is_trusted[k] = chosen, found.is_trusted
        return rows, is_trusted

    def anneal(
        self, b: FloatArray, seed: int, with_rates: bool, least_particles: int = 0
    ) -> Annealed:
        """Each condition has a stream that its own fields seed."""
        modes, (log_mean, variance) = self.modes(b), np.empty((2, len(b)))
        rates, is_trusted = np.zeros(b.shape), np.empty(len(b), bool)
        for k, fields in enumerate(b):
            rng = np.random.default_rng([seed, zlib.crc32(fields.tobytes())])
            best, rivals = modes.best[k], modes.rivals.get(k)
            found = weighted_particles(self.target, fields, best, rivals, rng, 0, least_particles)
            log_mean[k], variance[k], is_trusted[k] = found[2:]
            if with_rates:
                rates[k] = self._rates(fields, found.states, found.weights)
        return Annealed(log_mean + variance / 2, np.sqrt(variance), variance / 2, rates, is_trusted)

    def _run(self, b: FloatArray, means: Singles, n_sweeps: int, rng: np.random.Generator) -> Rows:
        states = (rng.random(means.shape, np.float32) < means).view(np.int8)
        lanes = in_lanes(b, np.float32, NEVER_ON)
        for done in range(0, n_sweeps, 64):
            states = sweep_chains(self.target, lanes, states, min(64, n_sweeps - done), rng).states
        return states

    def _rates(self, b: FloatArray, states: Rows, weights: FloatArray) -> FloatArray:
        """The weighted mean of each unit's probability given the others."""
        W, values = self.target.W, zero_lanes(len(states), self.n_units, np.float32)
        values[:, : self.n_units] = b
        fields_to_rates(values, W, states, weights.astype(np.float32), np.zeros_like(W))
        return np.asarray(values[:, : self.n_units].sum(axis=0, dtype=np.float64))
