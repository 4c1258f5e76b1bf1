"""Giving couplings the diagonal that makes them the covariance of a latent field."""

import numpy as np

from skising._solvers.definite import cholesky, plus_diagonal
from skising._solvers.diagonal import min_trace
from skising._values import FloatArray, LatentParams, Moments

_LEAST_EIGENVALUE = 1e-12
"""Keeps the result invertible where the ridge is 0, as it is for independent spins."""


def latent_couplings(
    h: FloatArray, J: FloatArray, diagonal: str | FloatArray, condition_number: float | None
) -> FloatArray:
    """Return `J`, whose diagonal is zero, with one that makes it positive definite."""
    if not isinstance(diagonal, str):
        return _checked(plus_diagonal(J, diagonal))
    least = plus_diagonal(J, min_trace(J)[0])
    return plus_diagonal(least, _ridge(np.linalg.eigvalsh(least), condition_number))


def _ridge(eigenvalues: FloatArray, condition_number: float | None) -> float:
    least, greatest = eigenvalues[0], eigenvalues[-1]
    floor = max(0.0, _LEAST_EIGENVALUE * max(1.0, greatest) - least)
    if condition_number is None:
        return float(floor)
    return float(max(floor, (greatest - condition_number * least) / (condition_number - 1)))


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
