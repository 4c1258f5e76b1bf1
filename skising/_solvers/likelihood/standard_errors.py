"""Standard errors of Ising parameters, from the curvature of the log-likelihood."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from skising._data.patterns import Patterns, row_slices
from skising._distributions.ising.distribution import IsingDistribution
from skising._runtime.parallel import stop_if_abandoned
from skising._runtime.seeds import derive_seed
from skising._solvers.likelihood import exact
from skising._solvers.likelihood.objective import Penalty
from skising._values import FloatArray
from skising._warnings import warn
from skising.exceptions import MonteCarloWarning

MAX_UNITS = 80
"""The Fisher matrix has 3,240 rows at this size, and its cost grows as N⁶."""

_ROWS_PER_PARAMETER = 50
_FEW_EVENTS = 20


class StandardErrors(NamedTuple):
    """The sampling errors of a fit's parameters.

    Attributes
    ----------
    h : ndarray of shape (n_units,)
        Of the fields.
    J : ndarray of shape (n_units, n_units)
        Of the couplings; 0 on the diagonal and where a mask forbids one.
    """

    h: FloatArray
    J: FloatArray


def fisher_matrix(
    distribution: IsingDistribution, n_samples: float, n_jobs: int | None
) -> FloatArray:
    """The covariance of the features ``x_i x_j``, i <= j, as precisely as `n_samples` calls for."""
    if distribution.is_exact:
        return exact.pair_moments(exact.state_probabilities(distribution.energy)[0]).covariance
    i, j = np.triu_indices(distribution.n_units)
    n_rows = int(max(_ROWS_PER_PARAMETER * len(i), np.clip(4 * n_samples, 1e5, 1e6)))
    rows = distribution.sample(n_rows, derive_seed(distribution.seed, "fisher"), n_jobs)
    patterns = Patterns.from_rows(rows)
    mean = exact.to_vector(patterns.statistics.coactivation)
    _warn_of_rare_pairs(mean, n_rows, n_samples)
    scatter = np.zeros((len(i), len(i)))
    for part in row_slices(len(patterns), len(i)):
        stop_if_abandoned()
        chunk = patterns.rows(part)
        features = (chunk[:, i] & chunk[:, j]) - mean
        features *= np.sqrt(patterns.weights[part, None])
        scatter += features.T @ features
    # With this divisor it is the inverse that has no bias.
    return scatter / (n_rows - len(i))


def standard_errors(
    information: FloatArray, penalty: Penalty, n_units: int, n_samples: float
) -> StandardErrors:
    """Invert the information in one observation, with the ridge, and convert to ±1 spins."""
    _, ridge, free = exact.pair_penalties(penalty, n_units)
    precision = (information + np.diag(ridge))[np.ix_(free, free)]
    scale = 1 / np.sqrt(np.maximum(np.diag(precision), 1e-15))
    values, vectors = eigh(precision * scale * scale[:, None], driver="evd")
    # A parameter that nothing determines gets an enormous error.
    factor = np.zeros((len(free), len(values)))
    factor[free] = scale[:, None] * vectors / np.sqrt(n_samples * np.maximum(values, 1e-14))
    i, j = np.triu_indices(n_units)
    units = np.arange(n_units)[:, None]
    to_fields = (1.0 * (i == units) + (j == units)) / 4
    J = exact.to_matrix(np.linalg.norm(factor, axis=1) * (i != j) / 4, n_units)
    return StandardErrors(np.linalg.norm(to_fields @ factor, axis=1), J)


def _warn_of_rare_pairs(frequencies: FloatArray, n_rows: int, n_samples: float) -> None:
    n_rare = np.count_nonzero(frequencies * n_rows < _FEW_EVENTS)
    if n_rare and n_rows < _FEW_EVENTS * n_samples:
        warn(
            MonteCarloWarning(
                f"{n_rare} pairs were active together fewer than {_FEW_EVENTS} times in the "
                f"{n_rows:,} rows drawn for the Fisher information, so their standard errors are "
                "uncertain by over 10%. Check them with skising.bootstrap."
            )
        )
