"""Spike times from a table with one row a spike: its unit and its time."""

import re
import unicodedata
from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skising._values import FloatArray
from skising._warnings import abridged
from skising.io._report import Notes, quoted
from skising.io._selection import Columns, feature_names, find_columns
from skising.io.tables._cells import Kind, interpret
from skising.io.tables._table import Table

_UNIT_WORDS = {"unit", "neuron", "cell", "cluster", "clu", "channel", "electrode", "id", "sender"}
_TIME_UNIT_OF_WORD = {
    **dict.fromkeys(("s", "sec", "second"), "s"),
    **dict.fromkeys(("ms", "msec", "millisecond"), "ms"),
    **dict.fromkeys(("us", "μs", "usec", "microsecond"), "us"),
    **dict.fromkeys(("sample", "frame", "tick"), "samples"),
}
_TIME_WORDS = {"time", "timestamp", "spiketime", "t", "ts", *_TIME_UNIT_OF_WORD}


def looks_like_spike_times(table: Table) -> bool:
    """Whether a table has a column of repeated ids and one of times, rather than binary items."""
    columns = _content_columns(table) if len(table.names) <= 12 else []
    n_distinct = {column: _n_distinct(table, column) for column in columns}
    if (named := _named_columns(table, columns)) is not None:
        unit, time = named
        has_items = any(
            n_distinct[column] == 2 and Kind.TEXT not in table.kinds(column)
            for column in columns
            if column != unit and not {"trial", "shank", "probe"} & {*_words(table.names[column])}
        )
        return _is_numeric(table, time) and n_distinct[time] > 2 and not has_items
    if len(columns) != 2:
        return False
    unit, time = sorted(columns, key=n_distinct.__getitem__)
    if not _is_numeric(table, time) or n_distinct[time] < 3:
        return False
    # Beside a binary column, whole numbers are more likely to be ids or counts.
    return _has_fractions(table, time) or (n_distinct[unit] > 2 and n_distinct[time] > 20)


def unit_and_time_columns(table: Table, columns: Columns | None, notes: Notes) -> tuple[int, int]:
    """Return the positions of the two columns, as chosen, as named, or as their values show."""
    names = feature_names(table.names)
    if columns is not None:
        chosen = find_columns(columns, names, "columns")
        if len(chosen) != 2:
            raise ValueError("columns must give two columns: that of units, then that of times.")
        return chosen[0], chosen[1]
    candidates = _content_columns(table)
    found = _named_columns(table, candidates)
    if found is None and len(candidates) == 2:
        found = _columns_by_values(table, candidates[0], candidates[1], notes)
    if found is None:
        raise ValueError(
            "Cannot tell which column holds the units and which the times. Pass "
            f"columns=(unit, time), by position or by name: {', '.join(names[:30])}. For a "
            "binary matrix, use read_binary."
        )
    return found


def table_spikes(
    table: Table, unit: int, time: int, decimal: str | None, notes: Notes
) -> tuple[NDArray[Any], FloatArray]:
    """Return the unit and the time of each row. A unit with no time has NaN."""
    if decimal is None and table.separator == ";" and _points_may_group(table, time):
        notes.guess("Took the points in the times for decimals; decimal=',' makes them thousands.")
    table = table.with_decimals([time], decimal)
    table.refuse_cell(
        np.isin(table.kinds(time), (Kind.TEXT, Kind.BOOLEAN)) | np.isinf(table.numbers(time)),
        time,
        "which is not a time. Correct or delete it.",
    )
    kinds = table.kinds(unit)
    table.refuse_cell(kinds <= Kind.MISSING, unit, "but every spike needs a unit. Fill it in.")
    table = table.with_decimals([unit], decimal) if _is_numeric(table, unit) else table
    table.refuse_cell(np.isinf(table.numbers(unit)), unit, "which is not a unit's id.")
    ids = table.labels(unit)
    if ids.dtype == object:
        _note_doubtful_ids(table, unit, set(ids), notes)
    return ids, table.numbers(time)


def time_unit_in(name: str) -> str | None:
    """The unit that a heading such as "time (ms)" states."""
    return next(
        (_TIME_UNIT_OF_WORD[w] for w in _words(name)[::-1] if w in _TIME_UNIT_OF_WORD), None
    )


def _points_may_group(table: Table, column: int) -> bool:
    cells = [str(table.grid.texts[code]) for code in table.grid.codes[:1000, column]]
    is_grouped = all(re.fullmatch(r"0|[1-9]\d{0,2}(\.\d{3})?", cell) for cell in cells)
    return is_grouped and any("." in cell for cell in cells)


def _note_doubtful_ids(table: Table, column: int, ids: set[str], notes: Notes) -> None:
    """A slip in an id would make a unit of its own."""
    stems = {unit: unicodedata.normalize("NFKC", unit).casefold().strip(".,;:") for unit in ids}
    counts = Counter(stems.values())
    doubtful = {unit for unit in ids if counts[stems[unit]] > 1}
    if _is_numeric(table, column):
        doubtful |= {unit for unit in ids if interpret(unit)[0] == Kind.TEXT}
    if doubtful:
        listed = abridged([quoted(unit) for unit in sorted(doubtful)])
        notes.guess(f"Each of these ids was taken for a unit; check for typing slips: {listed}.")


def _words(name: str) -> list[str]:
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).casefold())
    return [word.removesuffix("s") if len(word) > 2 else word for word in words]


def _content_columns(table: Table) -> list[int]:
    """The columns that are neither empty nor a row index."""
    columns = [column for column in range(len(table.names)) if table.kinds(column).any()]
    if len(columns) > 2:
        is_unnamed = table.has_header and not table.names[columns[0]]
        numbers = table.numbers(columns[0])
        is_count = not table.has_header and (numbers[1:] == numbers[:-1] + 1).all()
        if is_unnamed or is_count:
            return columns[1:] if _n_distinct(table, columns[0]) == table.n_rows else columns
    return columns


def _named_columns(table: Table, columns: list[int]) -> tuple[int, int] | None:
    words = {column: set(_words(table.names[column])) for column in columns}
    times = [column for column in columns if words[column] & _TIME_WORDS]
    times = [column for column in times if _is_numeric(table, column)] or times
    others = [column for column in columns if column not in times]
    # Of "cluster_id", "trial_id" and "channel", the first names the unit.
    for vocabulary in (_UNIT_WORDS - {"id", "channel", "electrode"}, _UNIT_WORDS):
        if units := [column for column in others if words[column] & vocabulary]:
            return (units[0], times[0]) if len(units) == len(times) == 1 else None
    return (others[0], times[0]) if len(others) == len(times) == 1 else None


def _columns_by_values(
    table: Table, first: int, second: int, notes: Notes
) -> tuple[int, int] | None:
    for is_time in (_is_numeric, _has_fractions):
        if is_time(table, first) != is_time(table, second):
            unit, time = (second, first) if is_time(table, first) else (first, second)
            # Ids such as 1.1 repeat, beside times in whole samples that do not.
            if 2 * _n_distinct(table, time) > _n_distinct(table, unit):
                return unit, time
    unit, time = sorted((first, second), key=lambda column: _n_distinct(table, column))
    if _n_distinct(table, unit) == _n_distinct(table, time):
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


def _n_distinct(table: Table, column: int) -> int:
    codes = np.flatnonzero(np.bincount(table.grid.codes[:, column]))
    codes = codes[table.grid.kinds[codes] > Kind.MISSING]
    values = table.grid.values[codes]
    texts = {str(table.grid.texts[code]) for code in codes[np.isnan(values)]}
    return len(np.unique(values[~np.isnan(values)])) + len(texts)
