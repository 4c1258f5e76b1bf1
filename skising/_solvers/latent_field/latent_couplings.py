"""Giving couplings the diagonal that makes them the covariance of a latent field."""

import numpy as np

from skising._solvers.cholesky import cholesky, plus_diagonal
from skising._solvers.latent_field.min_trace import min_trace
from skising._solvers.latent_field.variational_cox import VariationalCoxEquations
from skising._solvers.mean_field.adaptive_tap import AdaptiveTAPEquations
from skising._solvers.mean_field.fixed_point import Equations, Settings, solve
from skising._solvers.mean_field.response import scaled
from skising._values import FloatArray, LatentParams, Moments

_MIDDLING_CONDITION, _LARGEST_CONDITION = 50.0, 1000.0
_LEAST_EIGENVALUE = 1e-12
"""Keeps the result invertible where the ridge is 0, as it is for independent spins."""


def latent_couplings(
    h: FloatArray, J: FloatArray, diagonal: str | FloatArray, condition_number: float | None
) -> FloatArray:
    """Return `J`, whose diagonal is zero, with one that makes it positive definite."""
    if not isinstance(diagonal, str):
        return _checked(plus_diagonal(J, diagonal))
    least = plus_diagonal(J, min_trace(J)[0])
    usual = _ridged(least, condition_number)
    return _optimized(h, J, least, usual) if diagonal == "optimize" else usual


def _optimized(h: FloatArray, J: FloatArray, least: FloatArray, usual: FloatArray) -> FloatArray:
    """The candidate whose variational Cox has the moments nearest to adaptive TAP's.

    Adaptive TAP is the better predictor, and owes nothing to the diagonal. Besides smaller ridges,
    the candidates weight the trace by the spins' variances: a nearly frozen spin can take a large
    self-coupling at little cost, and so spare the others.
    """
    target = _moments_or_none(AdaptiveTAPEquations(h, J), len(h))
    if target is None:
        return usual
    candidates = [usual, _ridged(least, _MIDDLING_CONDITION), _ridged(least, _LARGEST_CONDITION)]
    variance = np.maximum(1 - target.mean**2, 1e-3)
    for weights in (np.sqrt(variance), variance) if np.ptp(variance) > 0.01 else ():
        weighted = scaled(J, weights)
        weighted = _ridged(plus_diagonal(weighted, min_trace(weighted)[0]), _LARGEST_CONDITION)
        candidates.append(plus_diagonal(J, np.diag(weighted) / weights))

    def distance(L: FloatArray) -> float:
        moments = _moments_or_none(VariationalCoxEquations(h, L), len(h))
        if moments is None:
            return np.inf
        return float(sum(np.abs(a - b).sum() for a, b in zip(moments, target, strict=True)))

    return min(candidates, key=distance)


def _moments_or_none(equations: Equations, n_units: int) -> Moments | None:
    outcome = solve(equations, np.zeros(n_units), Settings(tol=1e-6, max_iter=500))
    return outcome.solution.moments if outcome.converged else None


def _ridged(couplings: FloatArray, condition_number: float | None) -> FloatArray:
    least, greatest = np.linalg.eigvalsh(couplings)[[0, -1]]
    ridge = max(0.0, _LEAST_EIGENVALUE * max(1.0, greatest) - least)
    if condition_number is not None:
        ridge = max(ridge, (greatest - condition_number * least) / (condition_number - 1))
    return plus_diagonal(couplings, ridge)


def _checked(couplings: FloatArray) -> FloatArray:
    if couplings.any() and cholesky(couplings) is None:
        least = np.linalg.eigvalsh(couplings)[0]
        raise ValueError(
            "With this diagonal J is not positive definite (its least eigenvalue is "
            f"{least:.3g}), so there is no latent field. Add more than {abs(least):.3g} to the "
            "diagonal, or pass diagonal='min_trace'."
        )
    return couplings


def field_moments(h: FloatArray, L: FloatArray, spins: Moments) -> LatentParams:
    """The latent field's ``(h + L m, L + L C L)``, from the spins' ``(m, C)``."""
    covariance = L + L @ spins.covariance @ L
    return LatentParams(h + L @ spins.mean, (covariance + covariance.T) / 2)


def nearest_covariance(matrix: FloatArray) -> FloatArray:
    """`matrix` itself if it is positive definite, and otherwise with negative eigenvalues at 0."""
    if cholesky(matrix) is not None:
        return matrix
    values, vectors = np.linalg.eigh(matrix)
    root = vectors * np.sqrt(np.maximum(values, 0))
    return np.asarray(root @ root.T)
