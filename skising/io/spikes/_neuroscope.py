"""The .res, .clu and .xml files of NeuroScope and Klusters."""

import re
import warnings
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from skising._options import check_number
from skising._warnings import abridged
from skising.io._formats import read_inflated
from skising.io._report import Notes, parsing
from skising.io.spikes._sorting import Levels, Sorting
from skising.io.tables._text import read_lines

_NAME = re.compile(r"(?P<base>.+?)(\.(?P<before>\d+))?\.(res|clu)(\.(?P<after>\d+))?")
_RESERVED = {0: "artefact", 1: "noise"}


def neuroscope_files(path: Path) -> list[Path]:
    """The .res files that a folder, an .xml file, or one shank's .res or .clu file stands for."""
    if path.is_dir() or path.suffix == ".xml":
        names = filter(None, (_NAME.fullmatch(p.name) for p in _folder(path).glob("*.res*")))
        files = [_folder(path) / n[0] for n in names if path.is_dir() or n["base"] == path.stem]
        return sorted(files, key=_shank)
    if _NAME.fullmatch(path.name) and _twin(path, "res").exists() and _twin(path, "clu").exists():
        return [_twin(path, "res")]
    return []


def read_neuroscope(files: list[Path], needs_rate: bool, notes: Notes) -> Sorting:
    """Read every shank. With several, an id is the shank and the cluster, as in 3_2."""
    bases = sorted(
        {name["base"] for name in filter(None, (_NAME.fullmatch(p.name) for p in files))}
    )
    if len(bases) > 1:
        raise ValueError(f"There are several recordings: {abridged(bases)}. Give one's .xml file.")
    samples, clusters = [], []
    for path in files:
        if not (twin := _twin(path, "clu")).is_file():
            raise ValueError(f"{path.name} has no {twin.name} beside it. Sort its spikes first.")
        samples.append(_integers(path))
        clusters.append(_integers(twin)[1:])  # The first line counts the clusters.
        if len(samples[-1]) != len(clusters[-1]):
            raise ValueError(
                f"{path.name} has {len(samples[-1]):,} spike times, but {twin.name} has "
                f"{len(clusters[-1]):,} cluster ids after its first line."
            )
    shanks = np.repeat([_shank(path) for path in files], [len(times) for times in samples])
    units = Levels.of(*[shanks] * (len(files) > 1), np.concatenate(clusters))
    labels = {u: _RESERVED.get(int(str(u).split("_")[-1]), "sorted") for u in units.ids}
    rate = _sampling_rate(files[0].with_name(f"{bases[0]}.xml")) if needs_rate else None
    if rate:
        notes.add(f"The spikes were sampled at {rate:g} Hz.")
    left_out = tuple(_RESERVED.values())
    return Sorting(np.concatenate(samples), units, ticks=rate, labels=labels, left_out=left_out)


def _folder(path: Path) -> Path:
    return path if path.is_dir() else path.parent


def _twin(path: Path, kind: str) -> Path:
    return path.with_name(re.sub(r"\.(res|clu)(?=(\.\d+)?$)", f".{kind}", path.name))


def _shank(path: Path) -> int:
    name = _NAME.fullmatch(path.name)
    return int((name and (name["after"] or name["before"])) or 0)


def _integers(path: Path) -> NDArray[np.int64]:
    lines = read_lines(path, Notes())
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # about an empty file
            numbers = np.loadtxt(lines, ndmin=2)
        if numbers.shape[1] == 1 and (np.abs(numbers) < 2**53).all() and not (numbers % 1).any():
            return numbers.ravel().astype(np.int64)
        problem = "it holds others"
    except ValueError as error:
        problem = str(error).rstrip(".")
    raise ValueError(f"{path.name} must hold one whole number a line, but {problem}.")


def _sampling_rate(path: Path) -> float:
    text = None
    if path.is_file():
        with parsing(f"XML file ({path.name})"):
            root = ElementTree.fromstring(read_inflated(path).strip())
            # The video and the field potentials have rates of their own.
            text = root.findtext("{*}acquisitionSystem/{*}samplingRate")
    try:
        return check_number(float(text or ""), "samplingRate", above=0)
    except ValueError:
        raise ValueError(
            f"There is no {path.name} with the acquisition system's samplingRate. Pass "
            "sampling_rate=, in Hz."
        ) from None
