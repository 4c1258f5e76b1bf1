import sys
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skising.exceptions import DataWarning
from skising.io import SpikeTrains, read_binary, read_spikes
from skising.io._dispatch import holds_spike_times
from skising.preprocessing import bin_spikes

pytestmark = pytest.mark.filterwarnings("error::skising.exceptions.SkisingWarning")

UNITS = [10, 2, 10, 2, 7, 10]
TIMES = [0.5, 1234.25, 0.125, 3.0, 2.5, 9.75]
EXPECTED = {2: [3.0, 1234.25], 7: [2.5], 10: [0.125, 0.5, 9.75]}
FRAME = pd.DataFrame({"unit": UNITS, "time": TIMES})
CSV = FRAME.to_csv(index=False)


def as_lists(spikes):
    return {unit: times.tolist() for unit, times in spikes.items()}


@pytest.fixture
def table(tmp_path):
    def write(content):
        path = tmp_path / "spikes.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


SAVED_FORMS = {
    "header": CSV,
    "no header": FRAME.to_csv(index=False, header=False),
    "float ids": FRAME.astype(float).to_csv(index=False, header=False, sep="\t"),
    "time first": FRAME[["time", "unit"]].to_csv(index=False, header=False, sep=" "),
    "short names": CSV.replace("unit,time", "n,t"),
    "index": FRAME.to_csv(),
    "more columns": FRAME.assign(amplitude=np.arange(6) / 7, channel=3).to_csv(index=False),
    "decimal commas": FRAME.to_csv(index=False, header=False, sep=";", decimal=","),
    "spaces and commas": FRAME.to_csv(index=False, header=False, sep=" ", decimal=","),
    "thousands": CSV.replace("1234.25", '"1,234.25"'),
    "title": ("Bird three\r\n\r\n" + CSV).encode("utf-16"),
    "milliseconds": "cluster time (ms)\n"
    + "".join(f"{u} {t * 1000:.0f}\n" for u, t in zip(UNITS, TIMES, strict=True)),
}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_tables(table, form):
    path = table(SAVED_FORMS[form])
    spikes = read_spikes(path)
    assert as_lists(spikes) == EXPECTED
    assert [repr(unit) for unit in spikes] == ["2", "7", "10"]
    assert spikes.intervals is None
    assert spikes.trials is None
    assert holds_spike_times(path)


@pytest.mark.parametrize("header", [False, True])
@pytest.mark.parametrize("pattern", ["u{}", "unit {}", "1_{}"])
def test_string_ids_in_natural_order(table, header, pattern):
    frame = FRAME.assign(unit=FRAME.unit.map(pattern.format))
    spikes = read_spikes(table(frame.to_csv(index=False, header=header, sep="\t")))
    assert list(as_lists(spikes).items()) == [(pattern.format(u), t) for u, t in EXPECTED.items()]


def test_ids_that_are_equal_as_floats_stay_apart(table):
    assert list(read_spikes(table("unit,time\n1.1,0.5\n1.2,0.75\n"))) == [1.1, 1.2]
    with pytest.warns(DataWarning, match="'A', 'a'"):
        read_spikes(table("unit,time\na,0.5\nA,0.75\n"))
    assert list(read_spikes(table("unit,time\n1.1,0.5\n1.10,0.75\n"))) == ["1.1", "1.10"]


def test_time_units_of_tables(table):
    path = table(FRAME.assign(time=(FRAME.time * 8000).astype(int)).to_csv(index=False))
    with pytest.warns(DataWarning, match="whole numbers.*time_unit="):
        read_spikes(path)
    spikes = read_spikes(path, time_unit="samples", sampling_rate=8000, units=["10", 2])
    assert list(as_lists(spikes).items()) == [(10, EXPECTED[10]), (2, EXPECTED[2])]
    with pytest.raises(ValueError, match="already converted"):
        bin_spikes(spikes, 0.1, time_unit="ms")


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (CSV + "7,NaN\n", "no time .line 8"),
        (CSV + "about 7,1.5\n", "'about 7'"),
        ("unit;time\n1;3.997\n1;12.250\n", "decimal=','"),
        (FRAME.assign(trial=[1, 1, 2, 2, 3, 3]).to_csv(index=False), "trials was not used"),
        ("0,1\n" + CSV.split("\n", 1)[1], "column names"),
    ],
)
def test_doubtful_tables_warn(table, content, warning):
    with pytest.warns(DataWarning, match=warning):
        read_spikes(table(content))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CSV + "7,soon\n", "Line 8 has 'soon'"),
        ("a,#REF!\nb,0.5\na,0.75\nb,0.8\n", "Line 1 has '#REF!'"),
        (CSV + ",1.5\n", "Line 8.*needs a unit"),
        ("unit,time\n1,3 ms\n1,4 ms\n1,5 ms\n", "Line 2 has '3 ms'"),
        ('unit,time\n1,"3,997"\n1,"12,250"\n', "decimal=','"),
        ("unit,sample\n1,300\n", "sampling_rate="),
        ("a,b,c\n0,1,1\n1,0,1\n0,0,0\n", "columns=.*read_binary"),
    ],
)
def test_bad_tables(table, content, message):
    with pytest.raises(ValueError, match=message):
        read_spikes(table(content))


