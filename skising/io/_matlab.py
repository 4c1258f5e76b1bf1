"""Arrays in MATLAB files, with the shapes that MATLAB shows. Struct fields are named a.b."""

import struct
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from skising.io._limits import check_array_size
from skising.io._report import parsing
from skising.io._variables import Variable

_KIND = "MATLAB file"
_INTEGERS = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
_NUMERIC_CLASSES = {"double", "single", "logical", "sparse", *_INTEGERS}
_COMPRESSED = 15
_STRUCT_DEPTH = 4


def matlab_variables(path: Path) -> dict[str, Variable]:
    """List the numeric arrays of a file up to version 7."""
    from scipy.io import whosmat

    with parsing(_KIND):
        listing = list(zip(whosmat(path, appendmat=False), _inflated_sizes(path), strict=False))
    structs = [size for (_, _, matlab_class), size in listing if matlab_class == "struct"]
    check_array_size([sum(structs)], 1, "The structs")
    variables = {}
    for (name, shape, matlab_class), size in listing:
        if matlab_class in _NUMERIC_CLASSES and not name.startswith("__"):
            variables[name] = Variable(shape, partial(_load, path, name, shape, size))
        elif matlab_class == "struct":
            variables.update(_fields(name, _load(path, name, shape, size), _STRUCT_DEPTH))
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


def _inflated_sizes(path: Path) -> Iterator[int]:
    """Yield the decompressed size of each variable, which its first eight bytes declare."""
    with open(path, "rb") as stream:
        header = stream.read(128)
        while 0 in header[:4]:  # Version 4 has no compression.
            yield path.stat().st_size
        layout = "<II" if header.endswith(b"IM") else ">II"
        while len(tag := stream.read(8)) == 8:
            element_type, size = struct.unpack(layout, tag)
            end = stream.tell() + size
            if element_type == _COMPRESSED:
                inner_tag = zlib.decompressobj().decompress(stream.read(min(size, 4096)), 8)
                size = struct.unpack(layout, inner_tag)[1]
            yield size
            stream.seek(end)


def _load(path: Path, name: str, shape: tuple[int, ...], size: int) -> Any:
    from scipy.io import loadmat

    what = f"The variable {name!r} of shape {shape}"
    check_array_size(shape, 1, what)
    check_array_size([size], 1, what)
    with parsing(_KIND):
        return loadmat(path, appendmat=False, variable_names=[name])[name]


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
