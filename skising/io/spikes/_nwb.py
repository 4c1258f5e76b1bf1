"""The units table of an NWB file."""

import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from skising._optional import import_optional
from skising._values import FloatArray
from skising.io._limits import check_array_size
from skising.io._report import Notes, parsing
from skising.io.spikes._headings import says
from skising.io.spikes._objects import common_intervals
from skising.io.spikes._sorting import USUAL_LABELS, Request, choose_units
from skising.io.spikes._time import check_intervals, complement, duration, intersect, merge
from skising.io.spikes._trains import SpikeTrains, by_either_id

_KIND = "NWB file"
_LABEL_COLUMNS = ("quality", "kslabel", "label", "group")


def read_nwb(path: Path, variable: str | None, request: Request, notes: Notes) -> SpikeTrains:
    """Read the chosen units, and load the spikes of no other."""
    pynwb = import_optional("pynwb", "Reading NWB files")
    with ExitStack() as stack:
        with parsing(_KIND), warnings.catch_warnings():
            # They concern schema versions and metadata that are not read here.
            warnings.filterwarnings("ignore", module="hdmf|pynwb")
            file = stack.enter_context(pynwb.NWBHDF5IO(str(path), "r")).read()
        table = _units_table(file, variable, notes)
        row_of = _choose_rows(table, request, notes)
        notes.add(f"Used {len(row_of):,} of {len(table):,} units.")
        rows = list(row_of.values())
        times = dict(zip(row_of, _ragged(table, "spike_times", rows), strict=True))
        trains = SpikeTrains(
            times, intervals=_observed(table, rows, notes), trials=_spans(file.trials, notes)
        )
        if (invalid := _spans(file.invalid_times, notes)) is not None:
            _leave_out(trains, merge(invalid), notes)
        return trains


def _units_table(file: Any, variable: str | None, notes: Notes) -> Any:
    """The file's own table, or else one in a processing module."""
    tables = {
        "units" if table is file.units else f"{table.parent.name}.{table.name}": table
        for table in file.objects.values()
        if "spike_times" in (getattr(table, "colnames", None) or ()) and len(table)
    }
    if not tables:
        raise ValueError("There is no units table with spike times. Sort the spikes first.")
    wanted = (variable or "units").replace("/", ".").strip(".").removeprefix("processing.")
    names = (
        [wanted]
        if wanted in tables
        else [name for name in tables if variable is None or name.endswith(f".{wanted}")]
    )
    if len(names) != 1:
        raise ValueError(f"Choose a table of units. Pass variable= one of {sorted(tables)}.")
    if names != ["units"] or len(tables) > 1:
        notes.add(f"Read the table {names[0]!r}, of {sorted(tables)}; variable= chooses.")
    return tables[names[0]]


def _choose_rows(table: Any, request: Request, notes: Notes) -> dict[Any, int]:
    check_array_size([len(table)], 64, "The units table")
    ids = numbers = np.asarray(table.id[:]).tolist()
    columns = {name.casefold(): name for name in table.colnames}
    # SpikeInterface numbers the rows from 0, and keeps its ids in this column.
    if "unit_name" in columns and len(set(names := _texts(table, columns["unit_name"]))) == len(
        ids
    ):
        are_numbers = all(name.isdecimal() and name == str(int(name)) for name in names)
        ids = list(map(int, names)) if are_numbers else names
    row_of = {unit: row for row, unit in enumerate(ids)}
    if len(row_of) < len(ids):
        raise ValueError("The units table repeats ids. Give each unit its own.")
    # The schema has no column of labels, so each program names its own.
    named = [columns[name] for name in _LABEL_COLUMNS if name in columns]
    alike = [name for name in table.colnames if says(name, ("label", "quality", "kslabel"))]
    texts = [_texts(table, name) for name in named + alike]
    usual = [labels for labels in texts if {text.casefold() for text in labels} & {*USUAL_LABELS}]
    found = usual or (texts[: len(named)] if request.labels is not None else [])
    labels = dict(zip(ids, found[0], strict=True)) if found else {}
    request = request._replace(units=by_either_id(request.units, numbers, ids))
    return {unit: row_of[unit] for unit in choose_units(ids, labels, request, notes)}


def _texts(table: Any, name: str) -> list[str]:
    with parsing(_KIND):
        entries = table[name][:]
        return [e.decode(errors="replace") if isinstance(e, bytes) else str(e) for e in entries]


def _ragged(table: Any, name: str, rows: list[int]) -> list[FloatArray]:
    with parsing(_KIND):
        column = table[name]
        bounds = np.r_[0, np.asarray(column.data[:], np.int64)]
    check_array_size([np.abs(np.diff(bounds))[rows].sum()], 8, f"The {name} of these units")
    with parsing(_KIND):
        return [np.asarray(column.target.data[bounds[row] : bounds[row + 1]]) for row in rows]


def _observed(table: Any, rows: list[int], notes: Notes) -> FloatArray | None:
    """The time in which all chosen units were observed."""
    if "obs_intervals" not in table.colnames:
        return None
    stated = _ragged(table, "obs_intervals", rows)
    supports = [check_intervals(pairs, "obs_intervals") for pairs in stated if len(pairs)]
    if 0 < len(supports) < len(rows):
        notes.guess("Units with no observation intervals were taken as always observed.")
    return common_intervals(supports, notes)


def _leave_out(trains: SpikeTrains, invalid: FloatArray, notes: Notes) -> None:
    """The schema says that invalid times "should be removed from analysis"."""
    recorded = trains.intervals
    if recorded is None:
        last = max(np.max(train[np.isfinite(train)], initial=0.0) for train in trains.values())
        recorded = np.array([[0.0, last]])
        trains._is_open_ended = bool((invalid[:, 1] < last).all())
    trains.intervals = intersect(recorded, complement(invalid))
    lost = duration(recorded) - duration(trains.intervals)
    notes.add(f"Left out {lost:g} s that are marked as invalid.")


def _spans(table: Any, notes: Notes) -> FloatArray | None:
    if table is None or not len(table):
        return None
    check_array_size([len(table), 2], 8, f"The table of {table.name}")
    with parsing(_KIND):
        spans = np.column_stack([table["start_time"][:], table["stop_time"][:]])
    is_sound = np.isfinite(spans).all(axis=1) & (spans[:, 1] >= spans[:, 0])
    if not is_sound.all():
        notes.guess(f"Left out {(~is_sound).sum()} {table.name} that lack a start or a later stop.")
    return spans[is_sound]
