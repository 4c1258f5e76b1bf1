"""Each unit's probability given the others."""

from functools import partial

import numpy as np
from scipy.special import expit
from sklearn.base import BaseEstimator

from skising._data.patterns import Patterns
from skising._distributions.bernoulli import BernoulliDistribution
from skising._distributions.ising.distribution import IsingDistribution
from skising._estimators.base import BaseBinaryModel
from skising._estimators.wrappers import fitted_model
from skising._values import MISSING, Data, FloatArray, Rows
from skising.metrics._ensemble import Estimates


def conditional_probabilities(estimator: BaseEstimator, X: Data) -> Estimates:
    """Return ``P(x_i = 1 | the other units)`` for each entry of `X`.

    For Ising, K-pairwise and independent models this is exact and quick. A Cox or dichotomized
    Gaussian model scores ``n_units + 1`` patterns for each distinct row.

    Parameters
    ----------
    estimator : fitted estimator
        The model.
    X : array-like, sparse matrix or data frame of shape (n_rows, n_units)
        Patterns. If the model takes missing entries, they are summed out.

    Returns
    -------
    Estimates
        Of shape (n_rows, n_units).

    Examples
    --------
    >>> from skising import IsingModel
    >>> from skising.metrics import conditional_probabilities
    >>> model = IsingModel().fit_params([0.0, 0.0], [[0.0, 0.5], [0.5, 0.0]])
    >>> conditional_probabilities(model, [[0, 1]]).value.round(3)
    array([[0.731, 0.269]])
    """
    model, X = fitted_model(estimator, X)
    both = model._map_rows(X, partial(_conditionals, model))
    return Estimates(both[..., 0], both[..., 1])


def _conditionals(model: BaseBinaryModel, rows: Rows) -> FloatArray:
    """Probabilities and their errors, stacked along a last axis."""
    distribution = model._distribution
    log_odds, errors = np.zeros((2, *rows.shape))
    if isinstance(distribution, BernoulliDistribution):
        log_odds += 2 * distribution.h
    elif isinstance(distribution, IsingDistribution) and not (rows == MISSING).any():
        log_odds = distribution.energy.log_odds(rows)
    else:
        log_odds, errors = _scored_log_odds(model, rows)
    probabilities = expit(log_odds)
    return np.stack([probabilities, probabilities * (1 - probabilities) * errors], axis=-1)


def _scored_log_odds(model: BaseBinaryModel, rows: Rows) -> tuple[FloatArray, FloatArray]:
    own = _scores(model, rows)
    log_odds, errors = np.empty((2, *rows.shape))
    for unit in range(rows.shape[1]):
        active, inactive = own.copy(), own.copy()
        for state, scores in ((1, active), (0, inactive)):
            differs = rows[:, unit] != state
            if differs.any():
                changed = rows[differs]
                changed[:, unit] = state
                scores[:, differs] = _scores(model, changed)
        log_odds[:, unit] = active[0] - inactive[0]
        errors[:, unit] = np.hypot(active[1], inactive[1])
    return log_odds, errors


def _scores(model: BaseBinaryModel, rows: Rows) -> FloatArray:
    """Log-probabilities above their own errors. An error that all rows share cancels in odds."""
    has_missing = bool((rows == MISSING).any())
    patterns, inverse = Patterns.from_chunks([rows], rows.shape[1], None, has_missing)
    log_prob = model._log_prob(patterns)
    return np.array([log_prob.values, log_prob.row_stderr])[:, inverse]
