"""From a file and the reading options to a binary matrix."""

import argparse
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from skising._cli.console import in_command_terms
from skising._cli.options import integer_from, split_commas
from skising._cli.spike_input import binned, merged_spikes_note
from skising._warnings import abridged, collect_warnings

if TYPE_CHECKING:
    from skising.io.tables._table import TableOptions

DEFAULT_BIN_SIZE = 0.02
_SHARED_OPTIONS = ("columns", "groups", "variable", "axes", "header", "decimal", "encoding")
_MATRIX_OPTIONS = ("exclude", "missing_values", "blanks", "pivot")
_SPIKE_OPTIONS = (
    *("bin_size", "units", "labels", "time_unit", "sampling_rate"),
    *("t_start", "t_stop", "window", "keep_silences"),
)
_UNITS_LISTED = 20


@dataclass(frozen=True, eq=False)
class Recording:
    """What was read, with notes on how."""

    source: str
    data: Any
    groups: Any
    names: list[str]
    notes: list[str]
    is_kept: Any = None
    """Which of the file's rows are left, if some were dropped for their missing entries."""

    @property
    def frame(self) -> Any:
        """The data with their names, so that models and their warnings know the units."""
        import pandas as pd

        return pd.DataFrame(self.data, columns=self.names, copy=False)

    def description(self) -> list[str]:
        n_rows, n_units = self.data.shape
        groups = "" if self.groups is None else f", in {len(set(self.groups)):,} groups"
        return [f"{self.source}: {n_rows:,} rows of {n_units:,} units{groups}.", *self.notes]

    def select(self, rows: Any, note: str) -> "Recording":
        groups = None if self.groups is None else self.groups[rows]
        return replace(self, data=self.data[rows], groups=groups, notes=[*self.notes, note])


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading a matrix or a table").add_argument
    add("--columns", nargs="+", metavar="NAME", help="columns to use, by name or 0-based position")
    add("--exclude", nargs="+", metavar="NAME", help="columns to leave out")
    add("--groups", metavar="NAME", help="column or variable with each row's trial or subject")
    add("--variable", metavar="NAME", help="array, struct, R object or spreadsheet sheet")
    add("--axes", metavar="ORDER", help="such as units,bins or trials,units,bins")
    add("--header", choices=("yes", "no"), help="whether the first row holds names")
    add("--encoding", metavar="NAME", help="of text that is neither Unicode nor Windows-1252")
    add(
        "--decimal", choices=(".", ","), metavar="MARK", help="a point or a comma, if 1,234 is open"
    )
    add("--pivot", nargs="+", metavar="NAME", help="columns of person, item and answer")
    add("--blanks", choices=("missing", "inactive"), help="what a blank cell means")
    add("--missing-values", nargs="+", metavar="CODE", help="more codes for a missing entry")
    add(
        "--missing",
        choices=("error", "marginalize", "drop"),
        default="error",
        help="refuse missing entries (default), use each row's observed ones, or drop their rows",
    )
    add("--binarize", type=float, metavar="THRESHOLD", help="values above this are active")

    add = parser.add_argument_group("reading spike times").add_argument
    add("--bin-size", type=float, metavar="SECONDS", help=f"default: {DEFAULT_BIN_SIZE}")
    add("--units", nargs="+", metavar="ID", help="units to use")
    add("--labels", nargs="+", metavar="LABEL", help="the sorter's labels to keep, such as good")
    add("--time-unit", choices=("s", "ms", "us", "samples"), help="unit of the stored times")
    add("--sampling-rate", type=float, metavar="HZ", help="for times in samples")
    add("--t-start", type=float, metavar="SECONDS", help="start of the first bin")
    add("--t-stop", type=float, metavar="SECONDS", help="end of the last bin")
    add("--window", nargs=2, type=float, metavar="SECONDS", help="start and stop of every trial")
    add("--keep-silences", action="store_true", default=None, help="bin a long lead-in or gap too")

    add = parser.add_argument_group("choosing units").add_argument
    add("--n-units", type=integer_from(1), metavar="N", help="keep the N most active units")
    add("--min-rate", type=_share, metavar="SHARE", help="keep units active in this share of rows")


