"""One row or one column of times for each unit, padded or ending early."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skising.io._report import Notes
from skising.io._selection import feature_names
from skising.io.spikes import _headings as headings
from skising.io.spikes._sorting import Sorting
from skising.io.spikes._time import has_fractions, is_regular
from skising.io.tables._cells import Kind
from skising.io.tables._grid import Grid
from skising.io.tables._table import SHORT_ROWS, Table

_FEWEST_SPIKES, _CORNER = 5, 20


def padded_trains(matrix: NDArray[Any]) -> list[NDArray[Any]] | None:
    """The rows without the NaN, 0 or -1 that ends them, if each then rises as spike times do."""
    corner = matrix[:_CORNER, :_CORNER]
    if ((corner[:, 1:] < corner[:, :-1]) & (corner[:, 1:] > 0)).any() or matrix.shape[1] < 2:
        return None
    is_padding = np.isnan(matrix) | (matrix == 0) | (matrix == -1)
    lengths = np.where(is_padding.all(axis=1), 0, matrix.shape[1] - is_padding[:, ::-1].argmin(1))
    is_step = np.arange(1, matrix.shape[1]) < lengths[:, None]
    highest = np.fmax.accumulate(matrix, axis=1)[:, :-1]
    is_step &= ~np.isnan(highest) & ~np.isnan(matrix[:, 1:])
    before, after = highest[is_step], matrix[:, 1:][is_step]
    if (
        is_step.sum(axis=1).max() + 1 < _FEWEST_SPIKES
        or not (after >= before).all()
        or (after > before).mean() < 0.9
    ):
        return None
    trains = [row[:length] for row, length in zip(matrix, lengths, strict=True)]
    if 2 * sum(map(is_regular, trains)) >= np.count_nonzero(lengths):  # ids and clocks
        return None
    is_ragged = len(set(lengths[lengths > 0])) > 1
    is_irregular = all(has_fractions(t) and not is_regular(t) for t in trains if len(t))
    return trains if len(trains) > 1 and (is_ragged or is_irregular) else None


def rows_of_units(cells: Table, decimal: str | None, notes: Notes) -> Sorting | None:
    """Read a text with a line for each unit, as PySpike writes. A line may start with a name."""
    grid = cells.grid
    if grid.codes.shape[1] < _FEWEST_SPIKES or not _last_rows_rise(grid):
        return None
    kinds = grid.kinds[grid.codes]
    is_comment = np.strings.startswith(grid.texts[grid.codes[:, 0]], "#")
    is_plain = ~(kinds[:, 1:] == Kind.TEXT).any(axis=1) & ~is_comment
    is_long = is_plain & ((kinds >= Kind.NUMBER).sum(axis=1) >= _FEWEST_SPIKES)
    if not is_long.any():
        return None
    has_names = kinds[is_long.argmax(), 0] == Kind.TEXT
    is_plain &= (kinds[:, 0] == Kind.TEXT) == has_names
    if has_names:  # Above the first long line, a lone text is a title.
        is_plain[: is_long.argmax()] &= kinds[: is_long.argmax(), 1:].any(axis=1)
    if not (is_plain | is_comment)[is_long.argmax() :].all():
        return None
    table = replace(cells, grid=grid.take(is_plain))
    table = table.with_decimals(range(int(has_names), kinds.shape[1]), decimal)
    values = table.grid.values[table.grid.codes]
    if (np.diff(values[0, 1:]) == 1).all():  # the column numbers that pandas writes
        table, values = replace(table, grid=table.grid.take(slice(1, None))), values[1:]
    first = values[:, 0]
    has_names |= not has_fractions(first) and has_fractions(values[:, 1]) and len(set(first)) > 2
    if not len(values) or (trains := padded_trains(values[:, int(has_names) :])) is None:
        return None
    ids = table.labels(0).tolist() if has_names else list(range(len(trains)))
    if len(set(ids)) < len(ids):
        return None
    notes.guess(f"Took each of {len(ids):,} lines for the spike times of one unit.")
    return Sorting.of_trains(ids, trains)


def columns_of_units(
    table: Table, columns: list[int], decimal: str | None, notes: Notes, is_strict: bool = True
) -> Sorting | None:
    """Read a table with a column for each unit, as NeuroExplorer writes.

    Unless `is_strict`, a cell that is no time is passed over.
    """
    events = [c for c in columns if headings.says(table.names[c], headings.EVENT)]
    silent = [c for c, name in enumerate(table.names) if name and not table.kinds(c).any()]
    top = table.grid.codes[:_CORNER]
    if (table.grid.kinds[top[:, columns]] == Kind.BOOLEAN).any():
        return None
    is_word = table.grid.kinds[top] == Kind.TEXT
    words = [column for column in columns if is_word[:, column].mean() > 0.5]
    columns = sorted({*columns, *silent} - {*events, *words})
    if len(columns) < 2 or not all(_rises(table.grid, top[:, c]) for c in columns[:_CORNER]):
        return None
    table = table.with_decimals(columns, decimal)
    trains = padded_trains(table.grid.values[table.grid.codes[:, columns].T])
    # Beside a column of text, full columns could be the starts and ends of units' events.
    if trains is None or (words and len({len(train) for train in trains} - {0}) < 2):
        return None
    for column in columns if is_strict else ():
        table.refuse_cell(table.kinds(column) == Kind.TEXT, column, "which is not a time.")
    notes.retract(SHORT_ROWS)
    notes.add(f"Took each of {len(columns):,} columns for the spike times of one unit.")
    if events or words:
        notes.guess(f"Left out as events or text: {table.listed(sorted({*events, *words}))}.")
    names = feature_names(table.names)
    ids = [names[c] for c in columns] if table.has_header else range(len(columns))
    sorting = Sorting.of_trains(ids, trains)
    if len({headings.time_unit_in(names[column]) for column in columns}) == 1:
        sorting.heading = "".join(re.findall(r"[(\[_ ]\w+\W*$", names[columns[0]]))
    return sorting


def _last_rows_rise(grid: Grid) -> bool:
    return all(_rises(grid, codes) for codes in grid.codes[1:][-3:, 1:_CORNER])


def _rises(grid: Grid, codes: NDArray[np.int32]) -> bool:
    """A first look at a few cells, which need not know the decimal mark."""
    values = grid.values[codes]
    values = values[values > 0]
    return bool((np.diff(values) >= 0).all() and 2 * len(set(values)) >= len(values))
