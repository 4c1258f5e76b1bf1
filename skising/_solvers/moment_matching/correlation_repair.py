"""The valid correlation matrix that best agrees with pairwise estimates of known precision."""

from typing import NamedTuple

import numpy as np

from skising._distributions.gaussian.latent_pairs import correlation_matrix
from skising._runtime.parallel import stop_if_abandoned
from skising._values import FloatArray

_MAX_ITER = 2000
_TOL = 1e-4
_RELAXATION = 1.7
_BALANCE = 3.0


class RepairedCorrelation(NamedTuple):
    correlation: FloatArray
    n_iter: int
    converged: bool


def repair_correlation(
    estimate: FloatArray, precision: FloatArray, barrier: float
) -> RepairedCorrelation:
    """Minimise ``Σ_{i<j} precision (R - estimate)² / 2 - barrier log det R`` over correlations.

    The barrier is a prior that keeps R off the singular boundary, where held-out rows would be
    impossible. The method is the alternating direction method of multipliers, on a matrix whose
    units are rescaled so that the precisions are about even.
    """
    n = len(estimate)
    typical = np.exp(np.log(precision + barrier + np.eye(n)).sum(axis=1) / max(n - 1, 1))
    scales = np.sqrt(typical) / np.mean(np.sqrt(typical)) ** 0.5
    scaling = np.outer(scales, scales)
    target, weights = estimate * scaling, precision / scaling**2 / 2
    valid, dual, penalty = np.diag(scales**2), np.zeros((n, n)), 0.5
    for n_iter in range(1, _MAX_ITER + 1):
        stop_if_abandoned()
        close = (weights * target + penalty * (valid - dual)) / (weights + penalty)
        np.fill_diagonal(close, scales**2)
        dual += _RELAXATION * close + (1 - _RELAXATION) * valid
        previous, valid = valid, _lift_eigenvalues(dual, barrier / penalty)
        dual -= valid
        gap, move = np.linalg.norm(close - valid), np.linalg.norm(valid - previous)
        gap, move = gap / np.linalg.norm(valid), move / (np.linalg.norm(dual) + 1e-300)
        if max(gap, move) < _TOL:
            return RepairedCorrelation(correlation_matrix(valid), n_iter, True)
        if (
            n_iter % 5 == 0
            and n_iter < _MAX_ITER / 2
            and not 1 / _BALANCE < gap / (move + 1e-300) < _BALANCE
        ):
            factor = 2.0 if gap > move else 0.5
            penalty *= factor
            dual /= factor
    return RepairedCorrelation(correlation_matrix(valid), _MAX_ITER, False)


def _lift_eigenvalues(matrix: FloatArray, strength: float) -> FloatArray:
    """The proximal map of ``-strength log det``."""
    eigenvalues, vectors = np.linalg.eigh(matrix)
    larger = (np.abs(eigenvalues) + np.sqrt(eigenvalues**2 + 4 * strength)) / 2
    root = vectors * np.sqrt(np.where(eigenvalues > 0, larger, strength / larger))
    return np.asarray(root @ root.T)
