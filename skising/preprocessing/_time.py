"""Covariates from the order of rows, and the way back from bins to spike times."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from sklearn.utils import check_array

from skising._data.containers import as_matrix, unmasked
from skising._data.history import lag_basis, past_values, positions_in_runs
from skising._runtime.seeds import draw_seed, generator
from skising._values import RandomState
from skising.io import SpikeTrains
from skising.io.spikes._time import check_time

_MARGIN = 0.02
"""The share of a bin, at each end, that is kept free so that rounding moves no spike out of it."""


def time_in_trial(groups: ArrayLike) -> NDArray[np.intp]:
    """Return each row's position in its run of one label.

    Parameters
    ----------
    groups : array-like of shape (n_samples,)
        The trial of each row, with rows in order of time. A label that returns starts a new run.

    Returns
    -------
    ndarray of shape (n_samples,)
        0 at the first row of each run. One-hot encoded, it stands for a repeated stimulus, and
        ``groups=time_in_trial(trial) // 50`` makes folds of unseen stimulus.

    Examples
    --------
    >>> from skising.preprocessing import time_in_trial
    >>> time_in_trial(["a", "a", "a", "b", "b"])
    array([0, 1, 2, 0, 1])
    """
    return positions_in_runs(groups)


def lagged(
    X: ArrayLike, lags: int | ArrayLike, *, groups: ArrayLike | None = None
) -> sparse.csr_array:
    """Return the recent past of each row as sparse covariates.

    Parameters
    ----------
    X : array-like, sparse matrix or data frame of shape (n_samples, n_columns) or (n_samples,)
        Patterns or a stimulus, in order of time. Values are taken as they are.
    lags : int or array-like of shape (n_lags, n_basis)
        A number of past bins, or weights on them, whose row k is for k + 1 bins ago.
    groups : array-like of shape (n_samples,), default=None
        The trial of each row. The past never crosses a change of label: before that, it is 0.

    Returns
    -------
    sparse array of shape (n_samples, n_basis * n_columns)
        Column ``k * n_columns + j`` is column j, k + 1 bins ago or under basis function k.

    Examples
    --------
    >>> from skising.preprocessing import lagged
    >>> lagged([1, 2, 3, 4, 5], 2, groups=[0, 0, 0, 1, 1]).toarray()
    array([[0., 0.],
           [1., 0.],
           [2., 1.],
           [0., 0.],
           [4., 0.]])
    """
    values = _as_sparse(X)
    return past_values(values, lag_basis(lags), positions_in_runs(groups, values.shape[0]))


def to_spike_times(
    X: ArrayLike, bin_size: float, *, t_start: float = 0, random_state: RandomState = None
) -> SpikeTrains:
    """Turn binned patterns or counts into spike times, placed at random within their bins.

    Parameters
    ----------
    X : array-like, sparse matrix or data frame of shape (n_bins, n_units)
        0/1 or ±1 patterns, or counts, in order of time. A frame's columns name the units.
    bin_size : float
        In seconds.
    t_start : float, default=0
        The start of the first bin, in seconds.
    random_state : int, Generator or RandomState, default=None
        Seeds the places within the bins.

    Returns
    -------
    skising.io.SpikeTrains
        Its one interval spans the bins, so `bin_spikes` gives the same counts again.

    Examples
    --------
    >>> from skising.preprocessing import bin_spikes, to_spike_times
    >>> spikes = to_spike_times([[1, 0], [0, 1], [0, 0]], 0.02, random_state=0)
    >>> bin_spikes(spikes, 0.02)
    array([[1, 0],
           [0, 1],
           [0, 0]], dtype=int32)
    """
    size, start = check_time(bin_size, "bin_size", above=0), check_time(t_start, "t_start")
    counts = _as_sparse(X).tocsc()
    n_bins, n_units = counts.shape
    if counts.nnz == n_bins * n_units and (np.abs(counts.data) == 1).all():
        counts.data = np.maximum(counts.data, 0)
    if ((counts.data < 0) | (counts.data % 1 != 0)).any():
        raise ValueError("X must hold 0/1 or ±1 patterns, or counts. Draw them with sample.")
    units = list(getattr(X, "columns", range(n_units)))
    if len(set(units)) < n_units:
        raise ValueError("The columns of X must have distinct names.")
    rng, times = generator(draw_seed(random_state)), {}
    for unit, first, last in zip(units, counts.indptr, counts.indptr[1:], strict=False):
        bins = np.repeat(counts.indices[first:last], counts.data[first:last].astype(np.intp))
        times[unit] = start + (bins + rng.uniform(_MARGIN, 1 - _MARGIN, len(bins))) * size
    return SpikeTrains(times, intervals=[(start, start + n_bins * size)])


def _as_sparse(X: ArrayLike) -> sparse.csr_array:
    table = np.asarray(unmasked(X))[:, None] if np.ndim(X) == 1 else as_matrix(X)
    checked = check_array(table, accept_sparse="csr", input_name="X")
    return sparse.csr_array(checked, dtype=np.float64, copy=True)
