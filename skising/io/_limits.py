"""How much a file may hold. Each limit is checked before the memory is asked for."""

import math
from collections.abc import Iterable

MAX_ARRAY_BYTES = 2**32
"""One array, once it is decompressed and dense."""
MAX_TEXT_BYTES = 2**30
"""A text file, a workbook or a file of R, once it is decompressed; or one of Stata or SPSS."""
MAX_TABLE_CELLS = 2**28
MAX_LINE_LENGTH = 2**26
MAX_MEMBERS = 2**20
"""The arrays in one file, with each cell of a cell array as one."""
MAX_DEPTH = 16
"""Groups, structs and cells within one another. Anything deeper is not listed."""

_SAVE_AS_ARRAY = "Save the data as int8 in a .npy file, or split the file."


class TooLarge(ValueError):
    """A file is above a limit, rather than damaged."""


def check_array_size(shape: Iterable[int], itemsize: int, what: str) -> None:
    """Refuse an array that is above the limit."""
    _check_bytes(
        math.prod(int(length) for length in shape) * itemsize,
        MAX_ARRAY_BYTES,
        what,
        "Save fewer units or a shorter stretch, or use a smaller type such as int8 or logical.",
    )


def check_text_size(n_bytes: int) -> None:
    """Refuse a text file or a workbook that is above the limit."""
    _check_bytes(n_bytes, MAX_TEXT_BYTES, "The content", _SAVE_AS_ARRAY)


def check_line_length(n_characters: int) -> None:
    """Refuse a line of text that is above the limit, before it is split."""
    if n_characters > MAX_LINE_LENGTH:
        raise TooLarge(
            f"A line has {n_characters:,} characters, above the limit of {MAX_LINE_LENGTH:,}. "
            f"{_SAVE_AS_ARRAY}"
        )


def check_table_size(n_rows: int, n_columns: int) -> None:
    """Refuse a table that is above the limit."""
    if n_rows * n_columns > MAX_TABLE_CELLS:
        raise TooLarge(
            f"The table has at least {n_rows:,} rows of {n_columns:,} columns, above the limit of "
            f"{MAX_TABLE_CELLS:,} cells. {_SAVE_AS_ARRAY}"
        )


def check_member_count(n_arrays: int) -> None:
    """Refuse a file that holds more arrays than the limit."""
    if n_arrays > MAX_MEMBERS:
        raise TooLarge(
            f"The file holds at least {n_arrays:,} arrays or cells, above the limit of "
            f"{MAX_MEMBERS:,}. Save the data alone, in a file of their own."
        )


def _check_bytes(n_bytes: int, limit: int, what: str, remedy: str) -> None:
    if n_bytes > limit:
        raise TooLarge(
            f"{what} would take at least {n_bytes / 2**30:,.1f} GiB in memory, above the limit of "
            f"{limit / 2**30:g} GiB. {remedy}"
        )
