"""The classes that a file may name. No name is ever looked up anywhere else."""

import inspect
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
from sklearn import config_context, model_selection
from sklearn.base import BaseEstimator
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from skising import _registry
from skising._estimators.core import BaseModel
from skising._persistence.archive import UnsupportedFile
from skising._schema import Record, State, choice, located, or_none, state_of
from skising.base import BinaryModel

_SPLITTERS = (
    "GroupKFold GroupShuffleSplit KFold LeaveOneGroupOut LeaveOneOut LeavePGroupsOut LeavePOut "
    "PredefinedSplit RepeatedKFold ShuffleSplit TimeSeriesSplit"
)
_SCIKIT_LEARN = {"FrozenEstimator": FrozenEstimator, "Pipeline": Pipeline} | {
    name: getattr(model_selection, name) for name in _SPLITTERS.split()
}
_OWN = "user:"
"""Before the name of a user's class, so that none is taken for one of ours."""
_OUTPUT = or_none(choice("default", "pandas", "polars"))
_ROUTED = ("fit", "score", "split", "transform", "predict", "predict_proba", "predict_log_proba")


def _find(name: str) -> type | None:
    return _SCIKIT_LEARN.get(name) or _registry.find(name)


def describe(model: object, classes: dict[str, type]) -> dict[str, object]:
    """Return the name, parameters and fitted state of an estimator or a splitter.

    A user's own class is added to `classes`.
    """
    name = type(model).__name__
    if isinstance(model, BinaryModel):
        if classes.setdefault(name, type(model)) is not type(model):
            raise ValueError(f"two classes are named {name}. Rename one.")
        name = _OWN + name
    elif _find(name) is not type(model):
        raise ValueError(_why_not_storable(model))
    description: dict[str, object] = {"class": name, "params": _params_of(model)}
    if state := state_of(type(model)):
        description["state"] = Record(dict, **state).dump(model) or None
        description["output"] = getattr(model, "_sklearn_output_config", {}).get("transform")
    if routing := vars(model).get("_metadata_request"):
        requests = {method: getattr(routing, method).requests for method in _ROUTED}
        description["requests"] = {method: dict(r) for method, r in requests.items() if r}
    return description


def rebuild(description: object, classes: dict[str, type]) -> BaseEstimator:
    """The inverse of `describe`."""
    if not isinstance(description, dict) or not isinstance(name := description.get("class"), str):
        raise ValueError("no class is named.")
    cls = classes.get(own := name.removeprefix(_OWN)) if name.startswith(_OWN) else _find(name)
    if cls is None and name.startswith(_OWN):
        raise UnsupportedFile(
            f"it holds a {own!r:.60}, which is not one of skising's classes. Import that class, "
            "and pass it: load(path, classes=[the_class])."
        )
    if cls is None:
        raise UnsupportedFile(
            f"{name!r:.60} is not a class that this version stores. If a newer skising wrote the "
            "file, upgrade."
        )
    with located("params"):
        model = _construct(cls, description.get("params"))
    if state := state_of(cls):
        with located("state"):
            _restore(model, state, description.get("state", {}))
        with located("output"):
            if output := _OUTPUT.load(description.get("output"), {}):
                model._sklearn_output_config = {"transform": output}
    with located("requests"):
        _request(model, description.get("requests", {}))
    return model


def _request(model: object, requests: Any) -> None:
    """Repeat the calls of ``set_fit_request`` and its kin."""
    try:
        with config_context(enable_metadata_routing=True):
            for method, wanted in requests.items():
                getattr(model, f"set_{choice(*_ROUTED).load(method, {})}_request")(**wanted)
    except (AttributeError, TypeError) as error:
        raise ValueError(f"do not suit {type(model).__name__} ({error}).") from error


def _why_not_storable(value: object) -> str:
    if hasattr(value, "best_estimator_"):
        remedy = "Save its best_estimator_."
    elif hasattr(value, "fit"):
        remedy = "Derive it from skising.base.BinaryModel, or use pickle."
    else:
        remedy = "Replace it with set_params, which leaves the fit as it is."
    return f"{type(value).__name__} has no stored form. {remedy}"


def _params_of(model: object) -> dict[str, object]:
    # Splitters have no get_params, and RepeatedKFold keeps n_splits in cvargs.
    held = {**getattr(model, "__dict__", {}).get("cvargs", {}), **vars(model)}
    params = {name: held[name] for name in inspect.signature(type(model)).parameters}
    if isinstance(model, Pipeline) and params.pop("memory") is not None:
        raise ValueError("a cache is a folder of pickles. Call set_params(memory=None) first.")
    return params


def _construct(cls: type, params: object) -> BaseEstimator:
    if not isinstance(params, dict):
        raise ValueError("are missing.")
    if unknown := params.keys() - (inspect.signature(cls).parameters.keys() - {"memory"}):
        raise UnsupportedFile(
            f"{cls.__name__} has no parameter {min(unknown)!r:.40}. If a newer version wrote the "
            "file, upgrade."
        )
    _check_contents(cls, params)
    try:
        return cls(**params)
    except (TypeError, OverflowError) as error:
        raise ValueError(f"do not suit {cls.__name__} ({error}).") from error


def _check_contents(cls: type, params: dict[str, Any]) -> None:
    if cls is Pipeline:
        steps = params.get("steps")
        if not (isinstance(steps, list | tuple) and steps and all(map(_is_step, steps))):
            raise ValueError("steps must be pairs of a name and an estimator.")
    elif cls is FrozenEstimator and not hasattr(params.get("estimator"), "fit"):
        raise ValueError("a FrozenEstimator must hold an estimator.")
    elif cls is model_selection.PredefinedSplit and type(params.get("test_fold")) is not np.ndarray:
        raise ValueError("test_fold must be an array.")


def _is_step(step: object) -> bool:
    if not (isinstance(step, list | tuple) and len(step) == 2 and isinstance(step[0], str)):
        return False
    return hasattr(step[1], "fit") or isinstance(step[1], str | None)


def _restore(model: object, state: State, stored: object) -> None:
    if stored is None:
        return
    attributes = Record(dict, **state).load(stored, {})
    for name, value in attributes.items():
        setattr(model, name, value)
    if isinstance(model, BaseModel):
        model._cache = {}
    if hasattr(model, "_check_stored"):
        model._check_stored()
    _check_agreement(attributes)


def _check_agreement(attributes: dict[str, Any]) -> None:
    """The attributes that a user reads must describe the distribution that is scored."""
    distribution, shown = attributes.get("_distribution"), dict(attributes)
    if "J_" in shown and shown["J_"].diagonal().any():
        raise ValueError("J_ must have a zero diagonal.")
    if "latent_params_" in shown:
        shown["mean_"], shown["covariance_"] = shown["latent_params_"]
    for field in fields(distribution) if is_dataclass(distribution) else ():
        used, name = getattr(distribution, field.name), f"{field.name}_"
        if isinstance(used, np.ndarray) and not np.array_equal(used, shown.get(name, used)):
            raise ValueError(
                f"{name if name in attributes else 'latent_params_'} is not what the model samples "
                "and scores with. To change a model's parameters, call fit_params."
            )
