"""Finding out whether trials repeat one stimulus."""

import numpy as np
from scipy import sparse

from skising._data.history import positions_in_runs
from skising._data.patterns import row_slices
from skising._model_selection.dataset import Dataset
from skising._values import Data

_MOST_ENTRIES = 2**23
_LEAST_SHARE, _LEAST_Z = 0.01, 5.0


def repeated_share(data: Dataset) -> float:
    """The share of the variance that follows the time in the trial; 0 unless that is clear.

    It is the covariance over time between the means of the even trials and of the odd ones.
    """
    if data.groups is None or not data.is_matrix:
        return 0.0
    time, trial = positions_in_runs(data.groups), data.group_codes()
    X: Data = data.X if sparse.issparse(data.X) else np.asarray(data.X)
    if np.count_nonzero(time == 0) > trial.max() + 1 or X.dtype.kind not in "biuf":
        return 0.0
    X = X[:, :: -(-X.shape[0] * X.shape[1] // _MOST_ENTRIES)]
    slots, n_times = 2 * time + trial % 2, time.max() + 1
    members = sparse.csc_array(
        (np.ones(len(time)), (slots, np.arange(len(time)))), (2 * n_times, len(time))
    )
    sums = np.zeros((2 * n_times, X.shape[1]))
    for part in row_slices(*X.shape):
        sums += members[:, part] @ ((X[part].toarray() if sparse.issparse(X) else X[part]) > 0)
    counts = np.bincount(slots, minlength=2 * n_times).reshape(n_times, 2, 1)
    shared, rates = counts.all(axis=(1, 2)), sums.sum(axis=0) / len(time)
    if shared.sum() < 8 or not (variance := rates @ (1 - rates)):
        return 0.0
    means = sums.reshape(n_times, 2, -1)[shared] / counts[shared]
    means -= means.mean(axis=0)
    products = np.sum(means[:, 0] * means[:, 1], axis=1)
    # The halves' difference holds no stimulus, so its products with itself at other times show
    # what chance gives.
    spectrum = np.fft.rfft(means[:, 0] - means[:, 1], axis=0)
    lagged = np.fft.irfft(np.sum(np.abs(spectrum) ** 2, axis=1), len(means)) / 2
    chance = np.sqrt(np.mean(lagged[len(means) // 8 : len(means) // 2 + 1] ** 2))
    share = float(products.mean() / variance)
    return share if products.sum() > _LEAST_Z * chance and share > _LEAST_SHARE else 0.0
