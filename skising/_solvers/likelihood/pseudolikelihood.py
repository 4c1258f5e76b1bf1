"""Pseudolikelihood fits, by Newton's method with conjugate gradients.

The nodewise fit minimises each unit's mean log loss plus the penalty on its own weights. The joint
fit minimises the sum of those objectives over symmetric weights. Both hold their parameters as
`Regressions` does.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import logit

from skising._data.patterns import Patterns
from skising._kernels.ising.energy import Energy
from skising._solvers.likelihood.objective import Penalty
from skising._solvers.likelihood.regressions import Hessians, Regressions
from skising._solvers.newton import Expansion, Flags, Minimum, conjugate_gradients, minimize
from skising._values import FloatArray

TOL = 1e-8
MAX_ITER = 200

_DAMPING = 1e-10
_THINNING = 4


def fit_pseudolikelihood(
    patterns: Patterns,
    penalty: Penalty,
    *,
    joint: bool,
    tol: float = TOL,
    max_iter: int = MAX_ITER,
    start: FloatArray | None = None,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> Minimum:
    """Return the minimum, whose `point` has shape (N + 1, N)."""
    n_units, regressions = patterns.n_units, Regressions.of(patterns, n_jobs)
    is_weight = np.concatenate([np.ones(n_units**2), np.zeros(n_units)])
    l2, free = penalty.l2 * is_weight, _free_parameters(patterns, penalty)

    def expand(point: FloatArray) -> Expansion:
        theta = point.reshape(-1, n_units)
        losses, gradient = regressions.losses(theta)
        return Expansion(
            losses.sum() + 0.5 * point @ (l2 * point),
            _tied(gradient, joint).ravel() + l2 * point,
            lambda: _RegressionCurvature(regressions.hessians(theta), l2, joint),
        )

    independent = np.zeros((n_units + 1, n_units))
    independent[-1] = logit(patterns.statistics.with_pseudocounts().rates)
    starts = [independent.ravel()]
    if start is None and len(patterns) > _THINNING * max(500, 5 * n_units):
        start = _rough_fit(patterns, penalty, joint, n_jobs)
    if start is not None:
        starts.append(np.where(free, _tied(start, joint), independent).ravel())
    l1 = penalty.l1 * is_weight
    found = minimize(expand, starts, l1, free.ravel(), tol=tol, max_iter=max_iter, verbose=verbose)
    return found._replace(point=found.point.reshape(-1, n_units))


def symmetrized(theta: FloatArray, rule: str, rates: FloatArray) -> Energy:
    """Average each pair's two weights. Under the rule "and", a zero in either removes the edge.

    Each unit keeps its mean log-odds, so that it does not matter which state is coded as 1.
    """
    weights = theta[:-1]
    W = (weights + weights.T) / 2
    if rule == "and":
        W[(weights == 0) | (weights.T == 0)] = 0
    return Energy(theta[-1] + rates @ (weights - W), W, np.zeros(len(theta)))


def _rough_fit(patterns: Patterns, penalty: Penalty, joint: bool, n_jobs: int | None) -> FloatArray:
    """Take the short early steps on an evenly thinned copy of the data, where they are cheap."""
    n_draws = len(patterns) // _THINNING
    marks = np.round(np.cumsum(patterns.weights) * (n_draws / patterns.total_weight))
    thinned = patterns.reweighted(np.diff(marks, prepend=0))
    firmer = replace(penalty, l2=penalty.l2 + 1 / n_draws)
    return fit_pseudolikelihood(thinned, firmer, joint=joint, tol=1e-3, n_jobs=n_jobs).point


def _free_parameters(patterns: Patterns, penalty: Penalty) -> Flags:
    """A constant unit keeps the field of its pseudo-count, and no couplings."""
    varying = ~patterns.statistics.constant_units
    pairs = np.outer(varying, varying) & ~np.eye(len(varying), dtype=bool)
    return np.vstack([pairs if penalty.allowed is None else pairs & penalty.allowed, varying])


def _tied(theta: FloatArray, joint: bool) -> FloatArray:
    """Project on the symmetric weights, for the joint fit."""
    return np.vstack([(theta[:-1] + theta[:-1].T) / 2, theta[-1]]) if joint else theta


@dataclass(frozen=True, eq=False)
class _RegressionCurvature:
    hessians: Hessians
    l2: FloatArray
    joint: bool

    def times(self, vector: FloatArray) -> FloatArray:
        diagonals = self.hessians.diagonals
        columns = vector.reshape(diagonals.shape)
        # Duplicate units make the Hessian singular.
        product = self.hessians.times(columns) + _DAMPING * diagonals * columns
        return _tied(product, self.joint).ravel() + self.l2 * vector

    def solve(self, vector: FloatArray, free: Flags, accuracy: float) -> FloatArray:
        precondition = partial(self._precondition, free=free)
        return conjugate_gradients(
            lambda v: self.times(v) * free, precondition, vector * free, accuracy
        )

    def _precondition(self, vector: FloatArray, free: Flags) -> FloatArray:
        """Divide by the Hessian's diagonal, in features that are centred for each regression."""
        diagonals = self.hessians.diagonals
        columns, totals = vector.reshape(diagonals.shape), diagonals[-1]
        centres = diagonals / totals
        variances = _tied(diagonals * (1 + _DAMPING - centres), self.joint).ravel() + self.l2
        centred = _tied(columns - centres * columns[-1], self.joint).ravel()
        result = np.divide(
            centred, variances, out=np.zeros(len(free)), where=free & (variances > 0)
        )
        steps = result.reshape(diagonals.shape)
        steps[-1] = columns[-1] / totals - np.sum(centres[:-1] * steps[:-1], axis=0)
        return result * free
