"""From a file and the reading options to a binary matrix."""

import argparse
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from skising._cli.console import in_command_terms
from skising._cli.options import split_commas
from skising._warnings import abridged, collect_warnings

DEFAULT_BIN_SIZE = 0.02
_MATRIX_OPTIONS = ("exclude", "groups", "variable", "axes", "header", "missing_values")
_SPIKE_OPTIONS = ("bin_size", "units", "labels", "time_unit", "sampling_rate", "t_start", "t_stop")
_UNITS_LISTED = 20


@dataclass(frozen=True, eq=False)
class Recording:
    """What was read, with notes on how."""

    source: str
    data: Any
    groups: Any
    names: list[str]
    notes: list[str]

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
    add("--variable", metavar="NAME", help="MATLAB variable, .npz key or spreadsheet sheet")
    add("--axes", metavar="ORDER", help="such as units,bins or trials,units,bins")
    add("--header", choices=("yes", "no"), help="whether the first row holds names")
    add("--encoding", metavar="NAME", help="of text that is neither Unicode nor Windows-1252")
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
    add("--labels", nargs="+", metavar="LABEL", help="Kilosort or Phy labels to keep, such as good")
    add("--time-unit", choices=("s", "ms", "us", "samples"), help="unit of a table's times")
    add("--sampling-rate", type=float, metavar="HZ", help="for times in samples")
    add("--t-start", type=float, metavar="SECONDS", help="start of the first bin")
    add("--t-stop", type=float, metavar="SECONDS", help="end of the last bin")


def read_recording(arguments: argparse.Namespace) -> Recording:
    """Read the file that the arguments name, or make the synthetic recording if there is none."""
    if arguments.file is None:
        _refuse_options(arguments, ("columns", *_MATRIX_OPTIONS, *_SPIKE_OPTIONS), "without a file")
        return _synthetic_recording()
    from skising.io._dispatch import holds_spike_times

    if not Path(arguments.file).exists():
        raise FileNotFoundError(f"{arguments.file} does not exist.")
    with collect_warnings() as warnings:
        has_spikes = _given(arguments, _SPIKE_OPTIONS) or (
            not _given(arguments, _MATRIX_OPTIONS)
            and holds_spike_times(arguments.file, arguments.encoding)
        )
        recording = _read_spikes(arguments) if has_spikes else _read_matrix(arguments)
    unsaid = [str(w) for w in warnings if not any(note in str(w) for note in recording.notes)]
    notes = [in_command_terms(note) for note in dict.fromkeys(recording.notes + unsaid)]
    return _handle_missing(replace(recording, notes=notes), arguments.missing)


def _synthetic_recording() -> Recording:
    from skising.datasets import make_spike_trains

    spikes = make_spike_trains(20, n_trials=100, rate=0.08, shared_input=1.1, random_state=0)
    names = list(map(str, spikes.feature_names))
    return Recording("Synthetic spike trains", spikes.data, spikes.groups, names, [])


def _read_matrix(arguments: argparse.Namespace) -> Recording:
    from skising.io import read_binary

    found = read_binary(
        arguments.file,
        columns=split_commas(arguments.columns),
        exclude=split_commas(arguments.exclude),
        groups=arguments.groups,
        variable=arguments.variable,
        axes=arguments.axes,
        header="auto" if arguments.header is None else arguments.header == "yes",
        missing_values=split_commas(arguments.missing_values),
        encoding=arguments.encoding,
    )
    names = list(map(str, found.feature_names))
    notes = [f"Axes: {arguments.axes}."] if arguments.axes else []
    return Recording(
        Path(arguments.file).name, found.data, found.groups, names, found.notes + notes
    )


def _read_spikes(arguments: argparse.Namespace) -> Recording:
    from skising.io import read_spikes
    from skising.preprocessing import bin_spikes

    _refuse_options(arguments, (*_MATRIX_OPTIONS, "binarize"), "with spike times")
    columns: Any = split_commas(arguments.columns)
    spikes = read_spikes(
        arguments.file,
        units=split_commas(arguments.units),
        labels=split_commas(arguments.labels),
        columns=columns,
        time_unit=arguments.time_unit,
        sampling_rate=arguments.sampling_rate,
        encoding=arguments.encoding,
    )
    bin_size = DEFAULT_BIN_SIZE if arguments.bin_size is None else arguments.bin_size
    counts: Any = bin_spikes(spikes, bin_size, t_start=arguments.t_start, t_stop=arguments.t_stop)
    active, names = (counts > 0).view(np.int8), list(map(str, spikes))
    notes = [
        *spikes.notes,
        f"Used units {abridged(names, _UNITS_LISTED)}.",
        f"A unit is active in a bin of {bin_size:g} s (--bin-size) if it spikes at least once.",
    ]
    return Recording(Path(arguments.file).name, active, None, names, notes)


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
    return recording.select(~incomplete, f"{found}, and were dropped.")


def _given(arguments: argparse.Namespace, options: tuple[str, ...]) -> list[str]:
    return [f"--{o.replace('_', '-')}" for o in options if getattr(arguments, o) is not None]


def _refuse_options(arguments: argparse.Namespace, options: tuple[str, ...], when: str) -> None:
    if given := _given(arguments, options):
        raise ValueError(f"{', '.join(given)} cannot be used {when}.")
