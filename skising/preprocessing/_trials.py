"""Cutting a recording into trials or blocks."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skising._options import check_integer
from skising._values import FloatArray
from skising.io._report import Notes
from skising.io.spikes._objects import as_spike_trains
from skising.io.spikes._time import (
    TRIMMED,
    as_seconds,
    check_intervals,
    check_time,
    check_window,
    duration,
    intersect,
    rounding_error,
    ticks_per_second,
)
from skising.io.spikes._trains import SpikeTrains
from skising.preprocessing._bins import TIME_UNIT_HINT, chosen_stretches, last_spike, lay_bins
from skising.preprocessing._silences import note_silences

MAX_TRIAL_TRAINS = 20_000_000
"""Trials times units: each pair holds an array."""
MAX_TRIALS = 500_000


def split_trials(
    spikes: Any,
    *,
    events: ArrayLike | None = None,
    window: tuple[float, float] | None = None,
    intervals: ArrayLike | None = None,
    n_blocks: int | None = None,
    block_size: float | None = None,
    t_start: float | None = None,
    t_stop: float | None = None,
    time_unit: str | None = None,
    sampling_rate: float | None = None,
) -> list[SpikeTrains]:
    """Cut a recording into a list of trials, for `SpikeBinner` and cross-validation.

    Give one of `events`, `intervals`, `n_blocks` and `block_size`; with none, the trials stored
    with `spikes` are used. Trials are half-open and keep only recorded time. One `DataWarning`
    counts those that were cut short, fell outside the recording, or overlap.

    Parameters
    ----------
    spikes : mapping or list of arrays
        Anything that `bin_spikes` takes.
    events : array-like of shape (n_trials,), default=None
        The times around which `window` is cut. Like every option, they are in seconds.
    window : (float, float), default=None
        The start and stop relative to each event, such as ``(-0.1, 0.5)``. Without `events`, it
        is relative to the start of each stored trial.
    intervals : array-like of shape (n_trials, 2), default=None
        The start and stop of each trial.
    n_blocks : int, default=None
        Cut the recording into this many blocks of equal recorded time.
    block_size : float, default=None
        Cut the recording into blocks this long, and drop a partial last one. With a multiple of
        the bin size, no spike is lost between blocks.
    t_start, t_stop : float, default=None
        The part of the recording to use. Blocks run by default over the recorded intervals, or
        else from 0 to the last spike.
    time_unit : {"s", "ms", "us", "samples"}, default=None
        The unit of the spike times, as in `bin_spikes`.
    sampling_rate : float, default=None
        Samples a second, for times in samples.

    Returns
    -------
    list of SpikeTrains
        Each has all the units, with times and ``intervals`` in seconds from its ``origin``: the
        event, or the start of the trial or block.

    Examples
    --------
    >>> from skising.preprocessing import split_trials
    >>> trials = split_trials([[0.75, 1.25, 5.5], [5.0]], events=[1, 5], window=(-0.5, 1))
    >>> dict(trials[0]), trials[0].intervals
    ({0: array([-0.25,  0.25]), 1: array([], dtype=float64)}, array([[-0.5,  1. ]]))
    """
    notes = Notes()
    trains = as_spike_trains(spikes, ticks_per_second(time_unit, sampling_rate), notes)
    ways = [way is not None for way in (events, intervals, n_blocks, block_size)]
    if sum(ways) > 1 or (window is not None and any(ways[1:])):
        raise ValueError("Give only one of events (with window), intervals, n_blocks, block_size.")
    is_blocks = n_blocks is not None or block_size is not None
    recorded = chosen_stretches(trains, t_start, t_stop, None, notes)
    if is_blocks:
        origins, spans = _blocks(trains, recorded, n_blocks, block_size, notes)
        note_silences(trains, recorded, t_start is not None, notes)
    else:
        origins, spans = _spans_of_trials(trains, events, window, intervals)
        if trains.intervals is None and t_start is None:
            recorded[0, 0] = -np.inf
    parts = [
        _recorded_part(span, origin, recorded) for origin, span in zip(origins, spans, strict=True)
    ]
    if not any(map(len, parts)):
        raise ValueError("No trial lies in the recorded time. All options are in seconds.")
    if not is_blocks:
        _note_trials(trains, origins, spans, parts, notes)
    notes.warn()
    kept = [(origin, part) for origin, part in zip(origins, parts, strict=True) if len(part)]
    return [_cut(trains, origin, part) for origin, part in kept]


def _spans_of_trials(
    trains: SpikeTrains, events: Any, window: Any, intervals: Any
) -> tuple[FloatArray, FloatArray]:
    """The origin of each trial, and its start and stop relative to that."""
    if events is None:
        pairs = trains.trials if intervals is None else check_intervals(intervals, "intervals")
        if pairs is None:
            raise ValueError(
                "The spikes come with no trials. Pass events and window, intervals, n_blocks or "
                "block_size."
            )
        origins, spans = pairs[:, 0], pairs - pairs[:, :1]
    else:
        origins = np.atleast_1d(as_seconds(events, "events").squeeze())
        if origins.ndim != 1 or not np.isfinite(origins).all() or window is None:
            raise ValueError(
                "events must be a list of finite times, and needs window=(start, stop)."
            )
    if window is not None:
        spans = np.tile(check_window(window), (len(origins), 1))
    _check_trial_count(len(origins), len(trains))
    return origins, spans


def _blocks(
    trains: SpikeTrains, recorded: FloatArray, n_blocks: Any, block_size: Any, notes: Notes
) -> tuple[FloatArray, FloatArray]:
    if len(recorded) and np.isinf(recorded[-1, 1]):
        # Blocks are half-open, so the end must lie beyond the last spike.
        last, recorded = max(last_spike(trains), recorded[-1, 0]), recorded.copy()
        recorded[-1, 1] = last + 4 * rounding_error(abs(last) + abs(trains.origin))
    if duration(recorded) < 1e-6:
        raise ValueError("There is no recorded time to cut into blocks. Check t_start and t_stop.")
    if n_blocks is None:
        return _blocks_of_size(
            trains, recorded, check_time(block_size, "block_size", above=0), notes
        )
    n_blocks = check_integer(n_blocks, "n_blocks", at_least=1)
    _check_trial_count(n_blocks, len(trains))
    elapsed = np.r_[0, np.cumsum(np.diff(recorded))]
    shares = np.linspace(0, elapsed[-1], n_blocks + 1)[:-1]
    stretch = np.searchsorted(elapsed[:-1], shares + rounding_error(shares), side="right") - 1
    edges = np.r_[recorded[stretch, 0] + shares - elapsed[stretch], recorded[-1, 1]]
    return edges[:-1], np.column_stack([np.zeros(n_blocks), np.diff(edges)])


def _blocks_of_size(
    trains: SpikeTrains, recorded: FloatArray, size: float, notes: Notes
) -> tuple[FloatArray, FloatArray]:
    blocks = lay_bins(trains, recorded, size)
    if not blocks.total:
        raise ValueError(f"No whole block of {size:g} s fits in {duration(recorded):g} s.")
    _check_trial_count(blocks.total, len(trains))
    if n_lost := sum(blocks.locate(times[np.isfinite(times)])[1] for times in trains.values()):
        notes.guess(
            f"Dropped {n_lost:,} spikes in a partial last block; pass a t_stop that ends a block."
        )
    return blocks.starts(), np.tile([0.0, size], (blocks.total, 1))


def _check_trial_count(n_trials: int, n_units: int) -> None:
    if n_trials > MAX_TRIALS or n_trials * n_units > MAX_TRIAL_TRAINS:
        raise ValueError(
            f"{n_trials:,} trials of {n_units:,} units are above the limit of {MAX_TRIALS:,} "
            f"trials or {MAX_TRIAL_TRAINS:,} trials times units. {TIME_UNIT_HINT} Otherwise use "
            "longer blocks or fewer units."
        )


def _recorded_part(span: FloatArray, origin: float, recorded: FloatArray) -> FloatArray:
    part = intersect(span[None], recorded - origin)
    return np.asarray(part[np.diff(part).ravel() > rounding_error(origin)])


def _note_trials(
    trains: SpikeTrains,
    origins: FloatArray,
    spans: FloatArray,
    parts: list[FloatArray],
    notes: Notes,
) -> None:
    kept = np.array([duration(part) for part in parts])
    slack = rounding_error(np.abs(origins).max() + abs(trains.origin))
    starts, stops = (spans + origins[:, None])[np.argsort(origins + spans[:, 0])].T
    findings = {
        "lie outside the recorded time and were left out": kept == 0,
        "were cut to the recorded time": (kept > 0)
        & (kept < np.diff(spans).ravel() - 2 * slack - TRIMMED),
        "overlap an earlier one, so folds may share spikes; shorten them": (
            starts[1:] < np.maximum.accumulate(stops)[:-1] - slack
        ),
    }
    if trains.intervals is None and (starts > last_spike(trains)).mean() > 0.5:
        notes.guess("Most trials start after the last spike; their times must be in seconds.")
    for finding, is_so in findings.items():
        if is_so.any():
            notes.guess(f"{is_so.sum():,} of {len(origins):,} trials {finding}.")


def _cut(trains: SpikeTrains, origin: float, part: FloatArray) -> SpikeTrains:
    edges = (part + origin).ravel()
    edges -= rounding_error(np.abs(edges) + abs(trains.origin))
    times = {}
    for unit, train in trains.items():
        bounds = train.searchsorted(edges).reshape(-1, 2)
        times[unit] = np.concatenate([train[low:high] for low, high in bounds]) - origin
    trial = SpikeTrains(times, intervals=part, origin=trains.origin + origin)
    trial._is_converted = True
    return trial
