"""Reading spike times from any supported source."""

import os
from collections.abc import Hashable, Iterable
from copy import copy
from pathlib import Path
from typing import Any

import numpy as np

from skising._warnings import abridged
from skising.io._formats import detect_format
from skising.io._report import Notes, reading
from skising.io._selection import Columns, feature_names
from skising.io.spikes._kilosort import read_kilosort
from skising.io.spikes._nwb import read_nwb
from skising.io.spikes._objects import as_spike_trains, converted
from skising.io.spikes._table import table_spikes, time_unit_in, unit_and_time_columns
from skising.io.spikes._time import ticks_per_second
from skising.io.spikes._trains import SpikeTrains, find_units, group_by_unit
from skising.io.tables._table import Table, check_table_options, read_table


def read_spikes(
    path: Any,
    *,
    units: Iterable[Hashable] | Hashable | None = None,
    labels: Iterable[str] | str | None = None,
    columns: Columns | None = None,
    time_unit: str | None = None,
    sampling_rate: float | None = None,
    variable: str | None = None,
    header: bool | str = "auto",
    decimal: str | None = None,
    encoding: str | None = None,
) -> SpikeTrains:
    """Read the spike times of a population, in seconds.

    All guesses are stated in one `DataWarning`. Nothing in a file is run or unpickled, and that
    includes the ``params.py`` of a Kilosort folder.

    Parameters
    ----------
    path : str, path-like or spike trains
        A Kilosort or Phy folder; an NWB file (which needs ``pynwb``); or a text or .xlsx table
        with one row a spike, holding its unit and its time. Also a list or a dictionary of arrays,
        ``neo.SpikeTrain`` objects or a ``pynapple.TsGroup``.
    units : id or list of ids, default=None
        The units to read, in the order wanted. From an NWB file, no others are loaded.
    labels : str or list of str, default=None
        Keep only the units so labelled, such as ``"good"``. For Kilosort, Phy and NWB.
    columns : pair of str or int, default=None
        The table's column of units, then that of times. By default their headings or values decide.
    time_unit : {"s", "ms", "us", "samples"}, default=None
        The unit of the stored times. By default, what the source states (as in a heading
        ``time_ms``), or else seconds.
    sampling_rate : float, default=None
        Samples a second, for times in samples. It overrides the rate in ``params.py``.
    variable : str, default=None
        The sheet of a workbook.
    header : bool or "auto", default="auto"
        Whether a row of a table names the columns.
    decimal : {".", ","}, default=None
        The decimal mark of a table, needed only if numbers such as 1,234 leave it open.
    encoding : str, default=None
        The encoding of a text file, needed only if it is neither Unicode nor Windows-1252.

    Returns
    -------
    SpikeTrains
        A mapping from unit id to sorted times. Its ``intervals`` (the time in which all units
        were observed) and ``trials`` are None unless the source has them.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from skising.io import read_spikes
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "spikes.csv")
    ...     _ = path.write_text("unit,time_ms\\n7,250\\n3,40\\n7,125\\n")
    ...     spikes = read_spikes(path)
    >>> dict(spikes)
    {3: array([0.04]), 7: array([0.125, 0.25 ])}
    """
    check_table_options(header, decimal)
    ticks = ticks_per_second(time_unit, sampling_rate)
    table_options = {"columns": columns, "variable": variable, "decimal": decimal}
    if not isinstance(path, str | os.PathLike):
        _refuse_unused("spike trains in memory", labels=labels, **table_options)
        notes = Notes()
        trains = copy(as_spike_trains(path, ticks, notes, units))
        notes.warn()
    else:
        path = Path(path).expanduser()
        if path.name in ("params.py", "spike_times.npy") and path.is_file():
            path = path.parent
        with reading(path) as notes:
            file_format = detect_format(path)
            if file_format == "folder":
                _refuse_unused("a Kilosort folder", **table_options)
                trains = read_kilosort(path, units, labels, ticks, notes)
            elif file_format == "nwb":
                _refuse_unused("an NWB file", **table_options)
                trains = converted(read_nwb(path, units, labels, notes), ticks)
            elif file_format in ("text", "xlsx"):
                _refuse_unused("a table", labels=labels)
                table = read_table(path, notes, sheet=variable, header=header, encoding=encoding)
                trains = _from_table(table, units, columns, ticks, decimal, notes)
            else:
                raise ValueError(
                    "This is not a Kilosort folder, an NWB file or a table. Use read_binary for a "
                    "raster; for spike times, load the arrays and pass them as a list."
                )
    trains.notes = notes.sentences
    return trains


def _refuse_unused(source: str, **options: object) -> None:
    for name, value in options.items():
        if value is not None:
            raise ValueError(f"{name}= does not apply to {source}; units= chooses units by id.")


def _from_table(
    table: Table,
    units: Any,
    columns: Columns | None,
    ticks: float | None,
    decimal: str | None,
    notes: Notes,
) -> SpikeTrains:
    unit, time = unit_and_time_columns(table, columns, notes)
    ids, times = table_spikes(table, unit, time, decimal, notes)
    names = feature_names(table.names)
    notes.add(f"Took the units from the column {names[unit]!r} and the times from {names[time]!r}.")
    if columns is None and any("trial" in name.casefold() for name in names):
        notes.guess(
            "The column of trials was not used, so the times must count from the start of the "
            "recording, not of each trial."
        )
    if (is_absent := np.isnan(times)).any():
        lines = abridged(table.grid.lines[is_absent].tolist())
        notes.guess(f"Left out {is_absent.sum():,} rows that have no time (line {lines}).")
    if ticks is None:
        ticks = _stated_ticks(names[time], times, notes)
    by_unit = group_by_unit(ids, times)
    chosen = {id_: by_unit[id_] for id_ in find_units(units, list(by_unit))}
    return converted(SpikeTrains({id_: t[~np.isnan(t)] for id_, t in chosen.items()}), ticks)


def _stated_ticks(heading: str, times: Any, notes: Notes) -> float | None:
    time_unit = time_unit_in(heading)
    if time_unit is not None:
        notes.add(f"Read the times in {time_unit}, as their heading {heading!r} says.")
    elif not (times > np.floor(times)).any():
        notes.guess(
            "The times are all whole numbers, and were taken as seconds; if they are milliseconds "
            "or samples, pass time_unit=."
        )
    return ticks_per_second(time_unit, None)
