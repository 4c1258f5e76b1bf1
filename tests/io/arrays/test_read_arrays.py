import io
import zipfile

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.io import savemat

from skising.exceptions import DataWarning
from skising.io import read_binary

pytestmark = pytest.mark.filterwarnings("error")

RNG = np.random.default_rng(0)
X = RNG.random((40, 5)) < 0.3
TRIALS = RNG.random((8, 50, 5)) < np.linspace(0.05, 0.7, 5)


def save_v73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            write_v73(file, name, value)
    with open(path, "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def write_v73(parent, name, value):
    if isinstance(value, dict):
        node, matlab_class = parent.create_group(name), "struct"
        for field, item in value.items():
            write_v73(node, field, item)
    elif sparse.issparse(value):
        node, matlab_class = parent.create_group(name), "double"
        node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
        node["data"] = value.data
        node["ir"], node["jc"] = value.indices.astype("u8"), value.indptr.astype("u8")
    else:
        is_logical = value.dtype == bool
        matlab_class = "logical" if is_logical else "double"
        node = parent.create_dataset(
            name, data=np.atleast_2d(value).T, dtype="u1" if is_logical else "f8"
        )
    node.attrs["MATLAB_class"] = np.bytes_(matlab_class)


def save_npz(path, variables):
    with open(path, "wb") as stream:
        np.savez_compressed(stream, **variables)


def save_v7(path, variables):
    savemat(path, variables, do_compression=True)


MATLAB = [savemat, save_v7, save_v73]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "raster.mat"


@pytest.mark.parametrize("save", MATLAB)
@pytest.mark.parametrize("value", [X, X * 1.0, sparse.csc_array(X * 1.0), sparse.csc_array(X)])
def test_matlab_dense_sparse_and_logical(path, save, value):
    save(path, {"raster": value})
    result = read_binary(path)
    assert_array_equal(result.data, X)
    assert result.data.dtype == np.int8
    assert result.data.flags.c_contiguous
    save(path, {"session": {"raster": value}})
    assert_array_equal(read_binary(path, variable="session.raster").data, X)


def test_other_formats(tmp_path):
    savemat(tmp_path / "old.mat", {"raster": X * 1.0}, format="4")
    np.save(tmp_path / "dense.npy", np.asfortranarray(X, ">f4"))
    sparse.save_npz(tmp_path / "csr.npz", sparse.csr_array(X))
    sparse.save_npz(tmp_path / "coo.npz", sparse.coo_matrix(X))
    for path in tmp_path.iterdir():
        data = read_binary(path).data
        assert_array_equal(data, X)
        assert data.flags.writeable


@pytest.mark.parametrize("save", [*MATLAB, save_npz])
def test_choice_of_variable(path, save):
    save(path, {"raster": X, "stimulus": RNG.normal(size=(40, 3)), "block": np.arange(40) // 10})
    with pytest.warns(DataWarning, match="'raster'.*variable="):
        result = read_binary(path, groups="block", exclude=[1])
    assert_array_equal(result.data, X[:, [0, 2, 3, 4]])
    assert_array_equal(result.groups, np.arange(40) // 10)
    assert list(result.feature_names) == ["x0", "x2", "x3", "x4"]
    save(path, {"first": X, "second": ~X})
    with pytest.raises(ValueError, match=r"variable= one of: 'first' \(40, 5\), 'second'"):
        read_binary(path)
    with pytest.raises(ValueError, match=r"'third'.*'first'"):
        read_binary(path, variable="third")
    assert_array_equal(read_binary(path, variable="second").data, ~X)


@pytest.mark.parametrize("save", [savemat, save_v73, save_npz])
@pytest.mark.parametrize("order", [(0, 1, 2), (0, 2, 1), (2, 1, 0), (2, 0, 1)])
def test_trials_give_groups(path, save, order):
    save(path, {"raster": TRIALS.transpose(order)})
    axes = [("trials", "bins", "units")[axis] for axis in order]
    with pytest.warns(DataWarning, match=f"axes='{','.join(axes)}'"):
        guessed = read_binary(path)
    for result in (guessed, read_binary(path, axes=axes)):
        assert_array_equal(result.data, TRIALS.reshape(-1, 5))
        assert_array_equal(result.groups, np.arange(400) // 50)


def test_wide_matrix_is_transposed_with_a_warning(path):
    savemat(path, {"raster": X.T})
    with pytest.warns(DataWarning, match="5 units x 40 bins"):
        assert_array_equal(read_binary(path).data, X)
    assert_array_equal(read_binary(path, axes="bins,units").data, X.T)


@pytest.mark.parametrize("shape", [(9, 9), (9, 12), (6, 6, 30), (30, 4, 6), (4, 30, 30)])
def test_ambiguous_axes_are_refused(path, shape):
    savemat(path, {"raster": np.random.default_rng(0).random(shape) < 0.3})
    with pytest.raises(ValueError, match=r"ambiguous.*axes= one of .*units,bins"):
        read_binary(path)


def test_values_are_never_changed(path):
    for odd in (np.nan, 300, 0.5):
        values = np.where(X, odd, 1.0)
        save_npz(path, {"raster": values})
        assert_array_equal(read_binary(path).data, values)
    assert_array_equal(read_binary(path, missing_values=0.5).data, np.where(X, np.nan, 1))


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (np.zeros((0, 3)), "no data"),
        (np.ones((2, 3, 4, 5)), "Reshape"),
        (np.where(X, np.inf, 0), "infinity"),
        (X * 1j, "not real numbers"),
        ("text", "no numeric"),
    ],
)
def test_unusable_arrays(path, value, message):
    savemat(path, {"raster": value})
    with pytest.raises(ValueError, match=message):
        read_binary(path)


@pytest.mark.parametrize("save", [*MATLAB, save_npz])
def test_truncated_files(path, save):
    save(path, {"raster": TRIALS})
    content = path.read_bytes()
    for length in (10, 130, len(content) // 2, len(content) - 9):
        path.write_bytes(content[:length])
        with pytest.raises(ValueError, match=r"damaged|no numeric"):
            read_binary(path)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_nothing_is_unpickled(tmp_path):
    trap = np.array([Trap(tmp_path / "sprung")])
    np.save(tmp_path / "a.npy", trap)
    np.savez(tmp_path / "b.npz", raster=trap)
    np.savez(tmp_path / "c.npz", format=trap, shape=trap, data=trap)
    for name in ("a.npy", "b.npz", "c.npz"):
        with pytest.raises(ValueError, match="pickl"):
            read_binary(tmp_path / name)
    assert not (tmp_path / "sprung").exists()


def test_sparse_indices_are_checked(path):
    parts = {"data": [1], "indices": [10**6], "indptr": [0, 1, 1, 1]}
    save_npz(path, {"format": "csr", "shape": (3, 2), **parts})
    with pytest.raises(ValueError, match="ind"):
        read_binary(path)


def test_arrays_above_the_limit_are_refused_before_loading(tmp_path):
    header = io.BytesIO()
    description = {"descr": "<f8", "fortran_order": False, "shape": (10**9, 1000)}
    np.lib.format.write_array_header_1_0(header, description)
    (tmp_path / "a.npy").write_bytes(header.getvalue())
    with zipfile.ZipFile(tmp_path / "b.npz", "w") as archive:
        archive.writestr("raster.npy", header.getvalue())
    with h5py.File(tmp_path / "c.mat", "w", userblock_size=512) as file:
        file.create_dataset("raster", (1000, 10**9), "f8", chunks=(10, 1000))
    huge = sparse.csc_array(([1.0], ([0], [0])), shape=(10**9, 1000))
    save_v7(tmp_path / "d.mat", {"raster": huge})
    save_v73(tmp_path / "e.mat", {"raster": huge})
    sparse.save_npz(tmp_path / "f.npz", huge)
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match=r"above the limit of 4 GiB\. Save fewer"):
            read_binary(path)


def test_real_retina(real_data):
    with pytest.warns(DataWarning, match="297 trials x 160 units x 953 bins"):
        retina = read_binary(real_data / "bint_fishmovie32_100.mat")
    active = retina.data.sum(axis=1)
    assert retina.data.shape == (283_041, 160)
    assert (active.sum(), active.max()) == (1_622_436, 45)
    assert (active == 0).mean() == pytest.approx(0.21009, abs=5e-6)
    assert_array_equal(retina.groups, np.repeat(np.arange(297), 953))


def test_real_version_7_3(real_data):
    with pytest.warns(DataWarning, match="50 units x 40,000 bins"):
        data = read_binary(real_data / "example50.mat").data
    assert (data.shape, data.sum()) == ((40_000, 50), 175_945)
