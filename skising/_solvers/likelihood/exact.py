"""Maximum likelihood by enumeration.

The parameters are one vector: the upper triangle of `W` with `b` on its diagonal, then the count
potential if there is one. Summing the table of probabilities over supersets gives every moment
``E[x_i x_j x_k x_l]``, and so the Fisher matrix, in N 2^N steps.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag
from scipy.special import logit

from skising._distributions.ising.states import all_log_weights, normalise
from skising._kernels.ising import state_table
from skising._kernels.ising.energy import Energy
from skising._runtime.parallel import stop_if_abandoned
from skising._solvers.likelihood.objective import LikelihoodFit, LikelihoodProblem, Penalty
from skising._solvers.newton import DenseCurvature, Expansion, Flags, minimize
from skising._values import FloatArray

AUTO_UNITS = 20
MAX_UNITS = 26
"""The table of states takes 512 MB at this size."""
TOL = 1e-10
MAX_ITER = 200

_STATES_PER_CALL = 1 << 20


class FeatureMoments(NamedTuple):
    """Of the features that the parameters multiply."""

    mean: FloatArray
    covariance: FloatArray


class Loss(NamedTuple):
    """The mean negative log-likelihood, with its derivatives."""

    value: float
    gradient: FloatArray
    hessian: FloatArray


def fit_exactly(
    problem: LikelihoodProblem,
    *,
    tol: float = TOL,
    max_iter: int = MAX_ITER,
    start: Energy | None = None,
    verbose: int = 0,
    loss: Callable[[Energy], Loss] | None = None,
) -> LikelihoodFit:
    """Minimise by Newton's method, until no moment is further than `tol` from its optimum.

    A `loss`, which need not be convex, replaces that of complete data.
    """
    n_units = problem.statistics.n_units
    n_counts = 0 if problem.count_frequencies is None else n_units + 1
    l1, l2, free = pair_penalties(problem.penalty, n_units)
    ridge = np.diag(l2)
    if n_counts:
        l1, free = np.pad(l1, (0, n_counts)), np.pad(free, (0, n_counts), constant_values=True)
        ridge = block_diag(ridge, problem.potential_penalty)
    evaluate = loss or _complete_data_loss(problem)

    def curvature(hessian: FloatArray) -> DenseCurvature:
        matrix = hessian + ridge
        return DenseCurvature(matrix if loss is None else _made_convex(matrix, free))

    def expand(theta: FloatArray) -> Expansion:
        value, gradient, hessian = evaluate(to_energy(theta, n_units))
        pull = ridge @ theta
        value += float(theta @ pull) / 2
        return Expansion(value, gradient + pull, lambda: curvature(hessian))

    starts = [np.pad(to_vector(np.diag(logit(problem.statistics.rates))), (0, n_counts))]
    if start is not None:
        pairwise = to_vector(start.W + np.diag(start.b))
        starts.append(np.concatenate([pairwise, start.potential[:n_counts]]) * free)
    found = minimize(expand, starts, l1, free, tol=tol, max_iter=max_iter, verbose=verbose)
    energy = to_energy(found.point, n_units)
    return LikelihoodFit(energy, found.converged, found.n_iter, found.history)


def to_vector(matrix: NDArray[np.generic]) -> FloatArray:
    """The upper triangle, row by row, with the diagonal."""
    return matrix[np.triu_indices(len(matrix))].astype(np.float64)


def to_matrix(vector: FloatArray, n_units: int) -> FloatArray:
    """The symmetric matrix whose upper triangle begins `vector`."""
    i, j = np.triu_indices(n_units)
    matrix = np.empty((n_units, n_units))
    matrix[i, j] = matrix[j, i] = vector[: len(i)]
    return matrix


def to_energy(theta: FloatArray, n_units: int) -> Energy:
    matrix = to_matrix(theta, n_units)
    b, potential = np.diag(matrix).copy(), theta[n_units * (n_units + 1) // 2 :]
    return Energy(b, matrix - np.diag(b), potential if len(potential) else np.zeros(n_units + 1))


def pair_penalties(penalty: Penalty, n_units: int) -> tuple[FloatArray, FloatArray, Flags]:
    """For each field and coupling: its L1 weight, its L2 weight, and whether it may move."""
    is_coupling = to_vector(1 - np.eye(n_units))
    allowed = is_coupling if penalty.allowed is None else to_vector(penalty.allowed)
    return penalty.l1 * is_coupling, penalty.l2 * is_coupling, (allowed > 0) | (is_coupling == 0)


def state_probabilities(energy: Energy) -> tuple[FloatArray, float]:
    """The probability of every state, and log Z."""
    table = all_log_weights(energy.b, energy.W)
    if energy.potential.any():
        for part, counts in _counted_parts(len(table)):
            table[part] += energy.potential[counts]
    return table, float(normalise(table))


def pair_moments(table: FloatArray) -> FeatureMoments:
    """The moments of the features ``x_i x_j``, i <= j. It overwrites the table of probabilities."""
    n_units = len(table).bit_length() - 1
    for unit in range(n_units):
        stop_if_abandoned()
        state_table.sum_out_unit(table, unit)
    i, j = np.triu_indices(n_units)
    states = (1 << i) | (1 << j)
    mean = table[states]
    return FeatureMoments(mean, table[states | states[:, None]] - np.outer(mean, mean))


def _pair_and_count_moments(table: FloatArray) -> FeatureMoments:
    n_units = len(table).bit_length() - 1
    upper, shares = np.zeros((n_units + 1, n_units, n_units)), np.zeros(n_units + 1)
    for part, counts in _counted_parts(len(table)):
        stop_if_abandoned()
        state_table.add_moments_by_count(table[part], part.start, upper)
        shares += np.bincount(counts, table[part], n_units + 1)
    pairs = pair_moments(table)
    cross = np.array([to_vector(matrix) for matrix in upper]) - np.outer(shares, pairs.mean)
    among_counts = np.diag(shares) - np.outer(shares, shares)
    covariance = np.block([[pairs.covariance, cross.T], [cross, among_counts]])
    return FeatureMoments(np.concatenate([pairs.mean, shares]), covariance)


def _counted_parts(n_states: int) -> list[tuple[slice, NDArray[np.uint8]]]:
    """Cut the table into parts, each with its states' numbers of active units."""
    size = min(n_states, _STATES_PER_CALL)
    counts = np.bitwise_count(np.arange(size, dtype=np.uint32))
    return [(slice(s, s + size), counts + s.bit_count()) for s in range(0, n_states, size)]


