"""Naming the models of a comparison, and finding those that can share a fit."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

from sklearn.pipeline import Pipeline

from skising._estimators.base import BaseBinaryModel
from skising._estimators.ising.pairwise import IsingModel
from skising._estimators.sharing import fit_settings
from skising._model_selection.nesting import layers

_LONGEST_NAME = 60


def named_models(models: Iterable[Any] | Mapping[Any, Any]) -> dict[Any, Any]:
    """Check the models, and name those that have no name."""
    if isinstance(models, str) or hasattr(models, "fit") or not isinstance(models, Iterable):
        raise TypeError(f"models must be a list or a dict of estimators; got {models!r}.")
    estimators = list(models.values() if isinstance(models, Mapping) else models)
    if not estimators:
        raise ValueError("models is empty. Pass at least one estimator.")
    for estimator in estimators:
        if isinstance(estimator, type) or not hasattr(estimator, "get_params"):
            raise TypeError(
                f"A model must be an estimator instance, such as IsingModel(); got {estimator!r}."
            )
    names = list(models) if isinstance(models, Mapping) else _distinct_names(estimators)
    return dict(zip(names, estimators, strict=True))


def sharing_teams(models: Mapping[Any, Any]) -> list[list[Any]]:
    """Gather the names of models that rest on the same fit, largest team first."""
    teams: dict[Any, list[Any]] = {}
    for name, estimator in models.items():
        root = _root_model(estimator)
        key = fit_settings(root) if isinstance(root, BaseBinaryModel) else (name,)
        teams.setdefault(key, []).append(name)
    return sorted(teams.values(), key=len, reverse=True)


def _root_model(estimator: Any) -> Any:
    *_, model = layers(estimator)
    while isinstance(model, BaseBinaryModel) and hasattr(model, "estimator"):
        if model.estimator is None:
            return IsingModel()
        model = model.estimator
    return model


def _distinct_names(estimators: list[Any]) -> list[str]:
    """Class names; where two are equal, their parameters or else a number tell them apart."""
    names = [_class_name(estimator) for estimator in estimators]
    counts = Counter(names)
    for index, estimator in enumerate(estimators):
        if counts[names[index]] > 1 and len(repr(estimator)) <= _LONGEST_NAME:
            names[index] = " ".join(repr(estimator).split())
    counts = Counter(names)
    return [
        f"{name}-{names[: index + 1].count(name)}" if counts[name] > 1 else name
        for index, name in enumerate(names)
    ]


def _class_name(estimator: Any) -> str:
    names = [type(e).__name__ for e in layers(estimator) if not isinstance(e, Pipeline)]
    return "(".join(names) + ")" * (len(names) - 1)
