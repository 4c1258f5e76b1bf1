"""Two samples pooled, and the ways in which their items may be dealt out again."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags

from skising._data.containers import unmasked
from skising._model_selection.dataset import Dataset
from skising._model_selection.nesting import layers, needs_order
from skising._values import Indices
from skising._warnings import abridged, warn
from skising.exceptions import DataWarning

Samples: TypeAlias = ArrayLike | pd.DataFrame | sparse.sparray | Sequence[object]
"""Patterns, one a row, or trials."""


@dataclass(frozen=True, eq=False)
class TwoSamples:
    data: Dataset
    """The first sample's items, and then the second's. No group has items of both."""
    is_first: NDArray[np.bool_]
    clusters: Indices
    """What moves as one, numbered through both samples. Pairs are `n_clusters[0]` apart."""
    n_clusters: tuple[int, int]
    paired: bool

    @classmethod
    def pooled(
        cls,
        X1: Samples,
        X2: Samples,
        groups: tuple[ArrayLike, ArrayLike] | None,
        paired: bool,
        estimator: BaseEstimator,
    ) -> Self:
        if groups is not None and not (isinstance(groups, tuple | list) and len(groups) == 2):
            raise ValueError("groups must be a pair: the labels of X1's rows, and those of X2's.")
        labels = groups or (None, None)
        first = checked_items(X1, labels[0], estimator)
        second = checked_items(X2, labels[1], estimator)
        if (first.groups is None) != (second.groups is None):
            raise ValueError("Either both samples must have groups or trials, or neither.")
        codes = first.group_codes(), second.group_codes()
        if paired:
            codes = codes[0], _partners(first, second)
        n_first, n_second = (int(part.max()) + 1 for part in codes)
        clusters = np.concatenate([codes[0], codes[1] + n_first])
        data = Dataset(_stacked(first, second), None, None if first.groups is None else clusters)
        return cls(data, clusters < n_first, clusters, (n_first, n_second), paired)

    def dealt(self, rng: np.random.Generator) -> NDArray[np.bool_]:
        """Whether each item is in the first sample of a random permutation."""
        n_first, n_second = self.n_clusters
        if self.paired:
            stays = rng.random(n_first) < 0.5
            return np.concatenate([stays, ~stays])[self.clusters]
        return (rng.permutation(n_first + n_second) < n_first)[self.clusters]

    def warn_if_autocorrelated(self) -> None:
        """Look at the count of active units in successive rows, if rows are permuted singly."""
        X = self.data.X
        if self.data.groups is not None or not self.data.is_matrix:
            return
        numbers = X.select_dtypes(["number", "bool"]) if isinstance(X, pd.DataFrame) else X
        counts = np.array((numbers > 0).sum(axis=1), np.float64).ravel()
        for sample in (self.is_first, ~self.is_first):
            counts[sample] -= counts[sample].mean()
        correlation = counts[1:] @ counts[:-1] / max(float(counts @ counts), 1e-300)
        if correlation > max(0.1, 4 / np.sqrt(len(counts))):
            warn(
                DataWarning(
                    f"Successive rows are correlated (r = {correlation:.2f}), but are permuted one "
                    "by one, so the p-values may be far too small. For time bins, pass each row's "
                    "trial or block as groups. If independent rows are merely sorted, all is well."
                )
            )


def checked_items(X: Samples, groups: ArrayLike | None, estimator: BaseEstimator) -> Dataset:
    """Unless the estimator takes trials, an array of them becomes rows, grouped by trial."""
    data = Dataset.checked(unmasked(X), None, groups)
    head = next((p[0] for p in layers(estimator) if isinstance(p, Pipeline)), None)
    takes_trials = isinstance(head, BaseEstimator) and not get_tags(head).input_tags.two_d_array
    if data.is_matrix and data.groups is None and needs_order(estimator):
        raise ValueError(
            "The model depends on the order of the rows, which resampling them singly destroys. "
            "Pass each row's trial or block as groups."
        )
    if takes_trials or getattr(X, "ndim", None) != 3:
        return data
    trials = np.asarray(data.X)
    labels = np.arange(len(trials)) if data.groups is None else data.groups
    return Dataset(trials.reshape(-1, trials.shape[2]), None, labels.repeat(trials.shape[1]))


def _partners(first: Dataset, second: Dataset) -> Indices:
    """For each item of the second sample, the number of the first's cluster that it pairs with."""
    if first.groups is None or second.groups is None:
        if len(first) != len(second):
            raise ValueError(
                f"Paired samples must be equally long; got {len(first):,} and {len(second):,}."
            )
        return np.arange(len(first))
    labels = pd.Index(pd.unique(first.groups))
    unmatched = labels.symmetric_difference(pd.Index(second.groups), sort=False)
    if len(unmatched):
        raise ValueError(
            f"Paired samples must have the same groups; only one has {abridged(list(unmatched))}."
        )
    return np.asarray(labels.get_indexer(second.groups))


def _stacked(first: Dataset, second: Dataset) -> Samples:
    if first.is_matrix != second.is_matrix:
        raise ValueError("X1 and X2 must both be matrices of patterns, or both lists of trials.")
    X1, X2 = first.X, second.X
    if not first.is_matrix:
        return [*X1, *X2]
    frames = [X for X in (X1, X2) if isinstance(X, pd.DataFrame)]
    if len(frames) == 2 and len(odd := X1.columns.symmetric_difference(X2.columns, sort=False)):
        raise ValueError(f"X1 and X2 must have the same units; only one has {abridged(list(odd))}.")
    widths = np.shape(X1)[1], np.shape(X2)[1]
    if widths[0] != widths[1]:
        raise ValueError(f"X1 and X2 must have the same units; got {widths[0]} and {widths[1]}.")
    if sparse.issparse(X1) or sparse.issparse(X2):
        return sparse.vstack([sparse.csr_array(X1), sparse.csr_array(X2)], format="csr")
    if frames:
        both = [pd.DataFrame(X, columns=frames[0].columns) for X in (X1, X2)]
        return pd.concat(both, ignore_index=True)
    return np.concatenate([X1, X2])
