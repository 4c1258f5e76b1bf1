"""Comparing first and second moments."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from skising._data.patterns import Patterns
from skising._estimators.base import BaseBinaryModel
from skising._estimators.wrappers import fitted_model
from skising._parameters import check_symmetric, without_diagonal
from skising._runtime.parallel import single_threaded_blas
from skising._values import Data, Estimate, FloatArray, Moments
from skising.metrics._ensemble import check_same_units, read_alone, read_patterns


class ZScores(NamedTuple):
    """A model's misfit, in units of the data's sampling error.

    Attributes
    ----------
    rates : ndarray of shape (n_units,)
        For each ``P(x_i = 1)``; positive where the model is above the data.
    pairs : ndarray of shape (n_units, n_units)
        For each ``P(x_i = x_j = 1)``, with a zero diagonal.
    rate_rms : float
        The root mean square of `rates`.
    pair_rms : float
        The root mean square over pairs.
    rate_noise : float
        The root-mean-square Monte Carlo error of `rates`, which adds to `rate_rms` in quadrature.
        It is 0 where the model's moments are exact.
    pair_noise : float
        The same for `pairs`.
    """

    rates: FloatArray
    pairs: FloatArray
    rate_rms: float
    pair_rms: float
    rate_noise: float
    pair_noise: float


def z_scores(
    estimator: BaseEstimator, X: Data, *, sample_weight: ArrayLike | None = None
) -> ZScores:
    """Compare the model's rates and coactivations with the data's.

    For a frequency q in B rows, ``z = (model - q) / sqrt(max(q (1 - q), 1 / B) / B)``. A root mean
    square of 1 or less puts the model within the sampling error of independent rows. The model's
    side is `distribution_moments`, so this judges what `sample` draws.

    Parameters
    ----------
    estimator : fitted estimator
        The model.
    X : array-like, sparse matrix or data frame of shape (n_rows, n_units)
        The data. With missing entries, each pair uses the rows in which both are observed.
    sample_weight : array-like of shape (n_rows,), default=None
        Frequencies of the rows.

    Returns
    -------
    ZScores
        The scores, their root mean squares, and their Monte Carlo noise.

    Examples
    --------
    >>> from skising import IndependentModel
    >>> from skising.datasets import make_spike_trains
    >>> from skising.metrics import z_scores
    >>> X = make_spike_trains().data
    >>> z = z_scores(IndependentModel().fit(X), X)
    >>> z.rate_rms < 0.01, z.pair_rms > 3
    (True, True)
    """
    model, X = fitted_model(estimator, X)
    q, n_rows = _observed_coactivation(read_patterns(model, X, sample_weight))
    # A pair that is never observed gets an infinite error, and so a z of 0.
    with np.errstate(divide="ignore"):
        sampling_error = np.sqrt(np.maximum(q * (1 - q), 1 / n_rows) / n_rows)
    z = (model.distribution_moments().coactivation - q) / sampling_error
    noise = _coactivation_stderr(model) / sampling_error
    return ZScores(np.diag(z).copy(), without_diagonal(z), *_rms(z, n_rows), *_rms(noise, n_rows))


def covariance_error(first: BaseEstimator | Data, second: BaseEstimator | Data) -> Estimate:
    """Return the paper's z: the mean of ``|C_ij - C*_ij|`` over all entries of two covariances.

    Parameters
    ----------
    first, second : fitted estimator, Moments, covariance matrix or data
        An estimator stands for its `distribution_moments`; pass its `moments_` to judge the
        method's prediction instead. A square, symmetric array of floats is taken as a covariance
        of ±1 spins, and any other array as binary data.

    Returns
    -------
    Estimate
        z, with the mean Monte Carlo error of an entry. That bounds the error of z, and is about
        the least z that the run can show. Data and matrices are taken as exact.

    Examples
    --------
    >>> from skising import IndependentModel, IsingModel
    >>> from skising.metrics import covariance_error
    >>> ising = IsingModel().fit_params([0.0, 0.0], [[0.0, 0.1], [0.1, 0.0]])
    >>> covariance_error(IndependentModel().fit_params([0.0, 0.0]), ising)
    Estimate(value=0.0498..., stderr=0.0)
    """
    (C, stderr), (other, other_stderr) = _covariance(first, second), _covariance(second, first)
    check_same_units(len(C), len(other))
    return Estimate(float(np.abs(C - other).mean()), float(np.hypot(stderr, other_stderr).mean()))


def observed_moments(patterns: Patterns) -> Moments:
    """The data's moments; with missing entries, from the rows where a pair is observed."""
    coactivation, n_rows = _observed_coactivation(patterns)
    rates = np.diag(coactivation)
    covariance = np.where(n_rows > 0, 4 * (coactivation - np.outer(rates, rates)), np.nan)
    return Moments(np.where(np.diag(n_rows) > 0, 2 * rates - 1, np.nan), covariance)


