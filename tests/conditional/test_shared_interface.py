"""What every model given covariates does alike: scikit-learn, storage, weights and bad input."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer
from sklearn.utils.estimator_checks import check_estimator

import skising
from skising import KineticModel
from skising._estimators.conditional.base import BaseRegression
from skising._registry import estimators
from skising.exceptions import DataWarning
from tests.estimators.catalog import Entry, quietly

pytestmark = pytest.mark.filterwarnings("error")

REGRESSIONS = [Entry(cls) for cls in estimators().values() if issubclass(cls, BaseRegression)]
each_regression = pytest.mark.parametrize("entry", REGRESSIONS, ids=lambda entry: entry.name)

RNG = np.random.default_rng(0)
X = RNG.normal(size=(600, 2))
Y = (X @ [[1, 0, 0.5], [0, -1, 0.5]] + RNG.normal(size=(600, 3)) + RNG.normal(size=(600, 1))) > 0.5
FRAME = pd.DataFrame({"speed": X[:, 0], "side": np.where(X[:, 1] > 0, "left", "right")})


@each_regression
def test_check_estimator(entry):
    inapplicable = {
        "check_estimator_sparse_array": "it expects predict_proba to have a column for each class",
        "check_estimator_sparse_matrix": "likewise",
        "check_methods_sample_order_invariance": "it calls score_samples without patterns",
        "check_methods_subset_invariance": "likewise",
    }
    with quietly():
        check_estimator(entry.new(), on_skip=None, expected_failed_checks=inapplicable)


def test_check_estimator_on_the_kinetic_model():
    ordered = dict.fromkeys(
        ["check_methods_sample_order_invariance", "check_methods_subset_invariance"],
        "a row's score depends on the rows before it",
    )
    with quietly():
        check_estimator(KineticModel(), on_skip=None, expected_failed_checks=ordered)


@each_regression
def test_a_fit_depends_only_on_distinct_rows_and_their_weights(entry):
    counts = np.arange(len(X)) % 3
    order = RNG.permutation(np.repeat(np.arange(len(X)), counts))
    weighted = entry.new().fit(X, Y, sample_weight=counts)
    repeated = entry.new().fit(sparse.csc_matrix(X[order]), sparse.csr_array(Y[order]))
    assert_array_equal(weighted.score_samples(X, Y), repeated.score_samples(X, Y))


@each_regression
def test_it_ends_a_pipeline_in_a_search(entry):
    x = np.linspace(-3, 3, 600)[RNG.permutation(600), None]
    y = np.sin(3 * x) + RNG.normal(size=(600, 2)) > 0
    pipeline = make_pipeline(SplineTransformer(), entry.new())
    search = GridSearchCV(pipeline, {"splinetransformer__n_knots": [2, 10]}, cv=2).fit(x, y)
    assert search.best_params_ == {"splinetransformer__n_knots": 10}


@each_regression
def test_it_is_stored_whole_alone_and_in_a_kinetic_model(entry, tmp_path):
    y = pd.DataFrame(Y, columns=list("abc"))
    model = entry.new().fit(FRAME, y)
    kinetic = KineticModel(entry.new(), lags=[[1.0], [0.5]]).fit(y, covariates=FRAME)
    for name, fitted in {"alone": model, "kinetic": kinetic}.items():
        skising.save(fitted, tmp_path / name)
    alone, other = skising.load(tmp_path / "alone"), skising.load(tmp_path / "kinetic")
    assert_array_equal(alone.score_samples(FRAME, y), model.score_samples(FRAME, y))
    assert list(alone.given(FRAME.iloc[0]).feature_names_in_) == list("abc")
    assert other.score(y, covariates=FRAME) == kinetic.score(y, covariates=FRAME)
    assert_array_equal(*(m.sample(random_state=0, covariates=FRAME) for m in (other, kinetic)))


@each_regression
def test_awkward_covariates_give_sound_results(entry):
    plain = entry.new().fit(X, Y).score(X, Y)
    awkward = np.column_stack([X, X[:, 0], np.ones(len(X))])
    assert entry.new().fit(awkward, Y).score(awkward, Y) == pytest.approx(plain, abs=0.005)
    separating = np.column_stack([X, Y[:, 0]])
    model = entry.new().fit(separating, Y)
    assert_allclose(model.predict_proba(separating)[:, 0], Y[:, 0], atol=0.1)
    with pytest.warns(DataWarning, match=r"did not see: \[up\]"):
        assert entry.new().fit(FRAME, Y).score(FRAME.assign(side="up"), Y) > -3


@each_regression
@pytest.mark.parametrize(
    ("covariates", "patterns", "message"),
    [
        (X[1:], Y, "599 rows"),
        (np.where(X > 2, np.nan, X), Y, "NaN"),
        (Y, X, "swapped"),
        (Y, np.eye(5)[np.arange(600) % 5], "swapped"),
        (Y, None, "X is the covariates"),
    ],
)
def test_mistakes_are_named(entry, covariates, patterns, message):
    with pytest.raises(ValueError, match=message):
        entry.new().fit(covariates, patterns)
