"""What is saved comes back the same, and what cannot be is refused."""

import os

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn import model_selection
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import Binarizer

import skising
from skising import IsingModel, IsingModelCV, load, save
from skising._persistence import archive
from skising.preprocessing import SpikeBinner, UnitSelector
from tests.estimators.catalog import (
    comparable,
    each_model,
    has_fit_params,
    has_param,
    results,
    weak_data,
    weak_params,
)

pytestmark = pytest.mark.filterwarnings("ignore::skising.exceptions.SkisingWarning")

X = weak_data()
FRAME = pd.DataFrame(X, columns=["a", "β", "$array", "unit 3"])
MASK = ~np.eye(4, dtype=bool)[::-1]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model"


def round_trip(model, path):
    """Every attribute is compared, so a fitted attribute that the format lacks is noticed."""
    save(model, path)
    loaded = load(path)
    assert comparable(loaded) == comparable(model)
    return loaded


@each_model()
def test_a_fit_to_data(entry, path):
    model = entry.new().fit(FRAME + 1)
    expected = results(model, FRAME[:3] + 1)
    loaded = round_trip(model, path)
    assert results(loaded, FRAME[:3] + 1) == expected
    assert loaded.feature_names_in_.tolist() == list(FRAME)


@each_model()
def test_other_fits_and_no_fit(entry, path):
    model = entry.new(random_state=None)
    model.fit_params(*entry.arguments(*weak_params())) if has_fit_params(entry) else model.fit(X)
    assert results(round_trip(model, path), X[:1]) == results(model, X[:1])
    round_trip(entry.new(criterion="ebic").fit(np.ones((1, 1))), path)
    if entry.fits_moments:
        round_trip(entry.new().fit_moments(*model.moments_), path)
    with pytest.raises(NotFittedError):
        round_trip(entry.new(), path).sample()


@each_model(has_param("missing"))
def test_missing_entries(entry, path):
    holed = np.where(np.random.default_rng(0).random(X.shape) < 0.1, np.nan, X)
    model = entry.new(missing="marginalize", method="auto").fit(holed)
    assert_array_equal(round_trip(model, path).impute(holed[:9]), model.impute(holed[:9]))


@pytest.mark.parametrize(
    "model",
    [
        IsingModel(method="mcmc", random_state=1),
        IsingModel(method="nodewise", mask=MASK, diagonal=[2, 2, 2, 2], condition_number=None),
        IsingModel(mask=pd.DataFrame(MASK, list("abcd")), diagonal=pd.Series(np.ones(4))),
        IsingModelCV(criterion="ebic", alphas=np.array([0.1, 0.001], np.float32)),
        IsingModelCV(criterion="ebic", method="exact", alphas=(0.1, 0.001)),
        skising.TAP(n_init=3, init=np.asfortranarray(np.full((2, 4), 0.5)), tol=np.float64(1e-9)),
        skising.VariationalCox(skising.OptimalCox(skising.BetheApprox()), integrals="closed_form"),
        skising.CoxModel(latent_variance=0.5, integrals="closed_form"),
    ],
    ids=lambda model: type(model).__name__,
)
def test_options(model, path):
    model.fit(X)
    assert results(round_trip(model, path), X[:2]) == results(model, X[:2])


def test_a_variational_cox_that_is_no_distribution(path):
    round_trip(skising.VariationalCox(diagonal=np.zeros(4)).fit_params(*weak_params()), path)


def test_standard_errors_and_warm_starts_survive(path):
    model = IsingModel(mask=MASK, warm_start=True, random_state=0).fit(X)
    loaded = round_trip(model, path)
    assert comparable(loaded.standard_errors()) == comparable(model.standard_errors())
    assert comparable(loaded.fit(X[:500])) == comparable(model.fit(X[:500]))


def test_counts(path):
    model = skising.LogGaussianCox().fit(FRAME * 3)
    assert_array_equal(round_trip(model, path).sample(9, 0), model.sample(9, 0))
    round_trip(skising.LogGaussianCox(), path)


