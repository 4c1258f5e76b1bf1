import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.model_selection import cross_validate
from sklearn.pipeline import make_pipeline

from skising import IndependentModel
from skising.exceptions import DataWarning
from skising.io import SpikeTrains
from skising.preprocessing import SpikeBinner, UnitSelector, bin_spikes, split_trials

pytestmark = pytest.mark.filterwarnings("error")

RNG = np.random.default_rng(0)
START = 18_000.0
SPIKES = SpikeTrains(
    {
        name: START + RNG.integers(0, 2000, count) / 100  # Half of them lie on edges.
        for name, count in {"a": 300, "silent": 0, "b": 100, "c": 500}.items()
    },
    intervals=[(START, START + 20)],
)


@pytest.mark.parametrize(
    "options",
    [
        {"n_blocks": 10},
        {"block_size": 0.1},
        {"events": START + 0.3 + np.arange(20), "window": (-0.3, 0.7)},
        {"intervals": START + np.array([[0, 7.02], [7.02, 20]])},
    ],
)
def test_trials_that_tile_a_recording_bin_like_it(options):
    trials = split_trials(SPIKES, **options)
    counts = bin_spikes(SPIKES, 0.02)
    assert_array_equal(SpikeBinner(0.02, binary=False).fit_transform(trials), counts)
    assert_array_equal(SpikeBinner(0.02).fit_transform(trials), counts > 0)


def test_stored_trials_and_relative_times():
    spikes = SpikeTrains({7: [0.5, 2.25, 3.0, 4.5]}, trials=[(2, 3), (4, 4.75)])
    first, second = split_trials(spikes)
    assert (first[7].tolist(), second[7].tolist(), second.origin) == ([0.25], [0.5], 4)
    assert_array_equal(SpikeBinner(0.25).row_groups([first, second]), [0] * 4 + [1] * 3)
    assert split_trials(spikes, window=(-2, 0))[0][7].tolist() == [-1.5]


def test_blocks_skip_gaps_and_keep_the_last_spike():
    spikes = SpikeTrains({0: [0.5, 10.5, 12.5]}, intervals=[(0, 1), (10, 13)])
    first, second = split_trials(spikes, n_blocks=2)
    assert_array_equal(first.intervals, [[0, 1], [10, 11]])
    assert (second.origin, second[0].tolist()) == (11, [1.5])
    assert [len(block[0]) for block in split_trials([[0.5, 1.5, 3.0]], n_blocks=3)] == [1, 1, 1]
    with pytest.warns(DataWarning, match="1 spikes in a partial last block"):
        assert len(split_trials([[0.5, 2.5]], block_size=1, t_stop=2.75)) == 2


def test_doubtful_trials_give_one_warning():
    events = START + np.array([-5, 0.1, 3, 3.5])
    with pytest.warns(
        DataWarning, match="1 of 4.*left out.*1 of 4.*cut.*1 of 4.*overlap"
    ) as caught:
        trials = split_trials(SPIKES, events=events, window=(-0.5, 0.5))
    assert (len(caught), len(trials)) == (1, 3)
    assert_allclose(trials[0].intervals, [[-0.1, 0.5]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "no trials"),
        ({"events": [START]}, "window"),
        ({"events": [1.0], "window": (0, 1)}, "No trial lies"),
        ({"n_blocks": 2, "block_size": 1}, "only one"),
        ({"block_size": 1e-9}, "above the limit"),
        ({"n_blocks": 10**12}, "above the limit"),
    ],
)
def test_bad_splits(options, message):
    with pytest.raises(ValueError, match=message):
        split_trials(SPIKES, **options)


