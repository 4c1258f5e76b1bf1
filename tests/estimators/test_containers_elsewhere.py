"""The estimators and functions that do their own reading find missing entries too."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skising import (
    IndependentModel,
    IndependentRegression,
    IsingModel,
    LikelihoodClassifier,
    LogGaussianCox,
    compare_couplings,
)
from skising.preprocessing import lagged, to_spike_times
from tests.estimators.test_containers import FORMS, HOLED, NAMES, X

pytestmark = pytest.mark.filterwarnings("ignore::skising.exceptions.SkisingWarning")


def decoded(data):
    classifier = LikelihoodClassifier(IndependentModel(missing="marginalize"))
    return classifier.fit(data, np.arange(np.shape(data)[0]) % 2).predict_proba(data)


def permuted(data):
    model = IsingModel(missing="marginalize")
    return compare_couplings(model, data, data, n_permutations=1, random_state=0).null_statistics


@pytest.mark.parametrize("use", [decoded, permuted])
@pytest.mark.parametrize("form", ["masked", "categories", "polars"])
def test_missing_entries_are_summed_out(use, form):
    assert_allclose(use(FORMS[form]), use(HOLED), atol=1e-9)


@pytest.mark.parametrize(
    ("use", "hold"), [(decoded, np.asanyarray), (decoded, list), (permuted, np.asanyarray)]
)
def test_masked_trials(use, hold):
    trials = FORMS["masked"].reshape(20, 10, 4)
    assert_allclose(use(hold(trials)), use(HOLED.reshape(20, 10, 4)), atol=1e-9)


@pytest.mark.parametrize("form", ["masked", "categories"])
@pytest.mark.parametrize(
    "use",
    [
        LogGaussianCox().fit,
        lambda data: IndependentRegression().fit(data, X),
        lambda data: IndependentRegression().fit(np.arange(len(X))[:, None], data),
        lambda data: lagged(data, 1),
        lambda data: to_spike_times(data, 0.1),
    ],
)
def test_missing_entries_are_refused(use, form):
    with pytest.raises(ValueError, match="contains NaN"):
        use(FORMS[form])


def test_parameters_and_moments_of_counts_keep_their_names():
    arguments = pd.Series(1.0, NAMES), pd.DataFrame(2 * np.eye(4), NAMES, NAMES)
    for fit in (LogGaussianCox().fit_params, LogGaussianCox().fit_moments):
        assert fit(*arguments).feature_names_in_.tolist() == NAMES
