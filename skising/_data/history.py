"""Rows in time order: their trials, and their recent past as covariates."""

import numbers

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from skising._options import check_integer
from skising._values import FloatArray, Rows

MAX_LAGS = 10_000


def check_groups(groups: ArrayLike | None, n_items: int) -> NDArray[np.generic] | None:
    """Return one label for each row or trial."""
    if groups is None:
        return None
    labels = np.asarray(groups)
    if labels.shape != (n_items,):
        raise ValueError(
            f"groups must hold one label for each of the {n_items:,} rows or trials of X; "
            f"got shape {labels.shape}."
        )
    import pandas as pd  # Slow to load, and a fit without groups does not need it.

    if pd.isna(labels).any() or np.ma.is_masked(groups):
        raise ValueError("groups has missing labels. Give every row a group, or drop those rows.")
    return labels


def positions_in_runs(groups: ArrayLike | None, n_rows: int | None = None) -> NDArray[np.intp]:
    """Each row's position in its run of one label. Without labels, the rows are one run."""
    if groups is None and n_rows is not None:
        return np.arange(n_rows)
    labels = np.asarray(check_groups(np.asanyarray(groups), n_rows or np.asarray(groups).size))
    index = np.arange(len(labels))
    starts = np.zeros_like(index)
    starts[1:] = np.where(labels[1:] != labels[:-1], index[1:], 0)
    return index - np.maximum.accumulate(starts)


def lag_basis(lags: int | ArrayLike) -> sparse.csr_array:
    """The weights on past bins, of shape (n_lags, n_basis). A count gives each bin a column."""
    if isinstance(lags, numbers.Number | str | None):
        n_lags = check_integer(lags, "lags", at_least=1, at_most=MAX_LAGS)
        return sparse.eye_array(n_lags, format="csr")
    basis = np.asarray(lags)
    is_numeric = basis.dtype.kind in "biuf"
    if basis.ndim != 2 or not (basis.size and is_numeric and np.isfinite(basis).all()):
        raise ValueError(
            "lags must be a number of past bins, or finite weights of shape (n_lags, n_basis) "
            f"whose row k is for k + 1 bins ago; got an array of shape {basis.shape}."
        )
    return sparse.csr_array(basis.astype(np.float64))


def past_values(
    values: sparse.csr_array, basis: sparse.csr_array, positions: NDArray[np.intp]
) -> sparse.csr_array:
    """Column ``k * n_columns + j`` is column j's past under basis function k; 0 before a run."""
    n_rows, blocks = len(positions), []
    for weights in basis.T.toarray():
        delay = sparse.csr_array((n_rows, n_rows))
        for lag in np.flatnonzero(weights) + 1:
            rows = np.flatnonzero(positions >= lag).astype(np.int32)
            entries = np.full(len(rows), weights[lag - 1]), (rows, rows - np.int32(lag))
            delay += sparse.csr_array(entries, shape=delay.shape)
        blocks.append(delay @ values)
    return sparse.csr_array(sparse.hstack(blocks, format="csr"))


def past_of_patterns(
    rows: Rows, basis: sparse.csr_array, positions: NDArray[np.intp], rates: FloatArray
) -> sparse.csr_array:
    """Like `past_values`, with each unit at its rate before a run.

    Silence would do for rare spikes, but would bias the filters of units that are often active.
    """
    n_lags = basis.shape[0]
    early = np.flatnonzero(positions < n_lags)
    pick = sparse.csr_array((np.ones(len(early)), (early, positions[early])), (len(rows), n_lags))
    unseen = pick @ sparse.csr_array(np.cumsum(basis.toarray()[::-1], axis=0)[::-1])
    seen = past_values(sparse.csr_array(rows).astype(np.float64), basis, positions)
    return sparse.csr_array(seen + sparse.kron(unseen, rates[None], format="csr"))


def filters_of(coef: FloatArray, basis: sparse.csr_array) -> FloatArray:
    """Turn weights on the columns of `past_values` into (n_outputs, n_columns, n_lags)."""
    by_function = coef.reshape(len(coef), basis.shape[1], -1)
    return np.asarray(np.einsum("ibj,kb->ijk", by_function, basis.toarray()))
