"""A synthetic recording: assemblies of Poisson units, under a stimulus and a shared input."""

import math
from collections.abc import Iterable, Iterator

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.sparse import csr_array
from sklearn.utils import Bunch

from skising._data.patterns import row_slices
from skising._options import check_integer, check_number
from skising._parameters import MAX_UNITS
from skising._runtime.seeds import draw_seed, generator
from skising._values import FloatArray, RandomState, Rows

_MAX_BYTES = 2**34
_BYTES_PER_SPARSE_ENTRY = 10
_MAX_MODULATION = 3.0
_SMOOTHING_BINS = 1.5
_BACKGROUND_SHARE = 0.15
_RATE_SPREAD = 0.6
_LOG_GAIN_CAP = 2.5
"""In standard deviations. Without it, a few bins would hold most of the spikes."""


def make_spike_trains(
    n_units: int = 30,
    *,
    n_trials: int = 40,
    n_bins_per_trial: int = 500,
    rate: float = 0.05,
    stimulus: float = 1.3,
    shared_input: float = 0.7,
    sparse: bool = False,
    random_state: RandomState = 0,
) -> Bunch:
    """Simulate a binned recording of sparsely firing units, over repeats of one stimulus.

    Units lie on a ring and fire as Poisson processes. Each has a steady background, and a drive
    from the assemblies near it. An assembly's drive is the product of two log-normal gains that
    vary over a few bins: its response to the stimulus, the same in every trial, and an input that
    all assemblies share, new in every trial. No model in skising describes these data exactly.

    Parameters
    ----------
    n_units : int, default=30
        The number of units.
    n_trials : int, default=40
        The number of repeats of the stimulus.
    n_bins_per_trial : int, default=500
        The number of time bins in each repeat.
    rate : float, default=0.05
        The mean number of spikes a unit and bin, up to 1. Units differ around it. A bin with
        several spikes counts once, so the share of ones is a little lower.
    stimulus : float, default=1.3
        The standard deviation of the stimulus's log gain, from 0 to 3. The correlations that it
        causes survive a shuffle of the trials.
    shared_input : float, default=0.7
        The same for the shared input, whose correlations a shuffle removes. If both are 0, the
        units are independent.
    sparse : bool, default=False
        Whether to return a CSR array, with the same values, and never hold the dense one.
    random_state : int, Generator, RandomState or None, default=0
        Seeds the recording. None draws a new one.

    Returns
    -------
    Bunch
        ``data``, 0/1 of dtype int8 and shape (n_trials * n_bins_per_trial, n_units), one trial
        after another; ``groups``, the trial of each row; and ``feature_names``.

    Examples
    --------
    >>> from skising.datasets import make_spike_trains
    >>> recording = make_spike_trains()
    >>> recording.data.shape, int(recording.groups.max())
    ((20000, 30), 39)
    """
    n_units = check_integer(n_units, "n_units", at_least=1)
    n_trials = check_integer(n_trials, "n_trials", at_least=1)
    trial_length = check_integer(n_bins_per_trial, "n_bins_per_trial", at_least=1)
    rate = check_number(rate, "rate", above=0, at_most=1)
    stimulus = check_number(stimulus, "stimulus", at_least=0, at_most=_MAX_MODULATION)
    shared_input = check_number(shared_input, "shared_input", at_least=0, at_most=_MAX_MODULATION)
    n_bins = n_trials * trial_length
    _check_size(n_bins, trial_length, n_units, rate * _BYTES_PER_SPARSE_ENTRY if sparse else 1)

    rng = generator(draw_seed(random_state), "spike trains")
    loadings = _loadings(n_units, rate, rng)
    responses = _gains((trial_length, len(loadings) - 1), stimulus, rng)
    chunks = _spike_chunks(loadings, responses, _gains((n_bins, 1), shared_input, rng), rng)
    return Bunch(
        data=(_stack_sparse if sparse else _stack_dense)(chunks, (n_bins, n_units)),
        groups=np.repeat(np.arange(n_trials), trial_length),
        feature_names=np.array([f"unit_{i}" for i in range(n_units)], dtype=object),
    )