def read_recording(arguments: argparse.Namespace, not_units: Sequence[str] = ()) -> Recording:
    """Read the file that the arguments name, or make the synthetic recording if there is none."""
    if arguments.file is None:
        options = (*_SHARED_OPTIONS, *_MATRIX_OPTIONS, *_SPIKE_OPTIONS)
        _refuse_options(arguments, options, "without a file")
        return _with_chosen_units(_synthetic_recording(), arguments)
    if holds_moments(arguments):
        raise ValueError(
            f"{arguments.file} holds the moments that ACE reads, and no rows to hold out or to "
            "resample. Fit a model to them with skising fit."
        )
    with collect_warnings() as warnings:
        is_spikes = _holds_spikes(arguments)
        recording = _read_spikes(arguments) if is_spikes else _read_matrix(arguments, not_units)
    unsaid = [str(w) for w in warnings if not any(note in str(w) for note in recording.notes)]
    notes = [in_command_terms(note) for note in dict.fromkeys(recording.notes + unsaid)]
    return _handle_missing(replace(recording, notes=notes), arguments.missing)


def holds_moments(arguments: argparse.Namespace) -> bool:
    """Whether the file is one of ACE's .p files."""
    from skising.io import _dispatch

    if not Path(arguments.file).exists():
        raise FileNotFoundError(f"{arguments.file} does not exist.")
    is_guided = _given(arguments, ("columns", "axes", "variable"))
    return not is_guided and _dispatch.holds_moments(arguments.file, table_options(arguments))


def refuse_row_options(arguments: argparse.Namespace) -> None:
    """Stop if an option is given that only a file of rows or spikes could follow."""
    options = ("groups", "binarize", "n_units", "min_rate", *_MATRIX_OPTIONS, *_SPIKE_OPTIONS)
    _refuse_options(arguments, options, "with moments")


def _holds_spikes(arguments: argparse.Namespace) -> bool:
    from skising.io._dispatch import holds_spike_times

    if _given(arguments, _SPIKE_OPTIONS):
        return True
    names_bins = arguments.axes is not None and not _are_cell_axes(arguments.axes)
    if _given(arguments, _MATRIX_OPTIONS) or names_bins:
        return False
    return holds_spike_times(arguments.file, table_options(arguments))


def _are_cell_axes(axes: str) -> bool:
    from skising.io.spikes._families import parse_cell_axes

    try:
        return bool(parse_cell_axes(axes))
    except ValueError:
        return False


def table_options(arguments: argparse.Namespace) -> "TableOptions":
    from skising.io.tables._table import TableOptions

    header = "auto" if arguments.header is None else arguments.header == "yes"
    return TableOptions(arguments.variable, header, arguments.decimal, arguments.encoding)


def _shared_options(arguments: argparse.Namespace) -> dict[str, Any]:
    options = {name: getattr(arguments, name) for name in _SHARED_OPTIONS}
    header = table_options(arguments).header
    return options | {"columns": split_commas(arguments.columns), "header": header}


def _with_chosen_units(recording: Recording, arguments: argparse.Namespace) -> Recording:
    """Apply --n-units and --min-rate once, so that every fold and model has the same units."""
    if arguments.n_units is None and arguments.min_rate is None:
        return recording
    from skising.preprocessing import UnitSelector

    selector = UnitSelector(
        n_units=arguments.n_units,
        min_rate=arguments.min_rate or 0.0,
        binarize="auto" if arguments.binarize is None else arguments.binarize,
    )
    kept = selector.fit(recording.data).get_support(indices=True)
    names, rates = [recording.names[unit] for unit in kept], selector.rates_[kept]
    note = (
        f"Kept the {len(kept):,} most active of {len(recording.names):,} units, each active in "
        f"{rates.min():.3g} to {rates.max():.3g} of the rows: {abridged(names, _UNITS_LISTED)}."
    )
    data = np.ascontiguousarray(recording.data[:, kept])
    return replace(recording, data=data, names=names, notes=[*recording.notes, note])


