"""A table as people save it, reduced to named columns of cells."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray

from skising._options import check_option
from skising._values import FloatArray
from skising._warnings import abridged
from skising.io._formats import detect_format
from skising.io._report import Notes, quoted
from skising.io._selection import feature_names
from skising.io.tables._cells import UNCOMPUTED, Kind, number_with
from skising.io.tables._frames import frame_grid, read_spss, read_stata
from skising.io.tables._grid import Grid, build_grid
from skising.io.tables._header import Layout, find_layout
from skising.io.tables._text import read_lines, text_records
from skising.io.tables._words import with_answer_words
from skising.io.tables._workbook import sheet_records

SHORT_ROWS = "Some rows end early"
_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|gesamt|mean|average)\W*", re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    """The data rows of a file. A column without a name has "" in `names`."""

    grid: Grid
    names: list[str]
    has_header: bool
    separator: str | None
    empty_lines: tuple[int, ...] = ()
    """Those below the header that hold separators alone."""

    @property
    def n_rows(self) -> int:
        """The number of data rows."""
        return len(self.grid.codes)

    def kinds(self, column: int) -> NDArray[np.uint8]:
        """The kind of each cell of a column."""
        return self.grid.kinds[self.grid.codes[:, column]]

    def numbers(self, column: int) -> FloatArray:
        """The value of each cell of a column; NaN where it has none, or before `with_decimals`."""
        return self.grid.values[self.grid.codes[:, column]]

    def distinct(self, column: int) -> FloatArray:
        """The finite values that occur in a column, sorted."""
        import pandas as pd

        values = np.sort(pd.unique(self.numbers(column)))
        return values[np.isfinite(values)]

    def n_distinct(self, column: int) -> int:
        """How many different values and texts occur in a column."""
        codes = np.flatnonzero(np.bincount(self.grid.codes[:, column]))
        codes = codes[self.grid.kinds[codes] > Kind.MISSING]
        values = self.grid.values[codes]
        texts = {str(self.grid.texts[code]) for code in codes[np.isnan(values)]}
        return len(np.unique(values[~np.isnan(values)])) + len(texts)

    def labels(self, column: int) -> NDArray[Any]:
        """A column as integers if it allows, else as floats, else as text."""
        codes, inverse = np.unique(self.grid.codes[:, column], return_inverse=True)
        texts = [" ".join(str(self.grid.texts[code]).split()) for code in codes]
        values = self.grid.values[codes]
        is_numeric = np.isin(self.grid.kinds[codes], (Kind.NUMBER, Kind.COMMA_NUMBER)).all()
        if is_numeric and (np.abs(values) < 2**53).all():
            if (values == np.round(values)).all():
                return values.astype(np.int64)[inverse]
            if len(set(values)) == len(set(texts)):  # Units 1.1 and 1.10 are two units.
                return values[inverse]
        return np.array(texts, dtype=object)[inverse]

    def describe(self, column: int) -> str:
        """A column, for a message."""
        return quoted(self.names[column]) if self.names[column] else f"at position {column}"

    def listed(self, columns: Sequence[int]) -> str:
        """Several columns, for a message."""
        names = feature_names(self.names)
        return abridged([names[column] for column in columns], 20)

    def refuse_uncomputed(self, columns: Sequence[int]) -> None:
        """Stop at a formula that has no result."""
        codes = np.flatnonzero(self.grid.kinds == Kind.MISSING)
        codes = codes[self.grid.texts[codes] == UNCOMPUTED]
        for column in columns if len(codes) else ():
            self.refuse_cell(
                np.isin(self.grid.codes[:, column], codes),
                column,
                "whose result is not stored. Open the workbook in Excel or LibreOffice, "
                "recalculate it and save it.",
            )

    def refuse_cell(self, is_bad: NDArray[np.bool_], column: int, problem: str) -> None:
        """Stop at the first bad cell of a column, if there is one."""
        if is_bad.any():
            row = int(is_bad.argmax())
            raise ValueError(
                f"Line {self.grid.lines[row]} has {quoted(self.grid.text(row, column))} in the "
                f"column {self.describe(column)}, {problem}"
            )

    def with_decimals(self, columns: Sequence[int], decimal: str | None) -> "Table":
        """Give values to the numbers written with commas, read in one way in all `columns`."""
        grid = self.grid
        if decimal != "," and not (grid.kinds == Kind.COMMA_NUMBER).any():
            return self
        is_used = np.zeros(len(grid.kinds), bool)
        for column in columns:
            is_used[grid.codes[:, column]] = True
        if decimal != "," and not (grid.kinds[is_used] == Kind.COMMA_NUMBER).any():
            return self
        is_number = np.isin(grid.kinds, (Kind.NUMBER, Kind.COMMA_NUMBER)) & ~np.isinf(grid.values)
        codes = np.flatnonzero(is_used & is_number)
        readings = {
            mark: np.array([number_with(mark, str(grid.texts[code])) for code in codes])
            for mark in (decimal or ",.")
        }
        possible = [mark for mark, reading in readings.items() if not np.isnan(reading).any()]
        if not possible:
            unread = min((codes[np.isnan(reading)] for reading in readings.values()), key=len)
            self._refuse_codes(unread, columns, "whose decimal mark differs from that expected.")
        if len(possible) > 1 and self.separator != ";":
            self._refuse_codes(
                codes[grid.kinds[codes] == Kind.COMMA_NUMBER],
                columns,
                "whose comma could mark decimals or thousands. Pass decimal=',' or decimal='.'.",
            )
        values = grid.values.copy()
        values[codes] = readings[possible[0]]
        return replace(self, grid=replace(grid, values=values))

    def _refuse_codes(self, codes: NDArray[Any], columns: Sequence[int], problem: str) -> NoReturn:
        for column in columns:
            self.refuse_cell(np.isin(self.grid.codes[:, column], codes), column, problem)
        raise AssertionError("the codes come from these columns")


class TableOptions(NamedTuple):
    """What every reader of tables is told."""

    variable: str | None = None
    header: bool | str = "auto"
    decimal: str | None = None
    encoding: str | None = None
    missing_values: Collection[str | float] = ()

    def checked(self) -> "TableOptions":
        """Refuse a bad option before any file is opened."""
        if not isinstance(self.header, bool) and self.header != "auto":
            raise ValueError(f"header must be True, False or 'auto'; got {self.header!r}.")
        if self.decimal is not None:
            check_option(self.decimal, "decimal", (".", ","))
        if not isinstance(self.encoding, str | None):
            raise ValueError(f"encoding must be a name such as 'cp1251'; got {self.encoding!r}.")
        return self


def read_cells(
    path: Path, options: TableOptions, notes: Notes, max_lines: int | None = None
) -> Table:
    """Every row of a file that is not empty. Text and sheets then need `laid_out`."""
    file_format = detect_format(path)
    if file_format == "xlsx":
        records, separator = sheet_records(path, options.variable, notes), None
    elif options.variable is not None:
        raise ValueError("This file has no variables or sheets; columns= chooses its columns.")
    elif file_format in ("stata", "spss"):
        read = read_stata if file_format == "stata" else read_spss
        return frame_table(read(path, options.missing_values), options, notes)
    else:
        records, separator = text_records(read_lines(path, notes, options.encoding))
    grid = build_grid(islice(records, max_lines), options.missing_values)
    if separator is None:  # A sheet does not store the blank cells that end a row.
        grid = replace(grid, lengths=np.full_like(grid.lengths, grid.codes.shape[1]))
    is_filled = grid.kinds[grid.codes].any(axis=1)
    if not is_filled.any():
        raise ValueError("There are no data: every row is empty.")
    empty_lines = tuple(grid.lines[~is_filled & (grid.lengths > 1)].tolist())
    grid = grid if is_filled.all() else grid.take(is_filled)
    return Table(grid, [""] * grid.codes.shape[1], False, separator, empty_lines)


def frame_table(frame: object, options: TableOptions, notes: Notes) -> Table:
    """The table that a data frame is. Its lines count its rows from 1."""
    grid, names = frame_grid(frame, options.missing_values)
    return Table(with_answer_words(grid, notes), names, True, None)


def laid_out(cells: Table, header: bool | str, notes: Notes) -> Table:
    """Set aside the title, the header and the totals."""
    if cells.has_header:
        return cells
    grid, separator = with_answer_words(cells.grid, notes), cells.separator
    layout = find_layout(grid, header, is_spaced=separator == " ")
    _note_layout(grid, layout, notes)
    body = _without_footer(grid.take(slice(layout.first_data, None)), notes)
    if not len(body.codes):
        raise ValueError("There are no data: the file has only a header or other text.")
    names = _column_names(grid, layout.header, body)
    _check_row_lengths(body, names, separator, notes)
    body = replace(body, codes=body.codes[:, : len(names)])
    top = grid.lines[layout.first_data - 1] if layout.first_data else 0
    empty_lines = tuple(line for line in cells.empty_lines if line > top)
    return Table(body, names, layout.header is not None, separator, empty_lines)


def _note_layout(grid: Grid, layout: Layout, notes: Notes) -> None:
    title = grid.take(slice(layout.first_data if layout.header is None else layout.header))
    if len(title.lines):
        has_values = (grid.kinds[title.codes] >= Kind.NUMBER).any()
        is_full = grid.kinds[title.codes].all(axis=1) & (title.lengths == grid.lengths[-1])
        is_like_data = layout.header is None and (is_full & (title.lengths > 1)).any()
        record = notes.guess if has_values or is_like_data else notes.add
        record(f"Skipped the text above the table (line {abridged(title.lines.tolist())}).")
    if layout.header is None:
        return
    if layout.has_numeric_names:
        notes.guess(
            f"Took the numbers on line {grid.lines[layout.header]} for column names; pass "
            "header=False if they are data."
        )
    if extra := grid.lines[layout.header + 1 : layout.first_data].tolist():
        notes.guess(f"Skipped the text between the header and the data (line {abridged(extra)}).")


def _without_footer(body: Grid, notes: Notes) -> Grid:
    end = len(body.codes)
    while end > 1 and _is_footer(body.row_texts(end - 1)):
        end -= 1
    # A label that other rows share, such as a condition called "average", marks data.
    if end == len(body.codes) or body.row_texts(end - 1)[0] == body.row_texts(end)[0] != "":
        return body
    if len(body.codes) - end > 3 and not body.text(end, 0).startswith("#"):
        return body
    notes.guess(
        f"Skipped totals or comments below the data (line {abridged(body.lines[end:].tolist())})."
    )
    return body.take(slice(end))


def _is_footer(cells: list[str]) -> bool:
    first = next(cell for cell in cells if cell)
    return bool(_SUMMARY.fullmatch(first) or re.match(r"# ?[A-Za-z][a-z]", first))


def _column_names(grid: Grid, header: int | None, body: Grid) -> list[str]:
    width = int(np.bincount(body.lengths).argmax())
    if header is None:
        return [""] * width
    names = [" ".join(name.split()) for name in grid.row_texts(header)[: grid.lengths[header]]]
    names[0] = names[0].removeprefix("#").strip()
    if len(names) == width - 1 and body.kinds[body.codes[:, width - 1]].any():
        row_names = body.codes[:, 0]
        if len(np.unique(row_names)) == len(row_names):  # R gives its row names no heading.
            return ["", *names]
    return names


def _check_row_lengths(body: Grid, names: list[str], separator: str | None, notes: Notes) -> None:
    width = len(names)
    is_long = body.kinds[body.codes[:, width:]].any(axis=1)
    needed = max((k + 1 for k, name in enumerate(names) if name), default=width)
    is_short = body.lengths < needed
    # Between spaces, nothing tells which field is absent.
    is_bad = is_long | (is_short & (body.lengths > 1)) if separator == " " else is_long
    if is_bad.any():
        row = is_bad.argmax()
        raise ValueError(
            f"Line {body.lines[row]} has {body.lengths[row]} fields where {width} were expected. "
            "Give every row the same number, with NA for a missing value and quotes around a "
            "field that holds the separator."
        )
    if is_short.any():
        notes.guess(
            f"{SHORT_ROWS} (line {abridged(body.lines[is_short].tolist())}); their absent "
            "fields count as missing. Check that the file was not cut short."
        )
