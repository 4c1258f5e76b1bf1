"""Seeding and fitting a model that a pipeline, a search or a frozen estimator may hold."""

import inspect
from collections.abc import Callable, Iterator

from sklearn import config_context, get_config
from sklearn.base import BaseEstimator, clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import get_routing_for_object

from skising._estimators.core import BaseModel
from skising._values import Data


def layers(estimator: BaseEstimator) -> Iterator[BaseEstimator]:
    """Yield an estimator and each one that it holds, down to the model."""
    yield estimator
    if isinstance(estimator, Pipeline):
        yield from layers(estimator[-1])
    elif isinstance(estimator, FrozenEstimator) or _is_search(estimator):
        yield from layers(estimator.estimator)


def is_frozen(estimator: BaseEstimator) -> bool:
    return any(isinstance(layer, FrozenEstimator) for layer in layers(estimator))


def patterns_are_target(estimator: BaseEstimator) -> bool:
    """Whether the model takes covariates as ``X``, and patterns as ``y``."""
    *_, model = layers(estimator)
    return isinstance(model, BaseModel) and model.__sklearn_tags__().target_tags.required


def needs_order(estimator: BaseEstimator) -> bool:
    """Whether the model says that it depends on the order of the rows."""
    *_, model = layers(estimator)
    return isinstance(model, BaseModel) and model.__sklearn_tags__().ordered_rows


def seeded(estimator: BaseEstimator, seed: int) -> BaseEstimator:
    """Return a clone in which `seed` replaces each ``random_state=None``."""
    estimator = clone(estimator)
    params = {"": estimator} | {f"{k}__": v for k, v in estimator.get_params().items()}
    # A skising model hands its own seed to the estimator that it wraps.
    owners = [
        prefix
        for prefix, value in params.items()
        if isinstance(value, BaseModel) and f"{prefix}random_state__" in params
    ]
    unseeded = [
        key[:-2]
        for key, value in params.items()
        if value is None
        and key.split("__")[-2] == "random_state"
        and not any(key.startswith(o) and key != f"{o}random_state__" for o in owners)
    ]
    # Estimators of other packages take at most 32 bits.
    return estimator.set_params(**dict.fromkeys(unseeded, seed % 2**32)) if unseeded else estimator


def fitted_clone(
    estimator: BaseEstimator,
    X: Data,
    sample_weight: Data = None,
    groups: Data = None,
    covariates: Data = None,
) -> BaseEstimator:
    """Fit a clone to patterns, handing the rest to every step, splitter and score that takes it."""
    estimator = clone(estimator)
    *_, model = layers(estimator)
    if isinstance(estimator, FrozenEstimator):
        return estimator
    arguments, metadata = [X], {"groups": groups, "covariates": covariates}
    if patterns_are_target(model):
        if covariates is None:
            raise ValueError(f"{type(model).__name__} needs covariates, one row for each of X.")
        arguments.insert(0, metadata.pop("covariates"))
    weights = {} if sample_weight is None else {"sample_weight": sample_weight}
    if not (isinstance(estimator, Pipeline) or hasattr(estimator, "_run_search")):
        estimator.fit(*arguments, **weights, **accepted(estimator.fit, metadata))
        return estimator
    if weights and not (is_frozen(estimator) or accepted(model.fit, weights)):
        raise TypeError(f"{type(model).__name__}.fit does not take sample_weight.")
    # Where X is whole trials, their labels suit the splitters, but not the steps, which get bins.
    is_matrix = len(getattr(X, "shape", ())) == 2
    metadata = _routed(
        estimator, weights | {k: v for k, v in metadata.items() if v is not None}, is_matrix
    )
    # Routing breaks some packages' scores, and a search's own splitter gets groups without it.
    inner = get_routing_for_object(getattr(estimator, "estimator", estimator))
    with config_context(enable_metadata_routing=bool(inner.consumes("fit", list(metadata)))):
        estimator.fit(*arguments, **metadata)
    return estimator


def accepted(method: Callable[..., object], metadata: dict[str, Data]) -> dict[str, Data]:
    """The metadata that are given, and that `method` has parameters for."""
    parameters = inspect.signature(method).parameters
    return {k: value for k, value in metadata.items() if value is not None and k in parameters}


def task_config() -> dict[str, object]:
    """The caller's scikit-learn settings, for workers. `fitted_clone` does its own routing."""
    return dict(get_config(), enable_metadata_routing=False)


def _is_search(estimator: BaseEstimator) -> bool:
    has_parts = all(hasattr(estimator, name) for name in ("estimator", "cv", "refit"))
    return has_parts and not isinstance(estimator, BaseModel)


def _routed(wrapper: BaseEstimator, metadata: dict[str, Data], is_matrix: bool) -> dict[str, Data]:
    """Let each part of `wrapper` request what it can take, and return what any has requested."""
    if not metadata:
        return {}
    wanted = {name: is_matrix or name != "groups" for name in metadata}
    parts = [part for part in wrapper.get_params().values() if hasattr(part, "get_params")]
    frozen = [
        layer for part in parts if isinstance(part, FrozenEstimator) for layer in layers(part)
    ]
    with config_context(enable_metadata_routing=True):
        for part in (part for part in parts if part not in frozen):
            for method in ("fit", "score"):
                if request := getattr(part, f"set_{method}_request", None):
                    request(**accepted(request, wanted))
        consumed = get_routing_for_object(wrapper).consumes("fit", list(metadata))
    return {name: metadata[name] for name in consumed}