def _made_convex(hessian: FloatArray, free: Flags) -> FloatArray:
    """Reverse any negative curvature, so that Newton's step leads away from a saddle."""
    values, vectors = np.linalg.eigh(hessian * free * free[:, None])
    return hessian - 2 * (vectors * np.minimum(values, 0)) @ vectors.T


def _complete_data_loss(problem: LikelihoodProblem) -> Callable[[Energy], Loss]:
    counts = problem.count_frequencies
    pairs = to_vector(problem.statistics.coactivation)
    target = pairs if counts is None else np.concatenate([pairs, counts])

    def loss(energy: Energy) -> Loss:
        table, log_z = state_probabilities(energy)
        moments = pair_moments(table) if counts is None else _pair_and_count_moments(table)
        theta = np.concatenate([to_vector(energy.W + np.diag(energy.b)), energy.potential])
        value = log_z - float(theta[: len(target)] @ target)
        # A cross-entropy is never negative, so this proves that no distribution has the moments.
        if counts is None and value < -1e-6 * (1 + np.abs(theta).sum()):
            raise ValueError(
                "Impossible moments: each pair is possible, but no distribution of ±1 spins has "
                "them all at once. Estimate all the moments from the same rows."
            )
        return Loss(value, moments.mean - target, moments.covariance)

    return loss
