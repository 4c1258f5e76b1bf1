"""Covariances across time."""

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_array

from skising._data.coding import BinaryMatrix, choose_coding, scan_values
from skising._data.containers import as_matrix
from skising._data.history import positions_in_runs
from skising._data.patterns import row_slices
from skising._estimators.data_checks import refuse_too_many_columns
from skising._options import check_integer
from skising._values import FloatArray


def cross_covariance(X: ArrayLike, max_lag: int, *, groups: ArrayLike | None = None) -> FloatArray:
    """Return the covariance of each spin with each spin some bins earlier.

    Parameters
    ----------
    X : array-like, sparse matrix or data frame of shape (n_samples, n_units)
        Patterns in order of time, as 0/1 or as ±1.
    max_lag : int
        The longest lag, in bins.
    groups : array-like of shape (n_samples,), default=None
        The trial of each row. No pair of rows spans a change of label.

    Returns
    -------
    ndarray of shape (max_lag + 1, n_units, n_units)
        Entry ``[k, i, j]`` is the mean of ``(s_i(t) − m_i) (s_j(t − k) − m_j)`` for ±1 spins with
        overall means m, which is 4 times that of 0/1 units. As in ``KineticModel.filters_``, j is
        the earlier unit.

    Examples
    --------
    >>> from skising.metrics import cross_covariance
    >>> X = [[1, 0], [0, 1], [1, 0], [0, 1]]
    >>> cross_covariance(X, 1)[1]
    array([[-1.,  1.],
           [ 1., -1.]])
    """
    max_lag = check_integer(max_lag, "max_lag")
    matrix = check_array(as_matrix(X), accept_sparse="csr", input_name="X")
    refuse_too_many_columns(matrix)
    rows = BinaryMatrix(matrix, choose_coding(scan_values(matrix), "auto").threshold, False).rows()
    positions, rates = positions_in_runs(groups, len(rows)), rows.mean(axis=0)
    if max_lag > positions.max():
        raise ValueError(
            f"max_lag={max_lag:,} needs a trial of more rows than that; the longest has "
            f"{positions.max() + 1:,}."
        )
    covariances = np.zeros((max_lag + 1, len(rates), len(rates)))
    for lag, covariance in enumerate(covariances):
        later = np.flatnonzero(positions >= lag)
        for part in row_slices(len(later), len(rates)):
            covariance += (rows[later[part]] - rates).T @ (rows[later[part] - lag] - rates)
        covariance *= 4 / len(later)
    return covariances
