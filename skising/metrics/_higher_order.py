"""Statistics that a pairwise model is not fitted to."""

import itertools
import math

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator

from skising._data.patterns import Patterns
from skising._distributions.bernoulli import BernoulliDistribution
from skising._distributions.ising.distribution import IsingDistribution
from skising._estimators.base import BaseBinaryModel
from skising._runtime.parallel import single_threaded_blas
from skising._values import Data, FloatArray, RandomState
from skising.metrics._ensemble import Ensemble, Estimates, model_ensemble, read_source

_MAX_TRIPLETS = 5_000_000


def count_distribution(
    source: BaseEstimator | Data,
    *,
    n_samples: int = 100_000,
    random_state: RandomState = None,
    sample_weight: ArrayLike | None = None,
    binarize: float | str = "auto",
) -> Estimates:
    """Return the probability that 0, 1, ..., n_units units are active together.

    Parameters
    ----------
    source : fitted estimator, or data of shape (n_rows, n_units)
        The model or the patterns.
    n_samples : int, default=100_000
        Draws from a model that is too large to enumerate.
    random_state : int, Generator or RandomState, default=None
        Seeds those draws.
    sample_weight : array-like of shape (n_rows,), default=None
        Frequencies of the data's rows.
    binarize : "auto" or float, default="auto"
        How the data are read, as for the estimators.

    Returns
    -------
    Estimates
        Of shape (n_units + 1,). For data, the errors take the rows as independent.

    Examples
    --------
    >>> from skising.metrics import count_distribution
    >>> count_distribution([[0, 0], [0, 0], [0, 1], [1, 1]]).value
    array([0.5 , 0.25, 0.25])
    """
    subject = read_source(source, sample_weight, binarize)
    if isinstance(subject, Ensemble):
        return ensemble_counts(subject)
    exact = _exact_counts(subject)
    if exact is not None:
        return Estimates(exact, np.zeros(len(exact)))
    return ensemble_counts(model_ensemble(subject, n_samples, random_state))


def ensemble_counts(ensemble: Ensemble) -> Estimates:
    shares = ensemble.patterns.count_frequencies()
    total = ensemble.variances.sum()
    if total == 0:
        return Estimates(shares, np.zeros(len(shares)))
    inside = total * ensemble.with_variances_as_weights().count_frequencies()
    variances = inside * (1 - shares) ** 2 + (total - inside) * shares**2
    return Estimates(shares, np.sqrt(np.maximum(variances, ensemble.least_variance)))


def _exact_counts(model: BaseBinaryModel) -> FloatArray | None:
    distribution = model._distribution
    if isinstance(distribution, IsingDistribution) and distribution.is_exact:
        with single_threaded_blas():
            return distribution.moment_estimate(model._n_jobs).count_probabilities.copy()
    if not isinstance(distribution, BernoulliDistribution):
        return None
    probabilities = np.ones(1)
    for rate in distribution.rates:
        probabilities = np.convolve(probabilities, [1 - rate, rate])
    return probabilities


def triplet_correlations(
    source: BaseEstimator | Data,
    *,
    triplets: ArrayLike | None = None,
    n_samples: int = 100_000,
    random_state: RandomState = None,
    sample_weight: ArrayLike | None = None,
    binarize: float | str = "auto",
) -> Estimates:
    """Return the connected correlations ``E[(s_i - m_i)(s_j - m_j)(s_k - m_k)]`` of ±1 spins.

    Divide by 8 for those of 0/1 units.

    Parameters
    ----------
    source : fitted estimator, or data of shape (n_rows, n_units)
        The model or the patterns.
    triplets : array-like of shape (n_triplets, 3), default=None
        Positions of three different units a row. None takes all ``i < j < k``, in the order of
        ``itertools.combinations``, if there are at most 5 million (311 units).
    n_samples : int, default=100_000
        Draws from a model that is too large to enumerate.
    random_state : int, Generator or RandomState, default=None
        Seeds those draws.
    sample_weight : array-like of shape (n_rows,), default=None
        Frequencies of the data's rows.
    binarize : "auto" or float, default="auto"
        How the data are read, as for the estimators.

    Returns
    -------
    Estimates
        Of shape (n_triplets,). For data, the errors take the rows as independent.

    Examples
    --------
    In these rows the three spins always multiply to -1, though no two are correlated:

    >>> from skising.metrics import triplet_correlations
    >>> triplet_correlations([[0, 0, 0], [0, 1, 1], [1, 0, 1], [1, 1, 0]]).value
    array([-1.])
    """
    subject = read_source(source, sample_weight, binarize)
    if isinstance(subject, Ensemble):
        return _connected(subject, _check_triplets(triplets, subject.patterns.n_units))
    units = _check_triplets(triplets, subject.n_features_in_)
    if isinstance(subject._distribution, BernoulliDistribution):
        return Estimates(np.zeros(len(units)), np.zeros(len(units)))
    return _connected(model_ensemble(subject, n_samples, random_state), units)


