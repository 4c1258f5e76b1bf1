import numpy as np
import pandas as pd
import pytest
import sklearn
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skising import (
    TAP,
    DichotomizedGaussian,
    IndependentModel,
    IsingModel,
    OptimalCox,
    VariationalCox,
    compare_models,
)
from skising.exceptions import SkisingWarning
from skising.preprocessing import SpikeBinner
from tests.brute_force import draw_ising, random_ising

X = draw_ising(*random_ising(4, seed=0), 600, seed=1)
GROUPS = np.repeat(np.arange(12), 50)
PAIR = [IndependentModel(), IsingModel()]


class FairCoins(BaseEstimator):
    """An estimator from outside the package."""

    def fit(self, X, y=None):
        return self

    def score_samples(self, X):
        return np.full(len(X), -X.shape[1] * np.log(2))


class FailsWithoutFirstRow(IndependentModel):
    def fit(self, rows, y=None, sample_weight=None):
        if not np.array_equal(rows[:50], X[:50]):
            raise RuntimeError("no luck")
        return super().fit(rows)


def numbers(result):
    return result.table.drop(columns="fit_time")


@pytest.mark.parametrize(("groups", "cv"), [(None, KFold(4)), (GROUPS, GroupKFold(4))])
def test_fold_scores_are_those_of_scikit_learn(groups, cv):
    result = compare_models(PAIR, X, cv=4, groups=groups)
    for model in PAIR:
        expected = cross_val_score(model, X, cv=cv, groups=groups)
        assert_allclose(result.fold_scores[type(model).__name__], expected)
    assert list(result.table.index) == ["IsingModel", "IndependentModel"]
    assert not hasattr(PAIR[1], "J_")


def test_table_agrees_with_a_computation_by_hand():
    gains = np.empty(len(X))
    for train, test in GroupKFold(4).split(X, groups=GROUPS):
        rates = X[train].mean(axis=0)
        independent = np.log(np.where(X[test], rates, 1 - rates)).sum(axis=1)
        gains[test] = IsingModel().fit(X[train]).score_samples(X[test]) - independent
    stderr = gains.reshape(12, 50).mean(axis=1).std(ddof=1) / np.sqrt(12)

    table = compare_models(PAIR, X, cv=4, groups=GROUPS).table
    best, baseline = table.loc["IsingModel"], table.loc["IndependentModel"]
    assert_allclose([baseline.difference, baseline.difference_stderr], [-gains.mean(), stderr])
    assert_allclose(best.bits_per_bin, gains.mean() / np.log(2))
    assert_allclose(best.bits_per_spike, gains.sum() / X.sum() / np.log(2))
    assert best.difference == best.numerical_error == baseline.bits_per_bin == 0


@pytest.mark.parametrize("family", ["IsingModel", "DichotomizedGaussian"])
def test_the_true_family_wins(family):
    n_units, n_rows, rng = 7, 40_000, np.random.default_rng(0)
    if family == "IsingModel":
        data = draw_ising(*random_ising(n_units, seed=2, coupling=0.5), n_rows, seed=3)
    else:
        data = 1.2 * rng.normal(size=(n_rows, 1)) + rng.normal(size=(n_rows, n_units)) > 1.5
    table = compare_models([IsingModel(), DichotomizedGaussian()], data, cv=2).table
    assert table.index[0] == family
    assert table.difference.iloc[1] < -3 * table.difference_stderr.iloc[1]
    assert 0 < table.numerical_error["DichotomizedGaussian"] < -table.difference.iloc[1]


def test_numerical_errors_average_out_only_over_folds_with_different_seeds():
    models = {"free": DichotomizedGaussian(), "fixed": DichotomizedGaussian(random_state=0)}
    errors = compare_models(models, X, cv=4).table.numerical_error
    by_fold = [
        models["fixed"].fit(X[train]).score_with_error(X[test]).stderr
        for train, test in KFold(4).split(X)
    ]
    assert_allclose(errors["fixed"], np.mean(by_fold))
    assert 0.3 < errors["free"] / errors["fixed"] < 0.75


def test_results_do_not_depend_on_n_jobs():
    models = [IsingModel(), DichotomizedGaussian(), TAP()]
    serial, threaded = (compare_models(models, X, cv=2, n_jobs=n) for n in (None, 3))
    assert_frame_equal(numbers(serial), numbers(threaded), check_exact=True)
    assert serial.warnings == threaded.warnings
    assert list(serial.table.shrinkage.dropna().index) == ["TAP"]


def test_wrappers_share_one_ising_fit_and_report_its_warnings(monkeypatch):
    fits, fit = [], IsingModel._fit_patterns
    monkeypatch.setattr(IsingModel, "_fit_patterns", lambda *a: (fits.append(1), fit(*a)))
    shared = compare_models([IsingModel(), VariationalCox(), OptimalCox()], X, cv=2)
    assert len(fits) == 2
    alone = compare_models([VariationalCox()], X, cv=2)
    assert shared.fold_scores.VariationalCox.equals(alone.fold_scores.VariationalCox)

    hasty = IsingModel(max_iter=1)
    result = compare_models({"inner": hasty, "outer": OptimalCox(estimator=hasty)}, X, cv=2)
    assert "ConvergenceWarning" in result.warnings["inner"][0]
    assert result.warnings["inner"][0] in result.warnings["outer"]
    assert result.table.fit_time["outer"] > 0.5 * result.table.fit_time["inner"]


