"""The cells of a text file or a sheet, stored compactly."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, count
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from skising._values import FloatArray
from skising.io._limits import check_table_size
from skising.io.tables._cells import Kind, interpret, tidy

Record: TypeAlias = tuple[int, Sequence[str]]
"""A line number and the cells on that line."""

_CELLS_PER_BATCH = 2**18


@dataclass(frozen=True)
class Grid:
    """Each cell is a code into `texts`, `kinds` and `values`, so repeats are interpreted once."""

    codes: NDArray[np.int32]
    """(n_rows, n_columns). Short rows are padded with code 0, the blank cell."""
    lines: NDArray[np.int64]
    lengths: NDArray[np.int64]
    """How many fields each row had."""
    texts: NDArray[Any]
    kinds: NDArray[np.uint8]
    values: FloatArray

    def take(self, rows: Any) -> Self:
        """Keep some rows."""
        return replace(
            self, codes=self.codes[rows], lines=self.lines[rows], lengths=self.lengths[rows]
        )

    def with_cells(
        self, texts: ArrayLike, kind: ArrayLike, values: ArrayLike
    ) -> tuple[Self, NDArray[np.int32]]:
        """Add meanings that cells can be given, and return their codes."""
        cells = np.asarray(texts, self.texts.dtype)
        grid = replace(
            self,
            texts=np.append(self.texts, cells),
            kinds=np.append(self.kinds, np.full(len(cells), kind, np.uint8)),
            values=np.append(self.values, values),
        )
        return grid, np.arange(len(self.texts), len(grid.texts), dtype=np.int32)

    def with_blank_rows(self, lines: NDArray[np.int64]) -> Self:
        """Put blank rows at these lines."""
        at = np.searchsorted(self.lines, lines)
        return replace(
            self,
            codes=np.insert(self.codes, at, 0, axis=0),
            lines=np.insert(self.lines, at, lines),
            lengths=np.insert(self.lengths, at, self.codes.shape[1]),
        )

    def text(self, row: int, column: int) -> str:
        """The text of one cell."""
        return str(self.texts[self.codes[row, column]])

    def row_texts(self, row: int) -> list[str]:
        """The texts of one row."""
        return [str(self.texts[code]) for code in self.codes[row]]


def build_grid(records: Iterable[Record], missing_values: Collection[str | float] = ()) -> Grid:
    """Interpret every cell. Memory goes by batches, not by Python objects for the whole file."""
    codes, lines, lengths, texts, meanings = [], [], [], [], []
    n_codes = n_rows = width = 0
    for batch_lines, rows in _batches(records):
        n_rows, width = n_rows + len(rows), max(width, *map(len, rows))
        check_table_size(n_rows, width)
        code_of = defaultdict(count(n_codes + 1).__next__, {"": n_codes})
        codes.append(np.fromiter(map(code_of.__getitem__, chain.from_iterable(rows)), np.int32))
        n_codes += len(code_of)
        texts.append(np.array([tidy(cell) for cell in code_of], dtype=np.dtypes.StringDType()))
        meanings.append(interpret_all(texts[-1], missing_values))
        lines.append(np.array(batch_lines))
        lengths.append(np.fromiter(map(len, rows), np.int64))
    if not width:
        raise ValueError("There are no data: the file is empty.")
    padded, start = np.zeros((n_rows, width), np.int32), 0
    for length in lengths:
        padded[start : start + len(length)][np.arange(width) < length[:, None]] = codes.pop(0)
        start += len(length)
    kinds, values = map(np.concatenate, zip(*meanings, strict=True))
    return Grid(
        padded,
        np.concatenate(lines),
        np.concatenate(lengths),
        np.concatenate(texts),
        kinds,
        values,
    )


def interpret_all(
    cells: NDArray[Any], missing_values: Collection[str | float]
) -> tuple[NDArray[np.uint8], FloatArray]:
    """The kind and value of each cell. Plain decimals, such as spike times, are done in bulk."""
    meanings = np.empty(len(cells), "u1,f8")
    is_plain = np.strings.isdecimal(np.strings.replace(cells, ".", "", 1)) & (not missing_values)
    meanings["f0"][is_plain] = Kind.NUMBER
    with np.errstate(over="ignore"):  # A long string of digits is infinite as a number.
        meanings["f1"][is_plain] = cells[is_plain].astype(float)
    meanings[~is_plain] = [interpret(cell, missing_values) for cell in cells[~is_plain].tolist()]
    return meanings["f0"].copy(), meanings["f1"].copy()


def _batches(records: Iterable[Record]) -> Iterator[tuple[list[int], list[Sequence[str]]]]:
    lines: list[int] = []
    rows: list[Sequence[str]] = []
    n_cells = 0
    for line, row in records:
        if not row:
            continue
        lines.append(line)
        rows.append(row)
        n_cells += len(row)
        if n_cells >= _CELLS_PER_BATCH:
            yield lines, rows
            lines, rows, n_cells = [], [], 0
    if rows:
        yield lines, rows
