"""`--models all`."""

import numpy as np
import pandas as pd

from skising._cli import main
from skising._cli.models import parse_models
from tests.estimators.catalog import MODELS, weak_data


def test_all_is_every_model_that_needs_patterns_alone():
    names = [type(model).__name__ for model in parse_models(["All", "IsingModel(alpha=0.1)"])]
    assert set(names) >= {entry.name for entry in MODELS} >= {"KPairwiseModel", "IsingModelCV"}
    assert not {"IndependentRegression", "LikelihoodClassifier", "LogGaussianCox"} & set(names)
    assert len(names) == len(set(names)) + 1


def test_all_are_ranked(tmp_path):
    data, results = str(tmp_path / "patterns.npy"), str(tmp_path / "results.csv")
    np.save(data, weak_data(3, 200))
    assert main(["compare", data, "--models", "all", "--cv", "2", "-q", "-o", results]) == 0
    scores = pd.read_csv(results, index_col="model").score
    assert set(scores.index) >= {entry.name for entry in MODELS}
    # The couplings are weak, so every model is near the entropy of three fair units.
    assert scores.between(-3 * np.log(2) - 0.2, -1.7).all()
