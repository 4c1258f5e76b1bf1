"""Fields and couplings of many units: damped Newton steps on persistent Gibbs chains.

Each chain belongs to an observed row, under whose covariates it runs. The chains give the
gradient. The difference between a chain and its row gives the curvature, which so counts the
data's bursts before the model has any, and the model's before they run away.
"""

import sys
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from skising._distributions.ising.annealing.simulator import (
    couplings_target,
    squared_changes,
    sweep_chains,
)
from skising._kernels.conditional.chains import (
    add_chain_sums,
    fields_to_contrasts,
    fields_to_rates,
    fill_chain_fields,
)
from skising._kernels.ising.gibbs import NEVER_ON, Target
from skising._kernels.lanes import Singles, in_lanes, zero_lanes, zeros_like
from skising._runtime.parallel import parallel_map, stop_if_abandoned
from skising._runtime.seeds import derive_seed
from skising._solvers.conditional.coupled import CoupledProblem, Solution
from skising._solvers.conditional.design import Csr
from skising._values import FloatArray, Indices, Rows

_FEWEST_CHAINS, _MOST_CHAINS = 16_384, 131_072
"""Rows are given several chains to reach these. Every distinct row has at least one."""
_CHAINS_PER_TASK, _CHAINS_PER_CALL = 16_384, 512
_MOST_SWEEPS = 64
_FIRST_STAGE = 4
_MAX_CG_STEPS = 20
_STEP = 0.8


class _Batch(NamedTuple):
    """The chains of one task."""

    covariates: Csr
    condition: Indices
    rows: Rows
    weights: Singles

    def calls(self) -> list[slice]:
        return [slice(k, k + _CHAINS_PER_CALL) for k in range(0, len(self.rows), _CHAINS_PER_CALL)]


