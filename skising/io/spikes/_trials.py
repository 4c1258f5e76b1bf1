"""Spike times that count from the start of each trial, or from an event in it."""

import math

import numpy as np
from numpy.typing import NDArray

from skising._values import FloatArray
from skising.io._report import Notes


def end_to_end(
    times: FloatArray, trial: NDArray[np.intp], window: FloatArray | None, notes: Notes
) -> tuple[FloatArray, FloatArray | None]:
    """Put the trials on one clock, and return their starts and stops if they were not on one.

    A time outside the window becomes NaN.
    """
    n_trials = int(trial.max()) + 1
    if window is None:
        if not lie_over_one_another(times, trial):
            notes.guess(
                "The column of trials was not used, since the times seem to count from the start "
                "of the recording; if they count from that of each trial, pass window=."
            )
            return times, None
        window = _round_window(times[~np.isnan(times)])
        notes.guess(
            f"The times count from each of {n_trials:,} trials, which were taken to run from "
            f"{window[0]:g} to {window[1]:g} s and laid end to end; window= changes this."
        )
    if (is_outside := (times < window[0]) | (times >= window[1])).any():
        notes.add(f"Left out {is_outside.sum():,} of {len(times):,} spikes, outside the window.")
    offsets = np.arange(n_trials) * (window[1] - window[0])
    return np.where(is_outside, np.nan, times + offsets[trial]), offsets[:, None] + window


def lie_over_one_another(times: FloatArray, trial: NDArray[np.intp]) -> bool:
    """Whether the trials lie over one another, each covering a fair part of the whole."""
    import pandas as pd

    first, last = pd.Series(times).groupby(trial).agg(["min", "max"]).dropna().to_numpy().T
    if len(first) < 2 or (len(first) > 4 and (np.diff([first, last]) > 0).all()):
        return False
    order = np.argsort(first)
    overlaps = first[order][1:] < np.maximum.accumulate(last[order])[:-1]
    return bool(overlaps.mean() > 0.5 and 20 * np.median(last - first) > last.max() - first.min())


def _round_window(times: FloatArray) -> FloatArray:
    """The roundest limits as close to the first and last spike as chance would put them."""
    first, last = np.sort(times)[[0, -1]]
    # Near each limit, the mean interval between the spikes of all trials.
    k = min(10, len(times) - 1)
    near_first, near_last = np.partition(times, [k, -k - 1])[[k, -k - 1]]
    reach = 5 * max(near_first - first, last - near_last, k * (last - first) / len(times)) / k
    start = 0.0 if 0 <= first < (last - first) / 2 else -_roundest(-first, reach)
    return np.array([start, _roundest(last + 1e-9 * max(1, abs(last)), reach)])


def _roundest(low: float, reach: float) -> float:
    """The number with the fewest digits from `low` to `low + reach`."""
    for digits in range(-6, 10):
        for step in (10.0**-digits, 5 * 10.0 ** -(digits + 1)):
            if (candidate := round(math.ceil(low / step) * step, 12)) <= low + reach:
                return candidate
    return low
