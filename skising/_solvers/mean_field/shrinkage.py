"""Pulling correlations toward zero until a mean-field inverse gives a usable model."""

from bisect import bisect_left
from typing import Protocol

import numpy as np
from scipy.special import entr

from skising._data.patterns import Statistics
from skising._distributions.ising.distribution import IsingDistribution
from skising._distributions.ising.runaway import runaway_mass
from skising._parameters import without_diagonal
from skising._solvers.mean_field.fixed_point import Equations, Settings, solve
from skising._solvers.mean_field.naive import NaiveEquations
from skising._solvers.mean_field.response import Inverse, covariance_flaw, scaled
from skising._values import FloatArray, Moments
from skising._warnings import collect_warnings

_CANDIDATES = np.append((1 - 0.9 ** np.arange(66)).round(4), 1.0)
"""Each keeps a tenth less of the correlations than the one before."""
_LOG_ODDS_TOLERANCE = 0.3
_COUNT_TOLERANCE = 0.08
_COUNT_VARIANCE_RATIO = 1.5
_RUNAWAY_MASS = 0.002
_FAINTEST_MODE = 1e-4
_N_ROWS = 4096


class Method(Protocol):
    """A class of equations that can also be solved for the parameters."""

    def __call__(self, h: FloatArray, J: FloatArray) -> Equations: ...

    def inverse(self, statistics: Statistics) -> Inverse: ...


def shrunk(statistics: Statistics, shrinkage: float) -> Statistics:
    """The same rates, with every covariance between two units times ``1 - shrinkage``."""
    rates = statistics.rates
    coactivation = (1 - shrinkage) * statistics.coactivation + shrinkage * np.outer(rates, rates)
    np.fill_diagonal(coactivation, rates)
    return Statistics(coactivation, statistics.n_samples)


def least_sound_shrinkage(method: Method, statistics: Statistics, n_jobs: int | None) -> float:
    """0 if the textbook inverse resembles the data, and otherwise just enough, by bisection."""

    def is_sound(shrinkage: float) -> bool:
        h, J, x, _ = method.inverse(shrunk(statistics, shrinkage))
        if np.abs(J).max() < 1e-9:
            return True
        if covariance_flaw(method(h, J).solution(x).moments):
            return False
        # The seed is fixed, so that the fitted parameters depend on the data alone.
        return _resembles(IsingDistribution(h, J, seed=0), statistics, n_jobs)

    if is_sound(0.0):
        return 0.0
    return float(_CANDIDATES[bisect_left(_CANDIDATES, True, 1, len(_CANDIDATES) - 1, key=is_sound)])


def rates_agree(mean: FloatArray, reference: FloatArray, noise: float = 0.0) -> bool:
    """Whether log-odds differ by at most 0.3 in root mean square, weighting units by variance.

    `noise` is the reciprocal of the number of observations behind the means, and is allowed for.
    """
    variance = np.maximum(1 - ((mean + reference) / 2) ** 2, 1e-12)
    mismatch = np.sum((mean - reference) ** 2 / variance)
    return bool(mismatch <= (_LOG_ODDS_TOLERANCE / 2) ** 2 * variance.sum() + noise * len(mean))


def exceeds_sampling_error(statistics: Statistics, shrinkage: float) -> bool:
    """Whether shrinkage is well above what sampling error alone calls for, duplicates aside.

    That is chance's share of the squared correlations (Ledoit and Wolf 2004).
    """
    C = statistics.moments.covariance
    correlations = without_diagonal(scaled(C, 1 / np.diag(C)))
    is_duplicate = np.abs(correlations) > 1 - 1e-9
    n_entries = len(C) * (len(C) - 1)
    by_chance = (n_entries + 3 * np.sqrt(n_entries)) * statistics.resolution
    # Duplicates force a shrinkage by themselves, and have a warning of their own.
    margin = 8 if is_duplicate.any() else 1.5
    return bool(shrinkage * np.sum(correlations[~is_duplicate] ** 2) > margin * by_chance)


def _resembles(model: IsingDistribution, statistics: Statistics, n_jobs: int | None) -> bool:
    """Compare the likelihood, the rates, and the count of units in their rarer state."""
    data = statistics.moments
    signs = np.where(data.mean > 0, -1.0, 1.0)
    count = np.sum(1 + signs * data.mean)
    variance = max(signs @ data.covariance @ signs, np.trace(data.covariance))
    ceiling = _log_z_to_tie_independence(model, data)
    floor = _least_log_z_to_outweigh_a_mode(model, signs, count + 5 * np.sqrt(variance))
    if floor > ceiling:  # No value of log Z would pass, so it need not be estimated.
        return False
    log_z = model.rough_log_partition(n_jobs)
    if (
        not floor <= log_z.value <= ceiling + 3 * log_z.stderr + 1e-9
        or runaway_mass(model, statistics, n_jobs) > _RUNAWAY_MASS
    ):
        return False
    mean, count_variance = _mean_and_count_variance(model, signs, n_jobs)
    slack = _COUNT_TOLERANCE * count + np.sqrt(variance * statistics.resolution)
    return bool(
        rates_agree(mean, data.mean, statistics.resolution)
        and abs(signs @ (mean - data.mean)) <= slack
        and count_variance <= _COUNT_VARIANCE_RATIO * variance
    )


def _least_log_z_to_outweigh_a_mode(
    model: IsingDistribution, signs: FloatArray, far_count: float
) -> float:
    """Bound the weight of the mode with most units in their rarer state, which samples may miss."""
    mode = solve(NaiveEquations(model.h, model.J), signs, Settings(tol=1e-4, max_iter=200)).solution
    is_far = np.sum(1 + signs * mode.mean) > far_count
    return float(-mode.free_energy - np.log(_FAINTEST_MODE)) if is_far else -np.inf


def _log_z_to_tie_independence(model: IsingDistribution, data: Moments) -> float:
    """In mean log-likelihood, for which the data's moments are enough."""
    m, C = data
    log_weight = model.h @ m + (np.vdot(model.J, C) + m @ model.J @ m) / 2
    entropy = np.sum(entr((1 + m) / 2) + entr((1 - m) / 2))
    return float(log_weight + entropy)


def _mean_and_count_variance(
    model: IsingDistribution, signs: FloatArray, n_jobs: int | None
) -> tuple[FloatArray, float]:
    """The spins' means, and the variance of ``signs·s``, which a faint runaway mode inflates."""
    if model.is_exact:
        mean, covariance = model.moments()
        return mean, float(signs @ covariance @ signs)
    with collect_warnings():  # They would be about a model that the user never sees.
        spins = 2.0 * model.sample(_N_ROWS, model.seed, n_jobs) - 1
    conditional_means = np.tanh(model.h + spins @ model.J)  # Far less noisy than the spins.
    return conditional_means.mean(axis=0), float(np.var(spins @ signs))