def test_a_pipeline_from_spikes(path):
    rng = np.random.default_rng(0)
    trials = [{unit: np.sort(rng.random(20)) for unit in (7, "b", (1, 2), 0)} for _ in range(3)]
    steps = [SpikeBinner(t_stop=1.0), "passthrough", UnitSelector(n_units=3), IsingModel()]
    pipeline = make_pipeline(*steps).set_output(transform="pandas")
    round_trip(pipeline, path)
    loaded = round_trip(FrozenEstimator(pipeline.fit(trials)), path)
    assert loaded.score(trials) == pipeline.score(trials)
    pd.testing.assert_frame_equal(loaded.transform(trials), pipeline.transform(trials))


@pytest.mark.parametrize("bits", ["MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64"])
@pytest.mark.parametrize("kind", [np.random.Generator, np.random.RandomState])
def test_generators_continue_where_they_were(kind, bits, path):
    rng = kind(getattr(np.random, bits)(5))
    rng.normal()
    loaded = round_trip(IsingModel(random_state=rng).fit(X), path)
    assert_array_equal(loaded.random_state.normal(size=3), rng.normal(size=3))


@pytest.mark.parametrize(
    "cv",
    [
        model_selection.KFold(3, shuffle=True, random_state=np.random.RandomState(0)),
        model_selection.GroupKFold(2),
        model_selection.GroupShuffleSplit(2, test_size=0.3),
        model_selection.LeaveOneGroupOut(),
        model_selection.LeaveOneOut(),
        model_selection.LeavePGroupsOut(2),
        model_selection.LeavePOut(2),
        model_selection.PredefinedSplit([0, 1, -1, 1]),
        model_selection.RepeatedKFold(n_splits=3, n_repeats=2),
        model_selection.ShuffleSplit(2),
        model_selection.TimeSeriesSplit(3, gap=1),
        [(np.arange(5), range(5, 9))],
    ],
    ids=lambda cv: type(cv).__name__,
)
def test_splitters(cv, path):
    round_trip(IsingModelCV(cv=cv), path)


class Subclass(IsingModel):
    pass


def edited_fit():
    model = IsingModel().fit(X)
    model.h_ = model.h_ + 1
    return model


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (Subclass, "Subclass has no stored form"),
        (dict, "dict has no stored form"),
        (lambda: "model.skising", r"save\(model, path\)"),
        (model_selection.KFold, "not an estimator"),
        (lambda: make_pipeline(Binarizer(), IsingModel()), "steps: Binarizer has no stored form"),
        (lambda: Pipeline([("m", IsingModel())], memory="cache"), "memory=None"),
        (lambda: IsingModelCV(cv=iter([])), "cv: list_iterator has no stored form.*set_params"),
        (lambda: model_selection.GridSearchCV(IsingModel(), {}).fit(X), "best_estimator_"),
        (edited_fit, "h_ is not what the model samples"),
    ],
)
def test_refusals_leave_the_old_file(make, message, path):
    path.write_bytes(b"old")
    with pytest.raises(ValueError, match=message):
        save(make(), path)
    assert [file.read_bytes() for file in path.parent.iterdir()] == [b"old"]


@pytest.mark.parametrize("failure", [OSError("No space left on device"), KeyboardInterrupt()])
def test_a_failed_write_leaves_the_old_file(failure, path, monkeypatch):
    def fail_midway(stream, *args, **kwargs):
        stream.write(b"half")
        raise failure

    path.write_bytes(b"old")
    monkeypatch.setattr(archive.npy, "write_array", fail_midway)
    with pytest.raises(type(failure)):
        save(IsingModel().fit(X), path)
    assert [file.read_bytes() for file in path.parent.iterdir()] == [b"old"]


def test_the_path_is_used_as_given_and_use_does_not_change_the_file(tmp_path):
    model = IsingModel().fit(X)
    save(model, str(tmp_path / "fresh.npz.gz"))
    results(model, X)
    save(model, tmp_path / "used")
    assert sorted(os.listdir(tmp_path)) == ["fresh.npz.gz", "used"]
    assert (tmp_path / "used").read_bytes() == (tmp_path / "fresh.npz.gz").read_bytes()
    with pytest.raises(FileNotFoundError):
        load(tmp_path / "used.zip")