def _check_size(n_bins: int, trial_length: int, n_units: int, bytes_per_entry: float) -> None:
    if n_units > MAX_UNITS:
        raise ValueError(f"n_units={n_units:,} is above the limit of {MAX_UNITS:,}. Ask for fewer.")
    n_gains = n_bins + trial_length * _n_assemblies(n_units)
    n_bytes = n_bins * n_units * bytes_per_entry + 32 * n_gains
    if n_bytes > _MAX_BYTES:
        raise ValueError(
            f"{n_bins:,} bins of {n_units:,} units need {n_bytes / 2**30:,.0f} GiB, above the "
            f"limit of {_MAX_BYTES // 2**30} GiB. Pass sparse=True, or ask for fewer bins."
        )


def _n_assemblies(n_units: int) -> int:
    return round(math.sqrt(n_units))


def _loadings(n_units: int, rate: float, rng: np.random.Generator) -> FloatArray:
    """Mean spikes a bin that each source gives each unit. Source 0 is the background."""
    n_assemblies = _n_assemblies(n_units)
    offsets = np.arange(n_units) / n_units - np.arange(n_assemblies)[:, None] / n_assemblies
    distances = n_assemblies * np.abs((offsets + 0.5) % 1 - 0.5)
    tuning = np.exp(-3 * distances**2 + 0.5 * rng.standard_normal(distances.shape))
    driven = (1 - _BACKGROUND_SHARE) * tuning / tuning.sum(axis=0)
    rates = rng.lognormal(0, _RATE_SPREAD, n_units)
    return np.vstack([np.full(n_units, _BACKGROUND_SHARE), driven]) * rates * (rate / rates.mean())


def _gains(shape: tuple[int, int], strength: float, rng: np.random.Generator) -> FloatArray:
    """Smooth log-normal time courses of mean 1, one a column."""
    smooth = gaussian_filter1d(rng.standard_normal(shape), _SMOOTHING_BINS, axis=0, mode="wrap")
    standard = smooth * math.sqrt(2 * math.sqrt(math.pi) * _SMOOTHING_BINS)
    gains = np.exp(strength * np.minimum(standard, _LOG_GAIN_CAP))
    return np.asarray(gains / gains.mean(axis=0))


def _spike_chunks(
    loadings: FloatArray, responses: FloatArray, shared: FloatArray, rng: np.random.Generator
) -> Iterator[Rows]:
    """Draw each source's spikes and deal them out to units, at a cost that follows the spikes."""
    n_units, totals = loadings.shape[1], loadings.sum(axis=1)
    for part in row_slices(len(shared), n_units):
        bins = np.arange(part.stop - part.start)
        drives = responses[(part.start + bins) % len(responses)] * shared[part]
        rows = np.zeros((len(bins), n_units), np.int8)
        for gain, loading, total in zip([1.0, *drives.T], loadings, totals, strict=True):
            times = np.repeat(bins, rng.poisson(gain * total, len(bins)))
            units = np.repeat(np.arange(n_units), rng.multinomial(len(times), loading / total))
            rows[times, rng.permutation(units)] = 1
        yield rows


def _stack_dense(chunks: Iterable[Rows], shape: tuple[int, int]) -> Rows:
    data = np.empty(shape, np.int8)
    for part, rows in zip(row_slices(*shape), chunks, strict=True):
        data[part] = rows
    return data


def _stack_sparse(chunks: Iterable[Rows], shape: tuple[int, int]) -> csr_array:
    columns, counts = [], [np.zeros(1, np.intp)]
    for rows in chunks:
        bins, units = np.divmod(np.flatnonzero(rows.view(np.bool_)), shape[1])
        columns.append(units.astype(np.int16))
        counts.append(np.bincount(bins, minlength=len(rows)))
    starts = np.cumsum(np.concatenate(counts))
    index_type = np.int32 if starts[-1] < 2**31 else np.int64
    indices = np.concatenate(columns, dtype=index_type)
    return csr_array((np.ones(len(indices), np.int8), indices, starts.astype(index_type)), shape)
