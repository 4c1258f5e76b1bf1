"""One run of preconditioned stochastic gradient ascent on the likelihood, at a fixed step size.

Couplings act on centred units, which decouples them from the fields. The inverse Fisher matrix is
approximated as for a Gaussian, by the inverse correlation matrix on each side of the gradient,
after each pair is scaled by its own variance: for sparse units that is far from Gaussian.
"""

import copy
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from skising._kernels.counting import add_pair_counts, mirrored
from skising._kernels.ising.ascent import (
    add_count_frequencies,
    scaled_pair_gradient,
    step_couplings,
)
from skising._kernels.ising.energy import Energy
from skising._kernels.ising.gibbs_loops import Singles
from skising._solvers.likelihood.monte_carlo.mismatch import pair_variances
from skising._solvers.likelihood.monte_carlo.persistent_chains import Chains
from skising._solvers.likelihood.objective import LikelihoodProblem
from skising._values import FloatArray, Rows

_MAX_RANK = 24
_WARM_UP_STEPS = 20
_MAX_STEP_LENGTH = 1.0
"""About the spread, in nats, of the change that one step may make to the rows' log weights."""


@dataclass(frozen=True, eq=False)
class Preconditioner:
    pair_scale: Singles
    """One over each pair's standard deviation; 0 on the diagonal and for forbidden couplings."""
    unit_scale: FloatArray
    vectors: Singles
    """Leading eigenvectors of the correlation matrix."""
    damping: Singles
    """``1 / eigenvalue - 1`` for each of them. Directions of eigenvalue below 1 are left alone."""

    @classmethod
    def of(cls, problem: LikelihoodProblem) -> "Preconditioner":
        statistics, n_units = problem.statistics, problem.statistics.n_units
        covariance = statistics.moments.covariance / 4
        independent = np.outer(np.diag(covariance), np.diag(covariance))
        floor = min(10 * statistics.resolution, 0.01) + problem.penalty.l2
        pair_scale = (pair_variances(statistics.coactivation) + independent / 2 + floor) ** -0.5
        np.fill_diagonal(pair_scale, 0)
        if problem.penalty.allowed is not None:
            pair_scale *= problem.penalty.allowed
        unit_scale = (np.diag(covariance) + 1e-5) ** -0.5
        leading = [max(n_units - _MAX_RANK, 0), n_units - 1]
        values, vectors = eigh(
            covariance * np.outer(unit_scale, unit_scale), subset_by_index=leading
        )
        damping = 1 / np.maximum(values, 1) - 1
        return cls(_singles(pair_scale), unit_scale, _singles(vectors), _singles(damping))

    @property
    def leading_eigenvalue(self) -> float:
        return float(1 / (1 + self.damping[-1]))

    def for_fields_alone(self) -> "Preconditioner":
        """It freezes the couplings. They may be weaker than the data's, so it damps less."""
        return replace(self, pair_scale=0 * self.pair_scale, damping=np.sqrt(1 + self.damping) - 1)

    def for_fields(self, gradient: FloatArray) -> FloatArray:
        scaled = self.unit_scale * gradient
        return self.unit_scale * (scaled + self.vectors @ (self.damping * (scaled @ self.vectors)))

    def for_pairs(self, scaled_gradient: Singles) -> Singles:
        """``A G A`` for ``A = I + U diag(damping) U'``, at the cost of the rank alone."""
        U, damped = self.vectors, self.vectors * self.damping
        half = scaled_gradient @ damped
        half += U @ (damped.T @ half / 2)
        direction: Singles = np.hstack([half, U]) @ np.hstack([U, half]).T
        direction += scaled_gradient
        return direction


class Schedule(NamedTuple):
    step_size: float
    n_steps: int
    sweeps_per_step: int

    def averages(self, step: int) -> bool:
        return step >= self.n_steps // 3

    def size_of(self, step: int) -> float:
        return self.step_size * min(1, (step + 1) / _WARM_UP_STEPS)


class Average(NamedTuple):
    """Means over the last two thirds of a run."""

    energy: Energy
    subgradient: FloatArray
    coactivation: FloatArray
    count_frequencies: FloatArray
    states: Rows
    """Where the chains ended."""


