"""Add stored files of the current format: ``python -m tests.persistence.make_stored [NAME ...]``.

Without names it adds all that are missing. Beside each lies what the model answered then.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.base import is_classifier
from sklearn.pipeline import make_pipeline
from sklearn.utils import get_tags

import skising
from skising._persistence.archive import VERSION
from skising._registry import estimators
from skising.preprocessing import SpikeBinner, UnitSelector
from tests.estimators.catalog import Entry, quietly, weak_data

STORED = Path(__file__).parent / "stored"
NAMES = ["a", "b", "c", "d"]
ROWS = pd.DataFrame([[0, 0, 0, 0], [1, 0, 1, 0], [1, 1, 1, 1]], columns=NAMES)
TRIALS = [{name: np.arange(k, 50, 2 + k + t) / 50 for k, name in enumerate(NAMES)} for t in (0, 1)]


KEPT = ("h_", "J_", "count_potential_", "feature_names_in_", "coef_", "intercept_", "filters_")


def arguments(model, patterns):
    """What this kind of estimator is fitted to and scored on."""
    steps = np.arange(len(patterns))
    if is_classifier(model):
        return patterns, np.array(["left", "right"])[steps % 2]
    if get_tags(model).target_tags.required:
        side = pd.Categorical.from_codes(steps % 2, ["left", "right"])
        return pd.DataFrame({"drive": np.sin(steps), "side": side}), patterns
    return (patterns,)


def answers(model):
    """The exact values that a later release must keep, and the score with its error."""
    data = ROWS
    if hasattr(model, "steps"):
        data, model = model[:-1].transform(TRIALS), model[-1]
    kept = {name: getattr(model, name).tolist() for name in KEPT if hasattr(model, name)}
    if "latent_params_" in vars(model):
        kept["latent_params_"] = [part.tolist() for part in model.latent_params_]
    score = None
    if is_classifier(model):
        score = model.predict_proba(data)[:, 0].mean(), 0.0
    elif hasattr(model, "score_with_error"):
        score = model.score_with_error(*arguments(model, data))
    elif hasattr(model, "score"):
        score = model.score(*arguments(model, data)), 0.0
    return {"class": type(model).__name__, "kept": kept, "score": score}


def models():
    steps = SpikeBinner(0.02, t_stop=1.0), UnitSelector(n_units=3), skising.IsingModel()
    return {name: Entry(cls).new() for name, cls in estimators().items()} | {
        "IsingModel-mcmc": skising.IsingModel(method="mcmc", random_state=0),
        "OptimalCox-TAP": skising.OptimalCox(skising.TAP(), random_state=0),
        "Pipeline": make_pipeline(*steps).set_output(transform="pandas"),
    }


def fit(name, model):
    frame = pd.DataFrame(weak_data(), columns=NAMES)
    special = {"Pipeline": (TRIALS,), "LogGaussianCox": (3 * frame,)}
    with quietly():
        return model.fit(*special.get(name) or arguments(model, frame))


if __name__ == "__main__":
    folder = STORED / f"v{VERSION}"
    folder.mkdir(parents=True, exist_ok=True)
    for name, model in models().items():
        path = folder / f"{name}.skising"
        if name in sys.argv[1:] or not (sys.argv[1:] or path.exists()):
            skising.save(fit(name, model), path)
            path.with_suffix(".json").write_text(json.dumps(answers(model)) + "\n")
