"""Reading an estimator's couplings with the names of their units, once or over many refits."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn import config_context
from sklearn.base import BaseEstimator, clone
from sklearn.utils import check_array
from sklearn.utils.validation import check_is_fitted

from skising._data.containers import as_matrix
from skising._estimators.base import BaseBinaryModel
from skising._estimators.fit_checks import without_fit_checks
from skising._estimators.ising.pairwise import IsingModel
from skising._estimators.wrappers import unwrap
from skising._model_selection.dataset import Dataset
from skising._model_selection.nesting import (
    fitted_clone,
    is_frozen,
    patterns_are_target,
    seeded,
    task_config,
)
from skising._options import check_option
from skising._values import FloatArray, Indices
from skising._warnings import collect_warnings, warn
from skising.exceptions import BinarizationWarning, DataWarning, SkisingWarning

_SCALES = {"spin": 1.0, "binary": 4.0}


class Couplings(NamedTuple):
    J: FloatArray
    names: pd.Index


def coding_scale(coding: str) -> float:
    """The factor from `J_` to the couplings of that coding."""
    return _SCALES[check_option(coding, "coding", _SCALES)]


def couplings_of(fitted: BaseEstimator) -> Couplings:
    """Read a model, or the one that ends a pipeline or a search."""
    inner = unwrap(fitted)
    if isinstance(inner.model, BaseEstimator):
        check_is_fitted(inner.model)
    if not hasattr(inner.model, "J_"):
        raise TypeError(
            "A network needs a fitted model with couplings J_, such as IsingModel or "
            f"IsingModelCV; got {type(inner.model).__name__}."
        )
    return Couplings(inner.model.J_, unit_names(fitted, len(inner.model.J_)))


def unit_names(fitted: BaseEstimator, n_units: int) -> pd.Index:
    """Without names, units are numbered as the columns of the data, before any selection."""
    inner = unwrap(fitted)
    if patterns_are_target(inner.model):
        return pd.Index(list(getattr(inner.model, "unit_names_", range(n_units))))
    if hasattr(inner.model, "feature_names_in_"):
        return pd.Index(inner.model.feature_names_in_.tolist())
    names = None
    for step in inner.steps:
        if names is None and hasattr(step, "feature_names_in_"):
            names = step.feature_names_in_
        if hasattr(step, "get_support"):
            kept = step.get_support(indices=True)
            names = kept if names is None else names[kept]
        elif hasattr(step, "units_"):
            names = step.get_feature_names_out()
    is_known = names is not None and len(names) == n_units
    return pd.Index(np.asarray(names).tolist() if is_known else range(n_units))


@dataclass(frozen=True, eq=False)
class Refitter:
    """Fits one estimator to many subsets of the same items, for its couplings alone."""

    estimator: BaseEstimator
    data: Dataset
    units: pd.Index
    """As the fits will name them."""
    config: dict[str, object]
    start: IsingModel | None
    """An exact fit to all the items, from which the others need fewer steps to the same optimum."""

    @classmethod
    def of(cls, estimator: BaseEstimator, data: Dataset, names: pd.Index) -> Self:
        """`names` are those of a first fit, which has checked the data."""
        if isinstance(estimator, BaseBinaryModel) and isinstance(data.X, pd.DataFrame):
            # Checking a frame again for each fit takes as long as a small fit does.
            values = check_array(as_matrix(data.X), ensure_all_finite=False, accept_sparse="csr")
            data, names = replace(data, X=values), pd.RangeIndex(len(names))
        start = None
        if type(estimator) is IsingModel and estimator._choose_method(len(names)) == "exact":
            with collect_warnings():
                start = clone(estimator).fit(data.X).set_params(warm_start=True)
        return cls(estimator, data, names, task_config(), start)

    def couplings(self, items: Indices) -> tuple[FloatArray, list[Warning]]:
        """With the warnings that the whole data would not have given."""
        with collect_warnings() as given, without_fit_checks(), config_context(**self.config):
            data = self.data.take(items)
            if self.start is None:
                J, names = fitted_couplings(self.estimator, data)
            else:
                J, names = couplings_of(copy(self.start).fit(data.X))
        check_same_units(names, self.units)
        return J, [w for w in given if not isinstance(w, DataWarning | BinarizationWarning)]


def refittable(estimator: BaseEstimator, seed: int) -> BaseEstimator:
    """A clone whose fit is a fixed function of its data."""
    if is_frozen(estimator):
        raise ValueError("A frozen estimator is never refitted, so it cannot be resampled.")
    if patterns_are_target(estimator):
        raise TypeError(
            "The estimator must be fitted to patterns alone; this one needs covariates."
        )
    return seeded(estimator, seed)


def fitted_couplings(estimator: BaseEstimator, data: Dataset) -> Couplings:
    return couplings_of(fitted_clone(estimator, data.X, None, data.groups))


def check_same_units(first: pd.Index, second: pd.Index) -> None:
    if not first.equals(second):
        raise ValueError(
            "The fits do not all have the same units. If a pipeline selects units, select them "
            "once, beforehand."
        )


def warn_of_refits(first_warnings: Sequence[Warning], n_total: int, kind: str) -> None:
    """Sum up the refits that warned, given one warning from each."""
    if first_warnings:
        count, first = len(first_warnings), first_warnings[0]
        warn(SkisingWarning(f"{count} of {n_total} {kind} gave warnings. The first: {first}"))
