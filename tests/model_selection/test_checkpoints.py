import json

import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skising import IndependentModel, IsingModel, compare_models
from skising._model_selection.comparison import checkpoints
from skising.exceptions import SkisingWarning
from tests.brute_force import draw_ising, random_ising

X = draw_ising(*random_ising(3, seed=0), 300, seed=1)


@pytest.fixture
def fits(monkeypatch):
    """Records each Ising fit."""
    calls, fit = [], IsingModel._fit_patterns
    monkeypatch.setattr(IsingModel, "_fit_patterns", lambda *a: (calls.append(1), fit(*a)))
    return calls


def run(folder, **changes):
    return compare_models(
        **{"models": [IsingModel()], "X": X, "cv": 3} | changes, checkpoint_dir=folder
    )


def test_an_interrupted_run_resumes_from_its_finished_folds(tmp_path, fits, monkeypatch):
    fit = IsingModel._fit_patterns

    def interrupted_third_fit(*arguments):
        if len(fits) == 2:
            raise KeyboardInterrupt
        fit(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(IsingModel, "_fit_patterns", interrupted_third_fit)
        with pytest.raises(KeyboardInterrupt):
            run(tmp_path)
    resumed = run(tmp_path, models=[IsingModel(n_jobs=2), IndependentModel()], n_jobs=2)
    assert len(fits) == 3
    assert "Resumed 2 of 6 fits" in str(resumed)
    fresh = run(None, models=[IsingModel(), IndependentModel()])
    tables = (result.table.drop(columns="fit_time") for result in (resumed, fresh))
    assert_frame_equal(*tables, check_exact=True)
    assert all(json.loads(path.read_text()) for path in tmp_path.iterdir())


@pytest.mark.parametrize(
    "change",
    [
        {"X": np.vstack([1 - X[:1], X[1:]])},
        {"models": [IsingModel(alpha=0.5)]},
        {"models": [IsingModel(random_state=7)]},
        {"groups": np.arange(300) // 10},
        {"sample_weight": np.full(300, 2)},
        {"max_test_rows": 10},
        {"random_state": 1},
        {"cv": 4},
    ],
    ids=lambda change: next(iter(change)),
)
def test_other_data_or_settings_reuse_nothing(tmp_path, fits, change):
    run(tmp_path)
    run(tmp_path, **change)
    assert len(fits) == 3 + change.get("cv", 3)


def test_other_software_and_damaged_files_are_not_reused(tmp_path, fits, monkeypatch):
    expected = run(tmp_path).fold_scores
    truncated, edited, _ = sorted(tmp_path.iterdir())
    truncated.write_text(truncated.read_text()[:100])
    edited.write_text(edited.read_text().replace('"n_units": 3', '"n_units": 4'))
    assert run(tmp_path).fold_scores.equals(expected)
    assert len(fits) == 5
    monkeypatch.setattr(checkpoints, "version", lambda package: "99")
    run(tmp_path)
    assert len(fits) == 8


def test_a_model_that_cannot_be_fingerprinted_is_not_stored(tmp_path):
    model = make_pipeline(FunctionTransformer(lambda x: x), IsingModel())
    with pytest.warns(SkisingWarning, match="not checkpointed"):
        run(tmp_path, models=[model])
    assert not list(tmp_path.iterdir())
