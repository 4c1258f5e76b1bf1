"""Spike times from lists, mappings, data frames, neo and pynapple. Neither is imported."""

from collections.abc import Iterable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from skising._values import FloatArray
from skising.io._report import Notes
from skising.io.spikes import _headings as headings
from skising.io.spikes._sorting import Levels, Request
from skising.io.spikes._table import table_spikes
from skising.io.spikes._time import (
    as_seconds,
    check_intervals,
    duration,
    has_fractions,
    intersect,
    is_regular,
    merge,
)
from skising.io.spikes._trains import SpikeTrains, find_units
from skising.io.tables._frames import frame_columns, is_frame
from skising.io.tables._table import TableOptions, frame_table

_EXPECTED = (
    "Spikes must be a list of arrays of times (one a unit), a mapping from unit to times, neo "
    "spike trains, a pynapple TsGroup or a data frame of units and times"
)


def as_spike_trains(
    spikes: Any, ticks: float | None, notes: Notes, units: Any = None
) -> SpikeTrains:
    """Return any population of spike trains in seconds, given the user's ticks per second."""
    if isinstance(spikes, SpikeTrains) and units is None:
        return converted(spikes, ticks)
    if is_table_of_spikes(spikes):
        table = frame_table(spikes, TableOptions(), notes)
        return table_spikes(table, None, None, None, Request(units, ticks=ticks), notes)
    times = _times_by_unit(spikes, notes)
    times = {unit: times[unit] for unit in find_units(units, list(times))}
    if isinstance(spikes, SpikeTrains):
        return converted(spikes._with(times), ticks)
    owners = [spikes] if hasattr(spikes, "time_support") else times.values()
    supports = [support for support in map(_time_support, owners) if support is not None]
    trains = SpikeTrains(times, intervals=common_intervals(supports, notes))
    trains._is_converted = bool(supports) or any(hasattr(t, "rescale") for t in times.values())
    return converted(trains, ticks)


def is_table_of_spikes(item: object) -> bool:
    """Whether `item` is a data frame with a time in each cell, rather than arrays of them."""
    return is_frame(item) and _nested_column(item) is None


def converted(trains: SpikeTrains, ticks: float | None) -> SpikeTrains:
    """Divide all times by the ticks per second, if the user gave them."""
    if ticks is None or ticks == 1:
        return trains
    if trains._is_converted:
        raise ValueError(
            "These spike times carry their own unit, or were already converted to seconds. "
            "Leave out time_unit= and sampling_rate=."
        )
    scaled = trains._with({unit: times / ticks for unit, times in trains.items()}, ticks)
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
    if is_frame(item):
        return False
    if hasattr(item, "ndim") and getattr(item, "dtype", object) != object:  # noqa: E721
        return item.ndim <= 1 or 1 in item.shape
    return isinstance(item, Iterable) and all(map(np.isscalar, item))


def _nested_column(frame: Any) -> dict[Any, Any] | None:
    """The times in a frame with a row for each unit, as NWB's units table gives."""
    columns = dict(frame_columns(frame.head(1)))
    nested = {
        name: name for name, entries in columns.items() if len(entries) and np.ndim(entries[0]) == 1
    }
    if len(chosen := headings.best_named(nested, headings.TIME, headings.SPIKE)) != 1:
        return None
    columns = dict(frame_columns(frame))
    plain = {name: name for name in columns if name not in nested}
    named = headings.best_named(plain, ["name"], headings.UNIT, ["id"])
    ids: Any = columns[named[0]].tolist() if named else []
    ids = ids if len(set(ids)) == len(frame) else getattr(frame, "index", range(len(frame)))
    return dict(zip(ids, columns[chosen[0]], strict=True))


def _time_series_units(series: Any, notes: Notes) -> dict[Any, Any]:
    """pynapple's Ts is one unit, as is a Tsd of amplitudes. A Tsd of ids is a whole TsGroup."""
    values = np.asarray(getattr(series, "d", [np.nan]))
    is_whole = (
        values.dtype.kind in "biuf" and np.isfinite(values).all() and not has_fractions(values)
    )
    is_sampled = len(values) > 4 and is_regular(series.t) and is_whole
    if values.ndim > 1 or is_sampled:
        raise ValueError(
            f"This {type(series).__name__} holds values in time, such as binned counts, not spike "
            "times. Pass the TsGroup; or, if these are counts, fit the model to their .values > 0."
        )
    if not is_whole or not len(values):
        return {0: series}
    notes.add("Took the values of the Tsd for the ids of its units.")
    units = Levels.of(values.astype(np.int64))
    return {unit: series.t[units.codes == code] for code, unit in enumerate(units.ids)}


def _times_by_unit(spikes: Any, notes: Notes) -> dict[Any, Any]:
    spikes = getattr(spikes, "spiketrains", spikes)  # a neo Segment
    if isinstance(spikes, Mapping):
        return dict(spikes.items())
    if is_frame(spikes):
        return _nested_column(spikes) or {}
    if hasattr(spikes, "time_support"):
        return _time_series_units(spikes, notes)
    if hasattr(spikes, "t_stop") and hasattr(spikes, "ndim"):
        return {0: spikes}
    if isinstance(spikes, str) or not hasattr(spikes, "__len__"):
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
