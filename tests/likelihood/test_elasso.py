"""`criterion="elasso"` against R.

glmnet_reference.json holds rows drawn for this test, each as a string of bits, and the weights,
intercepts and lambdas that IsingFit's rule picks from the paths of glmnet 5.0, rounded to 1e-8.
``benchmarks/isingfit.R`` computes them.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skising import IsingModelCV, to_binary_params

pytestmark = pytest.mark.filterwarnings("ignore::skising.exceptions.SkisingWarning")

CASES = json.loads(Path(__file__).with_name("glmnet_reference.json").read_text())


@pytest.mark.parametrize("name", ["adhd_symptoms", "bfi_top"])
def test_it_is_isingfit_on_real_questionnaires(real_data, name):
    reference = json.loads((real_data / "isingfit_reference.json").read_text())[name]
    answers = pd.read_csv(real_data / f"{name}.csv")[reference["names"]]
    model = IsingModelCV(criterion="elasso", random_state=0).fit(answers)
    thresholds, weights = to_binary_params(model.h_, model.J_)
    assert_array_equal(weights != 0, np.array(reference["weights"]) != 0)
    assert_allclose(weights, reference["weights"], atol=1e-6)
    assert_allclose(thresholds, reference["thresholds"], atol=1e-6)
    assert_allclose(model.alpha_, reference["lambdas"], atol=1e-6)


@pytest.mark.parametrize("name", CASES)
def test_it_follows_glmnet_on_awkward_data(name):
    case = CASES[name]
    rows = np.array([list(map(int, row)) for row in case["rows"]])
    model = IsingModelCV(criterion="elasso").fit(rows)
    kept = np.array(case["kept"])
    assert_allclose(4 * model.nodewise_J_[np.ix_(kept, kept)], case["weights"], atol=1e-5)
    assert_allclose(to_binary_params(model.h_, model.J_)[0][kept], case["thresholds"], atol=1e-5)
    assert_allclose(model.alpha_[kept], case["lambdas"], atol=1e-7)
    assert_array_equal(np.isfinite(model.ebic_).sum(axis=0)[kept], case["path_lengths"])
    assert not model.J_[~kept].any()


def test_the_regressions_run_without_compilation():
    script = """
import numpy as np
from skising import IsingModel, IsingModelCV
X = np.random.default_rng(0).normal(size=(60, 3)).cumsum(axis=1) > 0
models = IsingModelCV(criterion="elasso"), IsingModel(method="pseudolikelihood")
couplings = [model.fit(X).J_.tolist() for model in models]
"""
    command = [sys.executable, "-c", f"{script}print(couplings)"]
    printed = subprocess.check_output(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    exec(script, compiled := {})
    assert np.any(compiled["couplings"], axis=(1, 2)).all()
    assert_allclose(json.loads(printed), compiled["couplings"], atol=1e-6)
