"""Fields and couplings of few units: L-BFGS on the exact likelihood."""

import sys
from collections import deque

import numpy as np

from skising._distributions.ising.enumerator import Enumerator
from skising._kernels.lanes import in_lanes, zeros_like
from skising._solvers.conditional.coupled import CoupledProblem, Solution
from skising._values import FloatArray

_MEMORY = 30
_MAX_HALVINGS = 40


def fit_exactly(problem: CoupledProblem, tol: float, max_iter: int, verbose: int) -> Solution:
    """Stop when the next step promises less than `tol`, in nats a row."""
    point, memory = problem.start, deque[tuple[FloatArray, FloatArray]](maxlen=_MEMORY)
    value, gradient = _expand(problem, point)
    for n_iter in range(max_iter + 1):
        step = -_inverse_hessian_times(problem, memory, gradient)
        promised = -float(step @ gradient) / 2
        if verbose:
            print(f"Couplings, step {n_iter}: {promised:.2e} nats to gain", file=sys.stderr)
        if promised <= tol or n_iter == max_iter:
            break
        for _ in range(_MAX_HALVINGS):
            new_value, new_gradient = _expand(problem, point + step)
            if new_value <= value + 1e-4 * float(step @ gradient) + 1e-14 * abs(value):
                break
            step = step / 3
        else:
            break
        if step @ (new_gradient - gradient) > 0:
            memory.append((step, new_gradient - gradient))
        point, value, gradient = point + step, new_value, new_gradient
    return Solution(point, promised <= tol, max(n_iter, 1), promised)


def _expand(problem: CoupledProblem, point: FloatArray) -> tuple[float, FloatArray]:
    (theta, W), design = problem.split(point), problem.design
    n_units, enumerator, lanes = len(W), Enumerator(W), in_lanes(theta, np.float64)
    linear, coactivation = zeros_like(theta, np.float64), np.zeros_like(W)
    value = float(point @ (problem.ridge * point / 2 - problem.observed))
    for part in design.parts():
        shares = problem.shares[part]
        sums = enumerator.sums(design.fields(lanes, part)[:, :n_units], shares)
        design.add_transposed(in_lanes(sums.rates * shares[:, None], np.float64), part, linear)
        value += float(shares @ sums.log_z)
        coactivation += sums.coactivation
    return value, problem.gradient(point, problem.join(linear[:, :n_units], coactivation))


def _inverse_hessian_times(
    problem: CoupledProblem, memory: deque[tuple[FloatArray, FloatArray]], vector: FloatArray
) -> FloatArray:
    """The two-loop recursion, around the problem's preconditioner."""
    weights = []
    for step, change in reversed(memory):
        weights.append(step @ vector / (step @ change))
        vector = vector - weights[-1] * change
    vector = problem.precondition(vector)
    for (step, change), weight in zip(memory, reversed(weights), strict=True):
        vector = vector + (weight - change @ vector / (step @ change)) * step
    return vector
