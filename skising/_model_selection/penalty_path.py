"""Fits along a falling sequence of penalties, and the criteria that choose among them."""

from collections.abc import Iterator, Sequence
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from skising._distributions.empirical import Patterns
from skising._distributions.ising import IsingDistribution
from skising._distributions.ising_missing import completed_log_weights
from skising._kernels.energy import Energy
from skising._options import check_integer, check_number
from skising._parameters import check_vector, to_spin_params, without_diagonal
from skising._solvers.ising_fit import Settings, Solution, fit_ising
from skising._solvers.likelihood import Penalty
from skising._solvers.missing_likelihood import independent_completion
from skising._solvers.regressions import Regressions
from skising._values import FloatArray
from skising._warnings import warn
from skising.exceptions import ConvergenceWarning


def alpha_grid(
    alphas: int | ArrayLike, eps: float, patterns: Patterns, unit_penalty: Penalty
) -> FloatArray:
    """The given strengths, or that many from the least that removes every edge, falling."""
    if not isinstance(alphas, Integral):
        grid = np.sort(check_vector(alphas, "alphas"))[::-1]
        check_number(grid[-1], "Each of alphas", at_least=0)
        return grid
    n_alphas = check_integer(alphas, "alphas", at_least=1)
    eps = check_number(eps, "eps", above=0, at_most=1)
    if unit_penalty.l1 == 0:
        raise ValueError("No ridge removes every edge: with l1_ratio=0, pass alphas as an array.")
    statistics = independent_completion(patterns) if patterns.has_missing else patterns.statistics
    slopes = np.abs(without_diagonal(statistics.moments.covariance)) / 4
    if unit_penalty.allowed is not None:
        slopes *= unit_penalty.allowed
    largest = max(slopes.max(), statistics.resolution / 4) / unit_penalty.l1
    return largest * np.geomspace(1, eps, n_alphas)


def follow_path(
    patterns: Patterns, penalties: Sequence[Penalty], settings: Settings
) -> Iterator[Solution]:
    """Fit each penalty from the solution of the one before."""
    energy, regressions, converged = None, None, True
    for penalty in penalties:
        solution = fit_ising(patterns, penalty, settings, energy, regressions)
        energy, regressions = solution.fit.energy, solution.regressions
        converged &= solution.fit.converged
        yield solution
    if not converged:
        warn(
            ConvergenceWarning(
                "Some fits on the path of penalties stopped short of their tolerance. Raise "
                "max_iter, or leave out the weakest penalties with a larger eps."
            )
        )


def path_losses(
    data: Patterns, path: Iterator[Solution], settings: Settings
) -> Iterator[tuple[Solution, FloatArray]]:
    """Each solution with its mean loss on `data`: one for each conditional, or one in all."""
    regressions = None
    for solution in path:
        if solution.regressions is None:
            yield (
                solution,
                np.array([_negative_log_likelihood(data, solution.fit.energy, settings)]),
            )
        else:
            regressions = regressions or Regressions.of(data, settings.n_jobs)
            yield solution, regressions.losses(solution.regressions)[0]


def held_out_scores(
    train: Patterns, test: Patterns, penalties: Sequence[Penalty], settings: Settings
) -> FloatArray:
    """For each penalty, the mean log-likelihood or log-pseudolikelihood of `test`."""
    path = follow_path(train, penalties, settings)
    return np.array([-losses.sum() for _, losses in path_losses(test, path, settings)])


def extended_bic(
    solution: Solution, losses: FloatArray, n_samples: float, gamma: float, method: str
) -> FloatArray:
    """One value for each regression of a nodewise fit, and otherwise one in all."""
    n_units, log_n = solution.fit.energy.n_units, np.log(max(n_samples, 1))
    if method == "nodewise" and solution.regressions is not None:
        degrees = np.count_nonzero(solution.regressions[:-1], axis=0)
        cost = log_n + 2 * gamma * np.log(max(n_units - 1, 1))
        return 2 * n_samples * losses + degrees * cost
    # The pseudolikelihood counts each coupling's evidence twice.
    deviance = (1 if method == "pseudolikelihood" else 2) * n_samples * losses.sum()
    n_edges = np.count_nonzero(solution.fit.energy.W) // 2
    return np.array([deviance + n_edges * (log_n + 4 * gamma * np.log(n_units))])


def _negative_log_likelihood(data: Patterns, energy: Energy, settings: Settings) -> float:
    h, J = to_spin_params(energy.b, energy.W)
    method = "exact" if settings.method == "exact" else "auto"
    log_z = IsingDistribution(h, J, None, settings.seed, method).log_partition(settings.n_jobs)
    total = sum(
        weights @ completed_log_weights(energy, rows, settings.seed, settings.n_jobs)[0]
        if data.has_missing
        else weights @ energy.log_weights(rows)
        for rows, weights in data.chunks()
    )
    log_weight_of_silence = J.sum() / 2 - h.sum()
    return float(log_z.value - log_weight_of_silence - total / data.total_weight)
