"""A user's data as items that can be selected: rows of a matrix, or whole trials."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from sklearn.utils import _safe_indexing  # Public, despite its name.

from skising._estimators.data_checks import check_groups, check_weights, refuse_too_many_columns
from skising._values import FloatArray

Indices = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Dataset:
    """Items, with an optional weight and group for each."""

    X: Any
    weights: FloatArray | None
    groups: NDArray[Any] | None

    @classmethod
    def checked(cls, X: Any, sample_weight: ArrayLike | None, groups: ArrayLike | None) -> Self:
        if isinstance(X, Mapping | str) or not (hasattr(X, "shape") or hasattr(X, "__len__")):
            raise TypeError(
                f"X must be a matrix of patterns or a list of trials; got {type(X).__name__}. "
                "Pass spike times through bin_spikes or split_trials, and a Bunch as its .data."
            )
        refuse_too_many_columns(X)
        if sparse.issparse(X):
            X = X.tocsr()
        n_items = _length(X)
        if n_items == 0:
            raise ValueError("X is empty.")
        dataset = cls(X, check_weights(sample_weight, n_items), check_groups(groups, n_items))
        if sample_weight is not None and not dataset.is_matrix:
            raise ValueError("sample_weight needs a matrix X, with one weight a row. Bin X first.")
        return dataset

    def __len__(self) -> int:
        return _length(self.X)

    @property
    def is_matrix(self) -> bool:
        """Whether an item is one row, as opposed to a trial that a pipeline will bin."""
        if hasattr(self.X, "ndim"):
            return bool(self.X.ndim == 2)
        first = self.X[0]
        return isinstance(first, list | tuple | np.ndarray) and all(map(np.isscalar, first))

    def group_codes(self) -> Indices:
        """Number the groups in their order of appearance. Without groups, each item is one."""
        if self.groups is None:
            return np.arange(len(self))
        return np.asarray(pd.factorize(self.groups)[0])

    def take(self, items: Indices) -> "Dataset":
        return Dataset(
            _safe_indexing(self.X, items),
            None if self.weights is None else self.weights[items],
            None if self.groups is None else self.groups[items],
        )


def _length(X: Any) -> int:
    return int(X.shape[0]) if getattr(X, "shape", ()) else len(X)
