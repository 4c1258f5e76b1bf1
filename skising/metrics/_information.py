"""Entropy, and quantities built from it. All are in nats."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import entr, expit, softmax, xlogy
from sklearn.base import BaseEstimator

from skising._data.patterns import Patterns
from skising._distributions.base import LogProb
from skising._distributions.bernoulli import BernoulliDistribution
from skising._distributions.ising.distribution import IsingDistribution
from skising._estimators.base import BaseBinaryModel
from skising._estimators.wrappers import fitted_model
from skising._options import check_integer
from skising._parameters import check_vector
from skising._runtime.parallel import single_threaded_blas
from skising._runtime.seeds import derive_seed, draw_seed
from skising._values import Data, Estimate, FloatArray, RandomState
from skising._warnings import warn
from skising.exceptions import DataWarning, MonteCarloWarning
from skising.metrics._ensemble import (
    Ensemble,
    Estimates,
    check_same_units,
    data_ensemble,
    is_enumerable,
    model_ensemble,
    read_patterns,
    read_source,
)

_MAX_SINGLETON_SHARE = 0.02
_LEAST_EFFECTIVE_SAMPLES = 200
_LEAST_EFFECTIVE_SHARE = 0.25


def entropy(
    source: BaseEstimator | Data,
    *,
    n_samples: int = 20_000,
    random_state: RandomState = None,
    sample_weight: ArrayLike | None = None,
    binarize: float | str = "auto",
) -> Estimate:
    """Return the entropy ``-E[log P(s)]`` in nats.

    For data, this is the entropy of the patterns' frequencies plus the Miller-Madow correction,
    ``(n_patterns - 1) / (2 n_rows)``. It is still too low when many patterns occur only once, as
    they do beyond about 20 units, and then it warns.

    Parameters
    ----------
    source : fitted estimator, or data of shape (n_rows, n_units)
        The model or the patterns.
    n_samples : int, default=20_000
        Draws from a model that is too large to enumerate.
    random_state : int, Generator or RandomState, default=None
        Seeds those draws.
    sample_weight : array-like of shape (n_rows,), default=None
        Frequencies of the data's rows.
    binarize : "auto" or float, default="auto"
        How the data are read, as for the estimators.

    Returns
    -------
    Estimate
        Nats; divide by ``log(2)`` for bits. For data, the error takes the rows as independent.

    Examples
    --------
    >>> from skising import IndependentModel
    >>> from skising.metrics import entropy
    >>> entropy(IndependentModel().fit_params([0.0, 0.0]))
    Estimate(value=1.386..., stderr=0.0)
    """
    subject = read_source(source, sample_weight, binarize)
    if isinstance(subject, Ensemble):
        return subject.mean(_corrected_surprise(subject))
    distribution = subject._distribution
    if isinstance(distribution, BernoulliDistribution):
        return Estimate(float(np.sum(entr(expit(2 * np.outer([1, -1], distribution.h))))), 0.0)
    if isinstance(distribution, IsingDistribution) and distribution.is_exact:
        return Estimate(_exact_entropy(distribution, subject._n_jobs), 0.0)
    ensemble = model_ensemble(subject, n_samples, random_state)
    log_prob, error = _own_log_prob(subject, ensemble)
    value, stderr = ensemble.mean(-log_prob.values)
    return Estimate(value, math.hypot(stderr, error))


def kl_divergence(
    first: BaseEstimator,
    second: BaseEstimator,
    *,
    n_samples: int = 20_000,
    random_state: RandomState = None,
) -> Estimate:
    """Return ``KL(P || Q) = E_P[log P(s) - log Q(s)]`` between two models of the same units.

    Parameters
    ----------
    first : fitted estimator
        P, over which the average runs.
    second : fitted estimator
        Q.
    n_samples : int, default=20_000
        Draws from `first`, if either model is too large to enumerate.
    random_state : int, Generator or RandomState, default=None
        Seeds those draws.

    Returns
    -------
    Estimate
        Nats. A Monte Carlo value can be negative, within its error.

    Examples
    --------
    >>> from skising import IndependentModel
    >>> from skising.metrics import kl_divergence
    >>> kl_divergence(IndependentModel().fit_params([0.0]), IndependentModel().fit_params([1.0]))
    Estimate(value=0.433..., stderr=0.0)
    """
    p, q = fitted_model(first)[0], fitted_model(second)[0]
    check_same_units(p.n_features_in_, q.n_features_in_)
    names = [getattr(model, "feature_names_in_", None) for model in (p, q)]
    if names[0] is not None and names[1] is not None and list(names[0]) != list(names[1]):
        raise ValueError("Both models must describe the same units, but their names differ.")
    ensemble = model_ensemble(p, n_samples, random_state, q)
    log_p, p_error = _own_log_prob(p, ensemble)
    log_q = q._log_prob(ensemble.patterns)
    value, stderr = ensemble.mean(log_p.values - log_q.values)
    stderr = math.hypot(stderr, p_error, log_q.mean(ensemble.weights).stderr)
    return Estimate(value if stderr else max(0.0, value), stderr)


def multi_information_fraction(
    estimator: BaseEstimator, X: Data, *, sample_weight: ArrayLike | None = None
) -> Estimate:
    """Return the share of the data's multi-information that a model captures.

    This is ``(S_1 + score) / (S_1 - S)``, where ``S`` is the data's `entropy` and ``S_1`` the sum
    of their single-unit entropies. It is 0 for the independent model and 1 for a perfect one. For
    a maximum entropy model on its training data, ``-score`` is the model's entropy, which gives
    the usual ``I_2 / I_N``. Held-out data guard against overfitting.

    ``S`` needs many more rows than there are likely patterns, so use groups of 10 to 20 units. A
    warning says when there are too few rows.

    Parameters
    ----------
    estimator : fitted estimator
        The model.
    X : array-like, sparse matrix or data frame of shape (n_rows, n_units)
        The data.
    sample_weight : array-like of shape (n_rows,), default=None
        Frequencies of the rows.

    Returns
    -------
    Estimate
        The fraction. Its error takes the rows as independent and the model as fixed.

    Examples
    --------
    >>> from skising import IsingModel
    >>> from skising.datasets import make_spike_trains
    >>> from skising.metrics import multi_information_fraction
    >>> X = make_spike_trains(8).data
    >>> 0.8 < multi_information_fraction(IsingModel().fit(X), X).value < 1.1
    True
    """
    model, X = fitted_model(estimator, X)
    data = data_ensemble(read_patterns(model, X, sample_weight))
    baseline = _independent_surprise(data.patterns)
    available = baseline - _corrected_surprise(data)
    total, total_stderr = data.mean(available)
    if total <= 2 * total_stderr + 1e-12:
        warn(
            DataWarning(
                f"The data's multi-information, {total:.3g} ± {total_stderr:.2g} nat, cannot be "
                "told from 0, so the fraction captured is undefined. Use more rows or more units."
            )
        )
        return Estimate(math.nan, math.nan)
    log_prob = model._log_prob(data.patterns)
    captured = baseline + log_prob.values
    fraction = float(data.weights @ captured) / total
    sampling_error = data.mean(captured - fraction * available).stderr
    numerical_error = log_prob.mean(data.weights).stderr
    return Estimate(fraction, math.hypot(sampling_error, numerical_error) / total)


def heat_capacity(
    estimator: BaseEstimator,
    *,
    temperatures: ArrayLike = 1.0,
    n_samples: int = 20_000,
    random_state: RandomState = None,
) -> Estimates:
    """Return ``C(T) = Var[log P(s)] / T²``, under the distribution ``P(s)^(1/T)``.

    Divide by the number of units for the specific heat.

    Parameters
    ----------
    estimator : fitted estimator
        The model, which is the distribution at T = 1.
    temperatures : float or array-like, default=1.0
        Positive temperatures. A large Ising model is sampled at each one. A large Cox or
        dichotomized Gaussian model is sampled at T = 1 and reweighted, which works only near 1
        and warns elsewhere.
    n_samples : int, default=20_000
        Draws from a model that is too large to enumerate.
    random_state : int, Generator or RandomState, default=None
        Seeds those draws.

    Returns
    -------
    Estimates
        Of the shape of `temperatures`.

    Examples
    --------
    >>> from skising import IndependentModel
    >>> from skising.metrics import heat_capacity
    >>> heat_capacity(IndependentModel().fit_params([1.0]), temperatures=[1, 2]).value.round(3)
    array([0.42 , 0.197])
    """
    model, seed = fitted_model(estimator)[0], draw_seed(random_state)
    n_samples = check_integer(n_samples, "n_samples", at_least=2)
    grid = check_vector(np.ravel(temperatures), "temperatures")
    if grid.min() <= 0:
        raise ValueError(f"temperatures must be positive; got {grid.min():g}.")
    distribution = model._distribution
    if isinstance(distribution, BernoulliDistribution):
        results = [_independent_heat(distribution.h / T) for T in grid]
    elif isinstance(distribution, IsingDistribution) and not is_enumerable(model):
        results = [_ising_heat(distribution, T, n_samples, seed, model._n_jobs) for T in grid]
    else:
        ensemble = model_ensemble(model, n_samples, seed)
        log_prob, _ = _own_log_prob(model, ensemble)
        results = [_reweighted_heat(ensemble, log_prob, T) for T in grid]
    value, stderr = np.transpose(results).reshape(2, *np.shape(temperatures))
    return Estimates(value, stderr)


def _own_log_prob(model: BaseBinaryModel, ensemble: Ensemble) -> tuple[LogProb, float]:
    """The model's scores of its own ensemble, and the error of their mean beyond the weights'."""
    if ensemble.log_prob is not None:
        return ensemble.log_prob, 0.0
    log_prob = model._log_prob(ensemble.patterns)
    return log_prob, log_prob.mean(ensemble.weights).stderr


def _exact_entropy(distribution: IsingDistribution, n_jobs: int | None) -> float:
    """Silence has the log weight ``potential[0]``, which gives log Z in the energy's own basis."""
    b, W, potential = distribution.energy
    with single_threaded_blas():
        exact = distribution.moment_estimate(n_jobs)
        silence = distribution.log_prob(np.zeros((1, len(b)), np.int8), n_jobs).values[0]
    pairs = exact.moments.coactivation
    mean_weight = b @ np.diag(pairs) + np.sum(W * pairs) / 2 + potential @ exact.count_probabilities
    return max(0.0, float(potential[0] - silence - mean_weight))


