"""Each format is refused above its limit before it is loaded, and nothing in it is run."""

import pickle
import struct

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from skising.io import _limits, read_binary, read_spikes
from tests.io.recordings import TIMES, TRAINS, UNITS, assert_trains, cells, save

FRAME = pd.DataFrame(np.random.default_rng(0).integers(0, 2, (500, 3)), columns=list("abc"))


def forbid(monkeypatch, loader):
    monkeypatch.setattr(loader, lambda *_, **__: pytest.fail(f"{loader} was called"))


@pytest.mark.parametrize(
    ("name", "arrays", "loader"),
    [
        ("a.mat", {"spikes": cells([np.zeros(10_000)] * 2)}, "scipy.io.loadmat"),
        ("a.h5", {"times": TIMES, "units": UNITS}, "h5py.Dataset.__getitem__"),
        ("a.npz", {"times": TIMES, "units": UNITS}, "numpy.load"),
        ("alf", {"spikes.times": TIMES, "spikes.clusters": UNITS}, "numpy.load"),
    ],
)
def test_arrays(tmp_path, monkeypatch, name, arrays, loader):
    path = save(tmp_path / name, arrays)
    monkeypatch.setattr(_limits, "MAX_ARRAY_BYTES", 900)
    forbid(monkeypatch, loader)
    with pytest.raises(ValueError, match="above the limit"):
        read_spikes(path)


@pytest.mark.parametrize("limit", ["MAX_TEXT_BYTES", "MAX_TABLE_CELLS"])
def test_stata_and_spss(tmp_path, monkeypatch, limit):
    pyreadstat = pytest.importorskip("pyreadstat")
    FRAME.to_stata(tmp_path / "a.dta")
    pyreadstat.write_sav(FRAME, tmp_path / "a.sav", compress=True)
    monkeypatch.setattr(_limits, limit, 600)
    forbid(monkeypatch, "pandas.io.stata.StataReader.read")
    read_sav = pyreadstat.read_sav
    monkeypatch.setattr(
        pyreadstat, "read_sav", lambda path, metadataonly: read_sav(path, metadataonly=True)
    )
    for name in ("a.dta", "a.sav"):
        with pytest.raises(ValueError, match="above the limit"):
            read_binary(tmp_path / name)


def test_r_is_measured_once_decompressed(tmp_path, monkeypatch):
    pytest.importorskip("rdata").write_rds(path := tmp_path / "a.rds", np.zeros((5000, 3)))
    monkeypatch.setattr(_limits, "MAX_TEXT_BYTES", 10 * path.stat().st_size)
    forbid(monkeypatch, "rdata.parser.parse_data")
    with pytest.raises(ValueError, match="above the limit"):
        read_binary(path)


def test_neuroscope(tmp_path, monkeypatch):
    (tmp_path / "a.res.1").write_text("1\n" * 100)
    (tmp_path / "a.clu.1").write_text("2\n" * 101)
    monkeypatch.setattr(_limits, "MAX_TEXT_BYTES", 100)
    forbid(monkeypatch, "numpy.loadtxt")
    with pytest.raises(ValueError, match="above the limit"):
        read_spikes(tmp_path, sampling_rate=1)


def test_too_many_cells(tmp_path, monkeypatch):
    monkeypatch.setattr(_limits, "MAX_MEMBERS", 2)
    with pytest.raises(ValueError, match="3 arrays or cells, above the limit"):
        read_spikes(save(tmp_path / "a.mat", {"spikes": cells(TRAINS)}))


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "alf", "a.p"])
def test_nothing_is_unpickled(tmp_path, name):
    class Marker:
        def __reduce__(self):
            return open, (str(tmp_path / "ran"), "w")

    if name == "a.p":
        (tmp_path / name).write_bytes(pickle.dumps(Marker()))
    else:
        save(tmp_path / name, {"spikes.times": cells([Marker()])})
    for read in (read_spikes, read_binary):
        with pytest.raises(ValueError, match=r"pickl|no spike_times|read_spikes"):
            read(tmp_path / name)
    assert not (tmp_path / "ran").exists()


def test_hdf5_leads_to_no_other_file(tmp_path):
    other = save(tmp_path / "other.h5", {"x": FRAME.to_numpy()})
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["linked"] = h5py.ExternalLink(other, "x")
        file.create_dataset("stored", (100, 3), "u1", external=[(other, 0, 300)])
        # HDF5 would give zeros for a source that is missing.
        layout = h5py.VirtualLayout((100, 3), "u1")
        layout[:] = h5py.VirtualSource(tmp_path / "absent.h5", "x", (100, 3))
        file.create_virtual_dataset("virtual", layout)
    for name in ("linked", "stored", "virtual"):
        with pytest.raises(ValueError, match=r"no numeric array|in other files"):
            read_binary(path, variable=name)


def element(kind, content):
    return struct.pack("<II", kind, len(content)) + content + b"\0" * (-len(content) % 8)


def matlab_array(matlab_class, *parts):
    return element(14, element(6, struct.pack("<II", matlab_class, 0)) + b"".join(parts))


def matlab_object(name, kind):
    """A string, table or datetime: class 17, which has no shape and points into a last variable."""
    shape = element(5, struct.pack("<ii", 6, 1))
    pointer = element(6, struct.pack("<6I", 0xDD000000, 2, 1, 1, 1, 1))
    names = [element(1, text) for text in (name, b"MCOS", kind)]
    return matlab_array(17, *names, matlab_array(13, shape, element(1, b""), pointer))


@pytest.mark.parametrize("compress", [False, True])
def test_matlab_objects_are_passed_over(tmp_path, compress):
    path, one = tmp_path / "a.mat", element(5, struct.pack("<ii", 1, 1))
    field = element(5, struct.pack("<i", 8)), element(1, b"day".ljust(8, b"\0"))
    objects = [
        matlab_object(b"title", b"string"),
        matlab_object(b"trials", b"table"),
        matlab_array(2, one, element(1, b"info"), *field, matlab_object(b"", b"datetime")),
        matlab_array(
            9, element(5, struct.pack("<ii", 1, 8)), element(1, b""), element(2, b"\0" * 8)
        ),
    ]

    def write(variables):
        savemat(path, variables, do_compression=compress)
        content = path.read_bytes()
        path.write_bytes(content[:128] + objects[0] + content[128:] + b"".join(objects[1:]))
        return path

    assert read_binary(write({"raster": FRAME.to_numpy()})).data.tolist() == FRAME.values.tolist()
    assert_trains(read_spikes(write({"spikes": cells(TRAINS)})))
