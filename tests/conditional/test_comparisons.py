"""Comparing and resampling models that are given a stimulus, or the past."""

import json

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GroupKFold, KFold, ShuffleSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from skising import (
    IndependentModel,
    IndependentRegression,
    IsingRegression,
    KineticModel,
    bootstrap,
    compare_models,
)
from skising._cli import main
from skising.datasets import make_spike_trains
from skising.exceptions import SkisingWarning
from skising.preprocessing import time_in_trial

SPIKES = make_spike_trains(4, n_trials=30, n_bins_per_trial=100, rate=0.3)
X, TRIAL = SPIKES.data, SPIKES.groups
TIME = time_in_trial(TRIAL)
BY_TIME = pd.DataFrame({"time": pd.Categorical(TIME)})
DRIVE = X.reshape(30, 100, 4).mean(axis=(0, 2))[TIME]


def test_each_model_gets_what_it_takes():
    models = {
        "static": IndependentModel(),
        "encoded": make_pipeline(OneHotEncoder(), IndependentRegression()),
        "both": KineticModel(IsingRegression(), lags=2),
    }
    result = compare_models(models, X, cv=2, groups=TRIAL, covariates=BY_TIME)
    given = {"static": "", "encoded": "covariates", "both": "covariates, past"}
    assert result.table["given"].to_dict() == given
    train, test = next(GroupKFold(2).split(X, groups=TRIAL))
    alone = IndependentRegression().fit(BY_TIME.iloc[train], X[train])
    both = models["both"].fit(X[train], groups=TRIAL[train], covariates=BY_TIME.iloc[train])
    expected = [
        alone.score(BY_TIME.iloc[test], X[test]),
        both.score(X[test], groups=TRIAL[test], covariates=BY_TIME.iloc[test]),
    ]
    assert_allclose(result.fold_scores.loc[0, ["encoded", "both"]], expected, rtol=1e-9)


def test_a_subsample_of_rows_keeps_its_past():
    full, part = (
        compare_models([KineticModel(), IndependentModel()], X, cv=2, max_test_rows=n).table
        for n in (None, 1200)
    )
    assert_allclose(part["difference"], full["difference"], rtol=0.15)