def fit_by_monte_carlo(
    problem: CoupledProblem, tol: float, max_iter: int, seed: int, n_jobs: int | None, verbose: int
) -> Solution:
    """Average the steps of ever longer stages, until a stage's mean gradient is within `tol`.

    That is its root mean square in sampling errors, for the fields and for the couplings.
    """
    batches = _lay_chains(problem)
    states: Sequence[Rows] = [batch.rows for batch in batches]
    # The fewer chains there are to a parameter, the less their curvature can be trusted.
    damping = float(np.clip(2 * len(problem.start) / sum(map(len, states)), 0.03, 0.4))
    point, n_sweeps, n_iter, length = problem.start, 2, 0, _FIRST_STAGE
    while True:
        length = min(length, max_iter - n_iter)
        mean_point, mean_gradient = np.zeros((2, len(point)))
        for _ in range(length):
            theta, W = problem.split(point)
            lanes, target = in_lanes(theta, np.float32, 0), couplings_target(W)
            lanes[-1, len(W) :] = NEVER_ON
            tasks = [
                (batch, states[k], lanes, target, n_sweeps, derive_seed(seed, n_iter, k))
                for k, batch in enumerate(batches)
            ]
            states, sums, counted, changes = zip(
                *parallel_map(_advance, tasks, n_jobs), strict=True
            )
            gradient = problem.gradient(point, _expected(problem, sums, counted))
            mean_point += point / length
            mean_gradient += gradient / length
            point = point - _STEP * _solve(problem, batches, states, gradient, damping, n_jobs)
            half, whole = np.sum(changes, axis=0)
            if whole > 1.4 * half:
                n_sweeps = min(2 * n_sweeps, _MOST_SWEEPS)
            elif whole < 1.1 * half:
                n_sweeps = max(n_sweeps // 2, 2)
            n_iter += 1
        error = _root_mean_square_z(problem, mean_gradient)
        if verbose:
            print(f"Couplings, step {n_iter}: z {error:.3g}, {n_sweeps} sweeps", file=sys.stderr)
        if error <= tol or n_iter >= max_iter:
            # The mean lags in the directions that the data determine weakly.
            mean_point -= _solve(problem, batches, states, mean_gradient, damping, n_jobs)
            return Solution(mean_point, error <= tol, n_iter, error)
        length += length // 3


def _lay_chains(problem: CoupledProblem) -> list[_Batch]:
    data, design = problem.data, problem.design
    wanted = np.clip(4 * data.total_weight, _FEWEST_CHAINS, _MOST_CHAINS)
    shares = data.weights / data.total_weight
    copies = np.ceil(shares * wanted * (1 - 1e-9)).astype(np.intp)
    owners = np.repeat(np.arange(len(data)), copies)
    n_tasks = max(len(owners) // _CHAINS_PER_TASK, 2)
    batches = []
    for start, stop in pairwise(np.linspace(0, len(owners), n_tasks + 1).astype(int)):
        own = owners[start:stop]
        condition = data.condition[own]
        indptr = design.indptr[condition[0] : condition[-1] + 2]
        entries = slice(indptr[0], indptr[-1])
        covariates = indptr - indptr[0], design.indices[entries], design.data[entries]
        weights = (shares[own] / copies[own]).astype(np.float32)
        batches.append(_Batch(covariates, condition - condition[0], data.rows(own), weights))
    return batches


def _advance(
    batch: _Batch, states: Rows, theta: Singles, target: Target, n_sweeps: int, seed: int
) -> tuple[Rows, tuple[Singles, Singles], Singles, FloatArray]:
    """New states, sums of conditional probabilities, sums of states, and how far chains moved."""
    rng, states, changes = np.random.default_rng(seed), states.copy(), np.zeros(2)
    linear, pairs = zeros_like(theta, np.float32), zeros_like(target.W, np.float32)
    counted = zeros_like(theta, np.float32)
    scratch = zero_lanes(_CHAINS_PER_CALL, len(pairs), np.float32)
    for part in batch.calls():
        condition = batch.condition[part]
        fields = scratch[: len(condition)]
        fill_chain_fields(*batch.covariates, condition, theta, fields)
        states[part], excess, _ = sweep_chains(target, fields, states[part], n_sweeps, rng)
        changes += squared_changes(excess)
        fields_to_rates(fields, target.W, states[part], batch.weights[part], pairs)
        add_chain_sums(*batch.covariates, condition, fields, linear)
        np.multiply(states[part], batch.weights[part, None], out=fields[:, : target.n_units])
        add_chain_sums(*batch.covariates, condition, fields, counted)
    return states, (linear, pairs), counted, changes


def _contrast(batch: _Batch, states: Rows, theta: Singles, W: Singles) -> tuple[Singles, Singles]:
    """Twice the curvature times a direction."""
    linear, pairs = zeros_like(theta, np.float32), zeros_like(W, np.float32)
    scratch = zero_lanes(_CHAINS_PER_CALL, len(W), np.float32)
    for part in batch.calls():
        stop_if_abandoned()
        condition = batch.condition[part]
        fields = scratch[: len(condition)]
        fill_chain_fields(*batch.covariates, condition, theta, fields)
        fields_to_contrasts(fields, W, states[part], batch.rows[part], batch.weights[part], pairs)
        add_chain_sums(*batch.covariates, condition, fields, linear)
    return linear, pairs


def _joined(problem: CoupledProblem, sums: Sequence[tuple[Singles, Singles]]) -> FloatArray:
    n = problem.shape[1]
    linear, pairs = (
        sum(parts[1:], parts[0].astype(np.float64)) for parts in zip(*sums, strict=True)
    )
    return problem.join(linear[:, :n], (pairs + pairs.T) / 2)


def _expected(
    problem: CoupledProblem, sums: Sequence[tuple[Singles, Singles]], counted: Sequence[Singles]
) -> FloatArray:
    """The model's statistics, with a control variate that removes most of the pairs' noise.

    A unit's conditional probability less its state has mean 0, times any function of covariates.
    """
    expected = _joined(problem, sums)
    states = np.asarray(counted).sum(axis=0, dtype=np.float64)
    surprise = problem.split(expected)[0] - states[:, : problem.shape[1]]
    control = problem.centres.T @ surprise
    return expected + problem.join(0 * surprise, (control + control.T) / 2)


def _solve(
    problem: CoupledProblem,
    batches: list[_Batch],
    states: Sequence[Rows],
    gradient: FloatArray,
    damping: float,
    n_jobs: int | None,
) -> FloatArray:
    """Conjugate gradients on the chains' curvature plus `damping` times the preconditioner's."""
    solution, residual = np.zeros(len(gradient)), gradient.copy()
    direction, unconditioned = problem.precondition(residual), gradient
    size, gained = float(residual @ direction), 0.0
    for _ in range(_MAX_CG_STEPS):
        theta, W = problem.split(direction)
        lanes = in_lanes(theta, np.float32, 0), couplings_target(W).W
        tasks = [(batch, own, *lanes) for batch, own in zip(batches, states, strict=True)]
        product = _joined(problem, parallel_map(_contrast, tasks, n_jobs)) / 2
        product += problem.ridge * direction + damping * unconditioned
        length = size / max(float(direction @ product), 1e-300)
        solution += length * direction
        residual -= length * product
        gained += length * size
        steepest, earlier = problem.precondition(residual), size
        size = float(residual @ steepest)
        if size <= 0.1 * gained:
            break
        direction = steepest + size / earlier * direction
        unconditioned = residual + size / earlier * unconditioned
    return solution


def _root_mean_square_z(problem: CoupledProblem, gradient: FloatArray) -> float:
    """The larger of that for the fields, and that for the centred products of pairs."""
    n_weights = problem.shape[0] * problem.shape[1]
    on_fields, on_pairs = problem.squared_norms(gradient)
    squares = on_fields / n_weights, on_pairs / max(len(gradient) - n_weights, 1)
    return float(np.sqrt(problem.data.total_weight * max(*squares, 0)))
