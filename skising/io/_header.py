"""Finding where the title ends, which row names the columns, and where the data start."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skising.io._cells import Kind
from skising.io._grid import Grid

_PREAMBLE_ROWS, _SAMPLE_ROWS = 60, 1000


class Layout(NamedTuple):
    """Positions in a grid that has no empty rows."""

    header: int | None
    first_data: int
    has_numeric_names: bool = False


class _Top:
    """The first rows of a grid, judged by the columns in which values prevail."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid.take(slice(_SAMPLE_ROWS))
        self.kinds = kinds = grid.kinds[self.grid.codes]
        self.is_comment = np.array([_is_comment(self.grid, row) for row in range(len(kinds))])
        # Among numbers, a lone "t" or "y" is a name.
        is_boolean = kinds == Kind.BOOLEAN
        is_name = is_boolean & (is_boolean.sum(0) == 1) & (kinds == Kind.NUMBER).any(0)
        is_text = (kinds == Kind.TEXT) | is_name
        is_value = (kinds >= Kind.NUMBER) & ~is_name & ~self.is_comment[:, None]
        below = int(is_value.any(1).argmax())
        self.columns = is_value.any(0) & (is_value.sum(0) >= is_text[below:].sum(0))
        if not self.columns.any():
            self.columns = (kinds[-1] != Kind.BLANK) | is_value.any(0)
        self.n_values = is_value[:, self.columns].sum(1)
        self.n_texts = is_text[:, self.columns].sum(1)
        self.n_filled = (kinds != Kind.BLANK).sum(1)
        with_values = self.grid.lengths[self.n_values > 0]
        self.width = with_values.max() if len(with_values) else kinds.shape[1]
        self.follows_gap = np.diff(self.grid.lines, prepend=0) > 1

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

    def is_names(self, row: int) -> bool:
        """Whether text stands above most columns of values."""
        is_prose = self.is_comment[row] and self.grid.lengths[row] != self.width
        return bool(2 * self.n_texts[row] > self.columns.sum() and not is_prose)

    def is_title(self, row: int) -> bool:
        """Whether a row above headerless data is other than a respondent with no answers."""
        if self.n_values[row]:
            return False
        stands_apart = self.grid.lengths[row] < self.width or self.follows_gap[row + 1 :][:1].any()
        has_text = (self.kinds[row] == Kind.TEXT).any()
        return bool(self.is_comment[row] or self.n_texts[row] or (has_text and stands_apart))

    def name_count(self, row: int) -> int:
        """How many distinct names a row would give; prose that spills over the table gives few."""
        cells = self.grid.row_texts(row)
        return len(set(cells[: self.width]) - {""}) - any(cells[self.width :])


def find_layout(grid: Grid, header: bool | str) -> Layout:
    """Locate the header and the data. `header` is True, False or "auto"."""
    top = _Top(grid)
    n_rows = min(len(top.kinds), _PREAMBLE_ROWS + int(top.is_comment.sum()))
    end = next((row for row in range(n_rows) if top.is_data(row)), n_rows)
    named = [row for row in range(end) if top.is_names(row) and not top.recurs(row)]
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
    blocks = np.cumsum(top.follows_gap | (top.n_values > 0))
    header = max(named, key=lambda row: (top.name_count(row), blocks[row], -row))
    if top.n_values[:header].any() and top.n_filled[header] <= 2 and not top.follows_gap[header]:
        # In two columns, details and data look alike, so this may be a bad cell among data.
        header = named[0]
        if top.n_values[:header].any():
            return Layout(None, 0)
    if not top.n_values.any():
        return Layout(header, header + 1)
    first = header + 1
    while first < end and top.n_texts[first] and not top.n_values[first] and not top.recurs(first):
        first += 1
    return Layout(header, first)


def _numbers_are_names(top: _Top, row: int) -> bool:
    """Whether a row such as "0,1,2", ",0,1" or "id,6,191" names the columns below it."""
    cells = top.grid.row_texts(row)[: top.width]
    while cells and not cells[-1]:
        cells.pop()
    if len(cells) < 2 or len(set(cells)) < len(cells) or "" in cells[1:]:
        return False
    values = top.grid.values[top.grid.codes[row:, : len(cells)]]
    if not cells[0] and top.kinds[row + 1 :, 0].all():
        return _are_distinct(top.grid.codes[row + 1 :, 0])
    if len(cells) > 3 and cells in ([str(k + n) for n in range(len(cells))] for k in (0, 1)):
        return True
    if cells == ["0", "1"]:  # as pandas names a table of unit and time
        return any(all("." in str(top.grid.texts[c]) for c in column) for column in
                   top.grid.codes[row + 1 :, :2].T[1:])  # fmt: skip
    below = values[1:, 1:]
    seen = np.unique(below[~np.isnan(below)])
    is_new = ~np.isin(values[0, 1:], seen) & (top.kinds[row, 1 : len(cells)] != Kind.MISSING)
    return 0 < len(seen) <= 2 < len(values) and set(seen) <= {-1, 0, 1} and bool(is_new.any())


def _are_distinct(codes: NDArray[np.int32]) -> bool:
    return len(codes) > 2 and len(np.unique(codes)) == len(codes)


def _is_comment(grid: Grid, row: int) -> bool:
    """Whether a row starts with # or %, other than an id such as #12 or an error such as #REF!."""
    cell = grid.text(row, 0)
    is_text = grid.kinds[grid.codes[row, 0]] == Kind.TEXT
    has_values = (grid.kinds[grid.codes[row, 1:]] >= Kind.NUMBER).any()
    is_cell = has_values and (cell.endswith(("!", "?")) or any(map(str.isdigit, cell)))
    return bool(is_text and cell.startswith(("#", "%")) and not is_cell)
