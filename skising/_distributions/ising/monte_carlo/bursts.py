"""Finding out whether a model has rare bursts that matter, and whether a ladder can weigh them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.special import expit, softmax

from skising._distributions.ising.monte_carlo.annealing import Annealer, Particles
from skising._distributions.ising.monte_carlo.ladder import Ladder
from skising._distributions.ising.monte_carlo.mixing import (
    MAX_LAG,
    have_forgotten,
    leading_components,
)
from skising._runtime.seeds import generator
from skising._values import FloatArray, Rows

_DISTANT = 7.0
"""In standard deviations of the count. A nearer mode that matters is common enough to be seen."""
_RARE = 0.03
_HEAVY_KURTOSIS = 40.0
_DIP, _HIDDEN_SHARE = 2.0, 0.01
"""In nats, and as a share of the count's variance."""
_MAX_UPDATES_PER_LAG = 2**15


class Bursts(NamedTuple):
    ladder: Ladder | None = None
    """None if no bursts matter, or if modes share a count, so that its chains never mix."""
    are_hidden: bool = False
    """Whether they lie behind a dip in probability, which plain chains seldom cross."""


def usual_counts(population: Particles) -> tuple[float, float]:
    """The mean and variance of the count of active units, without its rare extremes."""
    weights, counts = softmax(population.log_weights), population.rows.sum(axis=1)
    order = np.argsort(np.abs(counts - weights @ counts), kind="stable")
    usual = order[: np.searchsorted(np.cumsum(weights[order]), 1 - _RARE) + 1]
    mean = np.average(counts[usual], weights=weights[usual])
    return float(mean), float(np.average((counts[usual] - mean) ** 2, weights=weights[usual]))


def settle_if_distant(annealer: Annealer, mean: float, variance: float, seed: int) -> Ladder | None:
    """A first ladder, if some basin lies far beyond counts of this mean and variance."""
    rates, rng = expit(annealer.basins), generator(seed, "settle")
    if np.max((rates.sum(axis=1) - mean) ** 2) < _DISTANT**2 * max(variance, 1):
        return None
    seeds = rng.random((16, *rates.shape)) < rates
    return Ladder.settle(annealer.energy, np.vstack(seeds).view(np.int8), rng)


def find_bursts(ladder: Ladder | None, seed: int) -> Bursts:
    """Double a first ladder's lag until its chains forget all but their counts."""
    rng = generator(seed, "lag")
    while ladder and _bursts_matter(ladder):
        if ladder.lag > min(MAX_LAG, max(_MAX_UPDATES_PER_LAG / ladder.energy.n_units, 16)):
            return Bursts(None, _hides_a_mode(ladder))
        ladder, rows = ladder.advance(6, rng, thin=ladder.lag)
        residuals = _apart_from_count(rows).reshape(6, *ladder.states.shape)
        if have_forgotten(np.dstack([residuals, residuals @ leading_components(residuals[0])])):
            ladder = ladder.at_rest(rng, 4)
            return Bursts(ladder, _hides_a_mode(ladder)) if _bursts_matter(ladder) else Bursts()
        ladder = replace(ladder, lag=2 * ladder.lag)
    return Bursts()


def _bursts_matter(ladder: Ladder) -> bool:
    kurtosis = float(np.exp(ladder.log_probabilities) @ _squared_deviations(ladder) ** 2)
    return kurtosis > _HEAVY_KURTOSIS or _hides_a_mode(ladder)


def _hides_a_mode(ladder: Ladder) -> bool:
    log_probabilities = ladder.log_probabilities
    peak = log_probabilities.argmax()
    below, above = (np.minimum.accumulate(log_probabilities[peak::way]) for way in (-1, 1))
    is_hidden = log_probabilities - np.append(below[:0:-1], above) > _DIP
    return bool(
        np.exp(log_probabilities) @ (_squared_deviations(ladder) * is_hidden) > _HIDDEN_SHARE
    )


def _squared_deviations(ladder: Ladder) -> FloatArray:
    """Of each count from the mean, over the variance."""
    probabilities, counts = np.exp(ladder.log_probabilities), np.arange(ladder.energy.n_units + 1)
    squares = (counts - probabilities @ counts) ** 2
    return np.asarray(squares / np.maximum(probabilities @ squares, 1))


def _apart_from_count(rows: Rows) -> FloatArray:
    """The rows, less the smooth function of their counts that fits them best."""
    basis = chebvander(2 * rows.mean(axis=1) - 1, 8)
    return np.asarray(rows - basis @ np.linalg.lstsq(basis, rows, rcond=None)[0])
