"""Spike times from a table with one row a spike: its unit and its time."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skising._values import FloatArray
from skising._warnings import abridged
from skising.io._report import Notes, quoted
from skising.io._selection import Column, Columns, feature_names, find_columns
from skising.io.spikes import _headings as headings
from skising.io.spikes._padded import columns_of_units
from skising.io.spikes._sorting import Levels, Request, spike_trains, with_context
from skising.io.spikes._time import is_regular
from skising.io.spikes._trains import SpikeTrains
from skising.io.tables._cells import Kind, interpret, spelling_aside
from skising.io.tables._table import Table

_MAX_COLUMNS = 12
"""Wider tables are taken for spikes only if a heading names sorted units."""


def looks_like_spike_times(table: Table, decimal: str | None = None) -> bool:
    """Whether a table has a column of repeated ids and one of times, or a column for each unit."""
    columns = _content_columns(table)
    with suppress(ValueError):
        if columns_of_units(table, columns, decimal, Notes(), is_strict=False) is not None:
            return True
    if (named := _named_columns(table, columns)) is not None:
        return _named_columns_hold_spikes(table, columns, *named)
    if len(columns) not in (2, 3) or (len(columns) == 3 and table.has_header):
        return False
    *ids, time = sorted(columns, key=table.n_distinct)
    if not _is_numeric(table, time) or table.n_distinct(time) < 3:
        return False
    if len(ids) == 2:  # a channel or a trial, and a unit
        is_clock = is_regular(table.numbers(time)) or table.n_distinct(ids[1]) < 3
        return (
            _has_fractions(table, time)
            and not is_clock
            and not any(_has_fractions(table, c) for c in ids)
        )
    # Beside a binary column, whole numbers are more likely to be ids or counts.
    return _has_fractions(table, time) or (
        table.n_distinct(ids[0]) > 2 and table.n_distinct(time) > 20
    )


def table_spikes(
    table: Table,
    columns: Columns | None,
    groups: Column | None,
    decimal: str | None,
    request: Request,
    notes: Notes,
) -> SpikeTrains:
    """Read a table with a row for each spike, or with a column for each unit."""
    if columns is None and groups is None:
        table.refuse_uncomputed(content := _content_columns(table) or [0])
        if (sorting := columns_of_units(table, content, decimal, notes)) is not None:
            return spike_trains(sorting, request, notes)
    names = feature_names(table.names)
    trial = find_columns(groups, names, "groups")
    *unit, time = _unit_and_time_columns(table, columns, trial, notes)
    table.refuse_uncomputed([*unit, time, *trial])
    times = _times(table, time, decimal, notes)
    ids = [_unit_ids(table, column, decimal, notes) for column in unit]
    shown = " and ".join(repr(names[column]) for column in unit)
    notes.add(f"Took the units from the column {shown} and the times from {names[time]!r}.")
    others = {
        name: partial(_context, table, column)
        for column, name in enumerate(names)
        if column not in (*unit, time, *trial) and table.kinds(column).any()
        if not (columns is not None and headings.says(name, headings.SITE))
        if not (trial and headings.says(name, headings.TRIAL))
    }
    if trial:
        others["trial"] = partial(_context, table, trial[0], True)
    sorting = with_context(times, ids[-1], others, notes)
    sorting.heading = names[time]
    if len(ids) > 1:
        sorting.units = Levels.of(*ids)
    if (is_absent := np.isnan(times)).any():
        lines = abridged(table.grid.lines[is_absent].tolist())
        notes.guess(f"Left out {is_absent.sum():,} rows that have no time (line {lines}).")
    return spike_trains(sorting, request, notes, takes_whole_seconds=True)


def _named_columns_hold_spikes(table: Table, columns: list[int], unit: int, time: int) -> bool:
    n_units, n_times = table.n_distinct(unit), table.n_distinct(time)
    if not _is_numeric(table, time) or n_times <= 2:
        return False
    if len(columns) > 2 and n_units > 1 and n_units * n_times == table.n_rows:
        return False  # Every unit has a row at every time: these are counts.
    # In a raster, cell1 is one unit, and the times are those of a clock.
    is_raster = re.search(r"\d", table.names[unit]) or is_regular(table.numbers(time))
    if headings.says(table.names[unit], headings.UNIT) and 2 * n_units <= n_times and not is_raster:
        return True
    has_items = any(
        table.n_distinct(column) == 2 and Kind.TEXT not in table.kinds(column)
        for column in columns[:_MAX_COLUMNS]
        if column != unit and not headings.says(table.names[column], headings.TRIAL | headings.SITE)
    )
    return len(table.names) <= _MAX_COLUMNS and not has_items


def _unit_and_time_columns(
    table: Table, columns: Columns | None, taken: list[int], notes: Notes
) -> Sequence[int]:
    """The columns of a unit's id, then that of times: as chosen, as named, or as values show."""
    names = feature_names(table.names)
    if columns is not None:
        if len(chosen := find_columns(columns, names, "columns")) < 2:
            raise ValueError("columns must give two columns: that of units, then that of times.")
        return chosen
    candidates = [column for column in _content_columns(table) if column not in taken]
    found = _named_columns(table, candidates)
    if found is None and len(candidates) == 2:
        found = _columns_by_values(table, candidates[0], candidates[1], notes)
    if found is None:
        raise ValueError(
            "Cannot tell which column holds the units and which the times. Pass "
            "columns=(unit, time) or (channel, unit, time), and any trials as groups=, by position "
            f"or by name: {', '.join(names[:30])}. For a binary matrix, use read_binary."
        )
    return found


