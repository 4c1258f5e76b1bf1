"""Finding where the title ends, which row names the columns, and where the data start."""

from typing import NamedTuple

import numpy as np

from skising.io.tables._cells import Kind
from skising.io.tables._grid import Grid

_PREAMBLE_ROWS, _SAMPLE_ROWS = 60, 1000
_DASHES = ("-", "--", "–", "—")


class Layout(NamedTuple):
    """Positions in a grid that has no empty rows."""

    header: int | None
    first_data: int
    has_numeric_names: bool = False


class _Top:
    """The first rows of a grid, judged by the columns in which values prevail."""

    def __init__(self, grid: Grid, is_spaced: bool) -> None:
        self.grid, self.is_spaced = grid.take(slice(_SAMPLE_ROWS)), is_spaced
        self.kinds = kinds = grid.kinds[self.grid.codes]
        rows = range(len(kinds))
        if kinds.shape[1] == 1:  # A string of digits is data, even with a stray character.
            kinds[[_is_mostly_digits(self.grid.text(row, 0)) for row in rows]] = Kind.NUMBER
        self.is_comment = np.array([_is_comment(self.grid, row) for row in rows])
        # Among numbers, a lone "t" or "y" is a name.
        is_boolean = kinds == Kind.BOOLEAN
        is_name = is_boolean & (is_boolean.sum(0) == 1) & (kinds == Kind.NUMBER).any(0)
        is_text = (kinds == Kind.TEXT) | is_name
        is_value = (kinds >= Kind.NUMBER) & ~is_name & ~self.is_comment[:, None]
        body = np.flatnonzero(is_value.any(1)) if is_value.any() else np.array([rows[-1]])
        lengths = np.sort(self.grid.lengths[body])
        self.width = int(lengths[len(lengths) // 2])
        is_value[:, self.width :] = False
        is_filled = (kinds[body, : self.width] != Kind.BLANK).any(0)
        self.extent = int(np.flatnonzero(is_filled).max(initial=0)) + 1
        n_entries = (is_value | (kinds == Kind.MISSING))[body[0] :].sum(0)
        self.columns = (n_entries > 0) & (n_entries >= is_text[body[0] :].sum(0))
        if not self.columns.any():
            self.columns = kinds[-1] != Kind.BLANK
        self.n_values = is_value[:, self.columns].sum(1)
        self.n_texts = is_text[:, self.columns].sum(1)
        self.n_filled = (kinds != Kind.BLANK).sum(1)
        self.follows_gap = np.append(np.diff(self.grid.lines, prepend=0) > 1, False)

    def is_data(self, row: int) -> bool:
        """Whether a row surely holds data, rather than a detail such as "Rows: 355"."""
        if self.n_values[row] <= self.n_texts[row]:
            return False
        is_detail = self.n_filled[row] <= 2 and self.kinds[row, 0] == Kind.TEXT
        return not is_detail or self.recurs(row)

    def recurs(self, row: int) -> bool:
        """Whether the first cell of a row is also that of a later row with values."""
        later = self.grid.codes[row + 1 :, 0][self.n_values[row + 1 :] > 0]
        return bool(self.kinds[row, 0] == Kind.TEXT and self.grid.codes[row, 0] in later)

    def is_prose(self, row: int) -> bool:
        """Whether a row of text does not fit the columns, like a sentence cut at its spaces."""
        length, spills = self.grid.lengths[row], self.kinds[row, self.width :].any()
        if self.n_texts[row] == 0 or (length >= self.extent and not spills):
            return False
        stands_apart = self.is_comment[row] or self.follows_gap[row + 1]
        return bool(stands_apart or length < self.extent - 1 or (spills and self.is_spaced))

    def is_names(self, row: int) -> bool:
        """Whether text stands above most columns of values, other than an unnamed index."""
        has_index = self.columns[0] and not self.kinds[row, 0] and self.n_filled[row] > 1
        is_text = 2 * self.n_texts[row] > self.columns.sum() - has_index
        return bool(is_text and not self.is_prose(row) and not self.recurs(row))

    def is_title(self, row: int) -> bool:
        """Whether a row above headerless data is other than a respondent with no answers."""
        if self.is_comment[row] or self.is_prose(row):
            return True
        if self.n_values[row] or self.recurs(row):
            return False
        stands_apart = self.grid.lengths[row] < self.width or self.follows_gap[row + 1]
        return bool(self.n_texts[row] or (stands_apart and Kind.TEXT in self.kinds[row]))

    def is_subheading(self, row: int) -> bool:
        """Whether a row under the names holds question texts or units, with a dash for none."""
        if self.n_values[row] or self.recurs(row):
            return False
        codes = self.grid.codes
        is_dashes = all(cell in ("", *_DASHES) for cell in self.grid.row_texts(row))
        marks_missing = np.isin(codes[row + 1 :], codes[row][self.kinds[row] != Kind.BLANK]).any()
        return bool(self.n_texts[row] or (is_dashes and not marks_missing))

    def name_count(self, row: int) -> int:
        """How many distinct names a row would give; text that spills over the table gives fewer."""
        cells = self.grid.row_texts(row)
        return len(set(cells[: self.width]) - {""}) - any(cells[self.width :])


def find_layout(grid: Grid, header: bool | str, is_spaced: bool) -> Layout:
    """Locate the header and the data. `header` is True, False or "auto"."""
    top = _Top(grid, is_spaced)
    n_rows = min(len(top.kinds), _PREAMBLE_ROWS + int(top.is_comment.sum()))
    end = next((row for row in range(n_rows) if top.is_data(row)), n_rows)
    named = [row for row in range(end) if top.is_names(row)]
    if named and header is not False:
        return _layout_with_names(top, named, end)
    first = next((row for row in range(end) if not top.is_title(row)), end)
    if header is True and first < len(top.kinds):
        return Layout(first, first + 1)
    if header == "auto" and first + 1 < len(top.kinds) and _numbers_are_names(top, first):
        return Layout(first, first + 1, has_numeric_names=True)
    return Layout(None, first)


def _layout_with_names(top: _Top, named: list[int], end: int) -> Layout:
    # Rows of units or question texts follow the names; export details come before a gap.
    blocks = np.cumsum(top.follows_gap[:-1] | (top.n_values > 0))
    header = max(named, key=lambda row: (top.name_count(row), blocks[row], -row))
    if top.n_values[:header].any() and top.n_filled[header] <= 2 and not top.follows_gap[header]:
        # In two columns, details and data look alike, so this may be a bad cell among data.
        header = named[0]
        if top.n_values[:header].any():
            return Layout(None, 0)
    first = header + 1
    while first < end and top.n_values.any() and top.is_subheading(first):
        first += 1
    return Layout(header, first)


def _numbers_are_names(top: _Top, row: int) -> bool:
    """Whether a row such as "0,1,2", ",0,1" or "id,6,191" names the columns below it."""
    cells = top.grid.row_texts(row)[: top.extent]
    n_columns = len(cells)
    if n_columns < 2 or len(set(cells)) < n_columns or "" in cells[1:]:
        return False
    codes = top.grid.codes[row + 1 :, :n_columns]
    if not cells[0] and 2 < len(codes) == len(np.unique(codes[:, 0])):
        return True
    if n_columns > 3 and cells in ([str(k + n) for n in range(n_columns)] for k in (0, 1)):
        return True
    if cells == ["0", "1"]:  # as pandas heads a table of unit and time
        return all("." in str(top.grid.texts[code]) for code in codes[:, 1])
    first, below = top.grid.values[top.grid.codes[row, :n_columns]], top.grid.values[codes]
    is_binary = (np.isin(below, (-1, 0, 1)) | np.isnan(below)).all(0) & ~np.isnan(below).all(0)
    if 2 * is_binary.sum() > n_columns:
        return bool((np.abs(first[is_binary]) > 1).any())
    return bool(2 * (first > np.fmax.reduce(below)).sum() > n_columns > 2 and len(below) > 10)


def _is_mostly_digits(cell: str) -> bool:
    return " " not in cell and 2 * sum(map(cell.count, "0123456789?")) > max(len(cell), 2)


def _is_comment(grid: Grid, row: int) -> bool:
    """Whether a row starts with # or %, other than an id such as #12 or an error such as #REF!."""
    cell = grid.text(row, 0)
    is_text = grid.kinds[grid.codes[row, 0]] == Kind.TEXT
    has_values = (grid.kinds[grid.codes[row, 1:]] >= Kind.NUMBER).any()
    is_cell = has_values and (cell.endswith(("!", "?")) or any(map(str.isdigit, cell)))
    return bool(is_text and cell.startswith(("#", "%")) and not is_cell)
