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
from skising.io.spikes._objects import common_intervals
from skising.io.spikes._time import check_intervals, complement, duration, intersect, merge
from skising.io.spikes._trains import SpikeTrains, find_units, with_labels

_KIND = "NWB file"
_LABEL_COLUMNS = ("quality", "kslabel", "label", "group")


def read_nwb(path: Path, units: Any, labels: Any, notes: Notes) -> SpikeTrains:
    """Read the chosen units, and load the spikes of no other."""
    pynwb = import_optional("pynwb", "Reading NWB files")
    with ExitStack() as stack:
        with parsing(_KIND), warnings.catch_warnings():
            # They concern schema versions and metadata that are not read here.
            warnings.filterwarnings("ignore", module="hdmf|pynwb")
            file = stack.enter_context(pynwb.NWBHDF5IO(str(path), "r")).read()
        table = file.units
        if table is None or "spike_times" not in table.colnames:
            raise ValueError("There is no units table with spike times. Sort the spikes first.")
        row_of = _choose_rows(table, units, labels)
        notes.add(f"Used {len(row_of):,} of {len(table):,} units.")
        rows = list(row_of.values())
        times = dict(zip(row_of, _ragged(table, "spike_times", rows), strict=True))
        intervals = _observed(file, rows, times, notes)
        return SpikeTrains(times, intervals=intervals, trials=_spans(file.trials, notes))


def _choose_rows(table: Any, units: Any, labels: Any) -> dict[int, int]:
    check_array_size([len(table)], 64, "The units table")
    ids = np.asarray(table.id[:]).tolist()
    row_of = {unit: row for row, unit in enumerate(ids)}
    if len(row_of) < len(ids):
        raise ValueError("The units table repeats ids. Give each unit its own.")
    chosen = find_units(units, ids)
    if labels is not None:
        names = {name.casefold(): name for name in table.colnames}
        name = next((names[word] for word in _LABEL_COLUMNS if word in names), None)
        if name is None:
            raise ValueError(
                f"The units table has no column of labels ({', '.join(_LABEL_COLUMNS)}). Choose "
                "units with units=."
            )
        texts = np.asarray(table[name][:]).astype(str).tolist()
        chosen = with_labels(chosen, dict(zip(ids, texts, strict=True)), labels)
    return {unit: row_of[unit] for unit in chosen}


def _ragged(table: Any, name: str, rows: list[int]) -> list[FloatArray]:
    with parsing(_KIND):
        column = table[name]
        bounds = np.r_[0, np.asarray(column.data[:], np.int64)]
    check_array_size([np.abs(np.diff(bounds))[rows].sum()], 8, f"The {name} of these units")
    with parsing(_KIND):
        return [np.asarray(column.target.data[bounds[row] : bounds[row + 1]]) for row in rows]


def _observed(file: Any, rows: list[int], times: dict[int, Any], notes: Notes) -> FloatArray | None:
    """The time in which all chosen units were observed, less what the file marks as invalid."""
    supports = []
    if "obs_intervals" in file.units.colnames:
        stated = _ragged(file.units, "obs_intervals", rows)
        supports = [check_intervals(pairs, "obs_intervals") for pairs in stated if len(pairs)]
        if 0 < len(supports) < len(rows):
            notes.guess("Units with no observation intervals were taken as always observed.")
    intervals = common_intervals(supports, notes)
    invalid = _spans(file.invalid_times, notes)
    if invalid is None:
        return intervals
    if intervals is None:
        last = max(np.max(train[np.isfinite(train)], initial=0.0) for train in times.values())
        intervals = np.array([[0.0, last]])
    valid = intersect(intervals, complement(merge(invalid)))
    notes.add(f"Left out {duration(intervals) - duration(valid):g} s that are marked as invalid.")
    return valid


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
