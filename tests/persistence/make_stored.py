"""Add the stored files that the current format lacks: ``python -m tests.persistence.make_stored``.

Beside each lies what the model answered when it was stored.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline

import skising
from skising._persistence.archive import VERSION
from skising.preprocessing import SpikeBinner, UnitSelector
from tests.estimators.catalog import MODELS, quietly, weak_data

STORED = Path(__file__).parent / "stored"
NAMES = ["a", "b", "c", "d"]
ROWS = pd.DataFrame([[0, 0, 0, 0], [1, 0, 1, 0], [1, 1, 1, 1]], columns=NAMES)
TRIALS = [{name: np.arange(k, 50, 2 + k + t) / 50 for k, name in enumerate(NAMES)} for t in (0, 1)]


def answers(model):
    """The exact values that a later release must keep, and the score with its error."""
    data = ROWS
    if hasattr(model, "steps"):
        data, model = model[:-1].transform(TRIALS), model[-1]
    names = ("h_", "J_", "count_potential_", "feature_names_in_")
    kept = {name: getattr(model, name).tolist() for name in names if hasattr(model, name)}
    if not hasattr(model, "h_"):
        kept["latent_params_"] = [part.tolist() for part in model.latent_params_]
    score = model.score_with_error(data) if hasattr(model, "score_with_error") else None
    return {"class": type(model).__name__, "kept": kept, "score": score}


def fitted_models():
    frame = pd.DataFrame(weak_data(), columns=NAMES)
    models = {entry.name: entry.new() for entry in MODELS} | {
        "IsingModel-mcmc": skising.IsingModel(method="mcmc", random_state=0),
        "OptimalCox-TAP": skising.OptimalCox(skising.TAP(), random_state=0),
    }
    for name, model in models.items():
        yield name, model.fit(frame)
    yield "LogGaussianCox", skising.LogGaussianCox().fit(3 * frame)
    steps = SpikeBinner(0.02, t_stop=1.0), UnitSelector(n_units=3), skising.IsingModel()
    yield "Pipeline", make_pipeline(*steps).set_output(transform="pandas").fit(TRIALS)


if __name__ == "__main__":
    folder = STORED / f"v{VERSION}"
    folder.mkdir(parents=True, exist_ok=True)
    with quietly():
        for name, model in fitted_models():
            if not (path := folder / f"{name}.skising").exists():
                skising.save(model, path)
                path.with_suffix(".json").write_text(json.dumps(answers(model)) + "\n")
