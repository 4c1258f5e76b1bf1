"""From spike times and the reading options to counts in bins."""

import argparse
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from skising._values import FloatArray
    from skising.io import SpikeTrains

_SMALLER_BINS = [step * 10.0**power for power in range(1, -5, -1) for step in (5, 2, 1)]


def binned(
    spikes: "SpikeTrains", size: float, arguments: argparse.Namespace, notes: list[str]
) -> tuple[NDArray[np.int32], NDArray[np.intp] | None]:
    """Return the counts, and each row's trial if the trials had clocks of their own."""
    from skising.io._report import Notes
    from skising.preprocessing import SpikeBinner, split_trials
    from skising.preprocessing._binning import check_bin_options, count_spikes
    from skising.preprocessing._bins import chosen_stretches, lay_bins
    from skising.preprocessing._silences import describe_silences, long_silences

    start, stop = arguments.t_start, arguments.t_stop
    if spikes._is_end_to_end:
        limits = np.asarray(spikes.trials)
        trials = split_trials(spikes, events=limits[:, 0] - limits[0, 0], window=limits[0])
        binner = SpikeBinner(size, t_start=start, t_stop=stop, binary=False)
        return binner.fit_transform(trials), binner.row_groups(trials)
    said = Notes()
    stretches = chosen_stretches(spikes, start, stop, None, said)
    size = check_bin_options(size, None, None, said)[0]
    if not arguments.keep_silences and len(
        gaps := long_silences(spikes, stretches, start is not None)
    ):
        stretches = _without(stretches, gaps, size)
        notes.append(
            f"Left out {describe_silences(gaps)}: no unit fires in such a lead-in or gap, and its "
            "empty bins would inflate every coupling. --keep-silences keeps them."
        )
    bins = lay_bins(spikes, stretches, size)
    counts = count_spikes([(spikes, bins)], list(spikes), said, binary=False)
    said.warn()
    return counts, None


def merged_spikes_note(
    trains: "list[FloatArray]", n_counted: int, n_active: int, size: float
) -> str:
    """Say so if many spikes share a bin with another of their unit, and which size keeps them."""
    from skising.preprocessing._binning import MOST_LOST

    if n_active >= (1 - MOST_LOST) * n_counted:
        return ""
    remedy = "The units may hold duplicate spikes."
    trains = [train[np.isfinite(train)] for train in trains]
    for smaller in (candidate for candidate in _SMALLER_BINS if candidate < 0.999 * size):
        n_merged = sum(np.count_nonzero(np.diff(np.floor(t / smaller)) == 0) for t in trains)
        if (share := n_merged / sum(map(len, trains))) <= MOST_LOST:
            remedy = f"--bin-size {smaller:g} would drop {share:.0%}."
            break
    return (
        f"Binning drops {1 - n_active / n_counted:.0%} of the spikes, which share a bin with "
        f"another of their unit. {remedy}"
    )


def _without(stretches: "FloatArray", silences: "FloatArray", size: float) -> "FloatArray":
    """Cut out the whole bins of each silence, so that the other bins stay where they were."""
    from skising.io.spikes._time import complement, intersect, merge

    origins = stretches[np.searchsorted(stretches[:, 0], silences[:, 0], side="right") - 1, :1]
    edges = np.floor((silences - origins) / size + 1e-6)
    edges[:, 0] += silences[:, 0] > origins[:, 0]  # the bin of the last spike before it
    return intersect(stretches, complement(merge(origins + edges * size)))
