"""The Ising model whose latent field has a given mean and covariance.

Both inverses solve ``mu = h + L m`` and ``Sigma = L + L C L``. They differ in where C comes from.
"""

import numpy as np

from skising._distributions.gaussian.tanh_integrals import tanh_averages
from skising._solvers.cholesky import plus_diagonal
from skising._solvers.mean_field.response import scaled
from skising._values import FloatArray, LatentParams, Moments


def invert_optimal(field: LatentParams, spins: Moments) -> tuple[FloatArray, FloatArray]:
    """With C the spins' own covariance. For ``C = A A'``, ``M = A' L A`` solves
    ``M + M² = A' Sigma A``, which has one positive root."""
    variance = np.maximum(np.diag(spins.covariance), 1e-100)
    values, vectors = np.linalg.eigh(scaled(spins.covariance, 1 / variance))
    root = np.sqrt(variance)[:, None] * vectors * np.sqrt(np.maximum(values, 0))
    x, axes = np.linalg.eigh(root.T @ field.covariance @ root)
    # L = Sigma - L C L, with L A written without the inverse of A, which frozen spins lack.
    factor = field.covariance @ root @ axes * 2 / (1 + np.sqrt(1 + 4 * np.maximum(x, 0)))
    return _with_fields(field, field.covariance - factor @ factor.T, spins.mean)


def invert_variational(field: LatentParams) -> tuple[FloatArray, FloatArray]:
    """With ``C⁻¹ = D⁻¹ - L``, as at the variational fixed point: ``L = (I + Sigma D)⁻¹ Sigma``."""
    Sigma = field.covariance
    m, d, _ = tanh_averages(field.mean, np.diag(Sigma))
    L = np.linalg.solve(plus_diagonal(Sigma * d, 1), Sigma)
    return _with_fields(field, np.asarray(L, np.float64), m)


def _with_fields(
    field: LatentParams, L: FloatArray, m: FloatArray
) -> tuple[FloatArray, FloatArray]:
    L = (L + L.T) / 2
    return field.mean - L @ m, L
