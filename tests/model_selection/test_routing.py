"""Weights, groups, covariates and the order of rows reach every part that takes them."""

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator
from sklearn.frozen import FrozenEstimator
from sklearn.mixture import GaussianMixture
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    PredefinedSplit,
    cross_val_score,
    cross_validate,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from skising import IndependentModel, IsingModel, OptimalCox, compare_models, load, save
from skising._estimators.base import GroupedModel
from skising._estimators.core import BaseModel
from skising._model_selection.nesting import fitted_clone
from skising.exceptions import SkisingWarning
from skising.preprocessing import UnitSelector
from tests.brute_force import draw_ising, random_ising

X = draw_ising(*random_ising(4, seed=0), 600, seed=1)
GROUPS = np.arange(600) // 50
WEIGHTS = np.random.default_rng(0).integers(0, 3, 600) * (1 + 5 * X[:, 0])


class MarkovChain(BaseEstimator):
    """From outside the package: each entry repeats the one above it, with some probability."""

    def fit(self, X, y=None):
        self.stay_ = np.mean(X[1:] == X[:-1])
        return self

    def score_samples(self, X):
        later = np.where(X[1:] == X[:-1], self.stay_, 1 - self.stay_)
        return np.log(np.vstack([np.full(X.shape[1], 0.5), later])).sum(axis=1)

    def score(self, X, y=None):
        return self.score_samples(X).mean()


class Unnormalised(MarkovChain):
    def score_samples(self, X):
        return -0.5 * X.sum(axis=1)


def test_another_package_gets_its_rows_as_given():
    sticky = np.repeat(X[:120], 5, axis=0)
    result = compare_models([IndependentModel(), MarkovChain()], sticky)
    assert_allclose(result.fold_scores.MarkovChain, cross_val_score(MarkovChain(), sticky))
    assert result.table.index[0] == "MarkovChain"


@pytest.mark.parametrize(
    ("model", "finding"), [(GaussianMixture(16), "above 0"), (Unnormalised(), "sum to 6")]
)
def test_scores_that_are_no_log_probabilities_are_refused(model, finding):
    with pytest.warns(SkisingWarning, match=f"not ranked.*log-probabilities.*{finding}"):
        result = compare_models([model, IndependentModel()], X, cv=2)
    assert result.table.index[0] == "IndependentModel"


@pytest.mark.parametrize("search_is_outside", [False, True])
def test_weights_reach_the_selector_and_the_search_as_repeated_rows_would(search_is_outside):
    def tuned(folds, *data):
        cv, selector = PredefinedSplit(folds), UnitSelector(n_units=3)
        if search_is_outside:
            pipeline = make_pipeline(selector, IsingModel())
            search = GridSearchCV(pipeline, {"isingmodel__alpha": [0.01, 1]}, cv=cv)
            search = fitted_clone(search, *data)
            return search.best_estimator_[0].rates_, search.cv_results_["mean_test_score"]
        search = GridSearchCV(IsingModel(), {"alpha": [0.01, 1]}, cv=cv)
        pipeline = fitted_clone(make_pipeline(selector, search), *data)
        return pipeline[0].rates_, pipeline[-1].cv_results_["mean_test_score"]

    rows = np.repeat(np.arange(600), WEIGHTS)
    weighted, repeated = tuned(GROUPS % 2, X, WEIGHTS), tuned(GROUPS[rows] % 2, X[rows])
    for found, expected in zip(weighted, repeated, strict=True):
        assert_allclose(found, expected, rtol=1e-9)


def test_a_unit_that_varies_only_in_rows_without_weight_is_dropped():
    selector = UnitSelector().fit([[0, 1], [1, 0], [0, 0]], sample_weight=[2, 0, 1])
    assert selector.get_support().tolist() == [False, True]


def test_weights_are_never_dropped_in_silence():
    with pytest.raises(TypeError, match="does not take sample_weight"):
        fitted_clone(make_pipeline(UnitSelector(), MarkovChain()), X, WEIGHTS)


