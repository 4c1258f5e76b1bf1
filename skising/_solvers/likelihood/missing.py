"""The likelihood of the observed entries of rows, where the others are missing at random."""

import numpy as np
from scipy.special import expit

from skising._data.patterns import Patterns, Statistics, row_slices
from skising._distributions.ising.completions import enumerate_completions
from skising._distributions.ising.states import subset_sums
from skising._kernels.ising.completion import add_completed_coactivations
from skising._kernels.ising.energy import Energy
from skising._runtime.parallel import parallel_results, stop_if_abandoned
from skising._runtime.seeds import generator
from skising._solvers.likelihood.exact import Loss, pair_moments, state_probabilities
from skising._values import MISSING, FloatArray

_BURN_IN = 8
_UPDATES = 2e7
"""Spent on each completion of a data set, within `_SWEEPS` for each observation."""
_SWEEPS = (8, 200)
_N_TASKS = 8
_CAUTION = 20.0
"""A pair seen in fewer rows than this is guessed to be nearly independent."""


def independent_completion(patterns: Patterns) -> Statistics:
    """The expected statistics if each missing entry is active at its unit's observed rate."""
    rates = expit(patterns.log_odds())
    total = np.zeros((patterns.n_units, patterns.n_units))
    for rows, weights in patterns.chunks():
        filled = np.where(rows == MISSING, rates, rows)
        total += (filled.T * weights) @ filled + np.diag(weights @ (filled * (1 - filled)))
    return Statistics((total + total.T) / (2 * patterns.total_weight), patterns.total_weight)


def available_case_statistics(patterns: Patterns) -> Statistics:
    """A first guess that scales each pair's covariance up by how often the pair is seen whole.

    It spares most of the steps of expectation-maximisation, which are slow when much is missing.
    """
    filled, total = independent_completion(patterns), patterns.total_weight
    rates, gain = filled.rates, (total + _CAUTION) / (patterns.seen_together() + _CAUTION)
    guess = np.outer(rates, rates) + gain * filled.moments.covariance / 4
    lowest, highest = np.maximum(rates[:, None] + rates - 1, 0), np.minimum(rates[:, None], rates)
    return Statistics(np.clip(guess, lowest, highest), total)


def observed_loss(patterns: Patterns, energy: Energy) -> Loss:
    """By enumeration. The Hessian is the Fisher matrix less the information that is missing."""
    n_units = patterns.n_units
    i, j = np.triu_indices(n_units)
    completed, scatter, log_sum = np.zeros(1 << n_units), np.zeros((len(i), len(i))), 0.0
    for rows, weights in patterns.chunks():
        for batch in enumerate_completions(energy, rows):
            seen, shares = rows[batch.which] == 1, weights[batch.which] / patterns.total_weight
            log_sum += float(shares @ batch.log_sums)
            states = np.empty(batch.probabilities.shape, np.intp)
            subset_sums(seen @ (1 << np.arange(n_units)), 1 << batch.units, states)
            np.add.at(completed, states.ravel(), (shares[:, None] * batch.probabilities).ravel())
            features = _expected_products(seen, batch.units, batch.coactivations())[:, i, j]
            features *= np.sqrt(shares)[:, None]
            scatter += features.T @ features
    data = pair_moments(completed)
    del completed
    lost = data.covariance + np.outer(data.mean, data.mean) - scatter
    table, log_z = state_probabilities(energy)
    model = pair_moments(table)
    return Loss(log_z - log_sum, model.mean - data.mean, model.covariance - lost)


def sampled_completion(
    patterns: Patterns, seed: int, n_jobs: int | None, energy: Energy
) -> Statistics:
    """The expected statistics under `energy`, by Gibbs sampling of the missing entries.

    Every call uses the same random numbers, so that a fit's target settles as its model does.
    """
    rates = expit(patterns.log_odds())
    copies = patterns.weights / max(1.0, patterns.weights.mean() / 4)
    sweeps = np.clip(_UPDATES / (np.ceil(copies).sum() * patterns.n_units), *_SWEEPS)
    n_sweeps = np.ceil(np.maximum(copies, 1) * sweeps).astype(np.int64)
    tasks = []
    for k in range(min(_N_TASKS, len(patterns))):
        own = slice(k, None, _N_TASKS)
        part = Patterns(patterns.packed[own], patterns.weights[own], patterns.n_units)
        tasks.append((part, n_sweeps[own], energy, rates, generator(seed, "completion", k)))
    total = np.sum(list(parallel_results(_complete_part, tasks, n_jobs)), axis=0)
    coactivation = total + total.T - np.diag(np.diag(total))
    return Statistics(coactivation / patterns.total_weight, patterns.total_weight)


def _complete_part(
    patterns: Patterns,
    n_sweeps: np.ndarray,
    energy: Energy,
    rates: FloatArray,
    rng: np.random.Generator,
) -> FloatArray:
    total = np.zeros_like(energy.W)
    for part in row_slices(len(patterns), patterns.n_units * (8 + patterns.n_units // 8)):
        stop_if_abandoned()
        data = patterns.rows(part), patterns.weights[part].copy(), n_sweeps[part].copy()
        add_completed_coactivations(*data, _BURN_IN, energy.b, energy.W, rates, rng, total)
    return total


def _expected_products(seen: np.ndarray, units: np.ndarray, among: FloatArray) -> FloatArray:
    """``E[x xᵀ]`` for each row, given the coactivations `among` its missing `units`."""
    means = seen.astype(np.float64)
    np.put_along_axis(means, units, np.diagonal(among, axis1=1, axis2=2), axis=1)
    products = means[:, :, None] * means[:, None, :]
    products[np.arange(len(seen))[:, None, None], units[:, :, None], units[:, None, :]] = among
    return products
