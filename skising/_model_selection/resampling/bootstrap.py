"""Standard errors and intervals of fitted parameters, by resampling rows or groups."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import sklearn
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr, stdtrit
from sklearn.base import BaseEstimator
from sklearn.utils import Bunch

from skising._estimators.base import BaseBinaryModel
from skising._estimators.conditional.base import BaseRegression
from skising._estimators.fit_checks import without_fit_checks
from skising._estimators.wrappers import unwrap
from skising._model_selection.dataset import Dataset
from skising._model_selection.nesting import is_frozen, needs_order, seeded, task_config
from skising._model_selection.resampling.couplings import warn_of_refits
from skising._options import check_integer, check_number
from skising._runtime.parallel import as_finished
from skising._runtime.progress import progress_bar
from skising._runtime.seeds import derive_seed, draw_seed, generator
from skising._values import Data, FloatArray, Indices, RandomState
from skising._warnings import collect_warnings
from skising.exceptions import BinarizationWarning, DataWarning

MAX_REPLICATE_BYTES = 2**32
_CONDITIONAL = ("coef_", "intercept_", "filters_", "J_", "correlation_")

_Statistic = Callable[[BaseEstimator], Any]
_Values = dict[str | None, FloatArray]
"""Named arrays, or a single one under the key None."""


class BootstrapResult(NamedTuple):
    """The result of `bootstrap`. Each field is an array, or a Bunch of arrays by name.

    Attributes
    ----------
    estimate : ndarray or Bunch
        The statistic of the fit to all the data.
    stderr : ndarray or Bunch
        Its standard error, entry by entry.
    low, high : ndarray or Bunch
        The ends of each entry's confidence interval.
    replicates : ndarray or Bunch
        The statistic of each resample, along a new first axis.
    """

    estimate: FloatArray | Bunch
    stderr: FloatArray | Bunch
    low: FloatArray | Bunch
    high: FloatArray | Bunch
    replicates: FloatArray | Bunch


@dataclass(frozen=True, eq=False)
class _Plan:
    estimator: BaseEstimator
    data: Dataset
    statistic: _Statistic
    clusters: Indices
    """The group of each item, which is what is resampled."""
    seed: int
    config: dict[str, object]

    @property
    def rows_are_counts(self) -> bool:
        """Whether a row stands for as many independent observations as its weight."""
        return self.data.groups is None and self.data.weights is not None

    @property
    def n_draws(self) -> int:
        if self.data.weights is not None and self.rows_are_counts:
            return round(float(self.data.weights.sum()))
        return int(self.clusters.max()) + 1


def bootstrap(
    estimator: BaseEstimator,
    X: Data,
    *,
    groups: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
    covariates: Data = None,
    statistic: str | _Statistic | None = None,
    n_resamples: int = 200,
    confidence_level: float = 0.95,
    random_state: RandomState = None,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> BootstrapResult:
    """Refit a model to resampled data, for the uncertainty of its parameters.

    Intervals are percentiles of the replicates, widened as Student's t widens a normal interval,
    which matters when groups are few. They hold entry by entry, and leave out the bias of a
    penalty or of an approximate method.

    Parameters
    ----------
    estimator : estimator
        An unfitted model, or a pipeline or search that ends in one. It is cloned, not changed.
    X : array-like, sparse matrix or data frame of shape (n_samples, n_units), or list
        Patterns, or a list of trials for a pipeline that bins spikes.
    groups : array-like of shape (n_samples,), default=None
        Resample whole groups. Without them rows are taken as independent, which time bins are
        not: pass trials, or blocks such as ``np.arange(len(X)) // 500``.
    sample_weight : array-like of shape (n_samples,), default=None
        Frequencies of the rows.
    covariates : array-like, sparse matrix or data frame with n_samples rows, default=None
        What is known of each row, for a regression or a `KineticModel`.
    statistic : str or callable, default=None
        The name of a fitted attribute, or a function from the fitted estimator to an array or a
        dict of arrays. The default gives ``h_`` and ``J_`` where the model has them, and
        otherwise ``latent_mean`` and ``latent_covariance``. A model that is given covariates or
        the past has those of ``coef_``, ``intercept_``, ``filters_``, ``J_`` and ``correlation_``.
    n_resamples : int, default=200
        The number of refits. Standard errors are accurate to ``1 / sqrt(2 * n_resamples)``.
    confidence_level : float, default=0.95
        The intervals' nominal coverage.
    random_state : int, Generator or RandomState, default=None
        Seeds the resampling, and the fits if the model's own `random_state` is None.
    n_jobs : int, default=None
        The number of threads; -1 uses all cores. Results do not depend on it.
    verbose : int, default=0
        If positive, show a progress bar on standard error.

    Returns
    -------
    BootstrapResult
        ``estimate``, ``stderr``, ``low``, ``high`` and ``replicates``, each laid out as the
        statistic is: ``result.stderr["J_"]`` by default.

    Examples
    --------
    >>> from skising import IndependentModel, bootstrap
    >>> X = [[1, 0], [0, 1], [0, 0], [1, 1]] * 100
    >>> result = bootstrap(IndependentModel(), X, random_state=0)
    >>> result.stderr["h_"].round(2)
    array([0.05, 0.05])
    """
    n_resamples = check_integer(n_resamples, "n_resamples", at_least=2)
    level = check_number(confidence_level, "confidence_level", above=0, at_most=1)
    if is_frozen(estimator):
        raise ValueError("A frozen estimator is never refitted, so it cannot be bootstrapped.")
    if groups is None and needs_order(estimator) and len(getattr(X, "shape", ())) == 2:
        raise ValueError(
            "Resampling single rows would part them from their past. Pass groups: the trials, or "
            "blocks such as np.arange(len(X)) // 500."
        )
    data, seed = Dataset.checked(X, sample_weight, groups, covariates), draw_seed(random_state)
    plan = _Plan(estimator, data, _getter(statistic), data.group_codes(), seed, task_config())
    if plan.n_draws < 2:
        raise ValueError("The bootstrap needs at least two groups, rows or units of weight.")

    estimate = _fit_and_measure(plan, data, seed)
    replicates = _replicates(plan, estimate, n_resamples, n_jobs, verbose)
    # Resampling n things understates their variance by a factor of (n - 1) / n.
    widening = np.sqrt(plan.n_draws / (plan.n_draws - 1))
    tail = ndtr(widening * stdtrit(plan.n_draws - 1, (1 - level) / 2))
    fields = [
        estimate,
        {key: widening * r.std(axis=0, ddof=1) for key, r in replicates.items()},
        {key: np.quantile(r, tail, axis=0, method="weibull") for key, r in replicates.items()},
        {key: np.quantile(r, 1 - tail, axis=0, method="weibull") for key, r in replicates.items()},
        replicates,
    ]
    return BootstrapResult(*map(_presented, fields))


def _replicates(
    plan: _Plan, estimate: _Values, n_resamples: int, n_jobs: int | None, verbose: int
) -> _Values:
    n_bytes = n_resamples * sum(value.nbytes for value in estimate.values())
    if n_bytes > MAX_REPLICATE_BYTES:
        raise ValueError(
            f"The replicates would take {n_bytes / 2**30:.1f} GiB, above the limit of "
            f"{MAX_REPLICATE_BYTES >> 30} GiB. Lower n_resamples, or pass a smaller statistic."
        )
    replicates = {key: np.empty((n_resamples, *value.shape)) for key, value in estimate.items()}
    warnings = {}
    tasks = [(plan, index) for index in range(n_resamples)]
    with progress_bar("Resampling", n_resamples, verbose) as bar:
        for index, (values, given) in as_finished(_replicate, tasks, n_jobs):
            if _shapes(values) != _shapes(estimate):
                raise ValueError(
                    "The statistic changes shape from one resample to the next. If a pipeline "
                    "selects units, select them once, before the bootstrap."
                )
            for key, value in values.items():
                replicates[key][index] = value
            if given:
                warnings[index] = given[0]
            bar.update()
    warn_of_refits([warnings[k] for k in sorted(warnings)], n_resamples, "resamples")
    return replicates


def _replicate(plan: _Plan, index: int) -> tuple[_Values, Sequence[Warning]]:
    counts, data = _draw_counts(plan, generator(plan.seed, "resample", index)), plan.data
    if plan.rows_are_counts or isinstance(plan.estimator, BaseBinaryModel | BaseRegression):
        weights = counts if plan.rows_are_counts or data.weights is None else counts * data.weights
        resample = replace(data, weights=weights.astype(np.float64))
    elif needs_order(plan.estimator):
        # One copy of the data after another, so that the rows of a group stay in their order.
        copies = [np.flatnonzero(counts > copy) for copy in range(counts.max())]
        resample = data.take(np.concatenate(copies))
    else:
        resample = data.take(np.repeat(np.arange(len(data)), counts))
    with collect_warnings() as given, without_fit_checks():
        values = _fit_and_measure(plan, resample, derive_seed(plan.seed, "fit", index))
    # Resamples often lose a rare pattern, and the rest was said of the whole data.
    return values, [w for w in given if not isinstance(w, DataWarning | BinarizationWarning)]


def _draw_counts(plan: _Plan, rng: np.random.Generator) -> NDArray[np.int64]:
    """How many times each item occurs in a resample."""
    weights = plan.data.weights
    if weights is not None and plan.rows_are_counts:
        return rng.multinomial(plan.n_draws, weights / weights.sum())
    drawn = rng.integers(plan.n_draws, size=plan.n_draws)
    return np.bincount(drawn, minlength=plan.n_draws)[plan.clusters]


def _fit_and_measure(plan: _Plan, data: Dataset, seed: int) -> _Values:
    with sklearn.config_context(**plan.config):
        fitted = data.fit(seeded(plan.estimator, seed))
        values = plan.statistic(fitted)
    if hasattr(values, "_asdict"):
        values = values._asdict()
    named = values if isinstance(values, Mapping) else {None: values}
    return {key: np.asarray(value, dtype=np.float64) for key, value in named.items()}


def _getter(statistic: str | _Statistic | None) -> _Statistic:
    if isinstance(statistic, str):
        return partial(_attribute, statistic)
    if statistic is not None and not callable(statistic):
        raise TypeError(f"statistic must be an attribute's name or a function; got {statistic!r}.")
    return statistic or _parameters


def _attribute(name: str, fitted: BaseEstimator) -> object:
    return getattr(unwrap(fitted).model, name)


def _parameters(fitted: BaseEstimator) -> dict[str, FloatArray]:
    model = unwrap(fitted).model
    usual = _CONDITIONAL if getattr(model, "_given", ()) else ("h_", "J_", "count_potential_")
    names = [name for name in usual if np.size(getattr(model, name, ()))]
    if names:
        return {name: getattr(model, name) for name in names}
    if not hasattr(model, "latent_params_"):
        fitted = {name: value for name, value in vars(model).items() if name.endswith("_")}
        return {
            k: v for k, v in fitted.items() if isinstance(v, float) or np.asarray(v).dtype == float
        }
    mean, covariance = model.latent_params_
    return {"latent_mean": mean, "latent_covariance": covariance}


def _shapes(values: _Values) -> dict[str | None, tuple[int, ...]]:
    return {key: value.shape for key, value in values.items()}


def _presented(values: _Values) -> FloatArray | Bunch:
    return values[None][()] if None in values else Bunch(**{str(k): v for k, v in values.items()})
