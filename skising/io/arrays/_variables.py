"""The arrays of a MATLAB or NumPy file, and the choice among them."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from skising._warnings import abridged
from skising.io._limits import MAX_DEPTH, check_array_size, check_member_count
from skising.io._report import Notes

_ENTRIES_PER_BLOCK = 2**20
_FEWEST_BINS = 10


class Variable(NamedTuple):
    """An array that is not loaded yet."""

    shape: tuple[int, ...]
    load: Callable[[], Any]
    is_text: bool = False

    @property
    def size(self) -> int:
        """The number of entries."""
        return math.prod(self.shape)

    @property
    def rank(self) -> int:
        """The number of axes longer than 1."""
        return sum(length > 1 for length in self.shape) if self.size else 0


Variables: TypeAlias = dict[str, Variable]


def leaves(
    name: str, value: Any, is_deep: bool, depth: int = MAX_DEPTH
) -> Iterator[tuple[str, Variable]]:
    """The arrays within a loaded one, which may be of MATLAB's cells or structs, or of records."""
    if not (isinstance(value, np.ndarray) or sparse.issparse(value)) or not depth:
        return
    if value.dtype.kind in "biuf" or (is_deep and value.dtype.kind == "U"):
        yield name, Variable(value.shape, lambda: value, value.dtype.kind == "U")
    elif value.dtype.names:
        for field in value.dtype.names:
            column = value[field]
            if value.size == 1 or column.dtype != object:
                inner = column.item() if column.dtype == object else column
                yield from leaves(f"{name}.{field}".removeprefix("."), inner, is_deep, depth - 1)
            elif is_deep:
                for cell, inner in zip(cell_names(name, value.shape), column.flat, strict=True):
                    yield from leaves(f"{cell}.{field}", inner, is_deep, depth - 1)
    elif is_deep and value.dtype == object:
        for cell, inner in zip(cell_names(name, value.shape), value.flat, strict=True):
            yield from leaves(cell, inner, is_deep, depth - 1)


def cell_names(name: str, shape: tuple[int, ...]) -> list[str]:
    """``a[0]``, ``a[1]`` and so on, in C order, with one index for each axis longer than 1."""
    check_member_count(math.prod(shape))
    positions = np.ndindex(*[length for length in shape if length != 1] or [1])
    return [name + "".join(f"[{k}]" for k in position) for position in positions]


def load_variable(variables: Variables, name: str) -> NDArray[Any]:
    """Return one variable as a dense array of real numbers."""
    if name not in variables:
        raise ValueError(
            f"There is no numeric array {name!r}. The choices are: {_listed(variables)}."
        )
    array = variables[name].load()
    if array.dtype.kind not in "biuf":
        raise ValueError(f"The array {name!r} holds {array.dtype}, not real numbers.")
    return _densified(array, name) if sparse.issparse(array) else np.asarray(array)


def choose_variable(variables: Variables, notes: Notes) -> str:
    """Return the name of the only matrix, or else of the only binary one."""
    if not variables:
        raise ValueError(
            "There is no numeric or logical array. Tables and objects are not read, and a cell "
            "only if named, as in variable='cells[0]'. Save the raster as a plain matrix."
        )
    ranks = {name: sum(n > 1 for n in variable.shape) for name, variable in variables.items()}
    candidates = [name for name in variables if ranks[name] in (2, 3)]
    candidates = candidates or [name for name in variables if ranks[name]] or list(variables)
    chosen = candidates
    if len(candidates) > 1:
        chosen = [name for name in candidates if _is_binary(load_variable(variables, name))]
    if len(chosen) != 1:
        raise ValueError(
            "Several arrays could be the data. Pass variable= one of: "
            f"{_listed({name: variables[name] for name in candidates})}."
        )
    if len(variables) > 1:
        notes.guess(
            f"Read the variable {chosen[0]!r} among {_listed(variables)}; variable= changes this."
        )
    elif chosen[0]:
        notes.add(f"Read the variable {chosen[0]!r}.")
    return chosen[0]


def has_raster(variables: Variables) -> bool:
    """Whether some matrix could be patterns or counts, by its first entries."""
    for variable in variables.values():
        if variable.rank in (2, 3) and max(variable.shape) >= _FEWEST_BINS:
            array = variable.load()
            if sparse.issparse(array):
                return True
            block = next(_blocks(array))
            values = block[~np.isnan(block)] if block.dtype.kind in "biuf" else np.ones(0)
            if len(values) and _fits_int8(values) and np.median(np.abs(values)) <= 3:
                return True
    return False


def compact(array: NDArray[Any]) -> NDArray[Any]:
    """Return a copy in C order, as int8 if no value changes."""
    if array.dtype.kind == "f" and any(np.isinf(block).any() for block in _blocks(array)):
        raise ValueError("The data hold infinity. Use NaN for a missing entry.")
    if all(_fits_int8(block) for block in _blocks(array)):
        return np.array(array, np.int8, order="C")
    return np.array(array, array.dtype.newbyteorder("="), order="C")


def _blocks(array: NDArray[Any]) -> Iterator[NDArray[Any]]:
    entries = array.ravel(order="K")
    for start in range(0, len(entries), _ENTRIES_PER_BLOCK):
        yield entries[start : start + _ENTRIES_PER_BLOCK]


def _fits_int8(block: NDArray[Any]) -> bool:
    if not (float(block.min()) >= -128 and float(block.max()) <= 127):
        return False
    return block.dtype.kind != "f" or bool((block == np.trunc(block)).all())


def _is_binary(array: NDArray[Any]) -> bool:
    return all((np.isin(block, (-1, 0, 1)) | np.isnan(block)).all() for block in _blocks(array))


def _densified(matrix: Any, name: str) -> NDArray[Any]:
    check_array_size(matrix.shape, 1, f"The sparse array {name!r} of shape {matrix.shape}")
    if hasattr(matrix, "check_format"):
        matrix.check_format()  # toarray trusts the indices.
        matrix.sum_duplicates()
    matrix.data = compact(matrix.data)
    check_array_size(matrix.shape, matrix.dtype.itemsize, f"The sparse array {name!r}")
    dense: NDArray[Any] = matrix.toarray()
    return dense


def _listed(variables: Variables) -> str:
    return abridged([f"{name!r} {variable.shape}" for name, variable in variables.items()], 20)
