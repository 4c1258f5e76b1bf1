"""Half-open bins of one size, laid in stretches of time."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skising._values import FloatArray
from skising.io._report import Notes
from skising.io.spikes._time import (
    TRIMMED,
    check_intervals,
    check_time,
    intersect,
    positions_within,
    rounding_error,
)
from skising.io.spikes._trains import SpikeTrains

MAX_BINS = 50_000_000
"""Nearly 14 hours at 1 ms."""
MAX_BINNED_BYTES = 2**32

TIME_UNIT_HINT = (
    "If the times are in milliseconds or samples, pass time_unit='ms', or time_unit='samples' with "
    "sampling_rate=; if they count from a distant origin, pass t_start=."
)


class Bins(NamedTuple):
    """In each stretch, bins run from its start, and a partial last one is dropped."""

    stretches: FloatArray
    """Sorted and disjoint (start, stop) pairs."""
    counts: FloatArray
    """The whole bins of each stretch: floats, as there may be too many for an integer."""
    size: float
    origin: float

    @property
    def total(self) -> int:
        """The number of bins."""
        return int(self.counts.sum())

    def starts(self) -> FloatArray:
        """The left edge of each bin."""
        counts = self.counts.astype(np.intp)
        first = np.repeat(self.stretches[:, 0], counts)
        return np.asarray(first + positions_within(counts) * self.size)

    def locate(self, times: FloatArray) -> tuple[NDArray[np.intp], int]:
        """The bin of each sorted, finite time that has one, and how many are in a partial bin."""
        if not len(self.stretches):
            return np.empty(0, np.intp), 0
        starts, stops = self.stretches.T
        times = times + _slack(self.stretches, self.origin, self.size)
        times = times[np.searchsorted(times, starts[0]) : np.searchsorted(times, stops[-1])]
        stretch = np.searchsorted(starts, times, side="right") - 1
        position = np.floor((times - starts[stretch]) / self.size)
        has_bin = position < self.counts[stretch]
        first_bin = np.cumsum(self.counts) - self.counts
        n_partial = np.count_nonzero(~has_bin & (times < stops[stretch]))
        return (first_bin[stretch] + position)[has_bin].astype(np.intp), int(n_partial)


def lay_bins(trains: SpikeTrains, stretches: FloatArray, size: float) -> Bins:
    """Fill the stretches with bins. One with no end runs through the bin of the last spike."""
    stretches = stretches.copy()
    is_open = np.isinf(stretches[:, 1])
    stretches[is_open, 1] = last_spike(trains) if is_open.any() else 0
    slack = _slack(stretches, trains.origin, size)
    with np.errstate(over="ignore"):
        lengths = np.diff(stretches).ravel() + slack + ~is_open * min(TRIMMED, size / 100)
        counts = np.clip(np.floor(lengths / size) + is_open, 0, 1e30)
    stretches[is_open, 1] = stretches[is_open, 0] + counts[is_open] * size
    return Bins(stretches, counts, size, trains.origin)


def chosen_stretches(
    trains: SpikeTrains, t_start: Any, t_stop: Any, intervals: Any, notes: Notes
) -> FloatArray:
    """The recorded time within the user's limits. Its end is infinite if nothing gives one."""
    start = -np.inf if t_start is None else check_time(t_start, "t_start")
    stop = np.inf if t_stop is None else check_time(t_stop, "t_stop")
    if trains.intervals is None and intervals is None and t_start is None:
        start = 0.0
    if stop <= start:
        raise ValueError(f"t_stop ({stop:g} s) must be later than t_start ({start:g} s).")
    stretches = np.array([[start, stop]])
    if intervals is not None:
        stretches = intersect(_disjoint(intervals), stretches)
    if trains.intervals is None:
        return stretches
    observed = trains.intervals.copy()
    if trains._is_open_ended:
        observed[-1:, 1] = np.inf
    recorded = intersect(stretches, observed)
    if len(recorded):
        first, last = observed[0, 0], observed[-1, 1]
        limits = stretches[np.isfinite(stretches)]
        slack = rounding_error(np.abs(limits) + abs(trains.origin)) + TRIMMED
        if ((limits < first - slack) | (limits > last + slack)).any():
            notes.guess(
                f"The range asked for was cut to the recorded time, {first:g} to {last:g} s."
            )
    return recorded


def last_spike(trains: SpikeTrains) -> float:
    """The latest finite spike time, or minus infinity."""
    return max(float(times[np.isfinite(times)].max(initial=-np.inf)) for times in trains.values())


def check_binned_size(n_bins: int, n_units: int, itemsize: int, bin_size: float) -> None:
    """Refuse a matrix above the limits, before it is allocated."""
    if n_bins > MAX_BINS or n_bins * n_units * itemsize > MAX_BINNED_BYTES:
        raise ValueError(
            f"The times span {n_bins * bin_size:,.0f} s, which makes {n_bins:,} bins of "
            f"{bin_size:g} s for {n_units:,} units, above the limit of {MAX_BINS:,} bins or "
            f"{MAX_BINNED_BYTES / 2**30:g} GiB. {TIME_UNIT_HINT} Otherwise use larger bins, fewer "
            "units or a shorter range."
        )


def _slack(stretches: FloatArray, origin: float, size: float) -> float:
    """What is added to every time, so that one a rounding error below an edge lands on it."""
    magnitude = np.abs(stretches[np.isfinite(stretches)]).max(initial=0.0) + abs(origin)
    return min(float(rounding_error(magnitude)), size / 100)


def _disjoint(intervals: Any) -> FloatArray:
    pairs = check_intervals(intervals, "intervals")
    pairs = pairs[np.argsort(pairs[:, 0], kind="stable")]
    overlaps = pairs[:-1, 1] > pairs[1:, 0] + rounding_error(pairs[1:, 0])
    if overlaps.any():
        first, second = pairs[overlaps.argmax() :][:2].tolist()
        raise ValueError(
            f"The intervals {first} and {second} overlap, so spikes would be counted twice. Merge "
            "them, or cut overlapping trials with split_trials."
        )
    return pairs
