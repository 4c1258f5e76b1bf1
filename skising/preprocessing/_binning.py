"""Counting spikes in bins."""

from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from skising._values import FloatArray
from skising.io._report import Notes
from skising.io.spikes._objects import as_spike_trains
from skising.io.spikes._time import check_time, ticks_per_second
from skising.io.spikes._trains import SpikeTrains
from skising.preprocessing._bins import (
    TIME_UNIT_HINT,
    Bins,
    check_binned_size,
    chosen_stretches,
    lay_bins,
)
from skising.preprocessing._silences import note_silences

MOST_LOST = 0.1
"""The share of spikes that binning may lose before another bin size is suggested."""
_PARTIAL = "in a partial last bin"
_LONG_RECORDING, _DAY = 5000.0, 86_400.0
_IMPLAUSIBLE_RATE = 0.02
"""Spikes a second, averaged over units."""


@overload
def bin_spikes(
    spikes: Any, bin_size: float, *, return_times: Literal[False] = False, **options: Any
) -> NDArray[np.int32]: ...


@overload
def bin_spikes(
    spikes: Any, bin_size: float, *, return_times: Literal[True], **options: Any
) -> tuple[NDArray[np.int32], FloatArray]: ...


def bin_spikes(  # type: ignore[misc]
    spikes: Any,
    bin_size: float,
    *,
    t_start: float | None = None,
    t_stop: float | None = None,
    intervals: ArrayLike | None = None,
    time_unit: str | None = None,
    sampling_rate: float | None = None,
    return_times: bool = False,
) -> NDArray[np.int32] | tuple[NDArray[np.int32], FloatArray]:
    """Count each unit's spikes in bins of equal size.

    Bins are half-open, so a spike on an edge goes to the later one, even where floating point
    puts it a rounding error earlier. They start afresh in each recorded interval, never lie in a
    gap, and a partial last bin is dropped. One `DataWarning` counts the spikes left without a bin,
    and tells of a lead-in or a gap in which all units are silent for far longer than elsewhere.

    Parameters
    ----------
    spikes : mapping or list of arrays
        The result of `skising.io.read_spikes`, a list or a dictionary of arrays of times (one a
        unit), a data frame of units and times, ``neo.SpikeTrain`` objects or a
        ``pynapple.TsGroup``.
    bin_size : float
        In seconds, like the three limits below, whatever `time_unit` is.
    t_start, t_stop : float, default=None
        The range. By default, the recorded intervals if `spikes` has them; otherwise from 0
        through the bin of the last spike.
    intervals : array-like of shape (n_intervals, 2), default=None
        Bin only within these (start, stop) pairs, in order of time. They must not overlap.
    time_unit : {"s", "ms", "us", "samples"}, default=None
        The unit of the spike times. By default, their own if they have one, or else seconds.
    sampling_rate : float, default=None
        Samples a second, for times in samples.
    return_times : bool, default=False
        Whether to return the bins' times too.

    Returns
    -------
    counts : ndarray of shape (n_bins, n_units), dtype int32
        The columns follow the order of `spikes`. Models take ``counts > 0``.
    times : ndarray of shape (n_bins,)
        The start of each bin in seconds, if `return_times`.

    Examples
    --------
    >>> from skising.preprocessing import bin_spikes
    >>> bin_spikes([[0.05, 0.2, 0.21], [0.1]], 0.1, t_stop=0.3)
    array([[1, 0],
           [0, 1],
           [2, 0]], dtype=int32)
    """
    notes = Notes()
    size, ticks = check_bin_options(bin_size, time_unit, sampling_rate, notes)
    trains = as_spike_trains(spikes, ticks, notes)
    bins = lay_bins(trains, chosen_stretches(trains, t_start, t_stop, intervals, notes), size)
    counts = count_spikes([(trains, bins)], list(trains), notes, binary=False)
    if intervals is None:
        note_silences(trains, bins.stretches, t_start is not None, notes)
    notes.warn()
    return (counts, bins.starts()) if return_times else counts