@pytest.mark.parametrize(
    ("stimulus", "groups", "is_noted"),
    [(1.3, TRIAL, True), (0, TRIAL, False), (1.3, TIME // 20, False)],
)
def test_a_repeated_stimulus_is_noted(stimulus, groups, is_noted):
    rows = make_spike_trains(4, n_trials=30, n_bins_per_trial=100, rate=0.3, stimulus=stimulus).data
    assert (
        "memorising" in " ".join(compare_models([IndependentModel()], rows, groups=groups).notes)
    ) == is_noted


@pytest.mark.parametrize(
    "cv", [KFold(shuffle=True, random_state=0), ShuffleSplit(2, random_state=0)]
)
def test_shuffled_folds_are_refused_for_the_past_alone(cv):
    with pytest.warns(SkisingWarning, match="KineticModel is not ranked.*shuffled"):
        result = compare_models([KineticModel(), IndependentModel()], X, cv=cv)
    assert list(result.errors) == ["KineticModel"]


def test_the_bootstrap_by_trial_gives_the_scatter_of_fresh_recordings():
    truth = KineticModel(IsingRegression()).fit(X[:, :2], groups=TRIAL, covariates=DRIVE)
    known = {"groups": TRIAL, "covariates": DRIVE}
    recordings = [truth.sample(random_state=seed, **known) for seed in range(30)]
    scatter = np.std([KineticModel().fit(rows, **known).filters_ for rows in recordings], axis=0)
    found = bootstrap(KineticModel(), recordings[0], n_resamples=30, random_state=0, **known)
    assert set(found.stderr) == {"coef_", "intercept_", "filters_"}
    assert np.mean(found.stderr["filters_"] / scatter) == pytest.approx(1, abs=0.25)
    with pytest.raises(ValueError, match="Pass groups"):
        bootstrap(KineticModel(), X)


def test_a_regression_is_resampled_alike_by_weights_and_by_rows_and_on_threads():
    options = {"groups": TRIAL, "covariates": DRIVE[:, None], "n_resamples": 3, "random_state": 0}
    with parallel_config(n_jobs=2):
        weighted = bootstrap(IsingRegression(), X, **options)
    repeated = bootstrap(make_pipeline(IsingRegression()), X, **options)
    assert_array_equal(weighted.replicates["J_"], repeated.replicates["J_"])
    assert weighted.stderr["coef_"].min() > 0


@pytest.fixture
def compare(capsys, tmp_path, monkeypatch):
    """Run the command beside the same data in several files. Returns the scores and the text."""
    monkeypatch.chdir(tmp_path)
    side = np.array(["left", "right", "Left "])[TRIAL % 3]
    frame = pd.DataFrame(X, columns=list("abcd")).assign(trial=TRIAL, drive=DRIVE, side=side)
    frame.to_csv("rows.csv", index=False, sep=";", decimal=",")
    frame[["drive", "side"]].to_csv("known.csv")
    np.savez(
        "all.npz", spikes=X.reshape(30, 100, 4), drive=DRIVE[:100], side=TRIAL[::100] % 3 % 2 + 5
    )
    np.save("spikes.npy", X.reshape(30, 100, 4))

    def run(*arguments):
        status = main(["compare", *arguments, "--cv", "2", "-q", "-o", "result.json"])
        text = " ".join("".join(capsys.readouterr()).split())
        if status:
            return None, text
        models = json.loads((tmp_path / "result.json").read_text())["models"]
        return {model["model"]: model["score"] for model in models}, text

    return run


def test_the_command_gives_time_and_history(compare):
    scores, text = compare("spikes.npy", "--given", "time", "history", "--lags", "2")
    model = KineticModel(IsingRegression(), lags=2)
    expected = compare_models([model], X, cv=2, groups=TRIAL, covariates=BY_TIME).table["score"]
    assert scores[repr(model)] == pytest.approx(expected.item())
    assert len(scores) == 6
    assert "reward memorising" in text


def test_covariates_are_the_same_as_columns_variables_or_a_file(compare):
    model, names = ("--models", "IndependentRegression"), ("--covariates", "Drive,side")
    columns, text = compare("rows.csv", "--groups", "trial", *names, *model)
    assert "4 columns: a, b, c, d." in text
    assert "drive (numeric), side (2 levels)" in text
    variables = ("--covariates", "drive", "side", "--categorical", "side")
    assert compare("all.npz", *variables, *model)[0] == pytest.approx(columns)
    assert compare("spikes.npy", "--covariates", "known.csv", *model)[0] == pytest.approx(columns)


def test_held_out_stretches_give_nothing_for_memorising(compare):
    options = (
        "spikes.npy",
        "--given",
        "time",
        "--models",
        "IndependentModel",
        "IndependentRegression",
    )
    (seen, _), (unseen, text) = compare(*options), compare(*options, "--split", "time")
    assert seen["IndependentRegression"] > seen["IndependentModel"] + 0.1
    assert unseen["IndependentRegression"] < unseen["IndependentModel"] + 0.02
    assert "reward memorising" not in text


def test_the_report_draws_the_couplings_of_a_regression(compare, tmp_path):
    compare("spikes.npy", "--given", "time", "--models", "IsingRegression", "--report", "r.html")
    assert "The couplings of IsingRegression" in (tmp_path / "r.html").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("rows.csv --columns a b --given time", "needs trials"),
        ("spikes.npy --given history --shuffle", "destroys the order"),
        ("spikes.npy --models IsingRegression", "needs covariates"),
        ("rows.csv --covariates speed", "not a column"),
        ("all.npz --covariates speed", "no numeric array 'speed'"),
        ("rows.csv --columns a b --covariates all.npz drive", "each of the 3,000 rows"),
        ("spikes.npy --lags 2", "--given history"),
    ],
)
def test_mistakes_on_the_command_line_are_named(compare, arguments, message):
    scores, text = compare(*arguments.split())
    assert scores is None
    assert message in text
