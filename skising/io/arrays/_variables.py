"""The arrays of a MATLAB or NumPy file, and the choice among them."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from skising._warnings import abridged
from skising.io._limits import check_array_size
from skising.io._report import Notes

_ENTRIES_PER_BLOCK = 2**20


class Variable(NamedTuple):
    """A numeric array that is not loaded yet."""

    shape: tuple[int, ...]
    load: Callable[[], Any]


def load_variable(variables: dict[str, Variable], name: str) -> NDArray[Any]:
    """Return one variable as a dense array of real numbers."""
    if name not in variables:
        raise ValueError(
            f"There is no numeric array {name!r}. The choices are: {_listed(variables)}."
        )
    array = variables[name].load()
    if array.dtype.kind not in "biuf":
        raise ValueError(f"The array {name!r} holds {array.dtype}, not real numbers.")
    return _densified(array, name) if sparse.issparse(array) else np.asarray(array)


def choose_variable(variables: dict[str, Variable], notes: Notes) -> str:
    """Return the name of the only matrix, or else of the only binary one."""
    if not variables:
        raise ValueError(
            "There is no numeric or logical array. Cell arrays, tables and objects are not read: "
            "save the raster as a plain matrix."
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


def _listed(variables: dict[str, Variable]) -> str:
    return abridged([f"{name!r} {variable.shape}" for name, variable in variables.items()], 20)
