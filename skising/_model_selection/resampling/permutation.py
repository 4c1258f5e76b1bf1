"""A permutation test of whether two samples have the same couplings."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn import config_context
from sklearn.base import BaseEstimator

from skising._estimators.fit_checks import without_fit_checks
from skising._model_selection.nesting import task_config
from skising._model_selection.resampling import couplings
from skising._model_selection.resampling.two_samples import Samples, TwoSamples
from skising._options import check_flag, check_integer, check_n_jobs
from skising._runtime.parallel import parallel_results
from skising._runtime.progress import progress_bar
from skising._runtime.seeds import draw_seed, generator
from skising._values import FloatArray, Indices, RandomState
from skising._warnings import collect_warnings, warn, warn_all
from skising.exceptions import DataWarning

_PER_TASK = 8
_TIE = 1e-6
"""Differences this close count as equal: they may be the same fits, to the solver's tolerance."""


@dataclass(frozen=True, eq=False)
class CouplingTest:
    """The result of `compare_couplings`. Differences are those of `X1` less those of `X2`.

    Attributes
    ----------
    statistic : float
        The largest absolute difference between the couplings of a pair.
    pvalue : float
        The share of permutations, the observed one included, with a largest difference as great.
    strength_difference : float
        The difference in global strength, ``Σ_{i<j} |J_ij|``.
    strength_pvalue : float
        Its two-sided p-value.
    edges : DataFrame
        A row for each pair, from the largest absolute difference down: ``source``, ``target``,
        ``weight_1``, ``weight_2``, ``difference``, its two-sided ``pvalue``, and
        ``pvalue_adjusted``, which controls the chance of any false finding among all pairs.
    null_statistics, null_strength_differences : ndarray of shape (n_permutations,)
        The two statistics in each permutation.
    """

    statistic: float
    pvalue: float
    strength_difference: float
    strength_pvalue: float
    edges: pd.DataFrame = field(repr=False)
    null_statistics: FloatArray = field(repr=False)
    null_strength_differences: FloatArray = field(repr=False)


class _Plan(NamedTuple):
    refitter: couplings.Refitter
    samples: TwoSamples
    pairs: tuple[Indices, Indices]
    sizes: FloatArray
    """The observed absolute difference of each of the pairs, which are in falling order."""
    seed: int


class _Tally(NamedTuple):
    statistics: list[tuple[float, float]]
    exceedances: NDArray[np.int64]
    """Of each pair's observed difference: by its own, and by that of any pair from it on."""
    warnings: list[Warning]


