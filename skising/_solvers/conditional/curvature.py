"""The Hessians of `WIDTH` regressions on the same covariates, and solving with them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skising._kernels.conditional.design import add_hessian, add_hessian_product
from skising._kernels.lanes import Singles, in_lanes, zero_lanes
from skising._kernels.simd import WIDTH
from skising._solvers.conditional.design import Design, Levels
from skising._solvers.newton import conjugate_gradients
from skising._values import FloatArray

MAX_INVERTED_COLUMNS = 256
_ROUNDING = 2e-6
"""Added to a unit diagonal, this keeps a Hessian summed in single precision positive definite."""
_ROWS_PER_SUM = 4096
"""Sums pass into double precision this often."""


class Inverse(NamedTuple):
    """The inverse of each unit's Hessian, for few covariates."""

    matrices: FloatArray
    """Shape (WIDTH, p + 1, p + 1)."""

    def __call__(self, vectors: FloatArray) -> FloatArray:
        return (self.matrices @ np.ascontiguousarray(vectors.T)[:, :, None])[:, :, 0].T


class Elimination(NamedTuple):
    """An approximate inverse, for many covariates.

    It eliminates the levels of a category and then the intercept. What is left of the other
    covariates is taken as uncorrelated.
    """

    levels: Levels
    level_diagonal: FloatArray
    freedom: FloatArray
    """The share of `level_diagonal` that is due to the data, and not to the ridge."""
    total: FloatArray
    """What is left of the intercept's curvature."""
    means: FloatArray
    diagonal: FloatArray
    by_column: sparse.csc_array
    """The transpose of the levels' means, which is slow to make."""

    def __call__(self, vectors: FloatArray) -> FloatArray:
        run, level_means = self.levels[:2]
        passed = self.freedom * vectors[run]
        others = np.delete(vectors[:-1], run, axis=0) - self.by_column @ passed
        constant = vectors[-1] - passed.sum(axis=0)
        slopes = (others - self.means * constant) / self.diagonal
        intercept = constant / self.total - np.sum(self.means * slopes, axis=0)
        own = vectors[run] / self.level_diagonal - self.freedom * (level_means @ slopes + intercept)
        return np.vstack([slopes[: run.start], own, slopes[run.start :], intercept])


Preconditioner = Inverse | Elimination


@dataclass(frozen=True, eq=False)
class Hessians:
    """``X.T @ diag(curvature[:, unit]) @ X + diag(ridge)``, with the intercept as a last column."""

    design: Design
    curvature: Singles
    """Shape (n_rows, WIDTH)."""
    ridge: FloatArray

    def times(self, vectors: FloatArray) -> FloatArray:
        # Scaled, so that single precision neither underflows nor slows on subnormal numbers.
        size = np.abs(vectors).max(axis=0) + 1e-300
        singles, product = in_lanes(vectors / size, np.float32), np.zeros(vectors.shape)
        partial = zero_lanes(len(vectors), WIDTH, np.float32)
        for part in self.design.parts(max(_ROWS_PER_SUM, 4 * len(vectors))):
            add_hessian_product(*self.design.rows(part), self.curvature[part], singles, partial)
            product += partial
            partial[:] = 0
        return product * size + self.ridge * vectors

    def preconditioner(self, max_inverted: int = MAX_INVERTED_COLUMNS) -> Preconditioner:
        p = self.design.n_columns
        is_small = p <= max_inverted
        sums = np.zeros((2 * p + 1 + is_small * p * (p - 1) // 2, WIDTH))
        for part in self.design.parts(max(_ROWS_PER_SUM // 4, p)):
            partial = zero_lanes(len(sums), WIDTH, np.float32)
            add_hessian(*self.design.rows(part), self.curvature[part], p, partial)
            sums += partial
        linear, total, squares = sums[:p], sums[p] + 1e-30, sums[p + 1 : 2 * p + 1]
        extra = self.ridge[:-1] + _ROUNDING * squares + 1e-14 * total
        if not is_small:
            return _elimination(self.design.levels, linear, total, squares, extra)
        matrix, (j, k) = np.empty((WIDTH, p + 1, p + 1)), np.tril_indices(p, -1)
        matrix[:, j, k] = matrix[:, k, j] = sums[2 * p + 1 :].T
        matrix[:, p, :p] = matrix[:, :p, p] = linear.T
        matrix[:, range(p), range(p)] = (squares * (1 + _ROUNDING * np.sqrt(p)) + extra).T
        matrix[:, p, p] = total * (1 + _ROUNDING)
        return Inverse(np.asarray(np.linalg.inv(matrix), np.float64))

    def solve(
        self, vectors: FloatArray, precondition: Preconditioner, accuracy: FloatArray | float
    ) -> FloatArray:
        """Conjugate gradients for every unit at once, each to its relative `accuracy`."""
        return conjugate_gradients(self.times, precondition.__call__, vectors, accuracy)


def unit_blocks(n_units: int) -> list[slice]:
    """The units that share the lanes of a vector."""
    return [slice(start, min(start + WIDTH, n_units)) for start in range(0, n_units, WIDTH)]


def _elimination(
    levels: Levels, linear: FloatArray, total: FloatArray, squares: FloatArray, extra: FloatArray
) -> Elimination:
    """From curvature-weighted sums, as if the curvature did not vary within a level."""
    run, at_level = levels.columns, squares[levels.columns]
    level_diagonal = at_level + extra[run]
    freedom = at_level / level_diagonal
    linear, squares, extra = (np.delete(part, run, axis=0) for part in (linear, squares, extra))
    held, outside = at_level * (1 - freedom), np.maximum(total - at_level.sum(axis=0), 0)
    left = held.sum(axis=0) + outside + _ROUNDING * total
    means = (levels.means.T @ held + linear * (outside / total)) / left
    explained = levels.means.power(2).T @ (at_level * freedom)
    explained /= levels.squares.T @ at_level + squares * (outside / total) + 1e-300
    within = squares * (1 - explained)
    diagonal = np.maximum(within - left * means**2, 0.01 * within) + extra
    return Elimination(levels, level_diagonal, freedom, left, means, diagonal, levels.means.T)
