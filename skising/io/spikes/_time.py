"""Times in seconds, and sets of half-open intervals as sorted (n, 2) arrays."""

from datetime import timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skising._options import check_number, check_option
from skising._values import FloatArray

_TICKS_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6}
_PLAIN_TYPES = {float, int, np.float64, np.float32, np.int64, np.int32, np.uint64}
TRIMMED = 1.1e-6
"""pynapple ends an interval a microsecond early where it would touch the next."""


def ticks_per_second(time_unit: str | None, sampling_rate: float | None) -> float | None:
    """What the user's times must be divided by, or None if the user did not say."""
    if time_unit is not None:
        check_option(time_unit, "time_unit", (*_TICKS_PER_SECOND, "samples"))
    if sampling_rate is None:
        if time_unit == "samples":
            raise ValueError("Times in samples need sampling_rate=, in Hz.")
        return None if time_unit is None else _TICKS_PER_SECOND[time_unit]
    if time_unit not in (None, "samples"):
        raise ValueError(f"sampling_rate= goes with time_unit='samples', not {time_unit!r}.")
    return check_number(sampling_rate, "sampling_rate", above=0)


def as_seconds(times: Any, name: str) -> FloatArray:
    """Return a float64 copy, converting whatever carries its own unit. A masked entry is NaN."""
    if hasattr(times, "rescale"):  # neo and quantities
        return as_seconds(times.magnitude, name) * float(times.units.rescale("s").magnitude)
    if hasattr(times, "time_support"):  # pynapple
        times = times.t
    if np.ma.is_masked(times):
        return np.where(times.mask, np.nan, as_seconds(times.data, name))
    is_list = isinstance(times, list | tuple) or (
        isinstance(times, np.ndarray) and times.dtype == object and times.ndim
    )
    if is_list and not _PLAIN_TYPES.issuperset(map(type, times)):
        # NumPy would drop the unit of each item, as in (0, 500 * ms).
        items = [as_seconds(item, name) for item in times]
        if len({item.shape for item in items}) == 1:
            return np.array(items)
    if isinstance(times, timedelta):
        return np.asarray(times.total_seconds())
    try:
        array = np.asarray(times)
        if array.dtype.kind == "m":
            return np.asarray(array / np.timedelta64(1, "s"))
        if array.dtype.kind not in "iufO":
            raise TypeError(f"they are of type {array.dtype}")
        if array.dtype == np.float32:
            array = array.astype(str)  # so that 0.06 does not become 0.0599999987
        return array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be numbers: {error}.") from error


def check_time(value: Any, name: str, *, above: float = -np.inf) -> float:
    """Return one finite time in seconds."""
    if hasattr(value, "rescale") or isinstance(value, np.float32 | np.timedelta64 | timedelta):
        value = as_seconds(value, name).item()
    return check_number(value, name, above=above)


def check_intervals(intervals: Any, name: str) -> FloatArray:
    """Return (start, stop) pairs in seconds, in the order given."""
    pairs = as_seconds(intervals, name)
    if hasattr(intervals, "durations"):  # A neo Epoch's own values are its starts.
        pairs = np.column_stack([pairs, pairs + as_seconds(intervals.durations, name)])
    if pairs.shape in ((2,), (0,)):
        pairs = pairs.reshape(-1, 2)
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        raise ValueError(f"{name} must be (start, stop) pairs; got shape {pairs.shape}.")
    is_bad = ~np.isfinite(pairs).all(axis=1) | (pairs[:, 1] < pairs[:, 0])
    if is_bad.any():
        raise ValueError(
            f"{name} must be finite, and stop after they start; got {pairs[is_bad][0].tolist()}."
        )
    return pairs


def check_window(window: Any) -> FloatArray:
    """Return one start and one later stop, in seconds."""
    pairs = check_intervals(window, "window")
    if len(pairs) != 1 or pairs[0, 0] == pairs[0, 1]:
        raise ValueError("window must be one (start, stop) pair, such as (-0.1, 0.5).")
    return np.asarray(pairs[0])


def has_fractions(values: NDArray[Any]) -> bool:
    """Whether any value is not a whole number."""
    return values.dtype.kind == "f" and bool((values > np.floor(values)).any())


def is_regular(values: NDArray[Any]) -> bool:
    """Whether values advance in equal steps, as a clock's do and spikes do not."""
    steps = np.diff(values[:1000].astype(np.float64))
    return len(steps) > 1 and bool(np.ptp(steps) <= 0.01 * abs(steps[0]))


def rounding_error(magnitude: FloatArray | float) -> FloatArray:
    """How far below an edge a time of this size may lie and still be meant as on it.

    The floor covers times from which an event's time, up to a day, was subtracted.
    """
    return np.asarray(1e-10 + 4 * np.finfo(np.float64).eps * np.abs(magnitude))


def merge(intervals: FloatArray) -> FloatArray:
    """Return the union of intervals."""
    intervals = intervals[intervals[:, 1] > intervals[:, 0]]
    if not len(intervals):
        return intervals
    starts, stops = intervals[np.argsort(intervals[:, 0])].T
    stops = np.maximum.accumulate(stops)
    has_gap = starts[1:] > stops[:-1] + rounding_error(starts[1:])
    return np.column_stack([starts[np.r_[True, has_gap]], stops[np.r_[has_gap, True]]])


def intersect(first: FloatArray, second: FloatArray) -> FloatArray:
    """Return the parts of `first` that lie in `second`, which must be sorted and disjoint."""
    low = np.searchsorted(second[:, 1], first[:, 0], side="right")
    counts = np.maximum(np.searchsorted(second[:, 0], first[:, 1], side="left") - low, 0)
    i = np.repeat(np.arange(len(first)), counts)
    j = low[i] + positions_within(counts)
    parts = np.column_stack(
        [np.maximum(first[i, 0], second[j, 0]), np.minimum(first[i, 1], second[j, 1])]
    )
    return np.asarray(parts[parts[:, 1] > parts[:, 0]])


def complement(intervals: FloatArray) -> FloatArray:
    """Return all time outside sorted, disjoint intervals."""
    return np.concatenate([[-np.inf], intervals.ravel(), [np.inf]]).reshape(-1, 2)


def duration(intervals: FloatArray) -> float:
    """The total length of disjoint intervals."""
    return float(np.diff(intervals).sum())


def positions_within(counts: Any) -> Any:
    """Return 0, ..., n - 1 for each n of `counts`, end to end."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