def test_a_frozen_step_is_left_as_it_is():
    selector = UnitSelector().fit(X)
    fitted_clone(make_pipeline(FrozenEstimator(selector), IsingModel()), X, WEIGHTS)
    assert not hasattr(selector, "_metadata_request")


def test_another_package_is_searched_by_group():
    search = GridSearchCV(make_pipeline(FunctionTransformer(), MarkovChain()), {}, cv=GroupKFold(2))
    expected = cross_val_score(MarkovChain(), X, groups=GROUPS, cv=GroupKFold(2)).mean()
    assert_allclose(fitted_clone(search, X, groups=GROUPS).best_score_, expected)


@pytest.mark.filterwarnings("ignore::skising.exceptions.ApproximationWarning")
def test_groups_reach_a_model_however_it_is_nested():
    seen = []

    class HoldsOut(IsingModel, GroupedModel):
        def _fit_rows(self, data):
            seen.append(len(set(data.groups)))
            self._fit_patterns(data.patterns)

    models = [OptimalCox(HoldsOut(alpha=0.1)), GridSearchCV(HoldsOut(), {}, cv=GroupKFold(2))]
    compare_models(models, X, groups=GROUPS, cv=3)
    assert sorted(seen) == [4] * 6 + [8] * 6
    seen.clear()
    with sklearn.config_context(enable_metadata_routing=True):
        for model in (HoldsOut(), OptimalCox()):
            cross_validate(model, X[:, :2], cv=GroupKFold(2), params={"groups": GROUPS})
    assert seen == [6, 6]


def test_requests_survive_storage(tmp_path):
    with sklearn.config_context(enable_metadata_routing=True):
        model = IsingModel().set_fit_request(sample_weight="counts")
        save(make_pipeline(model.set_score_request(sample_weight=False)), tmp_path / "model")
    loaded = load(tmp_path / "model")
    assert loaded[0].get_metadata_routing().score.requests == {"sample_weight": False}
    with sklearn.config_context(enable_metadata_routing=True):
        loaded.fit(X, counts=WEIGHTS)
    assert_array_equal(loaded[0].J_, IsingModel().fit(X, sample_weight=WEIGHTS).J_)


class Copies(BaseModel):
    """Each unit has the sign of its covariate, nine times in ten."""

    _given = ("covariates",)

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    def fit(self, X, y):
        with self._fitting():
            self._read_binary(y, reset=True, name="y")
        return self

    def score_samples(self, X, y):
        return np.log(np.where((X > 0) == y, 0.9, 0.1)).sum(axis=1)


def test_covariates_go_through_the_steps_of_the_models_that_take_them():
    models = {"static": IsingModel(), "driven": make_pipeline(StandardScaler(), Copies())}
    result = compare_models(models, X, covariates=X + 7.0)
    assert_allclose(result.table.score["driven"], 4 * np.log(0.9))
    assert result.table.given.tolist() == ["covariates", ""]
    assert "covariates" in str(result).splitlines()[1]
    with pytest.raises(ValueError, match="Copies needs covariates"):
        compare_models([Copies()], X)
    with pytest.raises(ValueError, match="covariates has 599 rows"):
        compare_models(models, X, covariates=X[1:])


def test_the_history_of_an_ordered_model_crosses_no_gap():
    runs = []

    class Ordered(BaseModel):
        def __sklearn_tags__(self):
            tags = super().__sklearn_tags__()
            tags.ordered_rows = True
            return tags

        def fit(self, X, y=None, *, groups=None):
            with self._fitting():
                runs.append(np.bincount(groups).tolist())
                self._read_binary(X, reset=True)
            return self

        def score_samples(self, X, *, groups=None):
            runs.append(np.bincount(groups).tolist())
            return np.full(len(X), -4 * np.log(2))

    compare_models([Ordered()], X, cv=3)
    assert runs == [[400], [200], [200, 200], [200], [400], [200]]
    runs.clear()
    compare_models([Ordered()], X, cv=2, groups=GROUPS % 2)
    assert runs == [[50] * 6] * 4