def _share(text: str) -> float:
    with suppress(ValueError):
        if 0 <= float(text) <= 1:
            return float(text)
    raise argparse.ArgumentTypeError(
        f"expected a share of the rows from 0 to 1, which is Hz times --bin-size: {text!r}"
    )


def _synthetic_recording() -> Recording:
    from skising.datasets import make_spike_trains

    spikes = make_spike_trains(20, n_trials=100, rate=0.08, shared_input=1.1, random_state=0)
    names = list(map(str, spikes.feature_names))
    return Recording("Synthetic spike trains", spikes.data, spikes.groups, names, [])


def _read_matrix(arguments: argparse.Namespace, not_units: Sequence[str]) -> Recording:
    from skising.io import read_binary

    exclude = split_commas(arguments.exclude) or []
    exclude += [name for name in not_units if name.casefold() not in map(str.casefold, exclude)]
    found = read_binary(
        arguments.file,
        exclude=exclude or None,
        missing_values=split_commas(arguments.missing_values),
        blanks=arguments.blanks or "auto",
        pivot=split_commas(arguments.pivot),
        **_shared_options(arguments),
    )
    path, names = Path(arguments.file), list(map(str, found.feature_names))
    notes = found.notes + ([f"Axes: {arguments.axes}."] if arguments.axes else [])
    recording = Recording(path.name, found.data, found.groups, names, notes)
    return _with_chosen_units(recording, arguments)


def _read_spikes(arguments: argparse.Namespace) -> Recording:
    from skising.io import read_spikes

    _refuse_options(arguments, (*_MATRIX_OPTIONS, "binarize"), "with spike times")
    if arguments.axes is not None and not _are_cell_axes(arguments.axes):
        _refuse_options(arguments, ("axes",), "with spike times, but for cells of units and trials")
    spikes = read_spikes(
        arguments.file,
        units=split_commas(arguments.units),
        labels=split_commas(arguments.labels),
        window=arguments.window,
        time_unit=arguments.time_unit,
        sampling_rate=arguments.sampling_rate,
        **_shared_options(arguments),
    )
    size = DEFAULT_BIN_SIZE if arguments.bin_size is None else arguments.bin_size
    names, n_spikes = list(map(str, spikes)), sum(map(len, spikes.values()))
    notes = [
        *spikes.notes,
        f"Used units {abridged(names, _UNITS_LISTED)}, with {n_spikes:,} spikes.",
        f"A unit is active in a bin of {size:g} s (--bin-size) if it spikes at least once.",
    ]
    counts, groups = binned(spikes, size, arguments, notes)
    recording = Recording(
        Path(arguments.file).name, (counts > 0).view(np.int8), groups, names, notes
    )
    recording = _with_chosen_units(recording, arguments)
    is_kept = np.isin(names, recording.names)
    trains = list(compress(spikes.values(), is_kept))
    note = merged_spikes_note(trains, counts.sum(axis=0)[is_kept].sum(), recording.data.sum(), size)
    return replace(recording, notes=[*recording.notes, note]) if note else recording


def _handle_missing(recording: Recording, policy: str) -> Recording:
    data = recording.data
    if data.dtype.kind != "f" or not (incomplete := np.isnan(data).any(axis=1)).any():
        return recording
    found = f"{incomplete.sum():,} of {len(data):,} rows have missing entries"
    if policy == "marginalize":
        note = f"{found}; each is fitted and scored by its observed entries."
        return replace(recording, notes=[*recording.notes, note])
    if policy == "error" or incomplete.all():
        raise ValueError(
            f"{found}. Pass --missing marginalize to use their observed entries"
            f"{'.' if incomplete.all() else ', or --missing drop to leave those rows out.'}"
        )
    complete = recording.select(~incomplete, f"{found}, and were dropped.")
    return replace(complete, is_kept=~incomplete)


def _given(arguments: argparse.Namespace, options: tuple[str, ...]) -> list[str]:
    return [f"--{o.replace('_', '-')}" for o in options if getattr(arguments, o) is not None]


def _refuse_options(arguments: argparse.Namespace, options: tuple[str, ...], when: str) -> None:
    if given := _given(arguments, options):
        raise ValueError(f"{', '.join(given)} cannot be used {when}.")
