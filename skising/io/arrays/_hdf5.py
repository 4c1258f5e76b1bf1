"""Arrays in HDF5 files, which MATLAB's version 7.3 files are too."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from skising.io._limits import MAX_DEPTH, check_array_size, check_member_count
from skising.io._report import parsing
from skising.io.arrays._matlab import NUMERIC_CLASSES
from skising.io.arrays._variables import Variable, cell_names, leaves

if TYPE_CHECKING:
    import h5py

_KIND = "HDF5 or MATLAB file"


def hdf5_variables(file: "h5py.File", is_deep: bool) -> Iterator[tuple[str, Variable]]:
    """List the datasets. An attribute is named ``dataset@attribute``."""
    return _visit(file, "", is_deep, MAX_DEPTH)


def _visit(
    node: "h5py.Group | h5py.Dataset", name: str, is_deep: bool, depth: int
) -> Iterator[tuple[str, Variable]]:
    import h5py

    with parsing(_KIND):
        attributes = _attributes(node)
        if "MATLAB_sparse" in attributes:
            shape = (int(attributes["MATLAB_sparse"].item()), len(node["jc"]) - 1)
    if "MATLAB_sparse" in attributes:
        yield name, Variable(shape, partial(_load_sparse, node, name, shape))
    elif isinstance(node, h5py.Dataset):
        matlab_class = str(attributes.get("MATLAB_class", ""))
        if not attributes.get("MATLAB_empty"):
            yield from _dataset(node, name, matlab_class, is_deep, depth)
        elif is_deep:
            yield name, Variable((0,), lambda: np.empty(0))
    elif isinstance(node, h5py.Group) and depth:
        with parsing(_KIND):
            # Other links could lead to other files.
            keys = [key for key in node if isinstance(node.get(key, getlink=True), h5py.HardLink)]
            children = {key: node[key] for key in keys if not key.startswith("#")}
        is_struct = attributes.get("MATLAB_class") == "struct"
        for key, child in children.items():
            inner = f"{name}.{key}".removeprefix(".")
            if is_struct and _holds_references(child) and "MATLAB_class" not in child.attrs:
                yield from _referred(child, name, f".{key}", is_deep, depth)  # an array of structs
            else:
                yield from _visit(child, inner, is_deep, depth - 1)
    if is_deep:
        for key, value in attributes.items():
            if not key.startswith("MATLAB_"):
                yield from leaves(f"{name}@{key}", value, is_deep)


def _dataset(
    dataset: "h5py.Dataset", name: str, matlab_class: str, is_deep: bool, depth: int
) -> Iterator[tuple[str, Variable]]:
    import h5py

    if dataset.shape is None:
        return
    step = -1 if matlab_class or dataset.file.userblock_size else 1  # MATLAB reverses its axes.
    load = partial(_load, dataset, name, step)
    if dataset.dtype.kind in "biuf" and (matlab_class or "double") in NUMERIC_CLASSES:
        yield name, Variable(dataset.shape[::step], load)
    elif not is_deep:
        return
    elif _holds_references(dataset):
        yield from _referred(dataset, name, "", is_deep, depth)
    elif matlab_class == "char":
        text = partial(np.array, ["".join(map(chr, row)) for row in np.atleast_2d(load())])
        yield name, Variable(dataset.shape[-1:], text, is_text=True)
    elif h5py.check_string_dtype(dataset.dtype):
        yield name, Variable(dataset.shape, lambda: _as_text(load()), is_text=True)
    elif dataset.dtype.names or h5py.check_vlen_dtype(dataset.dtype):
        # What entries of variable length will take is not declared, but they are never compressed.
        check_array_size([0 if dataset.dtype.names else dataset.file.id.get_filesize()], 1, name)
        yield from leaves(name, load(), is_deep)


def _referred(
    dataset: "h5py.Dataset", name: str, field: str, is_deep: bool, depth: int
) -> Iterator[tuple[str, Variable]]:
    if not is_deep or not depth:
        return
    check_member_count(dataset.size)
    references, file = _load(dataset, name, -1), dataset.file
    for cell, reference in zip(cell_names(name, references.shape), references.flat, strict=True):
        if reference:
            with parsing(_KIND):
                node = file[reference]
            yield from _visit(node, cell + field, is_deep, depth - 1)


def _holds_references(node: "h5py.Group | h5py.Dataset") -> bool:
    import h5py

    return isinstance(node, h5py.Dataset) and h5py.check_ref_dtype(node.dtype) is h5py.Reference


def _attributes(node: "h5py.Group | h5py.Dataset") -> dict[str, NDArray[np.generic]]:
    """Those that are one number or one text."""
    keys = [key for key in node.attrs if node.attrs.get_id(key).shape in ((), (1,))]
    values = {key: np.asarray(node.attrs[key]).squeeze() for key in keys if key != "MATLAB_fields"}
    return {
        key: _as_text(value) if value.dtype.kind == "S" else value
        for key, value in values.items()
        if value.dtype.kind in "biufSU" and not value.ndim
    }


def _as_text(array: NDArray[np.generic]) -> NDArray[np.str_]:
    return np.asarray(np.strings.decode(array.astype(bytes), "utf-8", "replace"))


def _load(dataset: "h5py.Dataset", name: str, step: int = 1) -> NDArray[np.generic]:
    if dataset.external or dataset.is_virtual:
        raise ValueError(f"{name!r} is stored in other files. Save it as a plain dataset.")
    shape = dataset.shape[::step]
    check_array_size(shape, dataset.dtype.itemsize, f"The variable {name!r} of shape {shape}")
    with parsing(_KIND):
        array = np.asarray(dataset[()])
    return array.T if step < 0 else array


def _load_sparse(
    group: "h5py.Group", name: str, shape: tuple[int, int]
) -> NDArray[np.int8] | sparse.csc_array:
    check_array_size(shape, 1, f"The sparse variable {name!r} of shape {shape}")
    starts = _load(group["jc"], name).ravel().astype(np.int64)
    if not starts.any():  # MATLAB then stores neither values nor rows.
        return np.zeros(shape, np.int8)
    with parsing(_KIND):
        parts = [group[part] for part in ("data", "ir")]
    values, rows = (_load(part, name).ravel() for part in parts)
    with parsing(_KIND):
        return sparse.csc_array((values, rows.astype(np.int64), starts), shape=shape)
