"""The Monte Carlo fit of an Ising or K-pairwise model."""

from collections.abc import Callable

import numpy as np
from scipy.special import logit

from skising._data.patterns import Statistics
from skising._kernels.ising.energy import Energy
from skising._solvers.likelihood.monte_carlo.ascent import MAX_ITER, TOL, ascend
from skising._solvers.likelihood.monte_carlo.pairwise import PairwiseFamily
from skising._solvers.likelihood.objective import LikelihoodFit, LikelihoodProblem


def fit_by_mcmc(
    problem: LikelihoodProblem,
    *,
    seed: int,
    tol: float = TOL,
    max_iter: int = MAX_ITER,
    start: Energy | None = None,
    n_jobs: int | None = None,
    verbose: int = 0,
    refresh: Callable[[Energy], Statistics] | None = None,
) -> LikelihoodFit:
    """It starts from independent units: the quick inverses tend to start inside a runaway mode."""
    family, n_units = PairwiseFamily(problem, refresh), problem.statistics.n_units
    if start is None:
        start = Energy(
            logit(problem.statistics.rates), np.zeros((n_units,) * 2), np.zeros(n_units + 1)
        )
    found = ascend(
        family,
        family.theta(start),
        seed=seed,
        tol=tol,
        max_iter=max_iter,
        n_jobs=n_jobs,
        verbose=verbose,
    )
    return LikelihoodFit(family.energy(found.theta), *found[1:])
