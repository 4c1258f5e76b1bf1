"""Containers whose missing entries scikit-learn's validation would lose, or whose text it meets."""

import numpy as np

from skising._values import Data, FloatArray


def unmasked(X: Data) -> Data:
    """Put NaN under the mask of an array, or of a list of rows or trials. NumPy would drop it."""
    if isinstance(X, list | tuple) and any(map(np.ma.isMaskedArray, X)):
        return [unmasked(item) for item in X]
    if np.ma.isMaskedArray(X):
        return np.ma.filled(X.astype(np.float64), np.nan) if np.ma.is_masked(X) else X.data
    return X


def as_matrix(X: Data) -> Data:
    """Return `X` with NaN for each missing entry. A data frame stays one, with its names."""
    if hasattr(X, "isetitem"):  # pandas: categories, objects and strings are all of kind "O".
        X = X.copy(deep=False)
        for position in np.flatnonzero([dtype.kind == "O" for dtype in X.dtypes]):
            column = X.iloc[:, position].astype(object)
            X.isetitem(position, _numbers(column.name, column.where(column.notna(), None)))
    elif hasattr(X, "iter_columns"):  # polars gives objects for text, and for booleans with nulls.
        for column in X.iter_columns():
            if not column.dtype.is_numeric() and (values := column.to_numpy()).dtype.kind in "OU":
                X = X.with_columns(type(column)(column.name, _numbers(column.name, values)))
    return unmasked(X)


def _numbers(name: object, values: Data) -> FloatArray:
    try:
        return np.array(values, dtype=np.float64)
    except ValueError as error:
        raise ValueError(
            f"Column {name!r} holds text ({error}). skising.io.read_binary(X) reads answers "
            "such as yes and no; or convert them yourself, keeping missing ones as NaN."
        ) from None
