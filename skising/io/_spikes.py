"""Reading spike times from any supported source."""

import os
from collections.abc import Hashable, Iterable, Sequence
from copy import copy
from pathlib import Path
from typing import Any, NamedTuple

from skising._warnings import abridged
from skising.io._dispatch import open_content, whole_source
from skising.io._formats import detect_format
from skising.io._report import Notes, reading
from skising.io._selection import Column, Columns, as_list
from skising.io.arrays._containers import Container
from skising.io.spikes._families import parse_cell_axes
from skising.io.spikes._kilosort import read_kilosort
from skising.io.spikes._neuroscope import neuroscope_files, read_neuroscope
from skising.io.spikes._nwb import read_nwb
from skising.io.spikes._objects import as_spike_trains, converted, is_table_of_spikes
from skising.io.spikes._padded import rows_of_units
from skising.io.spikes._shapes import find_spikes
from skising.io.spikes._sorting import Request, spike_trains
from skising.io.spikes._table import table_spikes
from skising.io.spikes._time import check_window, ticks_per_second
from skising.io.spikes._trains import SpikeTrains
from skising.io.tables._table import TableOptions, frame_table, laid_out


class _Layout(NamedTuple):
    """The options that say where the spikes are in a table or a container."""

    columns: Columns | None
    groups: Column | None
    axes: list[str] | None


def read_spikes(
    path: Any,
    *,
    units: Iterable[Hashable] | Hashable | None = None,
    labels: Iterable[str] | str | None = None,
    columns: Columns | None = None,
    groups: Column | None = None,
    window: tuple[float, float] | None = None,
    axes: str | Sequence[str] | None = None,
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
        A folder of Kilosort, Phy, NeuroScope or the IBL; an NWB file (which needs ``pynwb``); a
        MATLAB, HDF5, NumPy or R file; or a table with a row for each spike, or a row or a column
        for each unit. Also a data frame, a list or a dictionary of arrays, ``neo.SpikeTrain``
        objects or a ``pynapple.TsGroup``.
    units : id or list of ids, default=None
        The units to read, in the order wanted. From an NWB file, no others are loaded.
    labels : str or list of str, default=None
        Keep only the units so labelled, such as ``"good"``, where the source has labels.
    columns : list of str or int, default=None
        The column or array of units, then that of times; with three, the first two make the id, as
        a channel and a unit do. By default their headings or values decide.
    groups : str or int, default=None
        The column or array with each spike's trial. By default, one that is named so.
    window : (float, float), default=None
        The start and stop of every trial in seconds, for times that count from each trial. By
        default, round numbers just beyond the first and the last spike.
    axes : str or sequence of str, default=None
        What the indices of a cell array count, such as ``"units,trials"`` or ``"channels,units"``.
    time_unit : {"s", "ms", "us", "samples"}, default=None
        The unit of the stored times. By default, what the source states (as in a heading
        ``time_ms``), or else seconds.
    sampling_rate : float, default=None
        Samples a second, for times in samples. It overrides the rate in ``params.py``.
    variable : str, default=None
        The array, struct or group that holds the spikes; a sheet; or an NWB table of units.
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
        were observed) and ``trials`` are None unless the source has them. Trials with clocks of
        their own are laid end to end, and `skising.preprocessing.split_trials` parts them again.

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
    options = TableOptions(variable, header, decimal, encoding).checked()
    layout = _Layout(columns, groups, None if axes is None else parse_cell_axes(axes))
    limits = None if window is None else check_window(window)
    request = Request(units, labels, ticks_per_second(time_unit, sampling_rate), limits)
    if isinstance(path, str | os.PathLike):
        path = whole_source(Path(path).expanduser())
        with reading(path) as notes:
            trains = _from_file(path, options, layout, request, notes)
    else:
        notes = Notes()
        _refuse_unused("spikes in memory", variable=variable, axes=axes)
        if is_table_of_spikes(path):
            table = frame_table(path, options, notes)
            trains = table_spikes(table, columns, groups, decimal, request, notes)
        else:
            unused = {"labels": labels, "decimal": decimal, "window": window, **layout._asdict()}
            _refuse_unused("spike trains in memory", **unused)
            trains = copy(as_spike_trains(path, request.ticks, notes, units))
        notes.warn()
    trains.notes = notes.sentences
    return trains


def _from_file(
    path: Path, options: TableOptions, layout: _Layout, request: Request, notes: Notes
) -> SpikeTrains:
    unused = {"decimal": options.decimal, "window": request.window, **layout._asdict()}
    if (path / "spike_times.npy").is_file():
        _refuse_unused("a Kilosort folder", variable=options.variable, **unused)
        return read_kilosort(path, request, notes)
    if files := neuroscope_files(path):
        _refuse_unused("NeuroScope's files", variable=options.variable, **unused)
        return spike_trains(read_neuroscope(files, request.ticks is None, notes), request, notes)
    if (file_format := detect_format(path)) == "nwb":
        _refuse_unused("an NWB file", **unused)
        return converted(read_nwb(path, options.variable, request, notes), request.ticks)
    with open_content(path, file_format, options, notes) as content:
        if isinstance(content, Container):
            return _from_arrays(path, content, options.variable, layout, request, notes)
    _refuse_unused("a table", axes=layout.axes)
    if layout.columns is None and (sorting := rows_of_units(content, options.decimal, notes)):
        _refuse_unused("a line for each unit", groups=layout.groups)
        return spike_trains(sorting, request, notes)
    table = laid_out(content, options.header, notes)
    return table_spikes(table, layout.columns, layout.groups, options.decimal, request, notes)


def _from_arrays(
    path: Path,
    container: Container,
    variable: str | None,
    layout: _Layout,
    request: Request,
    notes: Notes,
) -> SpikeTrains:
    variables = container.variables(is_deep=True)
    found = find_spikes(variables, variable, as_list(layout.columns), layout.axes, layout.groups)
    if len(found) > 1:
        choices = abridged([repr(entry.name) for entry in found], 20)
        raise ValueError(f"Several arrays could be spike times. Pass variable= one of: {choices}.")
    if not found and path.is_dir():
        inner = sorted({str(p.parent) for p in path.glob("*/**/*spike*times*.npy")})
        hint = f"Try {abridged(inner)}." if inner else "Give the output folder of a spike sorter."
        raise ValueError(f"There is no spike_times.npy, spikes.times.npy or .res file. {hint}")
    if not found:
        listed = abridged([f"{name!r} {array.shape}" for name, array in variables.items()], 20)
        raise ValueError(
            f"Found no spike times among: {listed}. Name their array with variable=, or the arrays "
            "of units and times with columns=. For a raster, use read_binary."
        )
    notes.extend(found[0].notes)
    return spike_trains(found[0].sorting, request, notes)


def _refuse_unused(source: str, **options: object) -> None:
    for name, value in options.items():
        if value is not None:
            raise ValueError(f"{name}= does not apply to {source}; units= chooses units by id.")
