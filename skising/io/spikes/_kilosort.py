"""The output folders of Kilosort and Phy."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skising._options import check_number
from skising.io._report import Notes
from skising.io.arrays._numpy import load_npy
from skising.io.spikes._sorting import Levels, Request, Sorting, spike_trains
from skising.io.spikes._time import has_fractions
from skising.io.spikes._trains import SpikeTrains, by_either_id
from skising.io.tables._cells import Kind
from skising.io.tables._table import TableOptions, laid_out, read_cells
from skising.io.tables._text import read_lines

# Curated labels come before those that Kilosort gave.
_LABEL_FILES = "cluster_group.tsv cluster_groups.csv cluster_info.tsv cluster_KSLabel.tsv"
_LABEL_COLUMNS = ("group", "kslabel")
_SAMPLE_RATE = re.compile(r"sample_rate\s*=([^#]*)")
_WRAPPED_NUMBER = re.compile(r"[\w.]*float\d*\((.*)\)")


def read_kilosort(folder: Path, request: Request, notes: Notes) -> SpikeTrains:
    """Read the spikes of the chosen clusters."""
    samples = _load_vector(folder / "spike_times.npy")
    clusters = _load_clusters(folder, notes)
    if len(samples) != len(clusters):
        raise ValueError(
            f"There are {len(samples):,} spike times but {len(clusters):,} cluster ids, so the "
            "files come from different runs."
        )
    if request.ticks is None and has_fractions(samples):
        raise ValueError("spike_times.npy holds fractions, not samples. Pass time_unit=.")
    ticks = request.ticks or _sample_rate(folder / "params.py")
    sorting = Sorting(samples, Levels.of(clusters), ticks=ticks)
    present = sorting.units.ids
    try:
        labels = _read_labels(folder)
    except ValueError:
        if request.labels is not None:
            raise
        labels = {}
    ids = _original_ids(folder, present, notes)
    sorting.units = Levels(sorting.units.codes, ids)
    sorting.labels = {
        u: labels.get(c, "unsorted") for u, c in zip(ids, present, strict=True) if labels
    }
    request = request._replace(units=by_either_id(request.units, present, ids))
    trains = spike_trains(sorting, request, notes)
    notes.add(f"Used {len(trains):,} of {len(ids):,} clusters, sampled at {ticks:g} Hz.")
    trains._is_converted = True
    return trains


def _load_vector(path: Path) -> NDArray[Any]:
    array = load_npy(path)
    if array.dtype.kind not in "iuf" or array.size not in array.shape:
        raise ValueError(f"{path.name} must hold one number a spike; got shape {array.shape}.")
    return array.ravel()


def _load_clusters(folder: Path, notes: Notes) -> NDArray[np.int64]:
    path = folder / "spike_clusters.npy"
    if not path.is_file():
        path = folder / "spike_templates.npy"
        if not path.is_file():
            raise ValueError("There is neither spike_clusters.npy nor spike_templates.npy.")
        notes.add("Took the clusters from spike_templates.npy, as there is no spike_clusters.npy.")
    clusters = _load_vector(path)
    if not np.isfinite(clusters).all():
        raise ValueError(f"{path.name} holds NaN or infinity in place of cluster ids.")
    return clusters.astype(np.int64)


def _sample_rate(path: Path) -> float:
    """Find the rate by its text, since the file may hold code, or paths that are not Python."""
    lines = read_lines(path, Notes()) if path.is_file() else iter(())
    settings = [found[1].strip() for line in lines if (found := _SAMPLE_RATE.match(line.strip()))]
    try:
        wrapped = _WRAPPED_NUMBER.fullmatch(settings[-1])
        number = float((wrapped[1] if wrapped else settings[-1]).strip("'\";"))
        return check_number(number, "sample_rate", above=0)
    except (IndexError, ValueError):
        raise ValueError(
            "There is no params.py that sets sample_rate to a plain positive number. Pass "
            "sampling_rate=, in Hz."
        ) from None


def _read_labels(folder: Path) -> dict[float, str]:
    """For each cluster, the label given in Phy if there is one, or else Kilosort's."""
    columns = {name: _read_columns(folder / name) for name in _LABEL_FILES.split()}
    labels: dict[float, str] = {}
    for heading in _LABEL_COLUMNS:
        for column in (found.get(heading, {}) for found in columns.values()):
            for cluster, label in column.items():
                if labels.get(cluster, "unsorted") == "unsorted":
                    labels[cluster] = str(label).casefold()
    return labels


def _original_ids(folder: Path, clusters: list[int], notes: Notes) -> list[Any]:
    """The ids that SpikeInterface had, before it numbered the units from 0 for Phy."""
    id_of = _read_columns(folder / "cluster_si_unit_ids.tsv").get("si_unit_id", {})
    if not id_of or len(set(id_of.values())) < len(id_of):
        return clusters
    notes.add("Took the units' ids from cluster_si_unit_ids.tsv.")
    taken = set(map(str, id_of.values()))
    # A cluster that was split or merged in Phy has only its new number.
    return [id_of.get(k, f"phy_{k}" if str(k) in taken else k) for k in clusters]


def _read_columns(path: Path) -> dict[str, dict[float, Any]]:
    """Under each heading of one of Phy's tables, the entry of each cluster that has one."""
    if not path.is_file() or sum(1 for line in read_lines(path, Notes()) if line.strip()) < 2:
        return {}
    try:
        table = laid_out(read_cells(path, TableOptions(), Notes()), True, Notes())
    except ValueError as error:
        raise ValueError(f"{path.name}: {error}") from None
    names = [name.casefold() for name in table.names]
    key = next((names.index(name) for name in ("cluster_id", "id") if name in names), 0)
    columns = {}
    for column, name in enumerate(names):
        filled = replace(table, grid=table.grid.take(table.kinds(column) != Kind.BLANK))
        pairs = zip(filled.numbers(key).tolist(), filled.labels(column).tolist(), strict=True)
        columns[name] = dict(pairs)
    return columns