def _check_triplets(triplets: ArrayLike | None, n_units: int) -> NDArray[np.intp]:
    if triplets is None:
        if math.comb(n_units, 3) > _MAX_TRIPLETS:
            raise ValueError(
                f"{n_units:,} units have {math.comb(n_units, 3):,} triplets, above the limit of "
                f"{_MAX_TRIPLETS:,}. Choose some with the triplets argument."
            )
        return np.fromiter(itertools.combinations(range(n_units), 3), np.dtype((np.intp, 3)))
    units = np.asarray(triplets)
    if units.ndim != 2 or units.shape[1] != 3 or units.dtype.kind not in "iu":
        raise ValueError("triplets must be an array of integers of shape (n_triplets, 3).")
    units = np.sort(units.astype(np.intp), axis=1)
    if (units < 0).any() or (units >= n_units).any() or (np.diff(units) == 0).any():
        raise ValueError(f"Each triplet must hold three different units from 0 to {n_units - 1}.")
    return units


def _connected(ensemble: Ensemble, units: NDArray[np.intp]) -> Estimates:
    """The third cumulants, with errors from their influence function over a triplet's 8 states."""
    i, j, k = units.T
    m, C = ensemble.patterns.statistics.moments
    shares = _state_weights(ensemble.patterns, units)
    if ensemble.n_samples is not None:
        variances = shares / ensemble.n_samples
    elif ensemble.variances.any():
        variances = _state_weights(ensemble.with_variances_as_weights(), units)
    else:
        variances = np.zeros((8, 1))
    influence = np.empty_like(shares)
    for state, (s_i, s_j, s_k) in enumerate(itertools.product((-1, 1), repeat=3)):
        a, b, c = s_i - m[i], s_j - m[j], s_k - m[k]
        influence[state] = a * b * c - C[j, k] * a - C[i, k] * b - C[i, j] * c
    values = np.einsum("st,st->t", shares, influence)
    variances = np.maximum(variances, ensemble.least_variance)
    return Estimates(values, np.sqrt(np.sum(variances * (influence - values) ** 2, axis=0)))


def _state_weights(patterns: Patterns, units: NDArray[np.intp]) -> FloatArray:
    """The total weight of the states 000, 001, ..., 111 of each triplet."""
    i, j, k = units.T
    pairs = patterns.statistics.coactivation * patterns.total_weight
    everything = np.full(len(units), patterns.total_weight)
    all_active = [everything, pairs[k, k], pairs[j, j], pairs[j, k], pairs[i, i], pairs[i, k]]
    table = np.array([*all_active, pairs[i, j], _triple_weights(patterns, units)])
    cube = table.reshape(2, 2, 2, len(units))
    for axis in range(3):  # Inclusion-exclusion turns "active or not" into "inactive".
        either, active = np.moveaxis(cube, axis, 0)
        either -= active
    return np.maximum(table, 0)


def _triple_weights(patterns: Patterns, units: NDArray[np.intp]) -> FloatArray:
    """The weight of the rows where all three are active; sparse units make this cheap."""
    totals = np.zeros(len(units))
    for first in np.unique(units[:, 0]):
        chosen = np.flatnonzero(units[:, 0] == first)
        totals[chosen] = patterns.pairs_with(int(first))[units[chosen, 1], units[chosen, 2]]
    return totals
