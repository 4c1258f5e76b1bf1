"""Arrays in .npy and .npz files. Nothing is ever unpickled."""

import zipfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray
from scipy import sparse

from skising.io._limits import check_array_size
from skising.io._report import parsing
from skising.io.arrays._variables import Variable, leaves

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


def npy_variables(path: Path, name: str, is_deep: bool) -> Iterator[tuple[str, Variable]]:
    """The one array of a .npy file, or each field of its records."""
    with open(path, "rb") as stream:
        shape, dtype = _header(stream)
    if dtype.kind in "biuf" or not (is_deep or name):
        yield name, Variable(shape, partial(load_npy, path))
    elif not (name and dtype.hasobject):  # One file of objects does not spoil its folder.
        yield from leaves(name, load_npy(path), is_deep)


def npz_variables(path: Path, is_deep: bool) -> Iterator[tuple[str, Variable]]:
    """List the arrays of a .npz file, or the sparse matrix that SciPy saved in it."""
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
        yield "", Variable(matrix.shape, lambda: matrix)
        return
    dtypes = [dtype for _, dtype in headers.values()]
    if any(dtype.hasobject for dtype in dtypes) and not any(d.kind in "biuf" for d in dtypes):
        raise ValueError(f"The archive {_NO_PICKLE}")
    for name, (shape, dtype) in headers.items():
        load = partial(_load_member, path, name, shape, dtype)
        if dtype.kind in "biuf":
            yield name, Variable(shape, load)
        elif is_deep and not dtype.hasobject:
            yield from leaves(name, load(), is_deep)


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
