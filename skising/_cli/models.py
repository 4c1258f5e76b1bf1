"""Estimators from their spelling on the command line, such as ``IsingModel(alpha=0.01)``."""

import argparse
import ast
from typing import Any

import skising

MODEL_NAMES = (
    "IsingModel",
    "VariationalCox",
    "AdaptiveTAP",
    "BetheApprox",
    "DichotomizedGaussian",
    "IndependentModel",
    "KPairwiseModel",
    "IsingModelCV",
    "CoxModel",
    "OptimalCox",
    "TAP",
    "NaiveMeanField",
)
DEFAULT_MODELS = MODEL_NAMES[:6]


def parse_models(spellings: list[str]) -> list[Any]:
    """Build the estimators. The text is parsed, never run."""
    try:
        trees = [ast.parse(text.strip(), mode="eval").body for text in spellings]
    except SyntaxError as error:
        raise _not_a_model(error.text or "") from None
    return [_build(node) for tree in trees for node in getattr(tree, "elts", [tree])]


def configure(model: Any, arguments: argparse.Namespace) -> Any:
    """Apply the command's options to the parameters that the model's spelling left alone."""
    settings = {
        "n_jobs": arguments.jobs,
        "binarize": "auto" if arguments.binarize is None else arguments.binarize,
        "missing": "marginalize" if arguments.missing == "marginalize" else "error",
    }
    params, defaults = model.get_params(deep=False), type(model)().get_params(deep=False)
    untouched = [name for name in settings if name in params and params[name] == defaults[name]]
    return model.set_params(**{name: settings[name] for name in untouched})


def _build(node: ast.expr) -> Any:
    call = node if isinstance(node, ast.Call) else ast.Call(node, [], [])
    names = {name.lower(): name for name in MODEL_NAMES}
    name = names.get(call.func.id.lower()) if isinstance(call.func, ast.Name) else None
    if name is None:
        raise _not_a_model(ast.unparse(node))
    keywords = {str(keyword.arg): _value(keyword.value) for keyword in call.keywords}
    try:
        return getattr(skising, name)(*map(_value, call.args), **keywords)
    except TypeError:
        known = ", ".join(getattr(skising, name)().get_params(deep=False))
        raise ValueError(
            f"Cannot build {ast.unparse(node)}. Its parameters, given by name, are: {known}."
        ) from None


def _value(node: ast.expr) -> Any:
    if isinstance(node, ast.Name):  # The shell may have eaten the quotes around a string.
        return _build(node) if node.id in MODEL_NAMES else node.id
    if isinstance(node, ast.Call):
        return _build(node)
    try:
        return ast.literal_eval(node)
    except ValueError:
        raise ValueError(f"{ast.unparse(node)} is not a number, a string or a model.") from None


def _not_a_model(text: str) -> ValueError:
    return ValueError(
        f"{text!r} is not a model. Choose from {', '.join(MODEL_NAMES)}, with any parameters as "
        "in 'IsingModel(alpha=0.01)'. A data file goes before this option."
    )
