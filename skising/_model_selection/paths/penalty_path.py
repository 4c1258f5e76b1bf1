"""Fits of whole networks along a falling sequence of penalties, and the choice among them."""

from collections.abc import Callable, Iterator, Sequence, Sized
from numbers import Integral
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from skising._data.patterns import Patterns
from skising._distributions.ising.distribution import IsingDistribution
from skising._distributions.ising.missing import sum_out
from skising._kernels.ising.energy import Energy
from skising._options import check_integer, check_number
from skising._parameters import check_vector, to_spin_params, without_diagonal
from skising._solvers.likelihood.fit import CONDITIONAL_METHODS, Settings, Solution, fit_ising
from skising._solvers.likelihood.missing import independent_completion
from skising._solvers.likelihood.objective import Penalty
from skising._solvers.likelihood.regressions import Regressions
from skising._values import FloatArray
from skising._warnings import warn
from skising.exceptions import ConvergenceWarning

MAX_ALPHAS = 10_000


class Selection(NamedTuple):
    solution: Solution
    position: int | NDArray[np.intp]
    """On the path: one for each unit of a nodewise fit, and otherwise a single one."""
    ebic: FloatArray


def count_alphas(alphas: int | ArrayLike) -> int:
    """The length of the path, checked before anything of that length exists."""
    if isinstance(alphas, Sized):
        count = len(alphas)
    else:
        count = check_integer(alphas, "alphas", at_least=1)
    if count > MAX_ALPHAS:
        raise ValueError(
            f"alphas asks for {count:,} fits, above the limit of {MAX_ALPHAS:,}. "
            "Ask for fewer alphas; 100 make a smooth path."
        )
    return count


def alpha_grid(
    alphas: int | ArrayLike, eps: float, patterns: Patterns, unit_penalty: Penalty
) -> FloatArray:
    """The given strengths, or that many from the least that removes every edge, falling."""
    n_alphas = count_alphas(alphas)
    if not isinstance(alphas, Integral):
        grid = np.sort(check_vector(alphas, "alphas"))[::-1]
        check_number(grid[-1], "Each of alphas", at_least=0)
        return grid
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
        warn_of_unconverged_path()


def warn_of_unconverged_path() -> None:
    warn(
        ConvergenceWarning(
            "Some fits on the path of penalties stopped short of their tolerance. Raise "
            "max_iter, or leave out the weakest penalties with a larger eps."
        )
    )


def held_out_scores(
    train: Patterns, test: Patterns, penalties: Sequence[Penalty], settings: Settings
) -> FloatArray:
    """For each penalty, the mean log-likelihood or log-pseudolikelihood of `test`."""
    losses = _losses_on(test, settings)
    return np.array([-losses(found) for found in follow_path(train, penalties, settings)])


def best_network(
    patterns: Patterns, penalties: Sequence[Penalty], settings: Settings, gamma: float
) -> Selection:
    """Refit each graph on the path without L1, and take the one of least extended BIC.

    With L1, false edges would get the credit for relieving the shrinkage of true ones.
    """
    n_samples = patterns.total_weight
    cost = np.log(max(n_samples, 1)) + 4 * gamma * np.log(patterns.n_units)
    # The pseudolikelihood counts each coupling's evidence twice.
    weight = n_samples * (1 if settings.method == "pseudolikelihood" else 2)
    losses, graph = _losses_on(patterns, settings), np.empty(0, np.bool_)
    values: list[float] = []
    for solution in follow_path(patterns, penalties, settings):
        energy = solution.fit.energy
        if not np.array_equal(graph, energy.W != 0):
            graph = energy.W != 0
            relaxed = fit_ising(patterns, Penalty(0, 1 / n_samples, graph), settings, energy)
            value = weight * losses(relaxed) + cost * np.count_nonzero(graph) / 2
        if value <= min(values, default=np.inf):
            best, index = relaxed, len(values)
        values.append(value)
    return Selection(best, index, np.array(values))


def _losses_on(data: Patterns, settings: Settings) -> Callable[[Solution], float]:
    """The mean negative log-likelihood, or log-pseudolikelihood, of a solution."""
    if settings.method in CONDITIONAL_METHODS and not data.has_missing:
        regressions = Regressions.of(data, settings.n_jobs)
        return lambda solution: float(regressions.losses(np.asarray(solution.regressions))[0].sum())
    return lambda solution: _negative_log_likelihood(data, solution.fit.energy, settings)


def _negative_log_likelihood(data: Patterns, energy: Energy, settings: Settings) -> float:
    h, J = to_spin_params(energy.b, energy.W)
    method = "exact" if settings.method == "exact" else "auto"
    log_z = IsingDistribution(h, J, None, settings.seed, method).log_partition(settings.n_jobs)
    total = sum(
        weights @ sum_out(energy, rows, settings.seed, settings.n_jobs)[0]
        if data.has_missing
        else weights @ energy.log_weights(rows)
        for rows, weights in data.chunks()
    )
    log_weight_of_silence = J.sum() / 2 - h.sum()
    return float(log_z.value - log_weight_of_silence - total / data.total_weight)
