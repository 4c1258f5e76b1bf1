"""Arrays in MATLAB files, with the shapes that MATLAB shows. Struct fields are named a.b."""

import math
import zlib
from collections.abc import Iterator
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from skising.io._limits import check_array_size
from skising.io._report import parsing
from skising.io.arrays._variables import Variable

_KIND = "MATLAB file"
_INTEGERS = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
_NUMERIC_CLASSES = {"double", "single", "logical", "sparse", *_INTEGERS}
_COMPRESSED = 15
_STRUCT_DEPTH = 4


def matlab_variables(path: Path) -> dict[str, Variable]:
    """List the numeric arrays of a file up to version 7."""
    from scipy.io import matlab

    check_array_size([path.stat().st_size], 1, "The file")
    with parsing(_KIND), open(path, "rb") as stream:
        is_version_4 = matlab.matfile_version(stream)[0] == 0
        parts = (
            [("", BytesIO(path.read_bytes()))] if is_version_4 else matlab.varmats_from_mat(stream)
        )
        # SciPy calls a string, table or datetime None, and cannot list a file that has one.
        listing = [(p, *row) for name, p in parts if name != "None" for row in matlab.whosmat(p)]
        structs = [_inflated_size(part) for part, _, _, kind in listing if kind == "struct"]
    check_array_size([sum(structs)], 1, "The structs")
    variables = {}
    for part, name, shape, matlab_class in listing:
        if matlab_class in _NUMERIC_CLASSES and not name.startswith("__"):
            variables[name] = Variable(shape, partial(_load, part, name, shape))
        elif matlab_class == "struct":
            variables.update(_fields(name, _load(part, name, shape), _STRUCT_DEPTH))
    return variables


def hdf5_variables(path: Path) -> dict[str, Variable]:
    """List the numeric arrays of a version 7.3 file, or of any other HDF5 file."""
    import h5py

    variables = {}

    def visit(key: str, node: Any) -> None:
        if key.startswith("#") or "MATLAB_sparse" in node.parent.attrs:
            return
        name = key.replace("/", ".")
        if "MATLAB_sparse" in node.attrs:
            shape = (int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1)
            variables[name] = Variable(shape, partial(_load_hdf5_sparse, path, key, shape))
        elif isinstance(node, h5py.Dataset) and _is_numeric(node):
            # MATLAB stores its axes in reverse.
            step = -1 if "MATLAB_class" in node.attrs or node.file.userblock_size else 1
            variables[name] = Variable(node.shape[::step], partial(_load_hdf5, path, key, step))

    with parsing(_KIND), h5py.File(path, "r") as file:
        file.visititems(visit)
    return variables


def _inflated_size(part: BytesIO) -> int:
    """What a file's one variable declares as its size, which SciPy does not tell before loading."""
    head = bytes(part.getbuffer()[:4096])
    order = "<u4" if head[126:128] == b"IM" else ">u4"
    if 0 in head[:4] or np.frombuffer(head, order, 1, 128)[0] != _COMPRESSED:
        return len(part.getbuffer())
    return int(np.frombuffer(zlib.decompressobj().decompress(head[136:], 8), order)[1])


def _load(part: BytesIO, name: str, shape: tuple[int, ...]) -> Any:
    from scipy.io import loadmat

    size = max(math.prod(shape), _inflated_size(part))
    check_array_size([size], 1, f"The variable {name!r} of shape {shape}")
    with parsing(_KIND):
        return loadmat(part, variable_names=[name])[name]


def _fields(name: str, value: Any, depth: int) -> Iterator[tuple[str, Variable]]:
    if sparse.issparse(value) or (isinstance(value, np.ndarray) and value.dtype.kind in "biuf"):
        yield name, Variable(value.shape, lambda: value)
    elif depth and isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _fields(f"{name}.{field}", value[field].item(), depth - 1)


def _is_numeric(dataset: Any) -> bool:
    matlab_class = dataset.attrs.get("MATLAB_class", "double")
    if isinstance(matlab_class, bytes):
        matlab_class = matlab_class.decode()
    is_filled = dataset.shape is not None and not dataset.attrs.get("MATLAB_empty", 0)
    return dataset.dtype.kind in "biuf" and matlab_class in _NUMERIC_CLASSES and is_filled


def _load_hdf5(path: Path, key: str, step: int = 1) -> Any:
    import h5py

    with h5py.File(path, "r") as file:
        with parsing(_KIND):
            dataset = file[key]
        shape = dataset.shape[::step]
        check_array_size(shape, dataset.dtype.itemsize, f"The variable {key!r} of shape {shape}")
        with parsing(_KIND):
            array = np.asarray(dataset[()])
    return array.T if step < 0 else array


def _load_hdf5_sparse(path: Path, key: str, shape: tuple[int, int]) -> Any:
    check_array_size(shape, 1, f"The sparse variable {key!r} of shape {shape}")
    starts = _load_hdf5(path, f"{key}/jc").ravel().astype(np.int64)
    if not starts.any():  # MATLAB then stores neither values nor rows.
        return np.zeros(shape, np.int8)
    values, rows = (_load_hdf5(path, f"{key}/{part}").ravel() for part in ("data", "ir"))
    with parsing(_KIND):
        return sparse.csc_array((values, rows.astype(np.int64), starts), shape=shape)