def _corrected_surprise(data: Ensemble) -> FloatArray:
    """Minus the log frequency of each pattern, plus the Miller-Madow correction to their mean."""
    assert data.n_samples is not None
    unseen_share = data.weights[data.weights * data.n_samples < 1.5].sum()
    if unseen_share > _MAX_SINGLETON_SHARE:
        warn(
            DataWarning(
                f"{unseen_share:.0%} of the rows are patterns that occur only once, so the data's "
                "entropy is underestimated and their multi-information overestimated. Use fewer "
                "units or more rows."
            )
        )
    return (len(data.weights) - 1) / (2 * data.n_samples) - np.log(data.weights)


def _independent_surprise(patterns: Patterns) -> FloatArray:
    active, inactive = patterns.state_weights()
    parts = [xlogy(rows, active) + xlogy(1 - rows, inactive) for rows, _ in patterns.chunks()]
    return -np.concatenate([part.sum(axis=1) for part in parts])


def _independent_heat(h: FloatArray) -> Estimate:
    return Estimate(float(4 * np.sum(h**2 * expit(2 * h) * expit(-2 * h))), 0.0)


def _ising_heat(
    distribution: IsingDistribution, T: float, n_samples: int, seed: int, n_jobs: int | None
) -> Estimate:
    potential = distribution.energy.potential / T
    heated = IsingDistribution(
        distribution.h / T, distribution.J / T, potential if potential.any() else None, seed
    )
    with single_threaded_blas():
        draws = heated.sample(n_samples, derive_seed(seed, f"temperature {T}"), n_jobs)
        ensemble = Ensemble.observed(Patterns.from_rows(draws))
        chunks = ensemble.patterns.chunks()
        log_weights = np.concatenate([heated.energy.log_weights(rows) for rows, _ in chunks])
    return ensemble.mean((log_weights - ensemble.weights @ log_weights) ** 2)


