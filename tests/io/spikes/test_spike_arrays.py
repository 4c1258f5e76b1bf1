"""Spike times in MATLAB, HDF5, NumPy and R files, in the layouts of common programs."""

import h5py
import numpy as np
import pytest

from skising.exceptions import DataWarning
from skising.io import read_binary, read_spikes
from skising.io._dispatch import holds_spike_times
from skising.io.tables._table import TableOptions
from skising.preprocessing import split_trials
from tests.io.recordings import (
    COUNTS,
    SAMPLES,
    TIMES,
    TRAINS,
    UNITS,
    assert_trains,
    cells,
    save,
    structs,
)

pytestmark = pytest.mark.filterwarnings("ignore::skising.exceptions.DataWarning")

RNG = np.random.default_rng(1)
FLAT, NAMES = np.concatenate(TRAINS), ["a", "b", "c"]
IN_SAMPLES = [np.round(train * 20_000) for train in TRAINS]
PADDED = np.array([np.pad(t, (0, 60 - len(t)), constant_values=np.nan) for t in TRAINS])
WAVEFORMS, AMPLITUDES = RNG.normal(0, 30, (125, 32)), RNG.gamma(9, size=125)
STIMULI = np.sort(RNG.uniform(0, 20, 12))
POSITIONS = np.array([[100.0, 200, 300], [100, 100, 200]])

