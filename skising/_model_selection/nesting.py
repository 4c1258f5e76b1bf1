"""Seeding and fitting a model that a pipeline, a search or a frozen estimator may hold."""

from collections.abc import Iterator
from typing import Any

from sklearn import get_config
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from skising._estimators.base import BaseBinaryModel


def layers(estimator: Any) -> Iterator[Any]:
    """Yield an estimator and each one that it holds, down to the model."""
    yield estimator
    if isinstance(estimator, Pipeline):
        yield from layers(estimator[-1])
    elif isinstance(estimator, FrozenEstimator) or _is_search(estimator):
        yield from layers(estimator.estimator)


def seeded(estimator: Any, seed: int) -> Any:
    """Return a clone in which `seed` replaces each ``random_state=None``."""
    estimator = clone(estimator)
    params = {"": estimator} | {f"{k}__": v for k, v in estimator.get_params().items()}
    # A skising model hands its own seed to the estimator that it wraps.
    owners = [prefix for prefix, value in params.items() if isinstance(value, BaseBinaryModel)]
    unseeded = [
        key[:-2]
        for key, value in params.items()
        if value is None
        and key.split("__")[-2] == "random_state"
        and not any(key.startswith(o) and key != f"{o}random_state__" for o in owners)
    ]
    # Estimators of other packages take at most 32 bits.
    return estimator.set_params(**dict.fromkeys(unseeded, seed % 2**32)) if unseeded else estimator


def fitted_clone(estimator: Any, X: Any, sample_weight: Any = None, groups: Any = None) -> Any:
    """Fit a clone, handing the weights and groups to the parts that take them."""
    estimator = clone(estimator)
    if not isinstance(estimator, FrozenEstimator):
        estimator.fit(X, **_fit_arguments(estimator, X, sample_weight, groups))
    return estimator


def task_config() -> dict[str, Any]:
    """The caller's scikit-learn settings, for workers. `fitted_clone` does its own routing."""
    return dict(get_config(), enable_metadata_routing=False)


def _fit_arguments(estimator: Any, X: Any, sample_weight: Any, groups: Any) -> dict[str, Any]:
    if isinstance(estimator, FrozenEstimator):
        return {}
    if isinstance(estimator, Pipeline):
        # Groups label the items of X, which are not the model's rows if they are whole trials.
        row_groups = groups if getattr(X, "ndim", None) == 2 else None
        name, last = estimator.steps[-1]
        arguments = _fit_arguments(last, X, sample_weight, row_groups)
        return {f"{name}__{key}": value for key, value in arguments.items()}
    if _is_search(estimator):
        arguments = _fit_arguments(estimator.estimator, X, sample_weight, None)
        takes_groups = _splits_by_group(estimator.cv)
    else:
        arguments = {} if sample_weight is None else {"sample_weight": sample_weight}
        takes_groups = has_fit_parameter(estimator, "groups")
    return arguments | ({"groups": groups} if takes_groups and groups is not None else {})


def _is_search(estimator: Any) -> bool:
    is_wrapper = not isinstance(estimator, BaseBinaryModel | FrozenEstimator)
    return is_wrapper and all(hasattr(estimator, name) for name in ("estimator", "cv", "refit"))


def _splits_by_group(cv: Any) -> bool:
    has_routing = hasattr(cv, "get_metadata_routing")
    return has_routing and bool(cv.get_metadata_routing().consumes("split", ["groups"]))
