"""How many cases can be dropped before a network's centralities change their order."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn import config_context
from sklearn.base import BaseEstimator

from skising._estimators.fit_checks import without_fit_checks
from skising._model_selection.nesting import task_config
from skising._model_selection.resampling import couplings
from skising._model_selection.resampling.two_samples import Samples, checked_items
from skising._options import check_integer, check_n_jobs, check_number
from skising._parameters import check_vector
from skising._runtime.parallel import parallel_results
from skising._runtime.progress import progress_bar
from skising._runtime.seeds import draw_seed, generator
from skising._values import FloatArray, Indices, RandomState
from skising.network._tables import centralities

_BOOTNET_DROPS = np.linspace(0.05, 0.75, 10)
_CERTAINTY = 0.95


class Stability(NamedTuple):
    """The result of `stability`.

    Attributes
    ----------
    coefficient : Series
        For ``strength``, ``expected_influence`` and ``edge``: the largest share of cases that
        was dropped with over 95% of the subsamples still above the correlation; 0 if none was.
    correlations : DataFrame
        A row for each subsample: the share ``dropped``, and each statistic's correlation with
        that of the whole sample. It is NaN where either is constant, which counts as too low.
    """

    coefficient: pd.Series
    correlations: pd.DataFrame


class _Plan(NamedTuple):
    refitter: couplings.Refitter
    clusters: Indices
    whole: dict[str, FloatArray]
    seed: int


def stability(
    estimator: BaseEstimator,
    X: Samples,
    *,
    groups: ArrayLike | None = None,
    n_resamples: int = 1000,
    drop: ArrayLike | None = None,
    correlation: float = 0.7,
    random_state: RandomState = None,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> Stability:
    """Refit to ever smaller subsamples, for the correlation-stability coefficient of R's bootnet.

    The usual advice (Epskamp, Borsboom and Fried 2018) is to interpret the order of centralities
    only if the coefficient is at least 0.25, and preferably 0.5.

    Parameters
    ----------
    estimator : estimator
        An unfitted model with couplings ``J_``, or a pipeline or search that ends in one.
    X : array-like, sparse matrix or data frame of shape (n_samples, n_units), or list
        Patterns; or trials, as for `skising.compare_couplings`, which are dropped whole.
    groups : array-like of shape (n_samples,), default=None
        Drop whole groups, such as trials, instead of rows.
    n_resamples : int, default=1000
        The number of refits, shared evenly among the levels of `drop`.
    drop : array-like, default=None
        The shares of cases to drop. None gives bootnet's ten, from 0.05 to 0.75.
    correlation : float, default=0.7
        The Pearson correlation with the whole sample's statistic that a subsample must exceed.
    random_state : int, Generator or RandomState, default=None
        Seeds the subsamples, and the fits if the model's own `random_state` is None.
    n_jobs : int, default=None
        The number of threads; -1 uses all cores. Results do not depend on it.
    verbose : int, default=0
        If positive, show a progress bar on standard error.

    Returns
    -------
    Stability
        A named tuple ``(coefficient, correlations)``.

    Examples
    --------
    >>> from skising import IsingModel
    >>> from skising.network import stability
    >>> J = [[0, 0.6, 0], [0.6, 0, 0.3], [0, 0.3, 0]]
    >>> X = IsingModel().fit_params([0, 0, 0], J).sample(4000, random_state=0)
    >>> print(stability(IsingModel(), X, n_resamples=20, random_state=0).coefficient["strength"])
    0.75
    """
    levels = _BOOTNET_DROPS if drop is None else np.unique(check_vector(drop, "drop"))
    if not (levels[0] > 0 and levels[-1] < 1):
        raise ValueError(f"drop must hold shares between 0 and 1; got {drop!r}.")
    n_resamples = check_integer(n_resamples, "n_resamples", at_least=len(levels), at_most=10**6)
    correlation = check_number(correlation, "correlation", at_least=-1, at_most=1)
    check_n_jobs(n_jobs)
    seed = draw_seed(random_state)
    estimator = couplings.refittable(estimator, seed)
    data = checked_items(X, groups, estimator)
    clusters = data.group_codes()
    n_cases = int(clusters.max()) + 1
    if n_cases < 2:
        raise ValueError("Dropping cases needs at least two groups or rows.")
    with without_fit_checks(), config_context(**task_config()):
        J, names = couplings.fitted_couplings(estimator, data)
    if len(names) < 3:
        raise ValueError(f"Centralities can differ only among 3 or more units; got {len(names)}.")

    plan = _Plan(couplings.Refitter.of(estimator, data, names), clusters, _statistics(J), seed)
    sizes = np.clip(np.round((1 - levels) * n_cases), 1, n_cases - 1).astype(int)
    kept = np.sort(np.resize(sizes, n_resamples))[::-1]
    rows, warnings = [], []
    with progress_bar("Dropping cases", n_resamples, verbose) as bar:
        tasks = [(plan, index, size) for index, size in enumerate(kept.tolist())]
        for row, given in parallel_results(_subsample, tasks, n_jobs):
            rows.append(row)
            warnings += given[:1]
            bar.update()
    couplings.warn_of_refits(warnings, n_resamples, "subsamples")
    table, dropped = pd.DataFrame(rows), 1 - kept / n_cases
    holds = (table > correlation).groupby(dropped).mean() > _CERTAINTY
    table.insert(0, "dropped", dropped)
    return Stability(holds.mul(holds.index, axis=0).max().rename("coefficient"), table)


def _statistics(J: FloatArray) -> dict[str, FloatArray]:
    return {**centralities(J), "edge": J[np.triu_indices(len(J), 1)]}


def _subsample(plan: _Plan, index: int, size: int) -> tuple[dict[str, float], list[Warning]]:
    is_kept = generator(plan.seed, "subsample", index).permutation(plan.clusters.max() + 1) < size
    J, warnings = plan.refitter.couplings(np.flatnonzero(is_kept[plan.clusters]))
    found = _statistics(J)
    return {name: _correlation(found[name], plan.whole[name]) for name in found}, warnings


def _correlation(first: FloatArray, second: FloatArray) -> float:
    is_defined = np.ptp(first) > 0 and np.ptp(second) > 0
    return float(np.corrcoef(first, second)[0, 1]) if is_defined else np.nan