@pytest.mark.parametrize(
    "content",
    ["a,b\n0,1\n1,1\n", "id,time,a\n1,0.5,1\n2,0.7,0\n3,0.9,1\n", "id,a\n1,0\n2,1\n3,1\n"],
)
def test_binary_tables_are_not_spike_times(table, content):
    assert not holds_spike_times(table(content))


@pytest.fixture
def phy(tmp_path):
    np.save(tmp_path / "spike_times.npy", (np.array(TIMES) * 8000).astype(np.uint64)[:, None])
    np.save(tmp_path / "spike_clusters.npy", np.array(UNITS, np.int32))
    (tmp_path / "params.py").write_text(
        "dat_path = 'C:\\Users\\a.bin'\n"
        f"open(r'{tmp_path / 'ran'}', 'w')\nsample_rate = 8000. # Hz\n"
    )
    return tmp_path


@pytest.mark.parametrize("column", ["group", "KSLabel"])
def test_phy_folder(phy, column):
    (phy / "cluster_group.tsv").write_text(f"cluster_id\t{column}\n2\tgood\n7\tnoise\n99\tgood\n")
    (phy / "cluster_KSLabel.tsv").write_text("cluster_id\tKSLabel\n2\tmua\n7\tgood\n10\tgood\n")
    with pytest.warns(DataWarning, match="1 clusters labelled noise"):
        assert as_lists(read_spikes(phy)) == EXPECTED
    # Cluster 10 was not curated, and so keeps Kilosort's label.
    assert list(read_spikes(phy, labels="good")) == [2, 10]
    assert list(read_spikes(phy / "params.py", labels=["Noise", "unsorted"])) == [7]
    with pytest.raises(ValueError, match=r"\['good', 'noise'\]"):
        read_spikes(phy, labels="mua")
    assert holds_spike_times(phy)
    assert not (phy / "ran").exists()


def test_incomplete_phy_folders(phy):
    with pytest.raises(ValueError, match="no labels"):
        read_spikes(phy, labels="good")
    with pytest.raises(ValueError, match="read_spikes"):
        read_binary(phy)
    (phy / "spike_clusters.npy").rename(phy / "spike_templates.npy")
    (phy / "params.py").write_text("sample_rate = rate_of('a.bin')\n")
    with pytest.raises(ValueError, match="sampling_rate="):
        read_spikes(phy)
    assert as_lists(read_spikes(phy, sampling_rate=8000)) == EXPECTED
    np.save(phy / "spike_templates.npy", [1, 2])
    with pytest.raises(ValueError, match="6 spike times but 2 cluster ids"):
        read_spikes(phy)


@pytest.fixture(scope="module")
def nwb(tmp_path_factory):
    pynwb = pytest.importorskip("pynwb")
    file = pynwb.NWBFile("test", "test", datetime(2020, 1, 1, tzinfo=UTC))
    file.add_unit_column("quality", "label")
    both = [[0.0, 2.0], [5.0, 8.0]]
    file.add_unit(id=4, spike_times=[0.5, 5.5], obs_intervals=both, quality="good")
    file.add_unit(id=9, spike_times=[], obs_intervals=both, quality="good")
    file.add_unit(id=1, spike_times=[1.5], obs_intervals=[[1.0, 6.0]], quality="mua")
    file.add_trial(0.0, 1.0)
    file.add_trial(5.0, 6.0)
    file.add_invalid_time_interval(6.0, 7.0)
    path = tmp_path_factory.mktemp("nwb") / "session.nwb"
    with pynwb.NWBHDF5IO(path, "w") as stream:
        stream.write(file)
    return path


