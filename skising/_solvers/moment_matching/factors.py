"""Fitting a latent correlation of the form ``W Wᵀ`` plus a diagonal."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh
from scipy.optimize import minimize
from scipy.special import ndtri

from skising._distributions.gaussian.latent_pairs import (
    NO_NOISE,
    LatentPairs,
    normal_density,
    pair_matrix,
)
from skising._kernels.gaussian.pair_tables import table_divergence
from skising._runtime.parallel import stop_if_abandoned
from skising._solvers.moment_matching.latent_moments import PairTargets
from skising._values import FloatArray

PairLoss = Callable[[FloatArray], tuple[float, FloatArray, FloatArray]]
"""From each pair's correlation: a loss, its slopes, and its expected curvatures."""

_MAX_ROUNDS = 30
_STEPS_PER_ROUND = 40
_NEGLIGIBLE_NATS = 0.01
"""A round that gains less than this for each loading ends a fit to data."""


class FactorFit(NamedTuple):
    components: FloatArray
    """Of shape (n_components, n_units)."""
    n_iter: int
    converged: bool

    @property
    def correlation(self) -> FloatArray:
        correlation = self.components.T @ self.components
        np.fill_diagonal(correlation, 1)
        return np.asarray(correlation)


def fit_factors(targets: PairTargets, n_components: int) -> FactorFit:
    """Maximise the summed likelihood of the pairs' two-by-two tables, under a prior.

    That sum counts a unit's evidence once for each partner, so the prior's weight grows alike.
    """
    rates, (first, second) = targets.rates, targets.pairs
    mean, observed = ndtri(rates), targets.covariances
    model = LatentPairs(mean, np.ones(len(rates)), NO_NOISE)
    counts = np.ones(len(observed)) if targets.is_exact else targets.counts

    def loss(rho: FloatArray) -> tuple[float, FloatArray, FloatArray]:
        (modelled, pulls), information = model.covariance(first, second, rho), np.empty(len(rho))
        value = table_divergence(rates, observed, modelled, counts, pulls, information)
        return value, pulls, information

    deviations = np.sqrt(rates * (1 - rates))
    gains = normal_density(mean) / deviations
    pearson = targets.covariances / (deviations[first] * deviations[second])
    start = _principal_axes(pair_matrix(pearson, np.zeros(len(rates))), n_components)
    prior = 0.0 if targets.is_exact else 1 + float(gains @ gains)
    tolerance = 1e-14 if targets.is_exact else _NEGLIGIBLE_NATS * start.size
    return _minimise(loss, start / gains[:, None], prior, tolerance)


def nearest_factors(correlation: FloatArray, n_components: int) -> FactorFit:
    """Least squares on the entries off the diagonal."""
    wanted = correlation[np.triu_indices(len(correlation), 1)]

    def loss(rho: FloatArray) -> tuple[float, FloatArray, FloatArray]:
        return float(np.sum((rho - wanted) ** 2) / 2), rho - wanted, np.ones(len(rho))

    start = _principal_axes(correlation - np.eye(len(correlation)), n_components)
    return _minimise(loss, start, 0.0, 1e-16)


def _principal_axes(hollow: FloatArray, n_components: int) -> FloatArray:
    """Loadings for a matrix whose diagonal is unknown. None is 0, where it would stay."""
    n, guessed = len(hollow), hollow + np.diag(np.abs(hollow).max(axis=1))
    eigenvalues, vectors = eigh(guessed, subset_by_index=(n - n_components, n - 1))
    return np.asarray(vectors * np.sqrt(np.maximum(eigenvalues, 1e-4 * eigenvalues[-1])))


def _loadings(slopes: FloatArray) -> tuple[FloatArray, FloatArray]:
    """From slopes in units of each field's private deviation. Also return that deviation."""
    private = 1 / np.sqrt(1 + np.sum(slopes**2, axis=1, keepdims=True))
    return slopes * private, private


def principal_rotation(loadings: FloatArray) -> FloatArray:
    """The same factors with orthogonal columns, the longest first, each mostly positive."""
    turned = loadings @ np.linalg.eigh(loadings.T @ loadings)[1][:, ::-1]
    return np.asarray(turned * np.where(turned.sum(axis=0) < 0, -1, 1))


def _minimise(loss: PairLoss, start: FloatArray, prior: float, tolerance: float) -> FactorFit:
    """Minimise ``loss - prior Σ log(private deviation)`` by L-BFGS, rescaled in each round."""
    n_units = len(start)
    upper = np.triu(np.ones((n_units, n_units), bool), 1)
    start = start / np.maximum(np.linalg.norm(start, axis=1, keepdims=True) / 0.95, 1)
    slopes = start / np.sqrt(1 - np.sum(start**2, axis=1, keepdims=True))

    def summed_over_partners(pairs: FloatArray, values: FloatArray) -> FloatArray:
        matrix = np.zeros(upper.shape)
        matrix[upper] = pairs
        return np.asarray(matrix @ values + matrix.T @ values)

    def objective(x: FloatArray, scales: FloatArray) -> tuple[float, FloatArray]:
        stop_if_abandoned()
        W, private = _loadings(x.reshape(scales.shape) * scales)
        value, pulls, _ = loss((W @ W.T)[upper])
        outer = summed_over_partners(pulls, W)
        gradient = private * (outer - W * np.sum(W * outer, axis=1, keepdims=True) + prior * W)
        return value - prior * float(np.log(private).sum()), (gradient * scales).ravel()

    value, n_iter, converged = np.inf, 0, False
    for _ in range(_MAX_ROUNDS):
        W, private = _loadings(slopes := principal_rotation(slopes))
        size, _, information = loss((W @ W.T)[upper])
        curvature = summed_over_partners(information, W**2) + prior
        least_gain = tolerance / _STEPS_PER_ROUND / max(size, 1)
        scales = 1 / (private * np.sqrt(curvature + 1e-6 * curvature.max() + 1e-30))
        found = minimize(
            objective,
            (slopes / scales).ravel(),
            args=(scales,),
            jac=True,
            method="L-BFGS-B",
            options={"maxiter": _STEPS_PER_ROUND, "ftol": least_gain, "gtol": 0},
        )
        slopes, n_iter = found.x.reshape(scales.shape) * scales, n_iter + found.nit
        converged, value = value - found.fun < tolerance + 1e-6 * abs(found.fun), found.fun
        if converged:
            break
    components = _loadings(slopes)[0].T
    return FactorFit(components, max(n_iter, 1), bool(converged))
