"""The spike times of a population."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from copy import copy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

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
        # Whether the trials had clocks of their own, so that no bin may span two of them.
        self._is_end_to_end = False
        # Whether the last interval ends at the last spike only because nothing states an end.
        self._is_open_ended = False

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

    def _with(self, times: Mapping[Any, ArrayLike], ticks: float = 1) -> "SpikeTrains":
        """The same recording with other times, and with its limits divided by `ticks`."""
        trains = copy(self)
        trains._times, trains.notes = SpikeTrains(times)._times, []
        trains.intervals = None if self.intervals is None else self.intervals / ticks
        trains.trials = None if self.trials is None else self.trials / ticks
        trains.origin = self.origin / ticks
        return trains

    def _state(self) -> list[Any]:
        return [self.intervals, self.trials, self.origin, *self.values()]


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
        elif str(unit) in known:
            unit = unit if isinstance(unit, Hashable) and unit in known else str(unit)
        if not isinstance(unit, Hashable) or unit not in known:
            raise ValueError(f"There is no unit {unit!r}. The ids are {abridged(ids, 20)}.")
        found.append(known[unit])
    if not found or len(set(found)) < len(found):
        raise ValueError("units= must list at least one id, and none twice.")
    return found


def by_either_id(wanted: Any, numbers: Sequence[int], names: Sequence[Any]) -> Any:
    """Let a file's own numbers choose units that also have names, unless those are numbers too."""
    if wanted is None or any(str(name).isdecimal() for name in names):
        return wanted
    name_of = dict(zip(map(str, numbers), names, strict=True))
    return [name_of.get(str(unit), unit) for unit in as_list(wanted)]


def _plain(unit: Any) -> Hashable:
    return unit.item() if isinstance(unit, np.generic) else unit


def _checked_train(times: ArrayLike, unit: object) -> FloatArray:
    train = as_seconds(times, f"The spike times of unit {unit!r}")
    if train.ndim == 0 or train.size not in (0, max(train.shape)):
        raise ValueError(
            f"The spike times of unit {unit!r} must be a one-dimensional array; got shape "
            f"{train.shape}."
        )
    train = train[~np.ma.getmaskarray(times)] if np.ma.isMaskedArray(times) else train.ravel()
    train.sort()
    return train