def test_nwb_intervals_and_trials(nwb):
    spikes = read_spikes(nwb, labels="good")
    assert as_lists(spikes) == {4: [0.5, 5.5], 9: []}
    assert_array_equal(spikes.intervals, [[0, 2], [5, 6], [7, 8]])
    assert_array_equal(spikes.trials, [[0, 1], [5, 6]])
    assert_array_equal(bin_spikes(spikes, 1.0), [[1, 0], [0, 0], [1, 0], [0, 0]])
    with pytest.warns(DataWarning, match="observed at different times"):
        assert_array_equal(read_spikes(nwb).intervals, [[1, 2], [5, 6]])


def test_nwb_subset_loads_no_other_spikes(nwb, monkeypatch):
    import h5py

    loaded, getitem = [], h5py.Dataset.__getitem__

    def spy(dataset, *args, **kwargs):
        values = getitem(dataset, *args, **kwargs)
        if dataset.name == "/units/spike_times":
            loaded.extend(np.ravel(values))
        return values

    monkeypatch.setattr(h5py.Dataset, "__getitem__", spy)
    assert as_lists(read_spikes(nwb, units=1)) == {1: [1.5]}
    assert loaded == [1.5]


def test_nwb_without_pynwb(nwb, monkeypatch):
    monkeypatch.setitem(sys.modules, "pynwb", None)
    with pytest.raises(ImportError, match="pip install pynwb"):
        read_spikes(nwb)


def test_lists_and_dictionaries():
    assert as_lists(read_spikes([[2, 1], []], time_unit="ms")) == {0: [0.001, 0.002], 1: []}
    assert read_spikes(EXPECTED) == SpikeTrains(EXPECTED) != read_spikes(EXPECTED, units=[2])
    assert read_spikes(FRAME) == read_spikes(pd.Series(EXPECTED)) == SpikeTrains(EXPECTED)
    for bad in ([0.1, 0.2], np.ones((5, 2)), [], [["a"]], 3):
        with pytest.raises(ValueError, match=r"must be|no units"):
            read_spikes(bad)


def test_neo():
    neo = pytest.importorskip("neo")
    trains = [
        neo.SpikeTrain([1100, 1300], units="ms", t_start=1000, t_stop=1500, name="a"),
        neo.SpikeTrain([1.2], units="s", t_start=1, t_stop=1.5, name="b"),
    ]
    segment = neo.Segment()
    segment.spiketrains.extend(trains)
    for source in (trains, segment, segment.spiketrains):
        spikes = read_spikes(source)
        assert_allclose(spikes["a"], [1.1, 1.3])
        counts = bin_spikes(source, 100 * trains[0].units)
        assert_array_equal(counts.T, [[0, 1, 0, 1, 0], [0, 0, 1, 0, 0]])
    assert_array_equal(bin_spikes(trains[0], 0.25), [[1], [1]])
    with pytest.raises(ValueError, match="their own unit"):
        bin_spikes(trains, 0.1, time_unit="ms")


def test_pynapple():
    nap = pytest.importorskip("pynapple")
    support = nap.IntervalSet([0, 5], [2, 6])
    times = {3: nap.Ts(np.array([500.0, 5500]), time_units="ms"), 8: nap.Ts(np.array([1.0, 1.5]))}
    group = nap.TsGroup(times, time_support=support, bypass_check=True)
    assert as_lists(read_spikes(group)) == {3: [0.5, 5.5], 8: [1.0, 1.5]}
    assert_array_equal(bin_spikes(group, 1.0), [[1, 0], [0, 2], [1, 0]])
    assert_array_equal(bin_spikes([[0.5, 5.5]], 1.0, intervals=support), [[1], [0], [1]])


def test_real_kilosort(real_data):
    folder = real_data / "kilosort4"
    spikes = read_spikes(folder)
    assert (len(spikes), len(read_spikes(folder, labels="good"))) == (403, 253)
    samples = np.load(folder / "spike_times.npy")
    columns = np.unique(np.load(folder / "spike_clusters.npy"), return_inverse=True)[1]
    for width in (600, 150):
        expected = np.zeros((samples.max() // width + 1, 403), np.int32)
        np.add.at(expected, (samples // width, columns), 1)
        assert expected.sum() == 290_360
        assert_array_equal(bin_spikes(spikes, width / 30_000), expected)


def test_real_nwb(real_data):
    pytest.importorskip("pynwb")
    spikes = read_spikes(real_data / "A8604-211122.nwb")
    assert {unit: len(t) for unit, t in spikes.items()} == {6: 11_020, 191: 4690, 206: 5644}


def test_real_songbird(real_data):
    spikes = read_spikes(real_data / "songbird_spikes.txt")
    assert (len(spikes), sum(map(len, spikes.values()))) == (74, 3336)