def compare_couplings(
    estimator: BaseEstimator,
    X1: Samples,
    X2: Samples,
    *,
    groups: tuple[ArrayLike, ArrayLike] | None = None,
    paired: bool = False,
    n_permutations: int = 1000,
    coding: str = "spin",
    random_state: RandomState = None,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> CouplingTest:
    """Test whether the couplings differ between two samples, as R's NetworkComparisonTest does.

    Rows or groups are dealt between the samples at random, and both networks are fitted again.

    The null hypothesis is that both samples come from one distribution. It is false also when
    only their rates differ. The test looks at couplings alone, but it can then reject too often,
    most of all for a penalised fit and a rate near 0 or 1 in one sample.

    Parameters
    ----------
    estimator : estimator
        An unfitted model with couplings ``J_``, or a pipeline or search that ends in one. It is
        fitted ``2 * n_permutations`` times, so choose a quick one, such as
        ``IsingModelCV(criterion="elasso")`` or ``IsingModel(method="pseudolikelihood")``.
    X1, X2 : array-like, sparse matrix or data frame of shape (n_samples, n_units), or list
        Patterns of the same units; the columns of frames are matched by name. Each may also be
        an array (n_trials, n_bins, n_units), or a list of trials for a pipeline that bins spikes.
        Such trials are permuted whole.
    groups : pair of array-like, default=None
        A label for each row of `X1`, and one for each row of `X2`, such as its trial. Groups are
        permuted whole. Without them rows are taken as independent, which time bins are not.
    paired : bool, default=False
        Whether the samples are two measurements of the same cases, which then only swap sides.
        Groups are paired by label, and otherwise rows by position.
    n_permutations : int, default=1000
        The least possible p-value is ``1 / (n_permutations + 1)``.
    coding : {"spin", "binary"}, default="spin"
        Whether to report ``J_``, or the 0/1 couplings ``4 J_``. The p-values are the same.
    random_state : int, Generator or RandomState, default=None
        Seeds the permutations, and the fits if the model's own `random_state` is None.
    n_jobs : int, default=None
        The number of threads; -1 uses all cores. Results do not depend on it.
    verbose : int, default=0
        If positive, show a progress bar on standard error.

    Returns
    -------
    CouplingTest
        With ``pvalue``, ``strength_pvalue`` and the frame ``edges``. Its adjusted p-values are
        Westfall and Young's step-down maxima, so the least of them is ``pvalue``.

    Examples
    --------
    >>> from skising import IsingModel, compare_couplings
    >>> X1, X2 = (
    ...     IsingModel().fit_params([0, 0], [[0, J], [J, 0]]).sample(300, random_state=0)
    ...     for J in (0.5, 0.0)
    ... )
    >>> compare_couplings(IsingModel(), X1, X2, n_permutations=49, random_state=0).pvalue
    0.02
    """
    n_permutations = check_integer(n_permutations, "n_permutations", at_least=1, at_most=10**7)
    check_n_jobs(n_jobs)
    scale, seed = couplings.coding_scale(coding), draw_seed(random_state)
    estimator = couplings.refittable(estimator, seed)
    samples = TwoSamples.pooled(X1, X2, groups, check_flag(paired, "paired"), estimator)
    (J1, names), (J2, other_names) = _observed(estimator, samples)
    couplings.check_same_units(names, other_names)
    if len(names) < 2:
        raise ValueError("There is only one unit, so there is no coupling to compare.")
    _warn_if_powerless(samples)
    samples.warn_if_autocorrelated()

    i, j = np.triu_indices(len(names), 1)
    order = np.argsort(-np.abs(J1 - J2)[i, j], kind="stable")
    pairs = i[order], j[order]
    first, second = J1[pairs], J2[pairs]
    refitter = couplings.Refitter.of(estimator, samples.data, names)
    plan = _Plan(refitter, samples, pairs, np.abs(first - second), seed)
    tally = _permute(plan, n_permutations, n_jobs, verbose)

    own, stepwise = (tally.exceedances + 1) / (n_permutations + 1)
    largest, strengths = np.array(tally.statistics).T
    strength = np.abs(first).sum() - np.abs(second).sum()
    n_stronger = np.count_nonzero(np.abs(strengths) >= abs(strength) - _TIE)
    edges = {
        "source": names[pairs[0]],
        "target": names[pairs[1]],
        "weight_1": scale * first,
        "weight_2": scale * second,
        "difference": scale * (first - second),
        "pvalue": own,
        "pvalue_adjusted": np.maximum.accumulate(stepwise),
    }
    return CouplingTest(
        statistic=float(scale * plan.sizes[0]),
        pvalue=float(stepwise[0]),
        strength_difference=float(scale * strength),
        strength_pvalue=float((n_stronger + 1) / (n_permutations + 1)),
        edges=pd.DataFrame(edges),
        null_statistics=scale * largest,
        null_strength_differences=scale * strengths,
    )


def _observed(estimator: BaseEstimator, samples: TwoSamples) -> list[couplings.Couplings]:
    found = []
    for name, is_chosen in (("X1", samples.is_first), ("X2", ~samples.is_first)):
        data = samples.data.take(np.flatnonzero(is_chosen))
        with collect_warnings() as given, without_fit_checks(), config_context(**task_config()):
            found.append(couplings.fitted_couplings(estimator, data))
        warn_all(type(warning)(f"In {name}: {warning}") for warning in given)
    return found


def _warn_if_powerless(samples: TwoSamples) -> None:
    n_first, n_second = samples.n_clusters
    if min(n_first, n_second) > 6:
        return
    n_splits = 2**n_first if samples.paired else math.comb(n_first + n_second, n_first)
    # A split and its mirror image give the same absolute differences.
    least = (2 if n_first == n_second else 1) / n_splits
    if least > 0.05:
        warn(
            DataWarning(
                f"With {n_first} and {n_second} groups or rows to permute, no p-value can be "
                f"below about {least:.2g}. Pass a label for each trial or block, not for each "
                "condition."
            )
        )


def _permute(plan: _Plan, n_permutations: int, n_jobs: int | None, verbose: int) -> _Tally:
    indices = range(n_permutations)
    tasks = [(plan, indices[start : start + _PER_TASK]) for start in indices[::_PER_TASK]]
    total = _Tally([], np.zeros((2, len(plan.sizes)), np.int64), [])
    with progress_bar("Permuting", n_permutations, verbose) as bar:
        for part in parallel_results(_tally, tasks, n_jobs):
            total.statistics.extend(part.statistics)
            total.exceedances[:] += part.exceedances
            total.warnings.extend(part.warnings)
            bar.update(len(part.statistics))
    couplings.warn_of_refits(total.warnings, n_permutations, "permutations")
    return total


def _tally(plan: _Plan, indices: range) -> _Tally:
    tally = _Tally([], np.zeros((2, len(plan.sizes)), np.int64), [])
    for index in indices:
        is_first = plan.samples.dealt(generator(plan.seed, "permutation", index))
        J1, given = plan.refitter.couplings(np.flatnonzero(is_first))
        J2, more = plan.refitter.couplings(np.flatnonzero(~is_first))
        first, second = J1[plan.pairs], J2[plan.pairs]
        sizes = np.abs(first - second)
        largest_from = np.maximum.accumulate(sizes[::-1])[::-1]
        tally.exceedances[:] += np.array([sizes, largest_from]) >= plan.sizes - _TIE
        tally.statistics.append((largest_from[0], np.abs(first).sum() - np.abs(second).sum()))
        tally.warnings.extend((given + more)[:1])
    return tally
