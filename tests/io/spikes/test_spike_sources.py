"""What neo, pynapple, SpikeInterface and NWB say besides the times."""

from datetime import UTC, datetime

import numpy as np
import pytest

from skising.exceptions import DataWarning
from skising.io import read_spikes
from skising.preprocessing import SpikeBinner, bin_spikes, split_trials
from tests.io.recordings import SAMPLES, TRAINS, UNITS, assert_trains, save

pytestmark = pytest.mark.filterwarnings("error::skising.exceptions.SkisingWarning")


def test_quantities_in_a_tuple_keep_their_unit():
    ms = pytest.importorskip("quantities").ms
    trials = split_trials(TRAINS, events=[2000 * ms, 4], window=(0, 500 * ms))
    assert trials[1] == split_trials(TRAINS, events=[2, 4], window=(0, 0.5))[1]
    assert bin_spikes([[0.25]], 100 * ms, intervals=[(0, 300 * ms)]).tolist() == [[0], [0], [1]]


def test_an_epoch_of_two_entries_is_two_intervals():
    neo, ms = pytest.importorskip("neo"), pytest.importorskip("quantities").ms
    epoch = neo.Epoch([1000, 5000] * ms, durations=[500, 2000] * ms)
    assert list(split_trials(TRAINS, intervals=epoch)) == list(
        split_trials(TRAINS, intervals=[(1, 1.5), (5, 7)])
    )


def test_pynapple():
    nap = pytest.importorskip("pynapple")
    trains = {unit: nap.Ts(train) for unit, train in zip((3, 5, 8), TRAINS, strict=True)}
    group = nap.TsGroup(trains, time_support=nap.IntervalSet(0, 20))
    assert_trains(read_spikes(group.to_tsd()), [3, 5, 8])
    for counts in (group.count(0.1), group[3].count(0.1)):
        with pytest.raises(ValueError, match="not spike times"):
            read_spikes(counts)
    # pynapple ends each of these a microsecond early.
    trials = split_trials(group, intervals=group.time_support.split(2))
    counts = SpikeBinner(0.1, binary=False).fit_transform(trials)
    assert counts.tolist() == bin_spikes(TRAINS, 0.1, t_stop=20).tolist()


def test_spikeinterface_ids_in_a_phy_folder(tmp_path):
    folder = save(tmp_path / "phy", {"spike_times": SAMPLES, "spike_clusters": UNITS})
    (folder / "params.py").write_text("sample_rate = 20000.0")
    (folder / "cluster_si_unit_ids.tsv").write_text("cluster_id\tsi_unit_id\n0\t7\n1\t2\n2\t30\n")
    (folder / "cluster_group.tsv").write_text("cluster_id\tgroup\n0\tmua\n1\tgood\n2\tunsorted\n")
    assert_trains(read_spikes(folder), [7, 2, 30])
    assert_trains(read_spikes(folder, labels="good"), [2], TRAINS[1:2])
    assert_trains(read_spikes(folder, units=2), [2], TRAINS[1:2])


@pytest.fixture(scope="module")
def nwb(tmp_path_factory):
    pynwb = pytest.importorskip("pynwb")
    file = pynwb.NWBFile("test", "test", datetime(2020, 1, 1, tzinfo=UTC))
    units = pynwb.misc.Units(name="sorted")
    units.add_column("unit_name", "SpikeInterface's ids")
    units.add_column("quality", "label")
    for train, name, label in zip(TRAINS, "abc", ("good", "noise", "good"), strict=True):
        units.add_unit(spike_times=train, unit_name=name, quality=label)
    file.create_processing_module("ecephys", "sorting").add(units)
    file.add_invalid_time_interval(4.0, 6.0)
    with pynwb.NWBHDF5IO(path := tmp_path_factory.mktemp("nwb") / "a.nwb", "w") as stream:
        stream.write(file)
    return path


def test_nwb_units_in_a_processing_module(nwb):
    with pytest.warns(DataWarning, match="1 clusters labelled noise"):
        assert_trains(read_spikes(nwb), ["a", "b", "c"])
    assert_trains(read_spikes(nwb, labels="good", variable="sorted"), ["a", "c"], TRAINS[::2])


def test_invalid_times_get_no_bins_even_without_observation_intervals(nwb):
    with pytest.warns(DataWarning, match="in a gap"):
        counts = bin_spikes(read_spikes(nwb, labels="good"), 1.0)
    assert counts.tolist() == np.delete(bin_spikes(TRAINS[::2], 1.0), [4, 5], axis=0).tolist()


@pytest.mark.parametrize("marker", [".zgroup", "zarr.json"])
def test_a_zarr_store_is_named(tmp_path, marker):
    (tmp_path / marker).write_text("{}")
    with pytest.raises(ValueError, match="Zarr store"):
        read_spikes(tmp_path)
