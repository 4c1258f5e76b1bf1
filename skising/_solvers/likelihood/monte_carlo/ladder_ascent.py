"""Stochastic ascent for a model whose rare bursts carry much of its covariance.

The bursts' weight is exponential in the sum of all couplings, so plain steps make it swing. A
ladder knows the probability of every count, and thus the exact effect of raising all fields alike,
or all couplings alike. After each step those two directions are solved outright.
"""

from dataclasses import replace

import numpy as np

from skising._distributions.ising.monte_carlo.ladder import Ladder
from skising._runtime.seeds import generator
from skising._solvers.likelihood.monte_carlo.stochastic_ascent import (
    Average,
    Point,
    Preconditioner,
    Schedule,
)
from skising._solvers.likelihood.objective import LikelihoodProblem
from skising._solvers.newton import DenseCurvature, Expansion, minimize
from skising._values import FloatArray

_RECORDS_PER_ROUND = 32


def can_use_a_ladder(problem: LikelihoodProblem) -> bool:
    """Every coupling must be free to move. A fitted count potential holds bursts down itself."""
    penalty = problem.penalty
    return penalty.l1 == 0 and penalty.allowed is None and problem.count_frequencies is None


def ascend_on_ladder(
    problem: LikelihoodProblem,
    preconditioner: Preconditioner,
    ladder: Ladder,
    schedule: Schedule,
    seed: int,
) -> Average:
    rng, point = generator(seed), Point(problem, preconditioner, ladder.energy, kick=0)
    for t in range(schedule.n_steps):
        ladder, rows = replace(ladder, energy=point.energy()).advance(schedule.sweeps_per_step, rng)
        shift = _best_shift(problem, ladder)
        point.shift(*shift)
        ladder = ladder.shifted(*shift)
        coactivation, frequencies = ladder.coactivation(rows), np.exp(ladder.log_probabilities)
        if schedule.averages(t):
            point.record(coactivation, frequencies)
        point.step(coactivation, 1, frequencies, schedule.size_of(t))
    return Average(*point.means(), ladder.states)


def mean_log_odds(ladder: Ladder, n_sweeps: int, seed: int) -> FloatArray:
    """Measure the odds of neighbouring counts at fixed parameters."""
    rng, measured = generator(seed), []
    # The odds held may belong to other parameters, so correct them before chains move far.
    ladder = ladder.advance(2, rng)[0].at_rest(rng, 4)
    for _ in range(-(-n_sweeps // _RECORDS_PER_ROUND)):
        ladder, _ = ladder.advance(_RECORDS_PER_ROUND, rng)
        measured.append(ladder.log_odds)
    return np.asarray(np.mean(measured, axis=0))


def rebalanced(problem: LikelihoodProblem, ladder: Ladder) -> Ladder:
    """Give the count of active units the data's mean and variance."""
    return ladder.shifted(*_best_shift(problem, ladder))


def _best_shift(problem: LikelihoodProblem, ladder: Ladder) -> tuple[float, float]:
    """What to add to every field and to every coupling, for the highest likelihood."""
    energy, log_probabilities = ladder.energy, ladder.log_probabilities
    n_units, l2, target = energy.n_units, problem.penalty.l2, problem.statistics.coactivation
    counts, n_active = np.arange(n_units + 1.0), np.trace(target)
    n_pairs = (target.sum() - n_active - l2 * energy.W.sum(dtype=np.float64)) / 2
    gaps = np.array([counts - n_active, counts * (counts - 1) / 2 - n_pairs])
    ridge = np.diag([1e-9, 1e-9 + l2 * n_units * (n_units - 1) / 2])

    def expand(shift: FloatArray) -> Expansion:
        log_weights = log_probabilities + shift @ gaps
        log_z = np.logaddexp.reduce(log_weights)
        probabilities = np.exp(log_weights - log_z)
        means = gaps @ probabilities
        centred = gaps - means[:, None]
        hessian = DenseCurvature((centred * probabilities) @ centred.T + ridge)
        return Expansion(log_z + shift @ ridge @ shift / 2, means + ridge @ shift, lambda: hessian)

    best = minimize(expand, [np.zeros(2)], np.zeros(2), np.ones(2, bool), tol=1e-4, max_iter=100)
    return float(best.point[0]), float(best.point[1])
