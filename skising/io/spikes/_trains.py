"""The spike times of a population."""

import re
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from skising._values import FloatArray
from skising._warnings import abridged
from skising.io._selection import as_list
from skising.io.spikes._time import as_seconds, check_intervals, check_time, merge


class SpikeTrains(Mapping[Hashable, FloatArray]):
    """A mapping from each unit's id to its sorted spike times in seconds.

    Parameters
    ----------
    times : mapping from id to array-like
        Spike times in seconds, in any order.
    intervals : array-like of shape (n_intervals, 2), default=None
        The starts and stops of the stretches in which every unit was recorded.
    trials : array-like of shape (n_trials, 2), default=None
        The starts and stops of trials.
    origin : float, default=0.0
        The time in the whole recording from which all these times count.

    Attributes
    ----------
    intervals : ndarray of shape (n_intervals, 2) or None
        Sorted and merged. No bin is ever placed outside them.
    trials : ndarray of shape (n_trials, 2) or None
        As given.
    origin : float
        As given; `split_trials` sets it to each trial's event or start.
    notes : list of str
        What `read_spikes` guessed, used and left out.

    Examples
    --------
    >>> from skising.io import SpikeTrains
    >>> spikes = SpikeTrains({"a": [0.7, 0.1], "b": []}, intervals=[(0, 1)])
    >>> spikes
    SpikeTrains(2 units, 2 spikes, 1 intervals)
    >>> spikes["a"]
    array([0.1, 0.7])
    """

    def __init__(
        self,
        times: Mapping[Any, ArrayLike],
        *,
        intervals: ArrayLike | None = None,
        trials: ArrayLike | None = None,
        origin: float = 0.0,
    ) -> None:
        self._times = {_plain(unit): _checked_train(times[unit], unit) for unit in times}
        if not self._times:
            raise ValueError("There are no units.")
        self.intervals = (
            None if intervals is None else merge(check_intervals(intervals, "intervals"))
        )
        self.trials = None if trials is None else check_intervals(trials, "trials")
        self.origin = check_time(origin, "origin")
        self.notes: list[str] = []
        # Set once the source or the user has stated the unit, so that it is never applied twice.
        self._is_converted = False

    def __getitem__(self, unit: Hashable) -> FloatArray:
        return self._times[unit]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._times)

    def __len__(self) -> int:
        return len(self._times)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, SpikeTrains):
            return NotImplemented
        return list(self) == list(other) and all(
            np.array_equal(mine, theirs)
            for mine, theirs in zip(self._state(), other._state(), strict=True)
        )

    def __repr__(self) -> str:
        sizes = {"units": len(self), "spikes": sum(map(len, self.values()))}
        for name, pairs in (("intervals", self.intervals), ("trials", self.trials)):
            if pairs is not None:
                sizes[name] = len(pairs)
        return f"SpikeTrains({', '.join(f'{n:,} {name}' for name, n in sizes.items())})"

    def _state(self) -> list[Any]:
        return [self.intervals, self.trials, self.origin, *self.values()]


def group_by_unit(units: NDArray[Any], times: NDArray[Any]) -> dict[Any, NDArray[Any]]:
    """Split one list of spikes by unit, with ids in natural order: u2 before u10."""
    import pandas as pd

    codes, ids = pd.factorize(units)
    parts = np.split(times[np.argsort(codes, kind="stable")], np.cumsum(np.bincount(codes))[:-1])
    trains = dict(zip(ids.tolist(), parts, strict=False))
    return {unit: trains[unit] for unit in sorted(trains, key=_natural_key)}


def find_units(wanted: Any, ids: Sequence[Any]) -> list[Any]:
    """Return the ids that the user chose, in that order. "6" and 6.0 both find 6."""
    if wanted is None:
        return list(ids)
    known = {unit: unit for unit in ids} | {str(unit): unit for unit in ids}
    found = []
    for unit in as_list(wanted):
        if isinstance(unit, str) and unit not in known:
            with suppress(ValueError):
                unit = float(unit)
        if not isinstance(unit, Hashable) or unit not in known:
            raise ValueError(f"There is no unit {unit!r}. The ids are {abridged(ids, 20)}.")
        found.append(known[unit])
    if not found or len(set(found)) < len(found):
        raise ValueError("units= must list at least one id, and none twice.")
    return found


def with_labels(ids: Iterable[Any], label_of: Mapping[Any, str], labels: Any) -> list[Any]:
    """Return the ids whose label is among those wanted, in any letter case."""
    wanted = {str(label).casefold() for label in as_list(labels)}
    kept = [unit for unit in ids if label_of[unit].casefold() in wanted]
    if not kept:
        present = sorted(set(label_of.values()))
        raise ValueError(f"No unit has a label in {sorted(wanted)}. The labels are {present}.")
    return kept


def _plain(unit: Any) -> Hashable:
    return unit.item() if isinstance(unit, np.generic) else unit


def _natural_key(unit: Any) -> Any:
    if not isinstance(unit, str):
        return unit
    return re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), unit), unit


def _checked_train(times: ArrayLike, unit: object) -> FloatArray:
    train = as_seconds(times, f"The spike times of unit {unit!r}")
    if train.ndim == 0 or train.size not in (0, max(train.shape)):
        raise ValueError(
            f"The spike times of unit {unit!r} must be a one-dimensional array; got shape "
            f"{train.shape}."
        )
    train = train.ravel()
    train.sort()
    return train
