"""Gibbs chains and annealed importance sampling, for many conditions that share their couplings."""

import zlib
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skising._distributions.conditional.modes import Modes, find_modes, scattered_starts
from skising._kernels.conditional.chains import fields_to_rates
from skising._kernels.conditional.lanes import Singles, in_lanes, zero_lanes, zeros_like
from skising._kernels.ising.energy import Energy
from skising._kernels.ising.gibbs import Sweeps, Target, sweep
from skising._kernels.simd import WIDTH
from skising._values import FloatArray, Rows

NEVER_ON = -1e30
"""The field of a spare lane."""
MAX_MIXING_SWEEPS = 256

_TARGET_STDERR = 0.01
_LOOSEST_STDERR = 0.03
"""The target for a condition that would need more than `_USUAL_SWEEPS` in all to do better."""
_USUAL_SWEEPS = 1024
_MOST_SWEEPS = 1 << 17
_PILOT_STEPS, _MOST_STEPS = 4, 1024
_SAFE_VARIANCE = 0.15
"""Of the log weights. Annealing is slowed down to reach it, since their tail is then light."""
_LEAST_EFFECTIVE_SHARE = 0.25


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
        return find_modes(in_lanes(b, np.float32, NEVER_ON), self.target.W, self.starts)

    def mixing_time(self, b: FloatArray, rng: np.random.Generator) -> int:
        """Sweeps after which chains are nearly uncorrelated; at most `MAX_MIXING_SWEEPS`."""
        b = b[rng.integers(len(b), size=1024)]
        lanes, n_sweeps = in_lanes(b, np.float32, NEVER_ON), 2
        states = self.draw(b, 8, rng)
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

    def draw(self, b: FloatArray, n_sweeps: int, rng: np.random.Generator) -> Rows:
        """The end of one chain for each condition, started in its best mode."""
        means = self.modes(b).means[:, : self.n_units]
        states = (rng.random(means.shape, np.float32) < means).view(np.int8)
        lanes = in_lanes(b, np.float32, NEVER_ON)
        for done in range(0, n_sweeps, 64):
            states = sweep_chains(self.target, lanes, states, min(64, n_sweeps - done), rng).states
        return states

    def anneal(self, b: FloatArray, seed: int, with_rates: bool) -> Annealed:
        """From independent units to each condition, on a stream that its own fields seed."""
        modes, n = self.modes(b), self.n_units
        means = np.clip(modes.means[:, :n], 1e-7, 1 - 1e-7)
        reference = in_lanes(np.log(means / (1 - means)), np.float32, NEVER_ON)
        excess_b = in_lanes(b - reference[:, :n], np.float32, 0)
        reference_log_z = np.logaddexp(0, reference[:, :n], dtype=np.float64).sum(axis=1)
        found, rates = np.empty((len(b), 3)), np.zeros(b.shape)
        for k, fields in enumerate(b):
            target = self.target._replace(b=excess_b[k : k + 1], reference=reference[k : k + 1])
            rng = np.random.default_rng([seed, zlib.crc32(fields.tobytes())])
            log_weights, states = _weighted_particles(target, rng, modes.has_rival[k])
            weights = np.exp(log_weights - (top := log_weights.max()))
            mean = weights.sum() / len(weights)
            found[k] = (
                top + np.log(mean),
                weights @ weights / (len(weights) * mean**2) - 1,
                len(weights),
            )
            if with_rates:
                rates[k] = self._rates(fields, states, weights / weights.sum())
        log_mean, spread, n_particles = found.T
        variance = np.maximum(spread, 0) / (n_particles - 1)
        is_trusted = (1 / (1 + spread) > _LEAST_EFFECTIVE_SHARE) & ~modes.has_rival
        log_z = reference_log_z + log_mean + variance / 2
        return Annealed(log_z, np.sqrt(variance), variance / 2, rates, is_trusted)

    def _rates(self, b: FloatArray, states: Rows, weights: FloatArray) -> FloatArray:
        """The weighted mean of each unit's probability given the others."""
        W, values = self.target.W, zero_lanes(len(states), self.n_units, np.float32)
        values[:, : self.n_units] = b
        fields_to_rates(values, W, states, weights.astype(np.float32), np.zeros_like(W))
        return np.asarray(values[:, : self.n_units].sum(axis=0, dtype=np.float64))


def _weighted_particles(
    target: Target, rng: np.random.Generator, is_lost: bool
) -> tuple[FloatArray, Rows]:
    """Pilot runs size the work, and are then dropped, so that the mean weight is unbiased."""
    n_steps = _PILOT_STEPS
    while True:
        variance = float(_anneal(target, WIDTH, n_steps, rng)[0].var())
        if variance < 6 * _SAFE_VARIANCE or n_steps >= _MOST_STEPS:
            break
        n_steps *= 4
    # The variance of a log weight falls as one over the number of steps.
    difficulty = variance * n_steps
    work = np.clip(_USUAL_SWEEPS, difficulty / _LOOSEST_STDERR**2, difficulty / _TARGET_STDERR**2)
    work = min(work, _USUAL_SWEEPS if is_lost else _MOST_SWEEPS)
    n_steps = int(min(max(difficulty / _SAFE_VARIANCE, 2 * _PILOT_STEPS), 2 * _MOST_STEPS))
    return _anneal(target, WIDTH * int(work / (n_steps * WIDTH) + 1), n_steps, rng)


def _anneal(
    target: Target, n_particles: int, n_steps: int, rng: np.random.Generator
) -> tuple[FloatArray, Rows]:
    """The sweep at beta = 0 draws from the reference. The step to 1 needs none."""
    blank = np.zeros((n_particles, target.n_units), np.int8)
    states, excess, _ = sweep(target, blank, np.arange(n_steps) / n_steps, rng)
    return excess[1:].sum(axis=0) / n_steps, states
