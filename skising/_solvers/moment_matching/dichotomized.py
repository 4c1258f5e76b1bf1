"""Fitting the dichotomized Gaussian: thresholds from rates, and tetrachoric correlations."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from skising._data.patterns import Patterns
from skising._distributions.gaussian.latent_pairs import (
    NO_NOISE,
    LatentPairs,
    bivariate_density,
    orthant_excess,
    pair_matrix,
)
from skising._solvers.moment_matching.latent_moments import (
    LatentCorrelation,
    PairTargets,
    pairwise_correlations,
    valid_correlation,
)
from skising._solvers.roots import solve_increasing
from skising._values import MISSING, FloatArray

NEVER_SEEN = 1e-9
"""The count of a pair that no row shows."""
_REMEDY = "Compare its held-out score with that of IsingModel, which can match any data's moments."


class PairwiseFit(NamedTuple):
    mean: FloatArray
    model: LatentPairs
    rho: FloatArray
    """Each pair's correlation, with half an observation in an empty cell."""
    tetrachoric: FloatArray


def fit_dichotomized(targets: PairTargets) -> tuple[PairwiseFit, LatentCorrelation]:
    """Match the moments with a Gaussian of unit variances."""
    pairs = fit_pairwise(targets)
    return pairs, valid_correlation(pairs.model, targets, pairs.rho, _REMEDY)


def fit_pairwise(targets: PairTargets) -> PairwiseFit:
    """Match each pair's moments on its own."""
    mean, ones = ndtri(targets.rates), np.ones(len(targets.rates))
    model = LatentPairs(mean, ones, NO_NOISE)
    smoothed = targets.with_pseudocounts()
    rho = pairwise_correlations(model, smoothed)
    at_bound = smoothed.covariances != targets.covariances
    tetrachoric = pair_matrix(np.where(at_bound, np.sign(targets.covariances), rho), ones)
    return PairwiseFit(mean, model, rho, tetrachoric)


def targets_with_missing(patterns: Patterns) -> PairTargets:
    """Estimate each rate from all its observations, and each pair from the rows that show both.

    A pair's correlation is that of its own two-by-two table, whose margins differ by chance from
    the rates. Taking its coactivation as it is would add that chance to the covariance.
    """
    both, first_active, seen = _pair_tables(patterns)
    active, n_seen = np.diag(both), np.diag(seen)
    pseudocount = 0.5 * ((active == 0) | (active >= n_seen * (1 - 1e-13)))
    rates = (active + pseudocount) / (n_seen + 2 * pseudocount)
    i, j = np.triu_indices(patterns.n_units, 1)
    counts = np.maximum(seen[i, j], NEVER_SEEN)
    rho = _tetrachoric(
        first_active[i, j] / counts, first_active[j, i] / counts, both[i, j] / counts
    )
    return PairTargets(rates, orthant_excess(ndtri(rates[i]), ndtri(rates[j]), rho), counts, False)


def _pair_tables(patterns: Patterns) -> FloatArray:
    """Of the rows that show units i and j: the weight with both active, i active, and in all."""
    tables = np.zeros((3, patterns.n_units, patterns.n_units))
    for rows, weights in patterns.chunks():
        active, seen = (rows == 1).astype(np.float64), (rows != MISSING).astype(np.float64)
        weighted = active.T * weights
        tables[0] += weighted @ active
        tables[1] += weighted @ seen
        tables[2] += (seen.T * weights) @ seen
    return tables


def _tetrachoric(p: FloatArray, q: FloatArray, both: FloatArray) -> FloatArray:
    """The correlation of each table: ±1 if a cell is empty, and 0 if a whole margin is."""
    varies = np.minimum(p * (1 - p), q * (1 - q)) > 1e-13
    excess = both - p * q
    least_cell = np.min([both, p - both, q - both, 1 - p - q + both], axis=0)
    rho, inside = np.where(varies, np.sign(excess), 0), varies & (least_cell > 1e-13)
    x, y = ndtri(p[inside]), ndtri(q[inside])
    rho[inside] = solve_increasing(
        lambda k, r: (orthant_excess(x[k], y[k], r), bivariate_density(x[k], y[k], r)),
        excess[inside],
        np.zeros(len(x)),
        (-1.0, 1.0),
    )
    return rho
