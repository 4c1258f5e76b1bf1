"""Estimators from their spelling on the command line, such as ``IsingModel(alpha=0.01)``."""

import argparse
import ast
from typing import TYPE_CHECKING

import skising

if TYPE_CHECKING:
    from sklearn.base import BaseEstimator

DEFAULT_MODELS = (
    "IsingModel",
    "VariationalCox",
    "AdaptiveTAP",
    "BetheApprox",
    "DichotomizedGaussian",
    "IndependentModel",
)


def parse_models(spellings: list[str], *, given: bool = False) -> "list[BaseEstimator]":
    """Build the estimators. The text is parsed, never run.

    "all" stands for every model that is given nothing. Regressions need `given`.
    """
    try:
        trees = [ast.parse(text.strip(), mode="eval").body for text in spellings]
    except SyntaxError as error:
        raise _not_a_model(error.text or "") from None
    models = []
    for node in (node for tree in trees for node in getattr(tree, "elts", [tree])):
        is_all = ast.unparse(node).lower() == "all"
        models += (
            [cls() for cls in _pattern_models().values()] if is_all else [_build(node, given=given)]
        )
    return models


def parse_model(spelling: str) -> "BaseEstimator":
    if len(models := parse_models([spelling])) != 1:
        raise ValueError("--model takes one model. To try several, use skising compare.")
    return models[0]


def configure(model: "BaseEstimator", arguments: argparse.Namespace) -> "BaseEstimator":
    """Apply the command's options to the parameters that the model's spelling left alone."""
    settings = {
        "n_jobs": arguments.jobs,
        "binarize": "auto" if arguments.binarize is None else arguments.binarize,
        "missing": "marginalize" if arguments.missing == "marginalize" else "error",
    }
    if isinstance(model, skising.KineticModel):
        inner = skising.IndependentRegression() if model.estimator is None else model.estimator
        model.set_params(estimator=configure(inner, arguments) if hasattr(inner, "fit") else inner)
    params, defaults = model.get_params(deep=False), type(model)().get_params(deep=False)
    untouched = [name for name in settings if name in params and params[name] == defaults[name]]
    return model.set_params(**{name: settings[name] for name in untouched})


def _pattern_models() -> "dict[str, type[BaseEstimator]]":
    from skising._registry import estimators

    classes = {name: estimators()[name] for name in (*DEFAULT_MODELS, *estimators())}
    return {
        name: cls
        for name, cls in classes.items()
        if _takes_patterns_alone(cls) and cls is not skising.KineticModel
    }


def _takes_patterns_alone(cls: "type[BaseEstimator]") -> bool:
    return hasattr(cls, "score_samples") and not cls().__sklearn_tags__().target_tags.required


def _find(name: str) -> "type[BaseEstimator] | None":
    from skising._registry import find  # scikit-learn would slow `skising --help` down.

    spelt = {public.lower(): public for public in skising.__all__}.get(name.lower())
    return find(spelt) if spelt else None


def _build(node: ast.expr, *, given: bool = False, is_inner: bool = False) -> "BaseEstimator":
    call = node if isinstance(node, ast.Call) else ast.Call(node, [], [])
    cls = _find(call.func.id) if isinstance(call.func, ast.Name) else None
    if cls is None or not (is_inner or hasattr(cls, "score_samples")):
        raise _not_a_model(ast.unparse(node))
    if not (is_inner or given or _takes_patterns_alone(cls)):
        raise ValueError(
            f"{cls.__name__} needs covariates, which skising compare takes from --given time or "
            "--covariates."
        )
    keywords = {str(keyword.arg): _value(keyword.value) for keyword in call.keywords}
    try:
        return cls(*map(_value, call.args), **keywords)
    except TypeError:
        known = ", ".join(cls().get_params(deep=False))
        raise ValueError(
            f"Cannot build {ast.unparse(node)}. Its parameters, given by name, are: {known}."
        ) from None


def _value(node: ast.expr) -> object:
    if isinstance(node, ast.Name) and not _find(node.id):
        return node.id  # The shell may have eaten the quotes around a string.
    if isinstance(node, ast.Call | ast.Name):
        return _build(node, is_inner=True)
    try:
        return ast.literal_eval(node)
    except ValueError:
        raise ValueError(f"{ast.unparse(node)} is not a number, a string or a model.") from None


def _not_a_model(text: str) -> ValueError:
    return ValueError(
        f"{text!r} is not a model. Choose from {', '.join(_pattern_models())}, with any "
        "parameters as in 'IsingModel(alpha=0.01)'. A data file goes before this option."
    )
