"""A user's data as items that can be selected: rows of a matrix, or whole trials."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils import _safe_indexing  # Public, despite its name.

from skising._data.history import check_groups
from skising._estimators.data_checks import check_weights, refuse_too_many_columns
from skising._model_selection.nesting import fitted_clone, needs_order
from skising._values import Data, FloatArray, Indices


@dataclass(frozen=True, eq=False)
class Dataset:
    """Items, with an optional weight, group and row of covariates for each."""

    X: Data
    weights: FloatArray | None
    groups: NDArray[np.generic] | None
    covariates: Data = None
    positions: Indices | None = None
    """Where each item stood in the user's data, if these are a selection."""

    @classmethod
    def checked(
        cls,
        X: Data,
        sample_weight: ArrayLike | None,
        groups: ArrayLike | None,
        covariates: Data = None,
    ) -> Self:
        if not hasattr(X, "shape") and (isinstance(X, Mapping | str) or not hasattr(X, "__len__")):
            raise TypeError(
                f"X must be a matrix of patterns or a list of trials; got {type(X).__name__}. "
                "Pass spike times through bin_spikes or split_trials, and a Bunch as its .data."
            )
        refuse_too_many_columns(X)
        X, covariates = (
            part.tocsr() if sparse.issparse(part) else part for part in (X, covariates)
        )
        n_items = _length(X)
        if n_items == 0:
            raise ValueError("X is empty.")
        if covariates is not None and _length(covariates) != n_items:
            raise ValueError(f"covariates has {_length(covariates):,} rows, and X {n_items:,}.")
        weights, labels = check_weights(sample_weight, n_items), check_groups(groups, n_items)
        dataset = cls(X, weights, labels, covariates)
        if not (dataset.is_matrix or (weights is None and covariates is None)):
            raise ValueError(
                "sample_weight needs a matrix X, with one weight a row, and so do covariates. Bin "
                "X first."
            )
        return dataset

    def __len__(self) -> int:
        return _length(self.X)

    @property
    def is_matrix(self) -> bool:
        """Whether an item is one row, as opposed to a trial that a pipeline will bin."""
        if hasattr(self.X, "shape"):
            return len(self.X.shape) == 2
        first = self.X[0]
        return isinstance(first, list | tuple | np.ndarray) and all(map(np.isscalar, first))

    def group_codes(self) -> Indices:
        """Number the groups in their order of appearance. Without groups, each item is one."""
        if self.groups is None:
            return np.arange(len(self))
        return np.asarray(pd.factorize(self.groups)[0])

    def groups_for(self, estimator: BaseEstimator) -> NDArray[np.generic] | None:
        """The groups. For a model of ordered rows, a new one also starts after any gap."""
        if self.positions is None or not needs_order(estimator):
            return self.groups
        is_start = np.diff(self.positions) != 1
        is_new = False if self.groups is None else self.groups[1:] != self.groups[:-1]
        if self.is_matrix and np.count_nonzero(is_start > is_new) > max(len(self) / 3, 10):
            raise ValueError(
                "The folds are shuffled: they part rows from the rows before them, which a model "
                "of the past needs. Use a number for cv, or folds of whole trials or stretches."
            )
        return np.cumsum(np.append(False, is_start | is_new))

    def fit(self, estimator: BaseEstimator) -> BaseEstimator:
        """Return a clone of `estimator` that is fitted to these data."""
        groups = self.groups_for(estimator)
        return fitted_clone(estimator, self.X, self.weights, groups, self.covariates)

    def take(self, items: Indices) -> "Dataset":
        parts = self.X, self.weights, self.groups, self.covariates
        X, weights, groups, covariates = (
            None if part is None else _safe_indexing(part, items) for part in parts
        )
        positions = items if self.positions is None else self.positions[items]
        return Dataset(X, weights, groups, covariates, positions)


def _length(X: Data) -> int:
    return int(X.shape[0]) if getattr(X, "shape", ()) else len(X)
