"""The control for correlations that a repeated stimulus drives."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from skising._runtime.seeds import draw_seed, generator
from skising._values import RandomState
from skising.io.tables._frames import is_frame


def shuffle_trials(
    X: Any,
    groups: ArrayLike | None = None,
    *,
    conditions: ArrayLike | None = None,
    random_state: RandomState = None,
) -> Any:
    """Permute the repeats of a stimulus, independently for each unit.

    Each unit keeps its whole trials, and so its rate at every time in the trial and its own
    temporal structure. The correlations that remain are those that the stimulus drives; noise
    correlations shrink, on average, to 1 / n_trials of their size.

    Parameters
    ----------
    X : array-like, sparse matrix or data frame of shape (n_bins, n_units)
        The rows of each trial, in order of time. Or an array of shape
        (n_trials, n_bins, n_units), without `groups`.
    groups : array-like of shape (n_bins,), default=None
        The trial of each row, as from `skising.io.read_binary` or `SpikeBinner.row_groups`.
        Trials that are exchanged must have the same number of rows.
    conditions : array-like, default=None
        The stimulus of each row, or of each trial in order of first appearance. Trials are then
        exchanged only within a condition.
    random_state : int, Generator or RandomState, default=None
        Seeds the permutations.

    Returns
    -------
    ndarray, sparse matrix or data frame
        A shuffled copy, of the shape and kind of `X`.

    Examples
    --------
    >>> from skising.preprocessing import shuffle_trials
    >>> X = [[1, 1], [0, 1], [0, 0], [0, 0], [1, 1], [1, 0]]
    >>> shuffled = shuffle_trials(X, [0, 0, 1, 1, 2, 2], random_state=0)
    >>> shuffled.reshape(3, 2, 2).sum(axis=0)  # the counts at each time in the trial are kept
    array([[2, 2],
           [1, 1]])
    """
    matrix: Any = X if sparse.issparse(X) or is_frame(X) or np.ma.isMA(X) else np.asarray(X)
    if matrix.ndim == 3 and groups is None and matrix.size:
        n_trials, n_bins, n_units = matrix.shape
        rows, trials = matrix.reshape(-1, n_units), np.repeat(np.arange(n_trials), n_bins)
        flat = shuffle_trials(rows, trials, conditions=conditions, random_state=random_state)
        return flat.reshape(matrix.shape)
    if matrix.ndim != 2 or 0 in matrix.shape or groups is None:
        raise ValueError(
            "Pass X of shape (n_bins, n_units) with groups, the trial of each row, or X of shape "
            f"(n_trials, n_bins, n_units) without; got shape {matrix.shape}. Bin spike times first."
        )
    blocks = _rows_of_trials(groups, conditions, matrix.shape[0])
    rng = generator(draw_seed(random_state))

    def draw_rows() -> NDArray[np.intp]:
        source = np.empty(matrix.shape[0], np.intp)
        for block in blocks:
            source[block] = block[rng.permutation(len(block))]
        return source

    units = range(matrix.shape[1])
    if sparse.issparse(matrix):
        columns = matrix.tocsc()
        shuffled = sparse.hstack(
            [columns[:, [unit]].tocsr()[draw_rows()].tocsc() for unit in units]
        )
        return shuffled.asformat(matrix.format)
    if is_frame(matrix) and not hasattr(matrix, "iloc"):  # polars
        return matrix.with_columns([column.gather(draw_rows()) for column in matrix])
    shuffled = matrix.copy()
    for unit in units:
        if hasattr(matrix, "iloc"):
            shuffled.isetitem(unit, matrix.iloc[:, unit].array[draw_rows()])
        else:
            shuffled[:, unit] = matrix[draw_rows(), unit]
    return shuffled


def _rows_of_trials(groups: Any, conditions: Any, n_rows: int) -> list[NDArray[np.intp]]:
    """For each condition, the row numbers as an array of shape (n_trials, n_bins)."""
    trial = _codes(groups, "groups", {n_rows})
    lengths = np.bincount(trial)
    condition = np.zeros(len(lengths), np.intp)
    if conditions is not None:
        given = _codes(conditions, "conditions", {n_rows, len(lengths)})
        by_row = given if len(given) == n_rows else given[trial]
        condition[trial] = by_row
        if (condition[trial] != by_row).any():
            raise ValueError("conditions must not change within a trial.")
    order, blocks = np.argsort(trial, kind="stable"), []
    for label in np.unique(condition):
        sizes = lengths[condition == label]
        if len(sizes) < 2:
            raise ValueError("Shuffling needs at least two trials, in every condition.")
        if sizes.min() != sizes.max():
            raise ValueError(
                f"The trials have from {sizes.min()} to {sizes.max()} rows, so their bins do not "
                "line up. Cut them to the same length, with window= in split_trials."
            )
        blocks.append(order[condition[trial[order]] == label].reshape(len(sizes), -1))
    return blocks


def _codes(labels: Any, name: str, lengths: set[int]) -> NDArray[np.intp]:
    import pandas as pd

    array = np.asarray(labels)
    if array.ndim != 1 or len(array) not in lengths:
        wanted = " or ".join(map(str, sorted(lengths)))
        raise ValueError(f"{name} must have {wanted} entries; got shape {array.shape}.")
    codes: NDArray[np.intp] = pd.factorize(array)[0]
    if codes.min() < 0 or np.ma.is_masked(labels):
        raise ValueError(f"{name} contains NaN.")
    return codes
