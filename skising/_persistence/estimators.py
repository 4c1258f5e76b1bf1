"""The classes that a file may name. No name is ever looked up anywhere else."""

import inspect
from typing import Any, NamedTuple

import numpy as np
from sklearn import model_selection
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from skising._distributions.gaussian.improper import ImproperCox
from skising._distributions.gaussian.latent_gaussian import check_gaussian
from skising._estimators.base import BaseBinaryModel
from skising._estimators.gaussian.cox import CoxModel
from skising._estimators.gaussian.dichotomized import DichotomizedGaussian
from skising._estimators.gaussian.log_gaussian_cox import LogGaussianCox
from skising._estimators.independent import IndependentModel
from skising._estimators.ising.k_pairwise import KPairwiseModel
from skising._estimators.ising.pairwise import IsingModel
from skising._estimators.mean_field.cox_approximations import OptimalCox, VariationalCox
from skising._estimators.mean_field.methods import TAP, AdaptiveTAP, BetheApprox, NaiveMeanField
from skising._model_selection.paths.sparse_path import IsingModelCV
from skising._persistence import states
from skising._persistence.archive import UnsupportedFile
from skising._persistence.kinds import Record, choice, located, or_none
from skising.preprocessing import SpikeBinner, UnitSelector


class _Entry(NamedTuple):
    cls: Any
    state: states.State | None = None


_REGISTRY = {
    "AdaptiveTAP": _Entry(AdaptiveTAP, states.MEAN_FIELD),
    "BetheApprox": _Entry(BetheApprox, states.MEAN_FIELD),
    "CoxModel": _Entry(CoxModel, states.COX),
    "DichotomizedGaussian": _Entry(DichotomizedGaussian, states.DICHOTOMIZED),
    "IndependentModel": _Entry(IndependentModel, states.INDEPENDENT),
    "IsingModel": _Entry(IsingModel, states.ISING),
    "IsingModelCV": _Entry(IsingModelCV, states.ISING_CV),
    "KPairwiseModel": _Entry(KPairwiseModel, states.K_PAIRWISE),
    "LogGaussianCox": _Entry(LogGaussianCox, states.LOG_GAUSSIAN_COX),
    "NaiveMeanField": _Entry(NaiveMeanField, states.MEAN_FIELD),
    "OptimalCox": _Entry(OptimalCox, states.OPTIMAL_COX),
    "SpikeBinner": _Entry(SpikeBinner, states.SPIKE_BINNER),
    "TAP": _Entry(TAP, states.MEAN_FIELD),
    "UnitSelector": _Entry(UnitSelector, states.UNIT_SELECTOR),
    "VariationalCox": _Entry(VariationalCox, states.VARIATIONAL_COX),
    "FrozenEstimator": _Entry(FrozenEstimator),
    "Pipeline": _Entry(Pipeline),
    "GroupKFold": _Entry(model_selection.GroupKFold),
    "GroupShuffleSplit": _Entry(model_selection.GroupShuffleSplit),
    "KFold": _Entry(model_selection.KFold),
    "LeaveOneGroupOut": _Entry(model_selection.LeaveOneGroupOut),
    "LeaveOneOut": _Entry(model_selection.LeaveOneOut),
    "LeavePGroupsOut": _Entry(model_selection.LeavePGroupsOut),
    "LeavePOut": _Entry(model_selection.LeavePOut),
    "PredefinedSplit": _Entry(model_selection.PredefinedSplit),
    "RepeatedKFold": _Entry(model_selection.RepeatedKFold),
    "ShuffleSplit": _Entry(model_selection.ShuffleSplit),
    "TimeSeriesSplit": _Entry(model_selection.TimeSeriesSplit),
}
_NAMES = {entry.cls: name for name, entry in _REGISTRY.items()}
_OUTPUT = or_none(choice("default", "pandas", "polars"))


def describe(model: Any) -> dict[str, Any]:
    """Return the name, parameters and fitted state of an estimator or a splitter."""
    if type(model) not in _NAMES:
        raise ValueError(_why_not_storable(model))
    name = _NAMES[type(model)]
    description: dict[str, Any] = {"class": name, "params": _params_of(model)}
    if (state := _REGISTRY[name].state) is not None:
        description["state"] = Record(dict, **state).dump(model) or None
        description["output"] = getattr(model, "_sklearn_output_config", {}).get("transform")
    return description