def test_pipeline_under_cross_validation():
    trials = split_trials(SPIKES, n_blocks=10)
    pipeline = make_pipeline(SpikeBinner(0.02), UnitSelector(n_units=2), IndependentModel())
    pipeline.set_output(transform="pandas")
    result = cross_validate(pipeline, trials, cv=5, return_estimator=True)
    X = bin_spikes(SPIKES, 0.02)[:, [0, 3]] > 0
    rates = X[200:].mean(axis=0)
    expected = np.log(np.where(X[:200], rates, 1 - rates)).sum(axis=1).mean()
    assert result["test_score"][0] == pytest.approx(expected)
    fitted = pickle.loads(pickle.dumps(result["estimator"][0]))
    assert list(fitted[-1].feature_names_in_) == ["a", "c"]
    assert fitted.score(trials[:2]) == pytest.approx(expected)
    assert fitted[-1].sample(7).shape == (7, 2)
    assert clone(fitted).get_params()["spikebinner__bin_size"] == 0.02


@pytest.mark.parametrize(
    "units", [SPIKES, dict(SPIKES), list(SPIKES.values()), [[0.1, 0.2], []], np.ones((3, 4))]
)
def test_a_bare_list_of_units_is_refused(units):
    with pytest.raises(ValueError, match=r"split by neuron.*split_trials"):
        SpikeBinner().fit(units)


def test_units_are_matched_by_id():
    binner = SpikeBinner(1.0, t_stop=1).fit([{"a": [], "b": []}])
    assert_array_equal(binner.transform([{"b": [0.5], "a": []}]), [[0, 1]])
    with pytest.raises(ValueError, match="differ in b, c"):
        binner.transform([{"a": [], "c": []}])


def test_plain_trials_need_an_end():
    trials = [[[50], [250]], [[], []]]
    binner = SpikeBinner(0.1, time_unit="ms")
    with pytest.warns(DataWarning, match="Pass t_stop"):
        assert len(binner.fit_transform(trials)) == 3
    assert len(binner.set_params(t_stop=0.5).fit_transform(trials)) == 10


@pytest.mark.parametrize("steps", [[], [UnitSelector()]])
def test_a_rare_item_that_is_constant_in_one_fold(steps):
    X = np.random.default_rng(0).random((50, 3)) < 0.4
    X[:, 1] = np.arange(50) == 3
    with pytest.warns(DataWarning, match="Silent|never active together"):
        scores = cross_validate(make_pipeline(*steps, IndependentModel()), X, error_score="raise")
    assert np.isfinite(scores["test_score"]).all()


PATTERNS = np.array([[0, 1, 1, 1, 0], [0, 0, 1, 1, 1], [0, 0, 0, 1, 1], [0, 0, 1, 1, 0]])


@pytest.mark.parametrize(
    "convert",
    [
        np.array,
        sparse.csr_array,
        sparse.csc_matrix,
        pd.DataFrame,
        lambda X: 2 * X - 1,
        lambda X: X + 1,
    ],
)
@pytest.mark.parametrize(
    ("options", "kept"),
    [
        ({}, [1, 2, 4]),
        ({"n_units": 2}, [2, 4]),
        ({"min_rate": 0.25, "max_rate": 0.5}, [1, 4]),
        ({"units": [3, "x1"]}, [1, 3]),
    ],
)
def test_unit_selector(convert, options, kept):
    X = convert(PATTERNS)
    selector = UnitSelector(**options).fit(X)
    assert_array_equal(selector.rates_, [0, 0.25, 0.75, 1, 0.5])
    selected = selector.transform(X)
    assert sparse.issparse(selected) == sparse.issparse(X)
    if sparse.issparse(X):
        X, selected = X.toarray(), selected.toarray()
    assert_array_equal(selected, np.asarray(X)[:, kept])


def test_unit_selector_with_missing_entries():
    X = np.array([[1, np.nan, 1], [np.nan, np.nan, 1], [0, np.nan, np.nan]])
    assert_array_equal(UnitSelector().fit_transform(X), X[:, :1])
    with pytest.raises(ValueError, match="No unit is left"):
        UnitSelector(min_rate=0.6).fit(X)
