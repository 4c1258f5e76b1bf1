"""Any container of arrays, as one flat listing with names such as ``a.b[2].c``."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from skising.io._formats import Format
from skising.io._limits import check_member_count
from skising.io._report import Notes
from skising.io.arrays._hdf5 import hdf5_variables
from skising.io.arrays._matlab import matlab_variables
from skising.io.arrays._numpy import npy_variables, npz_variables
from skising.io.arrays._r import r_objects
from skising.io.arrays._variables import Variable, Variables, leaves
from skising.io.tables._frames import is_frame

CONTAINERS = ("matlab", "hdf5", "npy", "npz", "r")


class Container:
    """An open file of arrays, or a folder of .npy files."""

    def __init__(self, path: Path, file_format: Format, opened: Any) -> None:
        self._path, self._format, self._opened = path, file_format, opened

    def variables(self, *, is_deep: bool) -> Variables:
        """The plain numeric arrays; if `is_deep`, also text, and what cells and records hold."""
        variables = {}
        for name, variable in self._listing(is_deep):
            variables[name] = variable
            check_member_count(len(variables))
        return variables

    def frame(self, name: str | None, notes: Notes) -> object | None:
        """The data frame of this name, or else the only table of an R file."""
        objects = self._opened if self._format == "r" else {}
        if name is None and any(map(is_frame, objects.values())):
            tables = [key for key, value in objects.items() if np.ndim(value) > 1]
            if len(tables) > 1:
                raise ValueError(f"Several objects hold tables. Pass variable= one of {tables}.")
            if name := tables[0]:
                notes.add(f"Read the variable {name!r}.")
        return objects[name] if is_frame(objects.get(name)) else None

    def _listing(self, is_deep: bool) -> Iterable[tuple[str, Variable]]:
        match self._format:
            case "matlab":
                yield from matlab_variables(self._path, is_deep)
            case "hdf5":
                yield from hdf5_variables(self._opened, is_deep)
            case "npz":
                yield from npz_variables(self._path, is_deep)
            case "npy":
                yield from npy_variables(self._path, "", is_deep)
            case "folder":
                for path in sorted(self._path.glob("*.npy")):
                    yield from npy_variables(path, path.stem, is_deep)
            case _:
                for name, value in self._opened.items():
                    yield from leaves(name, value, is_deep)


@contextmanager
def open_container(
    path: Path, file_format: Format, missing_values: Collection[str | float] = ()
) -> Iterator[Container]:
    """Keep a container open while its arrays are loaded."""
    with ExitStack() as stack:
        opened = None
        if file_format == "hdf5":
            import h5py

            opened = stack.enter_context(h5py.File(path, "r"))
        elif file_format == "r":
            opened = r_objects(path, missing_values)
        yield Container(path, file_format, opened)
