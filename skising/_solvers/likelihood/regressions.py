"""The log losses of every unit given the others, and their derivatives, over sparse rows.

Parameters are a matrix `theta` of shape (N + 1, N). Column i is unit i's regression: its weight on
each unit, then its intercept. Each task takes a fixed block of columns, so nothing is summed across
tasks.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, Self, TypeVar

import numpy as np

from skising._data.patterns import Patterns
from skising._kernels.ising import conditionals
from skising._kernels.ising.conditionals import Indices, Pointers
from skising._kernels.lanes import LANES, in_lanes, zero_lanes
from skising._runtime.parallel import parallel_map, stop_if_abandoned
from skising._values import FloatArray

Result = TypeVar("Result")

_BLOCK_WIDTH = 80
_MAX_UNITS_STORED = 320
"""All the Hessians take 4 N³ bytes, 130 MB at this size."""
_PAIRS_PER_CALL = 1 << 22


class SparseRows(NamedTuple):
    """Distinct rows as lists of active units, each list ending in the constant feature N."""

    indptr: Pointers
    indices: Indices
    shares: FloatArray
    cuts: list[int]
    """Row numbers that cut the work into short kernel calls."""

    def parts(self) -> Iterator[tuple[Pointers, Indices, FloatArray]]:
        for start, stop in pairwise(self.cuts):
            stop_if_abandoned()
            yield self.indptr[start : stop + 1], self.indices, self.shares[start:stop]


class Hessians(NamedTuple):
    """Every unit's Hessian."""

    times: Callable[[FloatArray], FloatArray]
    diagonals: FloatArray
    """Features are 0 or 1, so these are also the entries between each and the intercept."""


@dataclass(frozen=True, eq=False)
class Regressions:
    rows: SparseRows
    n_units: int
    n_jobs: int | None

    @classmethod
    def of(cls, patterns: Patterns, n_jobs: int | None) -> Self:
        indices, lengths = [], []
        for rows, _ in patterns.chunks():
            features = np.pad(rows.view(np.bool_), ((0, 0), (0, 1)), constant_values=True)
            indices.append((np.flatnonzero(features) % features.shape[1]).astype(np.uint16))
            lengths.append(np.count_nonzero(features, axis=1))
        length = np.concatenate(lengths).astype(np.int64)
        calls = np.cumsum(length * (length + 8)) // _PAIRS_PER_CALL
        cuts = [0, *(np.flatnonzero(np.diff(calls)) + 1).tolist(), len(length)]
        indptr = np.concatenate([[0], np.cumsum(length)])
        shares = patterns.weights / patterns.total_weight
        sparse_rows = SparseRows(indptr, np.concatenate(indices), shares, cuts)
        return cls(sparse_rows, patterns.n_units, n_jobs)

    def losses(self, theta: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Each unit's mean log loss, and its gradient in the shape of `theta`."""
        firsts = range(0, self.n_units, _BLOCK_WIDTH)
        losses, gradients = zip(*self._map(block_gradient, self._split(theta), firsts), strict=True)
        return np.concatenate(losses)[: self.n_units], self._joined(gradients)

    def hessians(self, theta: FloatArray) -> Hessians:
        """Store the Hessians if that makes their products cheaper than a pass over the rows."""
        blocks = self._split(theta)
        stored = self.n_units <= _MAX_UNITS_STORED and 4 * len(self.rows.indices) > self.n_units**2
        pairs = self._map(_block_hessian, blocks) if stored else []

        def times(vectors: FloatArray) -> FloatArray:
            if stored:
                return self._joined(list(map(_stored_product, pairs, self._split(vectors))))
            return self._joined(self._map(_block_product, blocks, self._split(vectors)))

        intercepts = np.zeros_like(theta)
        intercepts[-1] = 1
        return Hessians(times, times(intercepts))

    def _split(self, matrix: FloatArray) -> list[FloatArray]:
        starts = range(0, self.n_units, _BLOCK_WIDTH)
        return [padded(matrix[:, s : s + _BLOCK_WIDTH]) for s in starts]

    def _joined(self, blocks: Sequence[FloatArray]) -> FloatArray:
        return np.ascontiguousarray(np.hstack(blocks)[:, : self.n_units])

    def _map(self, function: Callable[..., Result], *arguments: Sequence[object]) -> list[Result]:
        tasks = [(self.rows, *task) for task in zip(*arguments, strict=True)]
        return parallel_map(function, tasks, self.n_jobs)


def lane_zeros(n_rows: int, n_columns: int) -> FloatArray:
    return zero_lanes(n_rows, n_columns, np.float64, LANES)


def padded(columns: FloatArray) -> FloatArray:
    """A copy in the shape that the kernels take."""
    return in_lanes(columns, np.float64, 0, LANES)


def block_gradient(
    rows: SparseRows, theta: FloatArray, first: int
) -> tuple[FloatArray, FloatArray]:
    loss, gradient = np.zeros(theta.shape[1]), lane_zeros(*theta.shape)
    for part in rows.parts():
        conditionals.add_gradient(*part, theta, first, loss, gradient)
    return loss, gradient


def _block_hessian(rows: SparseRows, theta: FloatArray) -> FloatArray:
    pairs = lane_zeros(len(theta) * (len(theta) + 1) // 2, theta.shape[1])
    for part in rows.parts():
        conditionals.add_hessian(*part, theta, pairs)
    return pairs


def _block_product(rows: SparseRows, theta: FloatArray, vectors: FloatArray) -> FloatArray:
    product = lane_zeros(*theta.shape)
    for part in rows.parts():
        conditionals.add_hessian_product(*part, theta, vectors, product)
    return product


def _stored_product(pairs: FloatArray, vectors: FloatArray) -> FloatArray:
    product = np.zeros_like(vectors)
    conditionals.add_stored_product(pairs, vectors, product)
    return product
