"""Arrays in .npy and .npz files. Nothing is ever unpickled."""

import zipfile
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray
from scipy import sparse

from skising.io._limits import check_array_size
from skising.io._report import parsing
from skising.io.arrays._variables import Variable

_KIND = "NumPy file"
_NO_PICKLE = (
    "holds Python objects, and unpickling them could run code. Save a plain numeric array instead."
)


def load_npy(path: Path) -> NDArray[Any]:
    """Map a .npy file into memory, read-only."""
    with open(path, "rb") as stream:
        shape, dtype = _header(stream)
    if dtype.hasobject:
        raise ValueError(f"{path.name} {_NO_PICKLE}")
    check_array_size(shape, dtype.itemsize, f"The array of shape {shape}")
    with parsing(_KIND):
        return np.asarray(np.load(path, mmap_mode="r", allow_pickle=False))


def npy_variables(path: Path) -> dict[str, Variable]:
    """Return the one array of a .npy file, which has no name."""
    array = load_npy(path)
    return {"": Variable(array.shape, lambda: array)}


def npz_variables(path: Path) -> dict[str, Variable]:
    """List the numeric arrays of a .npz file, or the sparse matrix that SciPy saved in it."""
    with parsing(_KIND), zipfile.ZipFile(path) as archive:
        headers = {}
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as stream:
                    headers[member.removesuffix(".npy")] = _header(stream)
    if {"format", "shape", "data"} <= headers.keys():
        for shape, dtype in headers.values():
            check_array_size(shape, dtype.itemsize, "The sparse matrix")
        with parsing(_KIND):
            matrix = sparse.load_npz(path)
        return {"": Variable(matrix.shape, lambda: matrix)}
    variables = {
        name: Variable(shape, partial(_load_member, path, name, shape, dtype))
        for name, (shape, dtype) in headers.items()
        if dtype.kind in "biuf"
    }
    if not variables and any(dtype.hasobject for _, dtype in headers.values()):
        raise ValueError(f"The archive {_NO_PICKLE}")
    return variables


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    with parsing(_KIND):
        is_first_version = npy.read_magic(stream) == (1, 0)
        read = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, _, dtype = read(stream)
    return shape, dtype


def _load_member(path: Path, name: str, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Any:
    check_array_size(shape, dtype.itemsize, f"The array {name!r} of shape {shape}")
    with parsing(_KIND), np.load(path, allow_pickle=False) as archive:
        return archive[name]
