"""Positions, lags, lagged covariances and spike times, against plain loops."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from skising.metrics import cross_covariance
from skising.preprocessing import bin_spikes, lagged, time_in_trial, to_spike_times

LABELS = st.lists(st.integers(0, 2), min_size=1, max_size=25)


def is_past(groups, row, lag):
    return lag <= row and len(set(groups[row - lag : row + 1])) == 1


@given(LABELS, st.integers(1, 4), st.integers(0, 99))
def test_lags_stay_within_a_run_of_one_label(groups, n_lags, seed):
    rng = np.random.default_rng(seed)
    X, basis = rng.normal(size=(len(groups), 2)), rng.normal(size=(n_lags, 3))
    past = np.zeros((len(X), n_lags, 2))
    for row, k in np.ndindex(past.shape[:2]):
        past[row, k] = X[row - k - 1] if is_past(groups, row, k + 1) else 0
    assert_array_equal(lagged(X, n_lags, groups=groups).toarray(), past.reshape(len(X), -1))
    weighted = np.einsum("rkj,kb->rbj", past, basis).reshape(len(X), -1)
    assert_allclose(lagged(sparse.coo_array(X), basis, groups=groups).toarray(), weighted)
    reach = [sum(is_past(groups, row, k + 1) for k in range(row)) for row in range(len(X))]
    assert time_in_trial(groups).tolist() == reach


def test_cross_covariance_is_the_mean_product_within_trials():
    X, groups = np.random.default_rng(0).random((40, 3)) < 0.4, [0] * 25 + [1] * 2 + [0] * 13
    centred = 2 * (X - X.mean(axis=0))
    found = cross_covariance(X, 3, groups=groups)
    for lag in range(4):
        rows = [row for row in range(40) if is_past(groups, row, lag)]
        assert_allclose(
            found[lag], np.mean([np.outer(centred[r], centred[r - lag]) for r in rows], 0)
        )
    assert_allclose(cross_covariance(2 * X - 1, 3, groups=groups), found)


@given(st.integers(0, 99), st.sampled_from([0.001, 0.02, 1 / 3]), st.sampled_from([0, -2.5, 1e5]))
def test_spike_times_bin_back_to_their_counts(seed, bin_size, t_start):
    counts = np.random.default_rng(seed).poisson(0.7, (30, 3))
    counts[-2:] = 0
    spikes = to_spike_times(counts, bin_size, t_start=t_start, random_state=seed)
    assert_array_equal(bin_spikes(spikes, bin_size), counts)


def test_spins_and_frames_become_named_trains():
    spikes = to_spike_times(pd.DataFrame({"a": [1, -1], "b": [-1, -1]}), 0.5, random_state=0)
    assert {unit: len(times) for unit, times in spikes.items()} == {"a": 1, "b": 0}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: time_in_trial([0, np.nan]), "missing labels"),
        (lambda: time_in_trial(pd.array(["a", None], dtype="string")), "missing labels"),
        (lambda: lagged([1, 2], 0), "lags must be"),
        (lambda: lagged([1, 2], [1, 2]), "n_lags, n_basis"),
        (lambda: lagged([1, 2], 1, groups=[0]), "one label for each of the 2 rows"),
        (lambda: cross_covariance([[0], [1]], 2), "the longest has 2"),
        (lambda: to_spike_times([[0.5]], 0.1), "counts"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
