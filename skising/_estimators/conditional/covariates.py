"""From a user's covariates to a sparse matrix of numbers, with a frame's categories one-hot."""

import numbers
from typing import TYPE_CHECKING, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.utils import check_array

from skising import _schema as schema
from skising._data.containers import unmasked
from skising._warnings import abridged, warn
from skising.exceptions import DataWarning

if TYPE_CHECKING:
    import pandas as pd

Matrix: TypeAlias = "ArrayLike | sparse.sparray | sparse.spmatrix | pd.DataFrame"

_LARGEST_VALUE = 1e100


class CovariateCoding(NamedTuple):
    """The columns that a fit saw."""

    levels: list[list[str] | None]
    """The levels of each categorical column, and None for each numeric one."""
    names: list[str] | None = None
    """The columns' labels, if they came in a frame."""

    @classmethod
    def of(cls, X: Matrix, name: str) -> Self:
        if not hasattr(X, "iloc"):
            return cls([None] * _numbers(X, name).shape[1])
        frame = _frame(X)
        levels = [_levels(column) for _, column in frame.items()]
        return cls(levels, [str(label) for label in frame.columns])

    @property
    def n_outputs(self) -> int:
        return sum(1 if levels is None else len(levels) for levels in self.levels)

    def output_names(self) -> list[str]:
        names = self.names or [f"x{k}" for k in range(len(self.levels))]
        return [
            name if levels is None else f"{name}_{level}"
            for name, levels in zip(names, self.levels, strict=True)
            for level in levels or [""]
        ]

    def encode(self, X: Matrix, name: str) -> sparse.csr_array:
        """Finite float64, with sorted indices and no stored zeros."""
        if not any(self.levels):
            matrix = _numbers(X, name)
            self._check_width(matrix.shape[1], name)
        else:
            frame = _frame(X)
            self._check_width(frame.shape[1], name)
            blocks = [
                _numbers(column.to_frame(), name) if levels is None else _one_hot(column, levels)
                for (_, column), levels in zip(frame.items(), self.levels, strict=True)
            ]
            matrix = sparse.hstack([sparse.csr_array(block) for block in blocks], format="csr")
        matrix = sparse.csr_array(matrix, dtype=np.float64, copy=sparse.issparse(X))
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        is_bad = ~(np.abs(matrix.data) < _LARGEST_VALUE)
        if is_bad.any():
            names = self.output_names()
            columns = abridged([names[k] for k in np.unique(matrix.indices[is_bad])])
            raise ValueError(
                f"{name} contains NaN, infinity or a value too large, in the covariates "
                f"[{columns}]. Drop those rows, or fill them in, as with SimpleImputer."
            )
        return matrix

    def check_names(self, X: Matrix, name: str) -> None:
        """Refuse a frame whose columns are not those of the fit's frame. One column may differ."""
        labels = [str(label) for label in getattr(X, "columns", ())]
        if len(labels) > 1 and labels != (self.names or labels):
            raise ValueError(
                f"{name} has the columns [{abridged(labels)}], but the model was fitted to "
                f"[{abridged(self.names or [])}], in that order."
            )

    def _check_width(self, n_columns: int, name: str) -> None:
        if n_columns != len(self.levels):
            raise ValueError(
                f"{name} has {n_columns} columns, but the model was fitted to {len(self.levels)}."
            )


STORED_CODING = schema.Record(
    CovariateCoding,
    CovariateCoding.output_names,
    levels=schema.ListOf(schema.or_none(schema.ListOf(schema.TEXT)), "columns"),
    names=schema.or_none(schema.ListOf(schema.TEXT, "columns")),
)


def as_columns(covariates: Matrix) -> Matrix:
    """Take a series or a one-dimensional array as one column, categorical if it holds text."""
    import pandas as pd

    if np.ndim(covariates) != 1:
        return covariates
    if isinstance(covariates, pd.Series | pd.Categorical):
        return pd.Series(covariates).to_frame()
    values = np.asarray(unmasked(covariates))
    return values[:, None] if values.dtype.kind in "biuf" else pd.DataFrame(values)


def _numbers(X: Matrix, name: str) -> "np.ndarray | sparse.csr_array":
    return check_array(unmasked(X), accept_sparse="csr", ensure_all_finite=False, input_name=name)


def _frame(X: Matrix) -> "pd.DataFrame":
    import pandas as pd

    if np.ndim(X) != 2 or sparse.issparse(X):
        raise ValueError(
            f"Expected a 2D table of covariates, one row a pattern; got shape {np.shape(X)}. "
            "Reshape your data; pass a single column of a frame as frame[[name]]."
        )
    return pd.DataFrame(X).infer_objects()


def _levels(column: "pd.Series") -> list[str] | None:
    import pandas as pd

    if pd.api.types.is_numeric_dtype(column):
        return None
    if column.dtype.kind in "mM":
        raise ValueError(
            f"The covariate {column.name!r} holds dates or durations. Convert it to a number, or "
            "to a category."
        )
    present = pd.Categorical(column).remove_unused_categories().categories
    return list(dict.fromkeys(map(_label, present))) or None


def _label(level: object) -> str:
    """The same text for 1 and 1.0, as a column's type can change from one file to the next."""
    is_number = isinstance(level, numbers.Real) and not isinstance(level, bool)
    return str(level).removesuffix(".0") if is_number else str(level)


def _one_hot(column: "pd.Series", levels: list[str]) -> sparse.csr_array:
    codes, present = column.factorize()
    if (codes < 0).any():
        raise ValueError(
            f"The covariate {column.name!r} contains NaN. Drop those rows, or give them a level."
        )
    place = {level: k for k, level in enumerate(levels)}
    places = np.array([place.get(_label(level), -1) for level in present], np.intp)
    if unseen := [_label(level) for level in present[places < 0]]:
        warn(
            DataWarning(
                f"The covariate {column.name!r} has levels that the fit did not see: "
                f"[{abridged(unseen)}]. Their rows get the fields of an average level."
            )
        )
    rows = np.flatnonzero(places[codes] >= 0)
    entries = np.ones(len(rows)), (rows, places[codes[rows]])
    return sparse.csr_array(entries, shape=(len(codes), len(levels)))
