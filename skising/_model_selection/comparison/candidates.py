"""Naming the models of a comparison, and finding those that can share a fit."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping

from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline

from skising._estimators.sharing import fit_settings
from skising._model_selection.nesting import layers

Models = Mapping[Hashable, BaseEstimator]

_LONGEST_NAME = 60


def named_models(models: Iterable[BaseEstimator] | Models) -> dict[Hashable, BaseEstimator]:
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


def sharing_teams(models: Models) -> list[list[Hashable]]:
    """Gather the names of models that rest on the same fit, largest team first."""
    teams: dict[Hashable, list[Hashable]] = {}
    for name, estimator in models.items():
        *_, model = layers(estimator)
        key = fit_settings(model._shared_part) if hasattr(model, "_shared_part") else (name,)
        teams.setdefault(key, []).append(name)
    return sorted(teams.values(), key=len, reverse=True)


def _distinct_names(estimators: list[BaseEstimator]) -> list[str]:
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


def _class_name(estimator: BaseEstimator) -> str:
    names = [type(e).__name__ for e in layers(estimator) if not isinstance(e, Pipeline)]
    return "(".join(names) + ")" * (len(names) - 1)
