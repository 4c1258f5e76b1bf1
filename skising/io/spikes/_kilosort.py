"""The output folders of Kilosort and Phy."""

import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skising._options import check_number
from skising._warnings import abridged
from skising.io._report import Notes
from skising.io.arrays._numpy import load_npy
from skising.io.spikes._trains import SpikeTrains, find_units, group_by_unit, with_labels
from skising.io.tables._table import read_table
from skising.io.tables._text import read_lines

# Curated labels come before those that Kilosort gave.
_LABEL_FILES = "cluster_group.tsv cluster_groups.csv cluster_info.tsv cluster_KSLabel.tsv"
_LABEL_COLUMNS = ("group", "kslabel")
_USUAL_LABELS = ("good", "mua", "noise", "unsorted")
_SAMPLE_RATE = re.compile(r"sample_rate\s*=([^#]*)")
_WRAPPED_NUMBER = re.compile(r"[\w.]*float\d*\((.*)\)")


def read_kilosort(
    folder: Path, units: Any, labels: Any, ticks: float | None, notes: Notes
) -> SpikeTrains:
    """Read the spikes of the chosen clusters."""
    if not (folder / "spike_times.npy").is_file():
        inner = [str(path.parent) for path in sorted(folder.glob("*/spike_times.npy"))]
        hint = f"Try {abridged(inner)}." if inner else "Give a Kilosort or Phy output folder."
        raise ValueError(f"There is no spike_times.npy. {hint}")
    samples = _load_vector(folder / "spike_times.npy")
    clusters = _load_clusters(folder, notes)
    if len(samples) != len(clusters):
        raise ValueError(
            f"There are {len(samples):,} spike times but {len(clusters):,} cluster ids, so the "
            "files come from different runs."
        )
    if ticks is None:
        if samples.dtype.kind == "f" and (samples > np.floor(samples)).any():
            raise ValueError("spike_times.npy holds fractions, not samples. Pass time_unit=.")
        ticks = _sample_rate(folder / "params.py")
    by_cluster = group_by_unit(clusters, samples)
    ids = _choose_clusters(folder, list(by_cluster), units, labels, notes)
    notes.add(f"Used {len(ids):,} of {len(by_cluster):,} clusters, sampled at {ticks:g} Hz.")
    trains = SpikeTrains({unit: by_cluster[unit].astype(np.float64) / ticks for unit in ids})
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


def _choose_clusters(
    folder: Path, present: list[int], units: Any, labels: Any, notes: Notes
) -> list[int]:
    ids = find_units(units, present)
    try:
        source, given = _read_labels(folder)
    except ValueError:
        if labels is None:
            return ids
        raise
    label_of = {unit: given.get(unit, "unsorted") for unit in ids}
    counts = Counter(label_of.values())
    notes.add(f"Labels in {source}: {', '.join(f'{n} {label}' for label, n in counts.items())}.")
    if labels is not None:
        kept = with_labels(ids, label_of, labels)
        if unusual := counts.keys() - {*_USUAL_LABELS, *(label_of[unit] for unit in kept)}:
            notes.guess(f"Left out the clusters labelled {sorted(unusual)}; labels= can add them.")
        return kept
    if counts["noise"] and units is None:
        notes.guess(f"Kept {counts['noise']} clusters labelled noise; labels='good' drops them.")
    return ids


def _read_labels(folder: Path) -> tuple[str, dict[Any, str]]:
    for name in _LABEL_FILES.split():
        path = folder / name
        if not path.is_file() or sum(1 for line in read_lines(path, Notes()) if line.strip()) < 2:
            continue
        try:
            table = read_table(path, Notes(), header=True)
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
        names = [column.casefold() for column in table.names]
        ids = table.numbers(next((names.index(n) for n in ("cluster_id", "id") if n in names), 0))
        for column in (names.index(heading) for heading in _LABEL_COLUMNS if heading in names):
            pairs = zip(ids.tolist(), table.labels(column), strict=True)
            if labelled := {unit: str(label).casefold() for unit, label in pairs if label != ""}:
                return name, labelled
    raise ValueError(
        "There are no labels to filter by: no cluster_group.tsv with a column headed group or "
        "KSLabel. Leave out labels=."
    )
