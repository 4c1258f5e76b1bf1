"""Every estimator is at home in scikit-learn."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import Binarizer
from sklearn.utils.estimator_checks import check_estimator

import skising
from skising._estimators.base import BaseBinaryModel
from tests.estimators.catalog import (
    MODELS,
    SMALL,
    comparable,
    each_model,
    fitted,
    results,
    weak_data,
)

pytestmark = pytest.mark.filterwarnings("ignore::skising.exceptions.SkisingWarning")

X = weak_data()


def test_the_list_is_complete():
    def public_subclasses(cls):
        found = {cls} if getattr(skising, cls.__name__, None) is cls else set()
        return found.union(*map(public_subclasses, cls.__subclasses__()))

    assert public_subclasses(BaseBinaryModel) == {entry.cls for entry in MODELS}


@pytest.mark.parametrize("cls", [entry.cls for entry in MODELS] + [skising.LogGaussianCox])
def test_check_estimator(cls):
    check_estimator(cls(**SMALL.get(cls.__name__, {})), on_skip=None)


@each_model()
def test_cross_validation_searches_and_pipelines(entry):
    rows = X[:, :2]
    halves = rows[:300], rows[300:]
    expected = [entry.new().fit(halves[1 - k]).score(halves[k]) for k in (0, 1)]
    assert_allclose(cross_val_score(entry.new(), rows, cv=2), expected, rtol=1e-12)

    pipeline = make_pipeline(Binarizer(threshold=2), entry.new())
    search = GridSearchCV(pipeline, {"binarizer__threshold": [2.0]}, cv=2).fit(1 + 3 * rows)
    assert search.best_score_ == pytest.approx(np.mean(expected), rel=1e-12)
    assert search.best_estimator_[-1].sample(3).shape == (3, 2)


@each_model()
def test_pickle_keeps_the_fit_and_clone_drops_it(entry):
    model = fitted(entry)
    assert results(pickle.loads(pickle.dumps(model)), X[:2]) == results(model, X[:2])
    copy = clone(model)
    assert comparable(copy) == comparable(entry.new())
    for use in (copy.sample, copy.distribution_moments, lambda: copy.score(X)):
        with pytest.raises(NotFittedError):
            use()
    assert not hasattr(copy, "moments_")
    assert not hasattr(copy, "latent_params_")


@each_model()
def test_feature_names_are_kept_and_checked(entry):
    frame = pd.DataFrame(X, columns=list("abcd"))
    model = entry.new().fit(frame)
    assert model.feature_names_in_.tolist() == list("abcd")
    with pytest.raises(ValueError, match="feature names should match"):
        model.score(frame[list("abdc")])
    assert not hasattr(model.fit(X), "feature_names_in_")
