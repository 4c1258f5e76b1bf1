"""The penalised likelihood of fields and couplings together, in the 0/1 convention.

A point is one flat vector: the design's `theta`, and then the couplings above the diagonal.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from skising._data.conditional import ConditionalData
from skising._kernels.lanes import in_lanes, zero_lanes
from skising._solvers.conditional.curvature import (
    MAX_INVERTED_COLUMNS,
    Hessians,
    Preconditioner,
    unit_blocks,
)
from skising._solvers.conditional.design import Design
from skising._values import FloatArray

_MAX_INVERTED_ENTRIES = 20_000_000


class Solution(NamedTuple):
    point: FloatArray
    converged: bool
    n_iter: int
    error: float
    """The quantity that the tolerance bounds."""


class CoupledProblem:
    """All of the objective but log Z, and an approximate inverse of its Hessian.

    That is the Hessian of the independent units at `theta`, with each pair's product centred on
    what the covariates predict: a coupling then moves no rate, to first order.
    """

    def __init__(
        self,
        data: ConditionalData,
        design: Design,
        theta: FloatArray,
        ridge: FloatArray,
        coupling_ridge: float,
        mask: NDArray[np.bool_],
    ) -> None:
        self.data, self.design, self.shape = data, design, theta.shape
        self.shares = data.totals / data.total_weight
        self.pairs = np.nonzero(np.triu(mask, 1))
        self.start = self.join(theta, np.zeros(mask.shape))
        ridges = np.broadcast_to(ridge, theta.shape), np.full(mask.shape, coupling_ridge)
        self.ridge = self.join(*ridges)
        active = data.active / data.total_weight
        linear = np.vstack([(design.matrix.T @ active).toarray(), active.sum(axis=0)])
        statistics = data.patterns.statistics
        # A constant unit has no couplings, and keeps the fields that its pseudo-count gave.
        self.is_free = ~statistics.constant_units
        self.observed = self.join(linear, statistics.coactivation)
        self._blocks: list[tuple[slice, Preconditioner]] = []
        self.centres = np.zeros(theta.shape)
        """The weights of each unit's linear regression on the covariates."""
        self._prepare_fields(theta, ridge, linear)
        shifted = np.sum(ridge * self.centres**2, axis=0)
        curvature = self._pair_curvature(theta) + shifted + shifted[:, None] + coupling_ridge
        self._pair_diagonal = curvature[self.pairs] + 1e-12

    def split(self, point: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The design's weights, and the symmetric couplings."""
        n_weights, W = self.shape[0] * self.shape[1], np.zeros((self.shape[1],) * 2)
        W[self.pairs] = point[n_weights:]
        return point[:n_weights].reshape(self.shape), W + W.T

    def join(self, theta: FloatArray, W: FloatArray) -> FloatArray:
        return np.concatenate([theta.ravel(), W[self.pairs]])

    def gradient(self, point: FloatArray, expected: FloatArray) -> FloatArray:
        """From the model's means of the statistics that are `observed`."""
        return expected - self.observed + self.ridge * point

    def precondition(self, vector: FloatArray) -> FloatArray:
        linear = self.split(vector)[0] * self.is_free
        passed = self.centres.T @ linear
        couplings = (vector[linear.size :] - (passed + passed.T)[self.pairs]) / self._pair_diagonal
        result = np.concatenate([np.zeros(linear.size), couplings])
        theta, W = self.split(result)
        for units, block in self._blocks:
            own = linear[:, units]
            theta[:, units] = block(in_lanes(own, np.float64))[:, : own.shape[1]]
        theta -= self.centres @ W
        return result

    def squared_norms(self, gradient: FloatArray) -> tuple[float, float]:
        """The parts of ``gradient @ precondition(gradient)`` due to fields and to couplings."""
        step = self.precondition(gradient)
        on_pairs = float(self._pair_diagonal @ step[self.shape[0] * self.shape[1] :] ** 2)
        return float(gradient @ step) - on_pairs, on_pairs

    def _prepare_fields(self, theta: FloatArray, ridge: FloatArray, linear: FloatArray) -> None:
        """Each unit's own Hessian, and the linear regression of the units on the covariates."""
        design, variances = self.design, []
        max_inverted = min(
            MAX_INVERTED_COLUMNS, int((_MAX_INVERTED_ENTRIES / self.shape[1]) ** 0.5)
        )
        for units in unit_blocks(self.shape[1]):
            own = in_lanes(theta[:, units], np.float64)
            curvature = zero_lanes(design.n_rows, own.shape[1], np.float32)
            for part in design.parts():
                rates = expit(design.fields(own, part))
                curvature[part] = self.shares[part, None] * rates * (1 - rates)
            self._blocks.append(
                (units, Hessians(design, curvature, ridge).preconditioner(max_inverted))
            )
            variances.append(curvature.sum(axis=0)[: units.stop - units.start])
        shares = in_lanes(self.shares[:, None], np.float32)
        shared = Hessians(design, shares, ridge / np.concatenate(variances).mean())
        precondition = shared.preconditioner()
        for units in unit_blocks(self.shape[1]):
            solution = shared.solve(in_lanes(linear[:, units], np.float64), precondition, 0.02)
            self.centres[:, units] = solution[:, : units.stop - units.start]

    def _pair_curvature(self, theta: FloatArray) -> FloatArray:
        """The variance of each centred product: the mean of the model's and the data's."""
        data, n = self.data, self.shape[1]
        theta, centres = in_lanes(theta, np.float64), in_lanes(self.centres, np.float64)
        curvature = np.zeros((n, n))
        for part in self.design.parts():
            rates = expit(self.design.fields(theta, part)[:, :n].astype(np.float32))
            misfit = (self.design.fields(centres, part)[:, :n] - rates) ** 2
            variances = np.maximum(rates * (1 - rates), np.float32(1e-9))
            weighted = (self.shares[part, None] * (variances + 4 * misfit)).astype(np.float32)
            curvature += weighted.T @ variances
            members = data.within(part)
            for start in range(members.start, members.stop, 4096):
                chosen = slice(start, min(start + 4096, members.stop))
                squares = (data.rows(chosen) - rates[data.condition[chosen] - part.start]) ** 2
                squares += np.float32(1e-9)
                squares *= np.sqrt(data.weights[chosen, None] / data.total_weight)
                curvature += squares.T @ squares
        return (curvature + curvature.T) / 4