def check_bin_options(
    bin_size: Any, time_unit: str | None, sampling_rate: float | None, notes: Notes
) -> tuple[float, float | None]:
    """Return the bin size in seconds, and the ticks per second of the spike times."""
    size = check_time(bin_size, "bin_size", above=0)
    ticks = ticks_per_second(time_unit, sampling_rate)
    if ticks not in (None, 1) and size >= 5:
        notes.guess(f"The bins last {size:g} s: bin_size is in seconds, whatever time_unit is.")
    return size, ticks


def count_spikes(
    parts: Sequence[tuple[SpikeTrains, Bins]],
    units: Sequence[Hashable],
    notes: Notes,
    *,
    binary: bool,
) -> NDArray[Any]:
    """Bin several trials into one matrix, end to end, and note the spikes that had no bin."""
    dtype = np.dtype(np.int8 if binary else np.int32)
    n_bins, size = sum(bins.total for _, bins in parts), parts[0][1].size
    if not n_bins:
        raise ValueError(
            f"No whole bin of {size:g} s fits in the recorded time, or no spike marks its end. "
            "bin_size, t_start and t_stop are in seconds, whatever time_unit is; check them, or "
            "pass t_stop."
        )
    check_binned_size(n_bins, len(units), dtype.itemsize, size)
    counts = np.zeros((n_bins, len(units)), dtype)
    dropped: Counter[str] = Counter()
    start = 0
    for trains, bins in parts:
        dropped.update(_fill(counts[start : start + bins.total], trains, units, bins, binary))
        start += bins.total
    n_spikes = sum(len(times) for trains, _ in parts for times in trains.values())
    _note_dropped(dropped, n_spikes, notes)
    if dropped[_PARTIAL] > MOST_LOST * n_spikes:
        length = np.median(np.concatenate([np.diff(bins.stretches).ravel() for _, bins in parts]))
        notes.guess(f"A bin_size= of {length / np.ceil(length / size):.10g} would fit the range.")
    if not any(trains._is_converted for trains, _ in parts):
        _note_implausible_rate(n_spikes, len(units), n_bins * size, notes)
    return counts


def _fill(
    counts: NDArray[Any], trains: SpikeTrains, units: Sequence[Hashable], bins: Bins, binary: bool
) -> dict[str, int]:
    """Write the spikes into `counts`, and return how many were dropped for each reason."""
    n_partial = n_outside = n_invalid = 0
    for column, unit in enumerate(units):
        times = trains[unit][np.isfinite(trains[unit])]
        rows, partial = bins.locate(times)
        if binary:
            counts[rows, column] = 1
        else:
            np.add.at(counts[:, column], rows, np.int32(1))
        n_partial += partial
        n_outside += len(times) - len(rows) - partial
        n_invalid += len(trains[unit]) - len(times)
    return {
        "outside the range or in a gap": n_outside,
        _PARTIAL: n_partial,
        "NaN or infinite": n_invalid,
    }


def _note_dropped(dropped: Counter[str], n_spikes: int, notes: Notes) -> None:
    if total := dropped.total():
        reasons = ", ".join(f"{n:,} {reason}" for reason, n in dropped.items() if n)
        notes.guess(
            f"Dropped {total:,} of {n_spikes:,} spikes: {reasons}. Bins are half-open and whole; "
            "to keep more, widen the range or make it a multiple of bin_size."
        )
        if total > 0.99 * n_spikes > 100:
            notes.guess(TIME_UNIT_HINT)


def _note_implausible_rate(n_spikes: int, n_units: int, seconds: float, notes: Notes) -> None:
    """Times read in too large a unit look like a very long recording of very quiet units."""
    is_long = seconds > _DAY or (seconds > _LONG_RECORDING and n_spikes > 100)
    if is_long and 0 < n_spikes < _IMPLAUSIBLE_RATE * seconds * n_units:
        notes.guess(f"There are only {n_spikes:,} spikes in {seconds:,.0f} s. {TIME_UNIT_HINT}")
