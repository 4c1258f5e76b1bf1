import re
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from skising.exceptions import DataWarning
from skising.io import SpikeTrains
from skising.preprocessing import bin_spikes

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("stop", "size", "n_bins"), [(1.0, 0.02, 50), (0.3, 0.1, 3), (0.29, 0.01, 29)]
)
def test_number_of_bins(stop, size, n_bins):
    assert bin_spikes([[0.0]], size, t_stop=stop).shape == (n_bins, 1)
    late = bin_spikes([[]], size, t_start=36_000.1, t_stop=36_000.1 + stop)
    assert late.shape == (n_bins, 1)


@pytest.mark.parametrize("hours", [0, 5, 400_000])
def test_a_spike_on_an_edge_goes_to_the_later_bin(hours):
    first = hours * 3600 * 30_000
    edges = first + 600 * np.arange(1, 2000)
    expected = np.ones((2000, 2))
    expected[0, 0] = expected[-1, 1] = 0
    options = {"t_start": first / 30_000}
    samples = [edges, edges - 1]
    assert_array_equal(bin_spikes([s / 30_000 for s in samples], 0.02, **options), expected)
    options |= {"time_unit": "samples", "sampling_rate": 30_000}
    assert_array_equal(bin_spikes(samples, 0.02, **options), expected)


def test_edges_in_single_precision_or_after_a_subtraction():
    edges = np.arange(500) * 0.02
    assert (bin_spikes([edges.astype(np.float32), (edges + 20_000.3) - 20_000.3], 0.02) == 1).all()
    assert_array_equal(bin_spikes([[0.02 - 1e-9]], 0.02), [[1]])


def test_a_partial_last_bin_is_dropped_with_one_warning():
    with pytest.warns(
        DataWarning, match="Dropped 1 of 2 spikes: 1 in a partial last bin"
    ) as caught:
        assert_array_equal(bin_spikes([[0.5, 2.5]], 2, t_start=0, t_stop=3), [[1]])
    assert len(caught) == 1


def test_spikes_out_of_range_never_wrap():
    spikes = [[2.0, 0.9, np.nan, 1.0], [-0.1, np.inf, -np.inf, 1e300]]
    with pytest.warns(DataWarning, match="7 of 8 spikes: 4 outside.*3 NaN") as caught:
        assert_array_equal(bin_spikes(spikes, 0.5, t_start=1, t_stop=2), [[1, 0], [0, 0]])
    assert len(caught) == 1


def test_unsorted_times_and_a_silent_unit():
    times = np.array([0.35, 0.05, 0.3])
    assert_array_equal(bin_spikes([times, []], 0.1), [[1, 0], [0, 0], [0, 0], [2, 0]])
    assert times[0] == 0.35


def test_no_bins_inside_a_gap():
    spikes = SpikeTrains({"a": [0.1, 3.0, 10.3]}, intervals=[(10.05, 10.55), (0, 0.6)])
    with pytest.warns(DataWarning, match="1 outside the range or in a gap"):
        counts, times = bin_spikes(spikes, 0.25, return_times=True)
    assert_array_equal(counts.ravel(), [1, 0, 0, 1])
    assert_allclose(times, [0, 0.25, 10.05, 10.3])
    for options in ({"t_start": 0, "t_stop": 20}, {"intervals": [(0, 20)]}):
        with pytest.warns(DataWarning, match="cut to the recorded time"):
            assert_array_equal(bin_spikes(spikes, 0.25, **options), counts)


def test_bins_restart_in_intervals_that_touch():
    counts = bin_spikes([[0.0, 0.3]], 0.2, intervals=[(0, 0.1 + 0.2), (0.3, 0.6)])
    assert_array_equal(counts, [[1], [1]])


def test_times_in_the_wrong_unit():
    milliseconds = [np.arange(0, 3_600_000, 500)]
    with pytest.raises(ValueError, match=r"above the limit.*time_unit='ms'"):
        bin_spikes(milliseconds, 0.001)
    with pytest.warns(DataWarning, match="time_unit='ms'"):
        bin_spikes(milliseconds, 10)
    assert (bin_spikes(milliseconds, 0.5, time_unit="ms") == 1).all()
    with pytest.warns(DataWarning, match="bin_size is in seconds"):
        bin_spikes(milliseconds, 20, time_unit="ms")


def test_counts_do_not_overflow():
    assert bin_spikes([np.zeros(70_000)], 1.0).item() == 70_000


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bin_size": 0}, "bin_size"),
        ({"bin_size": np.nan}, "bin_size"),
        ({"bin_size": 1e-320}, "above the limit"),
        ({"t_stop": 1e308}, "above the limit"),
        ({"t_start": 2, "t_stop": 1}, "later than t_start"),
        ({"t_stop": 0.05}, "No whole bin"),
        ({"t_start": 5}, "No whole bin"),
        ({"intervals": []}, "No whole bin"),
        ({"intervals": [(0, 2), (1, 3)]}, "overlap"),
        ({"intervals": [(2, 1)]}, "stop after they start"),
        ({"time_unit": "minutes"}, "time_unit must be one of"),
        ({"time_unit": "samples"}, "sampling_rate"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        bin_spikes([[0.5]], **({"bin_size": 0.1} | options))


@settings(max_examples=100)
@given(
    st.lists(st.lists(st.integers(-5, 65), max_size=20), min_size=1, max_size=3),
    st.lists(st.integers(0, 60), min_size=2, max_size=6, unique=True),
    st.integers(1, 7),
    st.integers(0, 10**9),
    st.sampled_from([1000, 30_000, 24_414.0625]),
)
def test_binning_matches_integers_and_conserves_spikes(trains, edges, width, offset, rate):
    edges = sorted(edges)
    intervals = [(-30, -20), *zip(edges[::2], edges[1::2], strict=False)]
    starts = [t for low, high in intervals for t in range(low, high - width + 1, width)]
    expected = [[sum(t <= s < t + width for s in train) for train in trains] for t in starts]
    with warnings.catch_warnings(record=True, action="always") as caught:
        counts = bin_spikes(
            [(np.array(train) + offset) / rate for train in trains],
            width / rate,
            intervals=(np.array(intervals) + offset) / rate,
        )
    assert_array_equal(counts, expected)
    assert len(caught) <= 1
    dropped = sum(int(re.search(r"Dropped (\d+)", str(w.message))[1]) for w in caught)
    assert counts.sum() + dropped == sum(map(len, trains))