def test_subsample_is_common_seeded_and_declared():
    models = {"a": IsingModel(), "b": make_pipeline(FunctionTransformer(), IsingModel())}
    first, again, other = (
        compare_models(models, X, cv=2, max_test_rows=40, random_state=s) for s in (0, 0, 1)
    )
    assert first.fold_scores.a.equals(first.fold_scores.b)
    assert first.fold_scores.equals(again.fold_scores)
    assert not first.fold_scores.equals(other.fold_scores)
    assert "subsample of 80 of the 600" in str(first)


def test_a_failing_model_does_not_lose_the_others():
    with pytest.warns(SkisingWarning, match="broken is not ranked.*no luck"):
        result = compare_models({"broken": FailsWithoutFirstRow(), "good": IsingModel()}, X, cv=3)
    assert list(result.table.index) == ["good", "broken"]
    assert result.table.score.isna().tolist() == [False, True]
    assert result.fold_scores.broken.isna().tolist() == [True, False, False]
    assert "RuntimeError: no luck (failed in 1 of 3 folds)" in str(result)


def test_searches_frozen_and_foreign_estimators():
    search = GridSearchCV(IsingModel(), {"alpha": [0.01, 10.0]}, cv=GroupKFold(2))
    frozen = FrozenEstimator(IndependentModel().fit(1 - X))
    with sklearn.config_context(enable_metadata_routing=True):
        result = compare_models([search, frozen, FairCoins()], X, cv=2, groups=GROUPS, n_jobs=2)
    scores = result.table.score
    direct = compare_models([IsingModel(alpha=0.01)], X, cv=2, groups=GROUPS).table.score
    assert_allclose(scores["GridSearchCV(IsingModel)"], direct)
    assert_allclose(scores["FrozenEstimator(IndependentModel)"], frozen.score(X))
    assert_allclose(scores["FairCoins"], -4 * np.log(2))
    assert "is frozen" in str(result)


def test_pipelines_of_trials_match_their_binned_rows():
    rng = np.random.default_rng(0)
    trials = [[np.sort(rng.uniform(0, 1, 9)) for _ in range(3)] for _ in range(6)]
    binner = SpikeBinner(bin_size=0.05, t_start=0, t_stop=1)
    piped = compare_models([make_pipeline(binner, model) for model in PAIR], trials, cv=3)
    rows, trial = binner.fit_transform(trials), np.repeat(np.arange(6), 20)
    folds = list(KFold(3).split(rows))
    assert_frame_equal(numbers(piped), numbers(compare_models(PAIR, rows, cv=folds, groups=trial)))


@pytest.mark.parametrize(
    "change", [lambda x: x[:, :3], lambda x: x[::2], lambda x: x[:, [0, 1, 2, 2]]]
)
def test_models_of_different_rows_or_units_are_refused(change):
    other = make_pipeline(FunctionTransformer(change), IndependentModel())
    with pytest.raises(ValueError, match="different rows or units"):
        compare_models([IndependentModel(), other], X)


@pytest.mark.parametrize(
    "form", [sparse.coo_array, pd.DataFrame, np.ndarray.tolist, lambda x: 2.0 * x - 1]
)
def test_the_form_of_the_input_does_not_matter(form):
    expected = numbers(compare_models(PAIR, X, cv=2))
    assert_frame_equal(numbers(compare_models(PAIR, form(X), cv=2)), expected)


@settings(max_examples=5)
@given(st.integers(0, 1000))
def test_weights_act_as_repeated_rows(seed):
    weights = np.random.default_rng(seed).integers(0, 4, len(X))
    rows = np.repeat(np.arange(len(X)), weights)
    weighted = compare_models(PAIR, X, cv=12, groups=GROUPS, sample_weight=weights)
    repeated = compare_models(PAIR, X[rows], cv=12, groups=GROUPS[rows])
    assert_frame_equal(numbers(weighted), numbers(repeated))


def test_missing_entries_and_a_unit_that_is_constant_in_one_fold():
    data = np.where(np.random.default_rng(0).random(X.shape) < 0.1, np.nan, X)
    data[:, 0] = np.arange(len(X)) == 0
    model = IndependentModel(missing="marginalize")
    result = compare_models([model], data, cv=3)
    with pytest.warns(SkisingWarning):
        assert_allclose(result.fold_scores.IndependentModel, cross_val_score(model, data, cv=3))
    assert "Silent units: [0]" in result.warnings["IndependentModel"][0]
    with pytest.raises(ValueError, match=r"Every model failed.*missing='marginalize'"):
        compare_models(PAIR, data)


def test_equal_names_are_told_apart_and_shuffled_folds_are_flagged(capsys):
    models = [IsingModel(), IsingModel(), IsingModel(alpha=1.0)]
    result = compare_models(models, X, cv=KFold(2, shuffle=True, random_state=0), verbose=1)
    assert list(result.fold_scores) == ["IsingModel()-1", "IsingModel()-2", "IsingModel(alpha=1.0)"]
    assert "Test rows lie among training rows" in str(result)
    out, err = capsys.readouterr()
    assert (out, "6/6" in err) == ("", True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"models": []}, "empty"),
        ({"models": IsingModel()}, "list or a dict"),
        ({"models": [IsingModel]}, "instance"),
        ({"X": X[:0]}, "empty"),
        ({"X": {"unit": [0.1]}}, "bin_spikes"),
        ({"cv": 1}, "at least 2"),
        ({"cv": iter([])}, "no folds"),
        ({"groups": GROUPS // 6}, "2 groups into 5 folds"),
        ({"groups": GROUPS[1:]}, "one label for each"),
        ({"groups": np.where(GROUPS, GROUPS, np.nan)}, "missing labels"),
        ({"max_test_rows": 0}, "max_test_rows"),
        ({"n_jobs": 0}, "n_jobs"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        compare_models(**{"models": PAIR, "X": X} | arguments)