LAYOUTS = {
    "cells.mat": ({"spike_times": cells(TRAINS)}, [0, 1, 2]),
    "column of cells.mat": ({"x": cells([t[:, None] for t in TRAINS], (3, 1))}, [0, 1, 2]),
    "nested cells.mat": ({"data": {"day": {"st": cells(TRAINS)}, "stim": STIMULI}}, [0, 1, 2]),
    "cells of cells.mat": ({"spikes": cells([cells(TRAINS[:2]), cells(TRAINS[2:])])}, None),
    "cells in ms.mat": ({"spikes_ms": cells([t * 1000 for t in TRAINS])}, [0, 1, 2]),
    "cells and names.mat": ({"spikes": cells(TRAINS), "names": cells(NAMES)}, NAMES),
    "cells and a stimulus.mat": (
        {"spikes": cells(TRAINS), "stimulus": RNG.integers(0, 2, (200, 16))},
        [0, 1, 2],
    ),
    "structs.mat": (
        {"units": structs(name=NAMES, times=TRAINS, waveform=list(WAVEFORMS[:3]))},
        NAMES,
    ),
    "cells of structs.mat": (
        {"neurons": cells([{"ts": train, "depth": 3.5} for train in TRAINS])},
        [0, 1, 2],
    ),
    "CellExplorer.mat": (
        {
            "spikes": {
                "times": cells(TRAINS),
                "ts": cells(IN_SAMPLES),
                "amplitudes": cells(np.split(AMPLITUDES, [40, 65])),
                "spindices": np.c_[TIMES, UNITS + 1],
                "UID": [1, 2, 3],
                "total": COUNTS,
                "sr": 20_000,
            }
        },
        [1, 2, 3],
    ),
    "NeuroExplorer.mat": (
        dict(zip(["sig001a", "sig001b", "sig002a"], TRAINS, strict=True)) | {"Event1": STIMULI},
        ["sig001a", "sig001b", "sig002a"],
    ),
    "wave_clus.mat": (
        {
            "cluster_class": np.r_[np.c_[UNITS + 1, TIMES * 1000], [[0, 19_999.5]]],
            "spikes": WAVEFORMS,
            "par": {"sr": 30_000},
        },
        [1, 2, 3],
    ),
    "samples.mat": ({"spikeTimes": SAMPLES, "spikeClusters": UNITS, "Fs": 20_000}, [0, 1, 2]),
    "padded.mat": ({"spk": PADDED.T}, [0, 1, 2]),
    "padded with zeros.npy": ({"": np.nan_to_num(PADDED)}, [0, 1, 2]),
    "counts.h5": (
        {"spikes": FLAT, "sCount": COUNTS, "epos": POSITIONS, "names": np.array(NAMES, "S")},
        NAMES,
    ),
    "counts and a grid.h5": (
        {"spikes": FLAT, "sCount": COUNTS, "layout": RNG.integers(0, 4, (60, 2))},
        [0, 1, 2],
    ),
    "ends.h5": ({"u/spike_times": FLAT, "u/spike_times_index": np.cumsum(COUNTS)}, [0, 1, 2]),
    "starts.npz": ({"data": FLAT, "offsets": [0, 40, 65]}, [0, 1, 2]),
    "a group a unit.h5": (
        {f"units/{name}/times": train for name, train in zip(NAMES, TRAINS, strict=True)},
        NAMES,
    ),
    "an array a unit.npz": ({f"arr_{k}": train for k, train in enumerate(TRAINS)}, None),
    "SONATA.h5": (
        {
            "spikes/v1/timestamps": TIMES * 1000,
            "spikes/v1/timestamps@units": "ms",
            "spikes/v1/node_ids": UNITS,
        },
        [0, 1, 2],
    ),
    "parallel.npz": ({"times": TIMES, "clusters": UNITS + 5, "amps": AMPLITUDES}, [5, 6, 7]),
    "Brian.npz": ({"t": TIMES, "i": UNITS}, [0, 1, 2]),
    "channels.npz": (
        {"times": TIMES, "channel": 1 + UNITS // 2, "unit": 1 + UNITS % 2},
        ["1_1", "1_2", "2_1"],
    ),
    "SpikeInterface.npz": (
        {
            "unit_ids": [3, 4, 5],
            "num_segment": [1],
            "sampling_frequency": [20_000.0],
            "spike_indexes_seg0": SAMPLES,
            "spike_labels_seg0": UNITS + 3,
        },
        [3, 4, 5],
    ),
    "pairs.npy": ({"": np.c_[TIMES, UNITS]}, [0, 1, 2]),
    "records.npy": ({"": np.rec.fromarrays([UNITS, TIMES], names="unit,time")}, [0, 1, 2]),
    "alf": (
        {
            "spikes.times": TIMES,
            "spikes.clusters": UNITS,
            "spikes.templates": UNITS // 2,
            "spikes.samples": SAMPLES,
            "spikes.amps": AMPLITUDES,
            "clusters.depths": [20.0, 40, 60],
            "_ibl_trials.stimOn_times": STIMULI,
        },
        [0, 1, 2],
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_layouts(tmp_path, name):
    arrays, ids = LAYOUTS[name]
    path = save(tmp_path / name, arrays)
    assert_trains(read_spikes(path), ids)
    assert holds_spike_times(path)
    with pytest.raises(ValueError, match="read_spikes"):
        read_binary(path)


def test_a_silent_unit_keeps_its_place(tmp_path):
    trains = [TRAINS[0], np.empty(0), TRAINS[1], TRAINS[2][:1]]
    assert_trains(read_spikes(save(tmp_path / "a.mat", {"spikes": cells(trains)})), None, trains)


def test_cells_and_structs_of_matlab_7_3(tmp_path):
    with h5py.File(path := tmp_path / "a.mat", "w", userblock_size=512) as file:
        references = []
        for k, train in enumerate(TRAINS):
            file[f"#refs#/{k}"] = train[None]
            file[f"#refs#/{k}"].attrs["MATLAB_class"] = np.bytes_("double")
            references.append([file[f"#refs#/{k}"].ref])
        for name in ("st", "units/times"):
            file.create_dataset(name, data=references, dtype=h5py.ref_dtype)
        file["st"].attrs["MATLAB_class"] = np.bytes_("cell")
        file["units"].attrs["MATLAB_class"] = np.bytes_("struct")
    for variable in (None, "st", "units"):
        assert_trains(read_spikes(path, variable=variable), [0, 1, 2])


def test_a_list_in_an_r_file(tmp_path):
    rdata = pytest.importorskip("rdata")
    rdata.write_rds(path := tmp_path / "a.rds", dict(zip(NAMES, TRAINS, strict=True)))
    assert_trains(read_spikes(path), NAMES)


def test_cells_of_units_and_trials_need_axes(tmp_path):
    parts = [t[t // 2 == trial] - 2 * trial for t in TRAINS for trial in range(10)]
    path = save(tmp_path / "a.mat", {"spikes": cells(parts, (3, 10))})
    with pytest.raises(ValueError, match=r"3 x 10.*axes="):
        read_spikes(path)
    with pytest.warns(DataWarning, match="10 trials.*0 to 2 s"):
        spikes = read_spikes(path, axes="units,trials")
    assert_trains(spikes, [0, 1, 2])
    assert split_trials(spikes)[4][2] == pytest.approx(parts[24])


def test_weak_evidence_asks_for_an_option(tmp_path):
    path = save(tmp_path / "a.mat", {"before": cells(TRAINS), "after": cells(TRAINS[:2])})
    with pytest.raises(ValueError, match=r"variable=.*after.*before"):
        read_spikes(path)
    assert_trains(read_spikes(path, variable="before"))

    path = save(tmp_path / "a.npz", {"a": SAMPLES, "b": UNITS, "c": UNITS % 2})
    with pytest.raises(ValueError, match="columns="):
        read_spikes(path)
    with pytest.raises(ValueError, match="sampling_rate="):
        read_spikes(path, columns=("b", "a"))
    assert_trains(read_spikes(path, columns=("b", "a"), sampling_rate=20_000))


@pytest.mark.parametrize("name", ["raster", "spikes", "X"])
def test_a_raster_beside_times_is_a_raster(tmp_path, name):
    raster = RNG.integers(0, 2, (125, 3))
    path = save(tmp_path / "a.mat", {name: raster, "spike_times": cells(TRAINS)})
    assert not holds_spike_times(path)
    with pytest.warns(DataWarning, match="although variable='spike_times"):
        assert read_binary(path).data.tolist() == raster.tolist()
    assert holds_spike_times(path, TableOptions("spike_times"))
    assert_trains(read_spikes(path))


@pytest.fixture
def neuroscope(tmp_path):
    for shank, is_here in ((1, UNITS < 2), (2, UNITS == 2)):
        np.savetxt(tmp_path / f"rat.res.{shank}", [1, 2, *SAMPLES[is_here]], "%d")
        np.savetxt(tmp_path / f"rat.clu.{shank}", [4, 0, 1, *UNITS[is_here] % 2 + 2], "%d")
    (tmp_path / "rat.xml").write_text(
        "<parameters><video><samplingRate>39</samplingRate></video><acquisitionSystem>"
        "<samplingRate>20000</samplingRate></acquisitionSystem></parameters>"
    )
    return tmp_path


def test_neuroscope(neuroscope):
    for path in (neuroscope, neuroscope / "rat.xml"):
        assert_trains(read_spikes(path), ["1_2", "1_3", "2_2"])
    assert_trains(read_spikes(neuroscope / "rat.clu.1"), [2, 3], TRAINS[:2])
    assert list(read_spikes(neuroscope, labels="noise")) == ["1_1", "2_1"]


def test_neuroscope_with_parts_missing(neuroscope):
    (neuroscope / "rat.xml").unlink()
    with pytest.raises(ValueError, match="sampling_rate="):
        read_spikes(neuroscope)
    assert_trains(read_spikes(neuroscope, sampling_rate=20_000))
    (neuroscope / "rat.clu.2").write_text("4\n2\n")
    with pytest.raises(ValueError, match=r"62 spike times.* 1 cluster ids"):
        read_spikes(neuroscope, sampling_rate=20_000)
