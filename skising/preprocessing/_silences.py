"""Stretches in which every unit is silent for so long that nothing can have been recorded."""

import numpy as np

from skising._values import FloatArray
from skising._warnings import abridged
from skising.io._report import Notes
from skising.io.spikes._trains import SpikeTrains

_FEWEST_SPIKES = 20
_SHARE_OF_LEAD_IN, _SHARE_OF_GAP = 0.01, 0.05
_CONTRAST = 5
"""How many times as long as any other silence a gap must be."""


def long_silences(trains: SpikeTrains, stretches: FloatArray, has_start: bool) -> FloatArray:
    """The empty lead-in and gaps within sorted stretches, up to the next spike.

    After a start that the user chose, a silence is no lead-in.
    """
    times = np.sort(np.concatenate(list(trains.values())))
    stretch = np.searchsorted(stretches[:, 0], times, side="right") - 1
    is_inside = (stretch >= 0) & (times < np.append(stretches[:, 1], 0)[stretch])
    times, stretch = times[is_inside], stretch[is_inside]
    if len(times) < _FEWEST_SPIKES:
        return np.empty((0, 2))
    starts = np.maximum(np.r_[-np.inf, times[:-1]], stretches[stretch, 0])
    lengths = times - starts
    n_longest = min(len(times) // 10, round(1 / _SHARE_OF_GAP)) + 1
    longest = np.argpartition(-lengths, n_longest)[: n_longest + 1]
    longest = longest[np.argsort(-lengths[longest])]
    # What is shorter than a silence is its measure, so that a very long one hides no other.
    rest = lengths.sum() - np.r_[0, np.cumsum(lengths[longest])[:-1]]
    shares = np.where(longest == 0, _SHARE_OF_LEAD_IN, _SHARE_OF_GAP)
    is_long = lengths[longest] >= np.maximum(shares * rest, 1.0)
    stands_out = is_long[:-1] & (lengths[longest[:-1]] > _CONTRAST * lengths[longest[1:]])
    n_gaps = np.flatnonzero(stands_out & (lengths[longest[1:]] > 0)).max(initial=-1) + 1
    gaps = np.sort(longest[:n_gaps])
    gaps = gaps[gaps >= has_start]
    return np.column_stack([starts[gaps], times[gaps]])


def describe_silences(silences: FloatArray) -> str:
    """Such as "0 to 3000.03 s"."""
    return abridged([f"{start:.10g} to {stop:.10g} s" for start, stop in silences.round(3)], 4)


def note_silences(
    trains: SpikeTrains, stretches: FloatArray, has_start: bool, notes: Notes
) -> None:
    """Warn of long silences."""
    if len(silences := long_silences(trains, stretches, has_start)):
        notes.guess(
            f"No unit fires from {describe_silences(silences)}. If nothing was recorded then, "
            "these empty bins inflate every coupling: pass t_start= or intervals= to leave out "
            "such a lead-in or gap."
        )
