"""Arrays in MATLAB files, with the shapes that MATLAB shows. Struct fields are named a.b."""

import math
import zlib
from collections.abc import Iterator
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from skising.io._limits import check_array_size
from skising.io._report import parsing
from skising.io.arrays._variables import Variable, leaves

_KIND = "MATLAB file"
_INTEGERS = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
NUMERIC_CLASSES = {"double", "single", "logical", "sparse", *_INTEGERS}
_COMPRESSED = 15


def matlab_variables(path: Path, is_deep: bool) -> Iterator[tuple[str, Variable]]:
    """List the arrays of a file up to version 7."""
    from scipy.io import matlab

    check_array_size([path.stat().st_size], 1, "The file")
    with parsing(_KIND), open(path, "rb") as stream:
        is_version_4 = matlab.matfile_version(stream)[0] == 0
        parts = (
            [("", BytesIO(path.read_bytes()))] if is_version_4 else matlab.varmats_from_mat(stream)
        )
        # SciPy calls a string, table or datetime None, and cannot list a file that has one.
        listing = [(p, row) for name, p in parts if name != "None" for row in matlab.whosmat(p)]
        kinds = ("struct", "cell", "char") if is_deep else ("struct",)
        size = sum(_inflated_size(part) for part, (_, _, kind) in listing if kind in kinds)
    check_array_size([size], 1, "The structs and cells")
    for part, (name, shape, matlab_class) in listing:
        if matlab_class in NUMERIC_CLASSES and not name.startswith("__"):
            yield name, Variable(shape, partial(_load, part, name, shape))
        elif matlab_class in kinds:
            yield from leaves(name, _load(part, name, shape), is_deep)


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
