"""Estimating adaptive TAP's own error, without the true moments.

It errs in two ways. It treats each pair of spins as Gaussian, which fails for strong correlations
and for sparse units; and it describes one mode, where the model may have several.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from skising._parameters import without_diagonal
from skising._solvers.cholesky import plus_diagonal
from skising._solvers.mean_field.adaptive_tap import AdaptiveTAPEquations
from skising._solvers.mean_field.fixed_point import (
    FixedPoint,
    Settings,
    distinct_solutions,
    solve,
    spread_starts,
)
from skising._solvers.mean_field.response import scaled
from skising._values import FloatArray

_SETTINGS = Settings(tol=1e-7, max_iter=1000)
_N_STARTS = 6
_LEAST_VARIANCE = 1e-9
"""A spin that varies less counts as frozen: its mean has few digits left."""
_LEAST_CORRELATION = 1e-6
_STRONGEST_PAIR = 20.0


class DomainEvidence(NamedTuple):
    n_solutions: int
    pair_error: float
    mode_error: float

    @property
    def error(self) -> float:
        """Both together. A large first-order correction overshoots, so it is made to level off."""
        total = float(np.hypot(self.pair_error, self.mode_error))
        return 1 - 1 / (1 + total)


def domain_evidence(h: FloatArray, J: FloatArray, n_jobs: int | None) -> DomainEvidence:
    """Judge the solution that the paper's start reaches. `J` has a zero diagonal."""
    equations, ones = AdaptiveTAPEquations(h, J), np.ones(len(h))
    outcome = solve(equations, 0 * ones, _SETTINGS)
    if not (outcome.converged and outcome.solution.stable):
        return DomainEvidence(0, np.inf, np.inf)
    starts = [0.99 * ones, -0.99 * ones, *spread_starts(J, _N_STARTS, seed=0)]
    found = distinct_solutions(equations, outcome.solution, starts, _SETTINGS, n_jobs)
    modes = [solution for solution in found if solution.stable]
    m, C = outcome.solution.moments
    variance = np.maximum(1 - m**2, _LEAST_VARIANCE)
    R = scaled(C, 1 / variance)
    np.fill_diagonal(R, 1)
    return DomainEvidence(
        len(modes),
        _relative_change(R, _pair_correction(m, variance, R)),
        _relative_change(R, scaled(_mixture_covariance(modes) - C, 1 / variance)),
    )


def forward_error(h: FloatArray, J: FloatArray, wanted: FloatArray) -> float:
    """The relative distance of adaptive TAP's correlations from those of `wanted`."""
    outcome = solve(AdaptiveTAPEquations(h, J), np.zeros(len(h)), _SETTINGS)
    if not outcome.converged:
        return np.inf
    weights = 1 / np.maximum(np.diag(wanted), _LEAST_VARIANCE)
    change = scaled(outcome.solution.covariance - wanted, weights)
    return _relative_change(scaled(wanted, weights), change)


def _pair_covariances(m: FloatArray, J: FloatArray) -> FloatArray:
    """The covariance of each pair alone, given its two means and its coupling.

    It solves the quadratic that sets the pair's odds ratio to ``exp(4 J)``. Negative couplings are
    made positive by flipping one spin, and the root is written so that nothing cancels.
    """
    sign = np.where(J < 0, -1.0, 1.0)
    p, q = (1 + m[:, None]) / 2, (1 + sign * m) / 2
    gain = np.expm1(4 * np.minimum(np.abs(J), _STRONGEST_PAIR))
    first_only, second_only = p * (1 - q), (1 - p) * q
    unlike = first_only + second_only
    root = np.sqrt(1 + 2 * gain * unlike + (gain * (p - q)) ** 2)
    return np.asarray(8 * sign * gain * first_only * second_only / (1 + gain * unlike + root))


def _pair_correction(m: FloatArray, variance: FloatArray, R: FloatArray) -> FloatArray:
    """The first-order change in the correlations R when each pair is made binary.

    A Gaussian pair of correlation ρ has the scaled coupling ``ρ / (1 - ρ²)``. A binary pair with
    that coupling has another correlation; the difference acts as an extra coupling, to which all
    the correlations respond while the variances stay fixed.
    """
    gaussian = _gaussian_couplings(R)
    binary = scaled(_pair_covariances(m, scaled(gaussian, 1 / variance)), 1 / variance)
    change = R @ (_gaussian_couplings(binary) - gaussian) @ R
    reaction = np.linalg.solve(plus_diagonal(R**2, 1e-12), np.diag(change))
    return np.asarray(change - (R * reaction) @ R)


def _gaussian_couplings(correlations: FloatArray) -> FloatArray:
    rho = without_diagonal(correlations)
    return np.asarray(rho / np.maximum(1 - rho**2, 1e-12))


def _mixture_covariance(modes: list[FixedPoint]) -> FloatArray:
    weights = softmax([-mode.free_energy for mode in modes])
    means = np.array([mode.mean for mode in modes])
    centred = means - weights @ means
    within = sum(weight * mode.covariance for weight, mode in zip(weights, modes, strict=True))
    return np.asarray(within + (centred.T * weights) @ centred)


def _relative_change(R: FloatArray, change: FloatArray) -> float:
    """Off the diagonal, in the Frobenius norm."""
    size = max(float(np.linalg.norm(without_diagonal(R))), _LEAST_CORRELATION)
    return float(np.linalg.norm(without_diagonal(change))) / size
