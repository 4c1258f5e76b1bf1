"""Choosing the solver for a fit of Ising parameters."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logit

from skising._data.patterns import Patterns, Statistics
from skising._kernels.ising.energy import Energy
from skising._solvers.likelihood import missing as missing_likelihood
from skising._solvers.likelihood.exact import fit_exactly
from skising._solvers.likelihood.monte_carlo.ascent import TOL, ascend
from skising._solvers.likelihood.monte_carlo.pairwise import PairwiseFamily
from skising._solvers.likelihood.objective import LikelihoodFit, LikelihoodProblem, Penalty
from skising._solvers.likelihood.pseudolikelihood import fit_pseudolikelihood, symmetrized
from skising._values import FloatArray

CONDITIONAL_METHODS = ("pseudolikelihood", "nodewise")


@dataclass(frozen=True)
class Settings:
    """Checked options. A `tol` or `max_iter` of None leaves the choice to the solver."""

    method: str
    rule: str
    tol: float | None
    max_iter: int | None
    seed: int
    n_jobs: int | None
    verbose: int

    @property
    def stopping(self) -> dict[str, Any]:
        options = {"tol": self.tol, "max_iter": self.max_iter, "verbose": self.verbose}
        return {name: value for name, value in options.items() if value is not None}


class Solution(NamedTuple):
    fit: LikelihoodFit
    regressions: FloatArray | None = None
    """After a conditional method: each unit's weights and intercept, as a column."""


def maximize_likelihood(
    problem: LikelihoodProblem,
    settings: Settings,
    start: Energy | None,
    refresh: Callable[[Energy], Statistics] | None = None,
) -> LikelihoodFit:
    """Solve the problem by enumeration or by Monte Carlo."""
    if settings.method == "exact":
        return fit_exactly(problem, start=start, **settings.stopping)
    # The quick inverses tend to start inside a runaway mode, so it starts from independent units.
    family = PairwiseFamily(problem, refresh)
    theta = family.theta(start or Energy.independent(logit(problem.statistics.rates)))
    found = ascend(family, theta, seed=settings.seed, n_jobs=settings.n_jobs, **settings.stopping)
    return LikelihoodFit(family.energy(found.point), *found[1:])


def fit_ising(
    data: Patterns | Statistics,
    penalty: Penalty,
    settings: Settings,
    start: Energy | None = None,
    start_regressions: FloatArray | None = None,
) -> Solution:
    """Fit fields and couplings to rows or to their statistics."""
    if settings.method in CONDITIONAL_METHODS:
        if start_regressions is None and start is not None:
            start_regressions = np.vstack([start.W, start.b])
        return _fit_conditionals(
            _complete_rows(data, settings), penalty, settings, start_regressions
        )
    if isinstance(data, Patterns) and data.has_missing:
        return Solution(_fit_varying_units(data, penalty, settings, start))
    statistics = data.statistics if isinstance(data, Patterns) else data
    problem = LikelihoodProblem(statistics.with_pseudocounts(), penalty)
    return Solution(maximize_likelihood(problem, settings, start))


def _complete_rows(data: Patterns | Statistics, settings: Settings) -> Patterns:
    if isinstance(data, Patterns) and not data.has_missing:
        return data
    lack = "these have missing entries" if isinstance(data, Patterns) else "moments are not enough"
    raise ValueError(
        f"method={settings.method!r} needs complete rows, and {lack}. Use method='auto'."
    )


def _fit_conditionals(
    patterns: Patterns, penalty: Penalty, settings: Settings, start: FloatArray | None
) -> Solution:
    joint = settings.method == "pseudolikelihood"
    found = fit_pseudolikelihood(
        patterns, penalty, joint=joint, start=start, n_jobs=settings.n_jobs, **settings.stopping
    )
    energy = symmetrized(found.point, settings.rule, patterns.statistics.rates)
    return Solution(LikelihoodFit(energy, *found[1:]), found.point)


def _fit_varying_units(
    patterns: Patterns, penalty: Penalty, settings: Settings, start: Energy | None
) -> LikelihoodFit:
    """A unit seen in one state, or never, stays independent, with the field of its pseudo-count."""
    energy, n_units = Energy.independent(patterns.log_odds()), patterns.n_units
    units = np.flatnonzero(np.minimum(*patterns.state_weights()) > 0)
    if len(units) < 2:
        return LikelihoodFit(energy, True, 1, np.zeros((1, 2)))
    block = np.ix_(units, units)
    if len(units) < n_units:
        chunks = (rows[:, units] for rows, _ in patterns.chunks())
        patterns = Patterns.from_chunks(chunks, len(units), patterns.weights, True)[0]
    if penalty.allowed is not None:
        penalty = replace(penalty, allowed=penalty.allowed[block])
    if start is not None:
        start = Energy(start.b[units], start.W[block], np.zeros(len(units) + 1))
    fit = _fit_observed_entries(patterns, penalty, settings, start)
    energy.b[units], energy.W[block] = fit.energy.b, fit.energy.W
    return fit._replace(energy=energy)


def _fit_observed_entries(
    patterns: Patterns, penalty: Penalty, settings: Settings, start: Energy | None
) -> LikelihoodFit:
    problem = LikelihoodProblem(missing_likelihood.available_case_statistics(patterns), penalty)
    if settings.method == "exact":
        loss = partial(missing_likelihood.observed_loss, patterns)
        return fit_exactly(problem, start=start, loss=loss, **settings.stopping)
    refresh = partial(
        missing_likelihood.sampled_completion, patterns, settings.seed, settings.n_jobs
    )
    if start is not None:
        problem = replace(problem, statistics=refresh(start))
    # Only the observed entries pull on the parameters, so the same error shows as a smaller z.
    observed = np.sum(patterns.state_weights()) / (patterns.total_weight * patterns.n_units)
    settings = replace(settings, tol=(settings.tol or TOL) * max(float(observed), 0.25))
    return maximize_likelihood(problem, settings, start, refresh)
