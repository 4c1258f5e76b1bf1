"""How far Monte Carlo moments are from the likelihood's optimum, in the data's sampling errors."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from skising._kernels.ising.energy import Energy
from skising._solvers.likelihood.objective import LikelihoodProblem
from skising._values import FloatArray

Tally: TypeAlias = tuple[FloatArray, FloatArray]
"""One estimate of the model's coactivations, and of the frequency of each count."""


class Mismatch(NamedTuple):
    """Mean squares of z: for rates, pair coactivations, pair covariances, and counts."""

    signal: FloatArray
    """With the Monte Carlo noise taken out."""
    noise: FloatArray

    @property
    def z(self) -> float:
        return float(np.sqrt(max(self.signal.max(), 0)))

    def exceeds(self, z: float) -> bool:
        """Whether the mismatch is above `z` by more than its noise could explain."""
        return bool(np.any(self.signal > z**2 + 2 * self.noise))


def measure_mismatch(
    problem: LikelihoodProblem, energy: Energy, tallies: Sequence[Tally], n_rows: float
) -> Mismatch:
    """Take the penalised gradient from independent tallies, whose scatter gives its noise."""
    target, rates = problem.statistics.coactivation, problem.statistics.rates
    penalty = problem.penalty
    pairs = np.triu(np.ones(target.shape, bool) if penalty.allowed is None else penalty.allowed, 1)
    model = np.asarray(sum(coactivation for coactivation, _ in tallies)) / len(tallies)
    spread = np.maximum(target * (1 - target), model * (1 - model))
    pull = (penalty.l2 * energy.W + penalty.l1 * np.sign(energy.W))[pairs]
    slack = np.where(energy.W[pairs] == 0, penalty.l1, 0)

    def squares(
        gradient: Callable[[Tally], FloatArray], variance: FloatArray, slack: FloatArray | float = 0
    ) -> tuple[float, float]:
        """The mean square of z, and the part of it that is noise."""
        total, total_square = np.zeros((2, len(variance)))
        for tally in tallies:
            estimate = gradient(tally)
            total += estimate
            total_square += estimate**2
        mean = total / len(tallies)
        noise = np.maximum(total_square / len(tallies) - mean**2, 0) / (len(tallies) - 1)
        excess = np.abs(mean) - slack
        weights = (excess >= 0) * n_rows / np.maximum(variance, 1 / n_rows) / max(len(variance), 1)
        return float(weights @ excess**2), float(weights @ noise)

    def centred(tally: Tally) -> FloatArray:
        shift = np.outer(rates, rates - np.diag(tally[0]))
        return np.asarray((target - tally[0] - shift - shift.T)[pairs] - pull)

    terms = [
        squares(lambda tally: rates - np.diag(tally[0]), np.diag(spread)),
        squares(lambda tally: (target - tally[0])[pairs] - pull, spread[pairs], slack),
        squares(centred, np.maximum(*(pair_variances(q)[pairs] for q in (target, model))), slack),
    ]
    if problem.count_frequencies is not None:
        counts = np.maximum(problem.count_frequencies, np.mean([c for _, c in tallies], axis=0))
        seen = counts * n_rows > 0.5
        wanted = problem.count_frequencies - problem.potential_penalty @ energy.potential
        terms.append(squares(lambda tally: (wanted - tally[1])[seen], counts[seen]))
    total, noise = np.transpose(terms)
    return Mismatch(total - noise, noise)


def pair_variances(coactivation: FloatArray) -> FloatArray:
    """The variance of the product of two centred 0/1 units."""
    rates = np.diag(coactivation)
    covariance, variance, skew = (
        coactivation - np.outer(rates, rates),
        rates * (1 - rates),
        1 - 2 * rates,
    )
    exact = np.outer(variance, variance) + np.outer(skew, skew) * covariance - covariance**2
    return np.asarray(np.maximum(exact, 0))
