"""Covariates in the form that the solvers work on: centred, scaled, and cut into short calls."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from skising._kernels.conditional.design import Columns, Pointers, add_fields, add_transposed
from skising._kernels.lanes import zero_lanes
from skising._runtime.parallel import stop_if_abandoned
from skising._values import FloatArray

Csr = tuple[Pointers, Columns, FloatArray]

_ROWS_PER_CALL = 1024


class Levels(NamedTuple):
    """The longest run of columns that are indicators of one category, such as one-hot time.

    Other covariates often follow such a category closely, as the past follows the time.
    """

    columns: slice
    """Empty if there is no such run."""
    means: sparse.csr_array
    """Shape (n_levels, n_columns - n_levels): each other covariate's mean at each level."""
    squares: sparse.csr_array
    """Likewise, the mean of its square."""


@dataclass(frozen=True, eq=False)
class Design:
    """``(covariates - center) / scale``, whose entries lie within ±1.

    Its weights `theta` have a row for each covariate and a last one for the intercept, and a
    column for each unit.
    """

    indptr: Pointers
    indices: Columns
    data: FloatArray
    center: FloatArray
    """0 for a column that has zeros, which so stays sparse."""
    scale: FloatArray
    levels: Levels

    @classmethod
    def of(cls, covariates: sparse.csr_array, weights: FloatArray) -> Self:
        n_rows, n_columns = covariates.shape
        indices = covariates.indices.astype(np.int32, copy=False)
        low, high = np.full(n_columns, np.inf), np.full(n_columns, -np.inf)
        np.minimum.at(low, indices, covariates.data)
        np.maximum.at(high, indices, covariates.data)
        is_full = np.bincount(indices, minlength=n_columns) == n_rows
        center = np.zeros(n_columns)
        center[is_full] = low[is_full] / 2 + high[is_full] / 2
        scale = np.maximum(high - center, center - low)
        scale[scale <= 1e-13 * np.abs(center)] = 1
        data = covariates.data - center[indices]
        data /= scale[indices]
        matrix = sparse.csr_array((data, indices, covariates.indptr), shape=covariates.shape)
        levels = _find_levels(matrix, (low == high) & (low > 0) & ~is_full, weights)
        return cls(covariates.indptr.astype(np.int64), indices, data, center, scale, levels)

    @property
    def matrix(self) -> sparse.csr_array:
        shape = self.n_rows, self.n_columns
        return sparse.csr_array((self.data, self.indices, self.indptr), shape=shape)

    @property
    def n_rows(self) -> int:
        return len(self.indptr) - 1

    @property
    def n_columns(self) -> int:
        return len(self.scale)

    def rows(self, part: slice) -> Csr:
        """The kernels' arguments for a range of rows."""
        return self.indptr[part.start : part.stop + 1], self.indices, self.data

    def parts(self, size: int = _ROWS_PER_CALL) -> Iterator[slice]:
        """Ranges of rows that fit the processor's cache, and between which Ctrl-C works."""
        for start, stop in pairwise([*range(0, self.n_rows, size), self.n_rows]):
            stop_if_abandoned()
            yield slice(start, stop)

    def fields(self, theta: FloatArray, part: slice) -> FloatArray:
        """For a range of rows. Here and below, arrays over units come from `in_lanes`."""
        fields = zero_lanes(part.stop - part.start, theta.shape[1], np.float64)
        add_fields(*self.rows(part), theta, fields)
        return fields

    def add_transposed(self, values: FloatArray, part: slice, sums: FloatArray) -> None:
        add_transposed(*self.rows(part), np.ascontiguousarray(values, np.float64), sums)

    def ridge(self, alphas: FloatArray) -> FloatArray:
        """The penalty on each row of `theta` that equals `alphas` on the covariates' weights."""
        return np.append(alphas / self.scale**2, 0.0)[:, None]

    def weights_of(self, theta: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The weights on the covariates as given, a row for each unit, and the intercepts."""
        coef = np.ascontiguousarray(theta[:-1].T / self.scale)
        return coef, theta[-1] - coef @ self.center


def _find_levels(
    matrix: sparse.csr_array, is_indicator: NDArray[np.bool_], weights: FloatArray
) -> Levels:
    n_columns = matrix.shape[1]
    before = np.roll(matrix.indices, 1)
    before[matrix.indptr[:-1][np.diff(matrix.indptr) > 0]] = -1
    # For each column, the last one that cannot be in a run with it.
    clash = np.where(is_indicator, -1, np.arange(n_columns)).astype(before.dtype)
    clash[np.bincount(matrix.indices, minlength=n_columns) == 0] = -1
    np.maximum.at(clash, matrix.indices, before)
    starts = np.maximum.accumulate(clash) + 1
    last = int(np.argmax(np.arange(n_columns) - starts))
    columns = slice(int(starts[last]), last + 1)
    n_levels = columns.stop - columns.start
    if n_levels < 2:
        return Levels(slice(0, 0), *[sparse.csr_array((0, n_columns))] * 2)
    members = sparse.csr_array(matrix[:, columns].T * weights)
    members = sparse.diags_array(1 / np.maximum(members.sum(axis=1), 1e-300)) @ members
    others = sparse.hstack([matrix[:, : columns.start], matrix[:, columns.stop :]], format="csr")
    return Levels(columns, members @ others, members @ others.power(2))
