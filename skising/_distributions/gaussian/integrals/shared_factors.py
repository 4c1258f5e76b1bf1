"""Finding the factors that groups of strongly correlated fields share.

They only guide the importance sampling of scores, which is valid whatever they are.
"""

import numpy as np
from numpy.typing import NDArray

from skising._values import FloatArray

_LEAST_INFORMATION = 3.0
"""What a group's other fields must tell of its factor, in precisions of the factor's prior."""


def shared_factors(covariance: FloatArray, noise_variance: float) -> tuple[FloatArray, FloatArray]:
    """Factors of the form ``weights @ fields + independent noise``, and that noise's variances."""
    n = len(covariance)
    deviations = np.sqrt(np.diag(covariance) + noise_variance)
    correlation = covariance / deviations / deviations[:, None]
    weights, own_variances = [], []
    for group in _groups(correlation):
        block = correlation[np.ix_(group, group)]
        loadings = _one_factor(block)
        information = loadings**2 / np.maximum(1 - loadings**2, 1e-6)
        if information.sum() - information.max() < _LEAST_INFORMATION:
            continue
        slopes = loadings / np.maximum(np.diag(block) - loadings**2, 1e-6)
        precision = 1 + slopes @ loadings
        weights.append(np.bincount(group, slopes / precision / deviations[group], n))
        own_variances.append(1 / precision)
    return np.reshape(weights, (-1, n)), np.array(own_variances)


def complete_basis(directions: FloatArray) -> FloatArray:
    """Unit vectors: the `directions` that are far from the span of earlier ones, then the rest."""
    size = directions.shape[1]
    kept, across = [], np.eye(size)
    for direction in directions / np.linalg.norm(directions, axis=1, keepdims=True):
        new = across @ direction
        if new @ new > 0.05:
            kept.append(direction)
            across -= np.outer(new, new) / (new @ new)
    return np.vstack([*kept, np.linalg.eigh(across)[1].T[len(kept) :]])


def _groups(correlation: FloatArray) -> list[NDArray[np.intp]]:
    """Each group is a unit, and those that it explains nearly as well as any other unit does."""
    explained = np.minimum(correlation**2, 1 - 1e-6)
    np.fill_diagonal(explained, 0)
    odds = explained / (1 - explained)
    best, is_free, groups = odds.max(axis=1), np.ones(len(odds), bool), []
    for centre in np.argsort(-np.sum(odds * explained, axis=1), kind="stable"):
        joins = is_free & (odds[centre] > best / 2) & (explained[centre] > 0.1)
        if is_free[centre] and joins.any():
            joins[centre] = True
            groups.append(np.flatnonzero(joins))
            is_free &= ~joins
    return groups


def _one_factor(block: FloatArray) -> FloatArray:
    """The loadings whose products are nearest to the entries off the diagonal."""
    variances = np.diag(block)
    between = block - np.diag(variances)
    centre = np.abs(between).sum(axis=1).argmax()
    loadings = np.sqrt(np.abs(between).max(axis=1)) * np.sign(block[centre])
    for _ in range(20):
        fitted = between @ loadings / (loadings @ loadings - loadings**2 + 1e-12)
        loadings = np.clip((loadings + fitted) / 2, -np.sqrt(variances), np.sqrt(variances))
    return np.asarray(loadings)