def ascend(
    problem: LikelihoodProblem,
    preconditioner: Preconditioner,
    start: Energy,
    schedule: Schedule,
    chains: Chains,
) -> Average:
    """Take the steps. `chains` is left as it was, so that a cluster can run the task again."""
    chains, n_units = copy.deepcopy(chains), start.n_units
    n_rows = len(chains.states) * schedule.sweeps_per_step
    point = Point(problem, preconditioner, start, schedule.step_size / n_rows)
    counts, frequencies = np.zeros((n_units, n_units), np.int64), np.zeros(n_units + 1)
    for t in range(schedule.n_steps):
        rows = chains.advance(point.energy(), schedule.sweeps_per_step)
        counts[:], frequencies[:] = 0, 0
        add_pair_counts(rows, counts)
        if problem.count_frequencies is not None:
            add_count_frequencies(rows, frequencies)
        if schedule.averages(t):
            point.record(counts, frequencies)
        point.step(counts, n_rows, frequencies, schedule.size_of(t))
    energy, subgradient, pairs, frequencies = point.means()
    return Average(energy, subgradient, mirrored(pairs / n_rows), frequencies, chains.states)


class Point:
    """The parameters as they move, with fields on centred units."""

    def __init__(
        self, problem: LikelihoodProblem, preconditioner: Preconditioner, start: Energy, kick: float
    ) -> None:
        self.problem, self.preconditioner = problem, preconditioner
        self.rates, self.target = (
            problem.statistics.rates,
            _singles(problem.statistics.coactivation),
        )
        self.fields, self.W = start.b + start.W @ self.rates, _singles(start.W)
        self.potential = start.potential.copy()
        self.subgradient = _singles(problem.penalty.l1 * np.sign(start.W))
        self._sums: list[FloatArray] = []
        self._n_records = 0
        self.gradient, self.single_rates = np.empty_like(self.W), _singles(self.rates)
        if problem.count_frequencies is not None:
            # The floor bounds how far one visit to a rare count moves its potential.
            curvature = np.diag(problem.count_frequencies + 10 * kick) + problem.potential_penalty
            self.count_metric = np.linalg.inv(curvature)

    def energy(self) -> Energy:
        return Energy(self.fields - self.W @ self.single_rates, self.W, self.potential)  # type: ignore[arg-type]

    def record(self, counts: np.ndarray, frequencies: FloatArray) -> None:
        """Add the parameters, and the statistics measured at them, to the means."""
        parts = (self.fields, self.W, self.potential, self.subgradient, counts, frequencies)
        self._sums = self._sums or [np.zeros(part.shape) for part in parts]
        for total, part in zip(self._sums, parts, strict=True):
            total += part
        self._n_records += 1

    def means(self) -> tuple[Energy, FloatArray, FloatArray, FloatArray]:
        """Of the energy, the subgradient, the counts and the frequencies that were recorded."""
        fields, W, potential, subgradient, counts, frequencies = (
            total / self._n_records for total in self._sums
        )
        W = (W + W.T) / 2
        return Energy(fields - W @ self.rates, W, potential), subgradient, counts, frequencies

    def shift(self, field: float, coupling: float) -> None:
        """Add these to every field and every coupling of the 0/1 units."""
        self.W += np.float32(coupling)
        np.fill_diagonal(self.W, 0)
        self.fields += field + coupling * (self.rates.sum() - self.rates)

    def step(self, counts: np.ndarray, n_rows: int, frequencies: FloatArray, size: float) -> None:
        problem, scale = self.problem, self.preconditioner.pair_scale
        l1, l2 = problem.penalty.l1, problem.penalty.l2
        scaled_pair_gradient(
            counts, n_rows, self.target, self.W, l2, self.subgradient, scale, self.gradient
        )
        pair_direction = self.preconditioner.for_pairs(self.gradient)
        field_gradient = self.rates - counts.diagonal() / n_rows
        field_direction = self.preconditioner.for_fields(field_gradient)
        squared_length = (
            np.vdot(pair_direction, self.gradient) / 2 + field_direction @ field_gradient
        )
        size = min(size, _MAX_STEP_LENGTH / float(np.sqrt(max(squared_length, 1e-30))))
        self.fields += size * field_direction
        step_couplings(pair_direction, scale, size, l1, self.W, self.subgradient)
        if problem.count_frequencies is not None:
            gradient = problem.count_frequencies - frequencies
            gradient -= problem.potential_penalty @ self.potential
            self.potential += np.clip(size * (self.count_metric @ gradient), -0.5, 0.5)


def _singles(array: FloatArray) -> Singles:
    return np.array(array, np.float32, order="C")
