"""The multivariate probit: its link, and the correlation of its noise given the fields.

A unit's *residual* is the mean of its noise, given its own state. Each pair's correlation is that
under which the summed product of its residuals has the observed value. That is the likelihood's own
equation to first order in the correlation, and the tetrachoric correlation where fields are
constant. Its expectation is a power series (Mehler's), whose terms are Gram matrices.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse
from scipy.special import erfcx, ndtri

from skising._data.conditional import ConditionalData
from skising._data.patterns import row_slices
from skising._distributions.gaussian.latent_pairs import pair_matrix
from skising._kernels.gaussian.probit import probit_terms
from skising._runtime.parallel import stop_if_abandoned
from skising._solvers.conditional.glm import Link
from skising._solvers.moment_matching.correlation_repair import (
    RepairedCorrelation,
    repair_correlation,
)
from skising._solvers.roots import solve_increasing
from skising._values import FloatArray, Indices

Fields: TypeAlias = Callable[[sparse.csr_array], FloatArray]

_PRIOR = 3.0
"""A pull towards 0, like that of half an observation in a rare pair's empty cell."""
_BOUND = 1 - 1e-6
_N_TERMS = (12, 60, 300, 1500)
_MOST_COEFFICIENTS = 1 << 25
_NEGLIGIBLE_ERRORS = 0.1
"""The series is long enough once the rest would move a pair by less than this many errors."""
_ENTRIES_PER_CHUNK = 1 << 15


PROBIT = Link(probit_terms, ndtri)


class _Pairs(NamedTuple):
    first: Indices
    second: Indices


def fit_correlation(data: ConditionalData, fields_of: Fields) -> RepairedCorrelation:
    """Estimate each pair, and shrink the matrix if it is not clearly positive definite."""
    n = data.n_units
    pairs = _Pairs(*np.triu_indices(n, 1))
    observed, variance = _observed_products(data, fields_of)[:, pairs.first, pairs.second]
    rho, precision = np.zeros((2, len(observed)))
    unsettled = np.arange(len(rho))
    for n_terms in _N_TERMS:
        if not len(unsettled):
            break
        n_terms = max(min(n_terms, _MOST_COEFFICIENTS // len(unsettled)), _N_TERMS[0])
        chosen = _Pairs(pairs.first[unsettled], pairs.second[unsettled])
        series = _expected_products(data, fields_of, chosen, n_terms)
        rho[unsettled], slopes = _solve(series, observed[unsettled], rho[unsettled])
        spread = np.maximum(variance[unsettled], series[0]) + _PRIOR
        precision[unsettled] = slopes**2 / spread
        size = np.abs(rho[unsettled])
        rest = np.abs(series[-2:]).max(axis=0) * size**n_terms / np.maximum(1 - size, 1 / n_terms)
        unsettled = unsettled[rest > _NEGLIGIBLE_ERRORS * np.sqrt(spread)]
    estimate = pair_matrix(rho, np.ones(n))
    # Sampling error alone spreads the eigenvalues by four times this.
    noise = np.sqrt(np.sum(1 / np.maximum(precision, 1)) / (2 * n))
    if np.linalg.eigvalsh(estimate)[0] > noise:
        return RepairedCorrelation(estimate, 0, True)
    return repair_correlation(estimate, pair_matrix(precision, np.zeros(n)), n)


def _hazard(fields: FloatArray) -> FloatArray:
    """The residual of an active unit."""
    return np.asarray(np.sqrt(2 / np.pi) / erfcx(-fields / np.sqrt(2)))


def _observed_products(data: ConditionalData, fields_of: Fields) -> FloatArray:
    """The sums of each pair's product of residuals, and of its square.

    Fitted fields absorb some noise, so each unit's residuals are scaled to their expected variance.
    """
    sums, expected = np.zeros((2, data.n_units, data.n_units)), np.zeros(data.n_units)
    for part in row_slices(len(data), 4 * data.n_units):
        stop_if_abandoned()
        present, condition = np.unique(data.condition[part], return_inverse=True)
        fields = fields_of(data.covariates[present])
        on, off = _hazard(fields), _hazard(-fields)
        expected += np.bincount(condition, data.weights[part]) @ (on * off)
        residuals = np.where(data.rows(part) == 1, on[condition], -off[condition])
        scaled = residuals * np.sqrt(data.weights[part, None])
        sums[0] += scaled.T @ scaled
        scaled *= residuals
        sums[1] += scaled.T @ scaled
    gains = (expected + _PRIOR) / (np.diag(sums[0]) + _PRIOR)
    return np.asarray(sums * np.outer(gains, gains) ** np.reshape([0.5, 1], (2, 1, 1)))


def _expected_products(
    data: ConditionalData, fields_of: Fields, pairs: _Pairs, n_terms: int
) -> FloatArray:
    """Row k holds each pair's coefficient of ``rho ** (k + 1)``, by Hermite's recurrence."""
    units, places = np.unique(np.concatenate(pairs), return_inverse=True)
    first, second = np.split(places, 2)
    series, step = np.zeros((n_terms, len(first))), max(_ENTRIES_PER_CHUNK // len(units), 1024)
    for part in (slice(start, start + step) for start in range(0, len(data.totals), step)):
        fields = np.clip(fields_of(data.covariates[part])[:, units], -12, 12)
        current = _hazard(fields) * _hazard(-fields) * np.sqrt(data.totals[part, None])
        previous = np.zeros_like(current)
        for k in range(n_terms):
            stop_if_abandoned()
            series[k] += (current.T @ current)[first, second] / (k + 1)
            following = (fields * current + np.sqrt(k) * previous) / -np.sqrt(k + 1)
            previous, current = current, following
    return series


def _solve(
    series: FloatArray, observed: FloatArray, start: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Each pair's correlation, and the slope of its equation there."""

    def equation(which: Indices, rho: FloatArray) -> tuple[FloatArray, FloatArray]:
        values, slopes = np.zeros((2, len(rho)))
        for terms in series[::-1]:
            inner = values + terms[which]
            values, slopes = inner * rho, slopes * rho + inner
        return values + _PRIOR * np.arctanh(rho), slopes + _PRIOR / (1 - rho**2)

    rho = solve_increasing(equation, observed, start, (-_BOUND, _BOUND))
    # The prior's wall at ±1 is no evidence that a pair lies there.
    slopes = equation(np.arange(len(rho)), rho)[1] - _PRIOR / (1 - rho**2)
    return rho, np.maximum(slopes, 0) + _PRIOR