def _reweighted_heat(ensemble: Ensemble, log_prob: LogProb, T: float) -> Estimate:
    """The variance of the scores under tilted weights, with its error by the delta method."""
    scores, noise, n_samples = log_prob.values, log_prob.row_stderr, ensemble.n_samples
    if n_samples is None:
        tilt, weights = 1 / T, softmax(scores / T)
        variances = np.zeros(len(scores))
    else:
        tilt = 1 / T - 1
        weights = softmax(np.log(ensemble.weights) + tilt * scores)
        variances = weights**2 / (ensemble.weights * n_samples)
        _warn_if_few_effective(1 / variances.sum(), n_samples, T)
    centred = scores - weights @ scores
    spread = weights @ centred**2
    excess = centred**2 - spread
    error = variances @ excess**2 + np.sum((weights * noise * (2 * centred + tilt * excess)) ** 2)
    # Noise in the scores adds to their variance.
    value = max(0.0, spread - (weights * (1 - weights)) @ noise**2)
    return Estimate(value / T**2, math.sqrt(error) / T**2)


def _warn_if_few_effective(n_effective: float, n_samples: float, T: float) -> None:
    if T != 1 and n_effective < max(_LEAST_EFFECTIVE_SAMPLES, _LEAST_EFFECTIVE_SHARE * n_samples):
        warn(
            MonteCarloWarning(
                f"The heat capacity at T = {T:g} and its error are unreliable: reweighting leaves "
                f"{n_effective:,.0f} effective samples of {n_samples:,.0f}. For this model, keep "
                "to temperatures near 1."
            )
        )