def _times(table: Table, time: int, decimal: str | None, notes: Notes) -> FloatArray:
    if decimal is None and table.separator == ";" and _points_may_group(table, time):
        notes.guess("Took the points in the times for decimals; decimal=',' makes them thousands.")
    table = table.with_decimals([time], decimal)
    table.refuse_cell(
        np.isin(table.kinds(time), (Kind.TEXT, Kind.BOOLEAN)) | np.isinf(table.numbers(time)),
        time,
        "which is not a time. Correct or delete it.",
    )
    return table.numbers(time)


def _unit_ids(table: Table, unit: int, decimal: str | None, notes: Notes) -> NDArray[Any]:
    kinds = table.kinds(unit)
    table.refuse_cell(kinds <= Kind.MISSING, unit, "but every spike needs a unit. Fill it in.")
    table = table.with_decimals([unit], decimal) if _is_numeric(table, unit) else table
    table.refuse_cell(np.isinf(table.numbers(unit)), unit, "which is not a unit's id.")
    ids = table.labels(unit)
    if ids.dtype == object:
        _note_doubtful_ids(table, unit, set(ids), notes)
    return ids


def _context(table: Table, column: int, is_needed: bool = False) -> NDArray[Any]:
    """The labels in a column of channels or trials, in which a slip would make one more."""
    name, kinds = table.names[column], table.kinds(column)
    if is_needed or headings.says(name, headings.TRIAL | headings.SITE):
        is_slip = (kinds == Kind.TEXT) & _is_numeric(table, column)
        problem = "but every spike needs its number. Correct it, or delete the column."
        table.refuse_cell((kinds <= Kind.MISSING) | is_slip, column, problem)
    return table.with_decimals([column], None).labels(column)


def _points_may_group(table: Table, column: int) -> bool:
    cells = [str(table.grid.texts[code]) for code in table.grid.codes[:1000, column]]
    is_grouped = all(re.fullmatch(r"0|[1-9]\d{0,2}(\.\d{3})?", cell) for cell in cells)
    return is_grouped and any("." in cell for cell in cells)


def _note_doubtful_ids(table: Table, column: int, ids: set[str], notes: Notes) -> None:
    """A slip in an id would make a unit of its own."""
    stems = {unit: spelling_aside(unit) for unit in ids}
    counts = Counter(stems.values())
    doubtful = {unit for unit in ids if counts[stems[unit]] > 1}
    if _is_numeric(table, column):
        doubtful |= {unit for unit in ids if interpret(unit)[0] == Kind.TEXT}
    if doubtful:
        listed = abridged([quoted(unit) for unit in sorted(doubtful)])
        notes.guess(f"Each of these ids was taken for a unit; check for typing slips: {listed}.")


def _content_columns(table: Table) -> list[int]:
    """The columns that are neither empty nor a row index."""
    columns = [column for column in range(len(table.names)) if table.kinds(column).any()]
    if len(columns) > 2:
        is_unnamed = table.has_header and not table.names[columns[0]]
        numbers = table.numbers(columns[0])
        is_count = not table.has_header and (numbers[1:] == numbers[:-1] + 1).all()
        if is_unnamed or is_count:
            return columns[1:] if table.n_distinct(columns[0]) == table.n_rows else columns
    return columns


def _named_columns(table: Table, columns: list[int]) -> tuple[int, int] | None:
    times = [column for column in columns if headings.says(table.names[column], headings.TIME)]
    times = [column for column in times if _is_numeric(table, column)] or times
    others = {column: table.names[column] for column in columns if column not in times}
    if len(times) > 1:  # Of "spike_time" and "trial_start_time", the first.
        times = [c for c in times if not headings.says(table.names[c], headings.EVENT)]
    if len(others) > 1:
        others = {
            c: name for c, name in others.items() if not headings.numbers_a(name, headings.TRIAL)
        }
    # Of "cluster_id", "channel" and "id", the first names the unit.
    units = headings.best_named(others, headings.UNIT, {"id", "channel", "electrode"}) or list(
        others
    )
    return (units[0], times[0]) if len(units) == len(times) == 1 else None


def _columns_by_values(
    table: Table, first: int, second: int, notes: Notes
) -> tuple[int, int] | None:
    for is_time in (_is_numeric, _has_fractions):
        if is_time(table, first) != is_time(table, second):
            unit, time = (second, first) if is_time(table, first) else (first, second)
            # Ids such as 1.1 repeat, beside times in whole samples that do not.
            if 2 * table.n_distinct(time) > table.n_distinct(unit):
                return unit, time
    unit, time = sorted((first, second), key=table.n_distinct)
    are_times = _has_fractions(table, unit) and 2 * table.n_distinct(unit) > table.n_rows
    if table.n_distinct(unit) == table.n_distinct(time) or are_times:
        return None
    notes.guess(
        f"Took the column {table.describe(unit)} for the units, since it has fewer distinct "
        "values; columns=(unit, time) confirms or changes this."
    )
    return unit, time


def _is_numeric(table: Table, column: int) -> bool:
    kinds = table.kinds(column)
    return bool(np.isin(kinds, (Kind.NUMBER, Kind.COMMA_NUMBER)).sum() > (kinds == Kind.TEXT).sum())


def _has_fractions(table: Table, column: int) -> bool:
    numbers = table.numbers(column)
    with_commas = table.grid.codes[table.kinds(column) == Kind.COMMA_NUMBER, column][:1000]
    return bool((numbers > np.floor(numbers)).any()) or any(
        re.search(r"[.,]\d*[1-9]\d*$", str(table.grid.texts[code])) for code in with_commas
    )