def rebuild(description: Any) -> Any:
    """The inverse of `describe`."""
    name = description.get("class") if isinstance(description, dict) else None
    if not isinstance(name, str):
        raise ValueError("no class is named.")
    if name not in _REGISTRY:
        raise UnsupportedFile(
            f"{name!r:.60} is not a class that this version stores. If a newer skising wrote the "
            "file, upgrade."
        )
    cls, state = _REGISTRY[name]
    with located("params"):
        model = _construct(cls, description.get("params"))
    if state is not None:
        with located("state"):
            _restore(model, state, description.get("state", {}))
        with located("output"):
            if output := _OUTPUT.load(description.get("output"), 0):
                model._sklearn_output_config = {"transform": output}
    return model


def _why_not_storable(value: Any) -> str:
    if hasattr(value, "best_estimator_"):
        remedy = "Save its best_estimator_."
    elif hasattr(value, "fit"):
        remedy = "Only skising's own classes, and pipelines of them, have. Use pickle for others."
    else:
        remedy = "Replace it with set_params, which leaves the fit as it is."
    return f"{type(value).__name__} has no stored form. {remedy}"


def _params_of(model: Any) -> dict[str, Any]:
    # Splitters have no get_params, and RepeatedKFold keeps n_splits in cvargs.
    held = {**getattr(model, "__dict__", {}).get("cvargs", {}), **vars(model)}
    params = {name: held[name] for name in inspect.signature(type(model)).parameters}
    if isinstance(model, Pipeline) and params.pop("memory") is not None:
        raise ValueError("a cache is a folder of pickles. Call set_params(memory=None) first.")
    return params


def _construct(cls: Any, params: Any) -> Any:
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


def _check_contents(cls: Any, params: dict[str, Any]) -> None:
    if cls is Pipeline:
        steps = params.get("steps")
        if not (isinstance(steps, list | tuple) and steps and all(map(_is_step, steps))):
            raise ValueError("steps must be pairs of a name and an estimator.")
    elif cls is FrozenEstimator and not hasattr(params.get("estimator"), "fit"):
        raise ValueError("a FrozenEstimator must hold an estimator.")
    elif cls is model_selection.PredefinedSplit and type(params.get("test_fold")) is not np.ndarray:
        raise ValueError("test_fold must be an array.")


def _is_step(step: Any) -> bool:
    if not (isinstance(step, list | tuple) and len(step) == 2 and isinstance(step[0], str)):
        return False
    return hasattr(step[1], "fit") or isinstance(step[1], str | None)


def _restore(model: Any, state: states.State, stored: Any) -> None:
    if stored is None:
        return
    n_units = stored.get("n_features_in_") if isinstance(stored, dict) else None
    if "n_features_in_" in state and not (type(n_units) is int and n_units > 0):
        raise ValueError("n_features_in_ must be a positive integer.")
    vars(model).update(Record(dict, **state).load(stored, n_units or 0))
    if isinstance(model, BaseBinaryModel):
        model._cache = {}
    _check_agreement(vars(model))


def _check_agreement(attributes: dict[str, Any]) -> None:
    """The attributes that a user reads must describe the distribution that is scored."""
    distribution, inner = attributes.get("_distribution"), attributes.get("estimator_")
    latent: Any = attributes.get("latent_params_", distribution)
    if hasattr(latent, "covariance") and not isinstance(latent, ImproperCox):
        check_gaussian(latent.mean, latent.covariance)
    if "J_" in attributes and attributes["J_"].diagonal().any():
        raise ValueError("J_ must have a zero diagonal.")
    copies: list[tuple[str, Any, Any, str]] = [
        *((f"{name}_", attributes.get(f"{name}_"), distribution, name) for name in ("h", "J")),
        ("count_potential_", attributes.get("count_potential_"), distribution, "count_potential"),
        ("latent_params_", getattr(latent, "mean", None), distribution, "mean"),
        ("latent_params_", getattr(latent, "covariance", None), distribution, "covariance"),
        ("h_", attributes.get("h_"), inner, "h_"),
        ("J_", attributes.get("J_"), inner, "J_"),
    ]
    for label, shown, owner, name in copies:
        used = getattr(owner, name, None)
        if used is not None and used is not shown and not np.array_equal(used, shown):
            raise ValueError(
                f"{label} is not what the model samples and scores with. To change a model's "
                "parameters, call fit_params."
            )
