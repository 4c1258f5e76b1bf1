"""Annealed importance sampling of one condition, from independent units.

A run that starts in one mode may never find another. So the independent units stand between the
best mode and its rivals, where annealing takes some particles each way, and pilot runs move them
until it does. The weights then give every mode its mass, without any chain having to cross.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from skising._distributions.ising.annealing.modes import Rivals
from skising._kernels.ising.gibbs import NEVER_ON, Target, sweep
from skising._kernels.lanes import Singles, zero_lanes
from skising._kernels.simd import WIDTH
from skising._values import FloatArray, Rows

_TARGET_STDERR = 0.01
_LOOSEST_STDERR = 0.03
"""The target for a condition that would need more than `_USUAL_SWEEPS` in all to do better."""
_USUAL_SWEEPS, _MOST_SWEEPS = 1024, 1 << 17
_PILOT_STEPS, _MOST_STEPS = 4, 1024
_SAFE_VARIANCE = 0.15
"""Of the log weights. Annealing is slowed down to reach it, since their tail is then light."""
_LEAST_EFFECTIVE_SHARE, _FEWEST_EFFECTIVE = 0.1, 12
_PARTICLES_A_DRAW = 16
_SMALL_GROUP = 4.5
"""A rival that differs in fewer units is reached as often as its bound says, without steering."""
_STAYING_SWEEPS, _STEERING_STEPS, _STEERING_ROUNDS = 24, 96, 7
_RAREST_VISIT = -2.5
"""The least log-odds with which particles are sent to a rival."""


class Particles(NamedTuple):
    states: Rows
    weights: FloatArray
    """They sum to 1."""
    log_mean: float
    """The log of an unbiased estimate of Z."""
    variance: float
    """Of `log_mean`."""
    is_trusted: bool


def weighted_particles(
    couplings: Target,
    b: FloatArray,
    best: Singles,
    rivals: Rivals | None,
    rng: np.random.Generator,
    n_draws: int = 0,
    least_particles: int = 0,
) -> Particles:
    """Pilot runs size the work, and are then dropped, so that the mean weight is unbiased.

    With `n_draws`, there are enough particles to resample that many; without, enough for log Z.
    """
    means, n_steps = best, _PILOT_STEPS
    if rivals is not None:
        shares, is_steered = _steer(couplings, b, best, rivals, rng)
        means, n_steps = rivals.blend(best, shares), 4 * _PILOT_STEPS
    target = _from_independent(couplings, b, means)
    while (variance := _spread(_anneal(target, WIDTH, n_steps, rng)[0])) > 6 * _SAFE_VARIANCE:
        if n_steps >= _MOST_STEPS:
            break
        n_steps *= 4
    # The variance of a log weight falls as one over the number of steps.
    difficulty = variance * n_steps
    work = min(max(_USUAL_SWEEPS, difficulty / _LOOSEST_STDERR**2), difficulty / _TARGET_STDERR**2)
    n_steps = int(min(max(difficulty / _SAFE_VARIANCE, 2 * _PILOT_STEPS), _MOST_STEPS))
    wanted = _PARTICLES_A_DRAW * (n_draws + 2) if n_draws else min(work, _MOST_SWEEPS) / n_steps
    n_particles = WIDTH * int(max(wanted, least_particles) / WIDTH + 1)
    log_weights, states = _anneal(target, n_particles, n_steps, rng)
    weights = np.exp(log_weights - (top := log_weights.max()))
    weights /= (total := weights.sum())
    effective = 1 / float(weights @ weights)
    is_trusted = effective > max(_LEAST_EFFECTIVE_SHARE * n_particles, _FEWEST_EFFECTIVE)
    if rivals is not None and not n_draws:
        visits = rivals.hold(best, states)[:, is_steered]
        is_trusted &= bool(visits.any(axis=0).all() and not visits.all(axis=0).any())
    reference = target.reference[0, : len(b)]
    log_mean = (
        np.logaddexp(0, reference, dtype=np.float64).sum() + top + np.log(total / n_particles)
    )
    variance = max(n_particles / effective - 1, 0) / (n_particles - 1)
    return Particles(states, weights, float(log_mean), variance, is_trusted)


def _steer(
    couplings: Target, b: FloatArray, best: Singles, rivals: Rivals, rng: np.random.Generator
) -> tuple[FloatArray, NDArray[np.bool_]]:
    """How far to start towards each rival, by bisection for those that chains do not leave."""
    shares, is_steered = expit(rivals.gaps / rivals.sizes), rivals.sizes > _SMALL_GROUP
    if len(large := np.flatnonzero(is_steered)):
        owner = np.repeat(large, WIDTH // 2)
        starts = rng.random((len(owner), len(b))) < best + rivals.moves[owner]
        ends = sweep(
            _from_independent(couplings, b, best), starts.view(np.int8), _STAYING_SWEEPS, rng
        )
        stays = rivals.hold(best, ends.states)[np.arange(len(owner)), owner]
        is_steered[large] = stays.reshape(len(large), -1).mean(axis=1) > 0.5
    wanted, is_open = np.maximum(rivals.gaps, _RAREST_VISIT), is_steered.copy()
    low, high = np.zeros(len(shares)), np.ones(len(shares))
    for _ in range(_STEERING_ROUNDS):
        if not is_open.any():
            break
        target = _from_independent(couplings, b, rivals.blend(best, shares))
        visits = rivals.hold(best, _anneal(target, 2 * WIDTH, _STEERING_STEPS, rng)[1]).sum(axis=0)
        excess = np.log((visits + 0.5) / (2 * WIDTH - visits + 0.5)) - wanted
        is_open &= np.abs(excess) > 1
        low, high = np.where(excess < 0, shares, low), np.where(excess > 0, shares, high)
        shares = np.where(is_open, (low + high) / 2, shares)
    return shares, is_steered


def _from_independent(couplings: Target, b: FloatArray, means: Singles) -> Target:
    n, lanes = len(b), zero_lanes(2, len(b), np.float32)
    # A start narrower than its target gives heavy-tailed weights. Many units can afford less slack.
    means, softening = np.clip(means, 0.1 / n, 1 - 0.1 / n), max(1 - 3 / n, 0.8)
    lanes[0, :n], lanes[0, n:] = softening * np.log(means / (1 - means)), NEVER_ON
    lanes[1, :n] = b - lanes[0, :n]
    return couplings._replace(reference=lanes[:1], b=lanes[1:])


def _anneal(
    target: Target, n_particles: int, n_steps: int, rng: np.random.Generator
) -> tuple[FloatArray, Rows]:
    """The sweep at beta = 0 draws from the reference. The step to 1 needs none."""
    blank = np.zeros((n_particles, target.n_units), np.int8)
    states, excess, _ = sweep(target, blank, np.arange(n_steps) / n_steps, rng)
    return excess[1:].sum(axis=0) / n_steps, states


def _spread(log_weights: FloatArray) -> float:
    """Their variance, but for particles sent to a faint rival, whose tiny weights do no harm."""
    centred, weights = log_weights - log_weights.mean(), np.exp(log_weights - log_weights.max())
    unevenness = np.log(len(weights) * (weights @ weights) / weights.sum() ** 2)
    return float(max(min(centred @ centred / len(centred), 2 * unevenness), 0))
