"""The couplings of a fitted estimator, with the names of their units."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from skising._estimators.wrappers import Unwrapped, unwrap
from skising._options import check_option
from skising._values import FloatArray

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
    return Couplings(inner.model.J_, _unit_names(inner))


def _unit_names(inner: Unwrapped) -> pd.Index:
    """Without names, units are numbered as the columns of the data, before any selection."""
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
    n_units = len(inner.model.J_)
    is_known = names is not None and len(names) == n_units
    return pd.Index(np.asarray(names).tolist() if is_known else range(n_units))
