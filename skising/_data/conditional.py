"""Patterns with covariates, as a distribution: the distinct pairs of the two, with weights."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from skising._data.patterns import Patterns
from skising._kernels.conditional.design import row_digests
from skising._values import FloatArray, Indices, Rows


def distinct_rows(matrix: sparse.csr_array) -> tuple[sparse.csr_array, Indices]:
    """Merge equal rows, in an order set by their values. Also return each row's new index.

    The matrix holds float64, with sorted indices and no stored zeros.
    """
    digests = row_digests(
        matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32), matrix.data.view(np.uint64)
    )
    _, first, inverse = np.unique(digests.view("V16")[:, 0], return_index=True, return_inverse=True)
    return matrix[first], inverse


@dataclass(frozen=True, eq=False)
class ConditionalData:
    """Sorted by covariate row and then by pattern, so that the input's order leaves no trace."""

    covariates: sparse.csr_array
    """The distinct rows of covariates. Each is a *condition*."""
    patterns: Patterns
    """The distinct patterns, with their total weights."""
    condition: Indices
    """For each observation, its row of `covariates`."""
    pattern: Indices
    """For each observation, its row of `patterns`."""
    weights: FloatArray

    @classmethod
    def of(
        cls,
        covariates: sparse.csr_array,
        patterns: Patterns,
        pattern_of_row: Indices,
        weights: FloatArray | None = None,
    ) -> tuple[Self, Indices]:
        """Merge equal rows. Also return the observation of each row of positive weight."""
        if weights is not None and not weights.all():
            kept = np.flatnonzero(weights)
            covariates, pattern_of_row, weights = (
                covariates[kept],
                pattern_of_row[kept],
                weights[kept],
            )
        totals = np.bincount(pattern_of_row, weights, len(patterns)).astype(np.float64)
        pattern_of_row = (np.cumsum(totals > 0) - 1)[pattern_of_row]
        patterns = patterns.reweighted(totals)
        conditions, condition_of_row = distinct_rows(covariates)
        keys = condition_of_row * len(patterns) + pattern_of_row
        keys, inverse = np.unique(keys, return_inverse=True)
        merged = np.bincount(inverse, weights).astype(np.float64)
        condition, pattern = np.divmod(keys, len(patterns))
        return cls(conditions, patterns, condition, pattern, merged), inverse

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def n_units(self) -> int:
        return self.patterns.n_units

    @property
    def total_weight(self) -> float:
        return self.patterns.total_weight

    def rows(self, which: slice | Indices = slice(None)) -> Rows:
        """The 0/1 patterns of the chosen observations."""
        return self.patterns.rows(self.pattern[which])

    def within(self, conditions: slice) -> slice:
        """The observations of a range of conditions."""
        return slice(*np.searchsorted(self.condition, [conditions.start, conditions.stop]))

    @cached_property
    def totals(self) -> FloatArray:
        """The weight of each condition."""
        return np.bincount(self.condition, self.weights).astype(np.float64)

    @cached_property
    def active(self) -> sparse.csr_array:
        """Shape (n_conditions, n_units): the weight of the rows in which the unit is active."""
        rows = sparse.vstack([sparse.csr_array(rows) for rows, _ in self.patterns.chunks()])
        shape = self.covariates.shape[0], len(self.patterns)
        return sparse.csr_array((self.weights, (self.condition, self.pattern)), shape=shape) @ rows