def _observed_coactivation(patterns: Patterns) -> tuple[FloatArray, FloatArray]:
    """The frequency with which each pair is active, and the weight of the rows that show it."""
    coactivation = patterns.statistics.coactivation
    if not patterns.has_missing:
        return coactivation, np.full(coactivation.shape, patterns.total_weight)
    n_rows = patterns.seen_together()
    return coactivation * patterns.total_weight / np.where(n_rows > 0, n_rows, 1), n_rows


def _moments_stderr(model: BaseBinaryModel) -> Moments:
    """A distribution estimates its errors itself, or says how many independent draws it used."""
    if hasattr(model._distribution, "moment_estimate"):
        with single_threaded_blas():
            return model._distribution.moment_estimate(model._n_jobs).stderr
    n_draws = getattr(model._distribution, "n_moment_draws", np.inf)
    m, C = model.distribution_moments()
    products = np.outer(1 - m**2, 1 - m**2) + 4 * np.outer(m, m) * C - C**2
    return Moments(*(np.sqrt(np.maximum(v, 0) / n_draws) for v in (1 - m**2, products)))


def _coactivation_stderr(model: BaseBinaryModel) -> FloatArray:
    """Propagated as if the errors of the means and of the covariance were independent."""
    mean_stderr, covariance_stderr = _moments_stderr(model)
    through_rate = np.outer(mean_stderr / 2, model.distribution_moments().rates)
    stderr = np.sqrt((covariance_stderr / 4) ** 2 + through_rate**2 + through_rate.T**2)
    np.fill_diagonal(stderr, mean_stderr / 2)
    return np.asarray(stderr)


def _rms(z: FloatArray, n_rows: FloatArray) -> tuple[float, float]:
    """Over the observed units, and over the observed pairs."""
    is_observed = n_rows > 0
    rates, pairs = np.diag(z)[np.diag(is_observed)], z[np.triu(is_observed, 1)]
    rate_rms, pair_rms = (np.linalg.norm(v) / np.sqrt(max(len(v), 1)) for v in (rates, pairs))
    return float(rate_rms), float(pair_rms)


def _covariance(
    source: BaseEstimator | Data, counterpart: BaseEstimator | Data
) -> tuple[FloatArray, FloatArray]:
    """A covariance with its errors. Data are read by the counterpart, if that is an estimator."""
    if isinstance(source, BaseEstimator):
        model = fitted_model(source)[0]
        return model.distribution_moments().covariance, _moments_stderr(model).covariance
    if isinstance(source, Moments):
        C = check_symmetric(source.covariance, "covariance")
    elif _is_covariance(source):
        C = check_symmetric(source, "covariance")
    elif isinstance(counterpart, BaseEstimator):
        C = observed_moments(read_patterns(*fitted_model(counterpart, source), None)).covariance
    else:
        C = observed_moments(read_alone(source, None, "auto")).covariance
    if np.isnan(C).any():
        raise ValueError("Some pairs of units are never observed together, so z is undefined.")
    return C, np.zeros(C.shape)


def _is_covariance(source: BaseEstimator | Data) -> bool:
    shape = np.shape(source)
    if len(shape) != 2 or shape[0] != shape[1]:
        return False
    matrix = np.asarray(source)
    return matrix.dtype.kind == "f" and np.allclose(matrix, matrix.T)
