"""Spike times from lists, dictionaries, neo and pynapple. Neither package is imported."""

from collections.abc import Iterable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from skising._values import FloatArray
from skising.io._report import Notes
from skising.io.spikes._time import as_seconds, check_intervals, duration, intersect, merge
from skising.io.spikes._trains import SpikeTrains, find_units

_EXPECTED = (
    "Spikes must be a list of arrays of times (one a unit), a mapping from unit to times, neo "
    "spike trains or a pynapple TsGroup"
)


def as_spike_trains(
    spikes: Any, ticks: float | None, notes: Notes, units: Any = None
) -> SpikeTrains:
    """Return any population of spike trains in seconds, given the user's ticks per second."""
    if isinstance(spikes, SpikeTrains) and units is None:
        return converted(spikes, ticks)
    times = _times_by_unit(spikes)
    times = {unit: times[unit] for unit in find_units(units, list(times))}
    if isinstance(spikes, SpikeTrains):
        trains = SpikeTrains(
            times, intervals=spikes.intervals, trials=spikes.trials, origin=spikes.origin
        )
        trains._is_converted = spikes._is_converted
        return converted(trains, ticks)
    owners = [spikes] if hasattr(spikes, "time_support") else times.values()
    supports = [support for support in map(_time_support, owners) if support is not None]
    trains = SpikeTrains(times, intervals=common_intervals(supports, notes))
    trains._is_converted = bool(supports) or any(hasattr(t, "rescale") for t in times.values())
    return converted(trains, ticks)


def converted(trains: SpikeTrains, ticks: float | None) -> SpikeTrains:
    """Divide all times by the ticks per second, if the user gave them."""
    if ticks is None or ticks == 1:
        return trains
    if trains._is_converted:
        raise ValueError(
            "These spike times carry their own unit, or were already converted to seconds. "
            "Leave out time_unit= and sampling_rate=."
        )
    scaled = SpikeTrains(
        {unit: times / ticks for unit, times in trains.items()},
        intervals=None if trains.intervals is None else trains.intervals / ticks,
        trials=None if trains.trials is None else trains.trials / ticks,
        origin=trains.origin / ticks,
    )
    scaled._is_converted = True
    return scaled


def common_intervals(supports: list[FloatArray], notes: Notes) -> FloatArray | None:
    """The time in which every unit was observed, since an unobserved unit is not a silent one."""
    if not supports:
        return None
    supports = [merge(support) for support in supports]
    common = reduce(intersect, supports)
    if not len(common):
        raise ValueError(
            "There is no time at which all units were observed. Choose units that were recorded "
            "together, with units= in read_spikes."
        )
    longest = max(map(duration, supports))
    if duration(common) < longest * (1 - 1e-9):
        notes.guess(
            f"The units were observed at different times, so only the {duration(common):g} s "
            f"common to all count as recorded, of up to {longest:g} s; choose fewer units to keep "
            "more."
        )
    return common


def is_one_train(item: Any) -> bool:
    """Whether `item` is the spike times of one unit, rather than a population."""
    if isinstance(item, Mapping):
        return False
    if hasattr(item, "time_support"):
        return True
    if getattr(item, "dtype", object) != object:  # noqa: E721
        return item.ndim <= 1 or 1 in item.shape
    return isinstance(item, Iterable) and all(map(np.isscalar, item))


def _times_by_unit(spikes: Any) -> dict[Any, Any]:
    spikes = getattr(spikes, "spiketrains", spikes)  # a neo Segment
    if isinstance(spikes, Mapping):
        return dict(spikes.items())
    if hasattr(spikes, "time_support") or (hasattr(spikes, "t_stop") and hasattr(spikes, "ndim")):
        return {0: spikes}
    if isinstance(spikes, str) or not hasattr(spikes, "__len__") or hasattr(spikes, "columns"):
        raise ValueError(f"{_EXPECTED}; got {type(spikes).__name__}. read_spikes reads files.")
    if hasattr(spikes, "to_dict") and not is_one_train(spikes):  # a pandas Series of arrays
        return dict(spikes.to_dict())
    if isinstance(spikes, np.ndarray) and spikes.dtype == object:
        spikes = spikes.ravel() if spikes.size == max(spikes.shape) else spikes
    elif getattr(spikes, "ndim", 1) > 1:
        raise ValueError(
            f"{_EXPECTED}; got an array of shape {spikes.shape}. If each row holds the times of "
            "one unit, pass list(array)."
        )
    trains = list(spikes)
    if trains and np.isscalar(trains[0]):
        raise ValueError(f"{_EXPECTED}; got bare numbers. For a single unit, pass [times].")
    names = [getattr(train, "name", None) for train in trains]
    if all(isinstance(name, str) for name in names) and len(set(names)) == len(names):
        return dict(zip(names, trains, strict=True))
    return dict(enumerate(trains))


def _time_support(owner: Any) -> FloatArray | None:
    if hasattr(owner, "time_support"):
        # pynapple gives a train with no spikes no support.
        support = check_intervals(owner.time_support.values, "time_support")
        return support if len(support) else None
    if hasattr(owner, "t_stop"):
        return as_seconds([owner.t_start, owner.t_stop], "t_start and t_stop").reshape(1, 2)
    return None
