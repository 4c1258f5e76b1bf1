"""The local maxima of a model's probability, and the patterns that climb to each."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator

from skising._data.patterns import Patterns, row_slices
from skising._distributions.ising.distribution import IsingDistribution
from skising._estimators.base import BaseBinaryModel
from skising._estimators.wrappers import fitted_model
from skising._model_selection.resampling.couplings import unit_names
from skising._runtime.parallel import single_threaded_blas, stop_if_abandoned
from skising._values import FloatArray, RandomState, Rows
from skising.metrics._ensemble import is_enumerable, model_ensemble

_LEAST_GAIN = 1e-9
"""In nats. A smaller one may be rounding, and could lead round in a circle."""


class Basins(NamedTuple):
    """The result of `basins`. Basins are numbered from the largest share of the data down.

    Attributes
    ----------
    labels : ndarray of shape (n_rows,)
        The basin of each row.
    maxima : ndarray of shape (n_basins, n_units), dtype int8
        The local maximum of each basin, as 0/1.
    table : DataFrame
        A row for each basin: the names of the ``units`` active at its maximum, their number
        ``n_active``, ``data_share``, ``model_share``, and the Monte Carlo error of the last,
        ``model_stderr``. Basins that only the model visits are there too.
    """

    labels: NDArray[np.intp]
    maxima: NDArray[np.int8]
    table: pd.DataFrame


def basins(
    model: BaseEstimator,
    X: ArrayLike,
    *,
    sample_weight: ArrayLike | None = None,
    n_samples: int = 100_000,
    random_state: RandomState = None,
) -> Basins:
    """Sort patterns by the local maximum of the model's probability that they climb to.

    Each step flips the unit that raises the probability most; of equals, the first. The maxima
    are the model's metastable states, which for spikes are candidate assemblies.

    Parameters
    ----------
    model : fitted estimator
        One that scores an Ising or K-pairwise distribution, or any other of a few units.
    X : array-like, sparse matrix or data frame of shape (n_rows, n_units)
        Complete patterns.
    sample_weight : array-like of shape (n_rows,), default=None
        Frequencies of the rows.
    n_samples : int, default=100_000
        Draws from a model that is too large to enumerate.
    random_state : int, Generator or RandomState, default=None
        Seeds those draws.

    Returns
    -------
    Basins
        A named tuple ``(labels, maxima, table)``.

    Examples
    --------
    >>> from skising import IsingModel
    >>> from skising.metrics import basins
    >>> model = IsingModel().fit_params([-0.1] * 3, [[0, 1, 1], [1, 0, 1], [1, 1, 0]])
    >>> found = basins(model, [[0, 0, 1], [0, 1, 1], [0, 0, 0]])
    >>> found.labels, found.maxima.tolist()
    (array([0, 1, 0]), [[0, 0, 0], [1, 1, 1]])
    """
    inner, X = fitted_model(model, X)
    if not (isinstance(inner._distribution, IsingDistribution) or is_enumerable(inner)):
        raise TypeError(
            f"Climbing would score every neighbour of every pattern, which for a "
            f"{type(inner).__name__} of {inner.n_features_in_} units is too slow. Use IsingModel "
            "or KPairwiseModel."
        )
    data, inverse = inner._read(X, sample_weight)
    if data.has_missing:
        raise ValueError(
            "A row with missing entries has no basin. Drop those rows, or impute them."
        )
    ensemble = model_ensemble(inner, n_samples, random_state)
    with single_threaded_blas():
        summits = (
            _climb(inner, patterns.rows(part))
            for patterns in (data, ensemble.patterns)
            for part in row_slices(len(patterns), 16 * data.n_units)
        )
        peaks, places = Patterns.from_chunks(summits, data.n_units, None, False)
    of_data, of_model = np.split(places, [len(data)])
    data_shares = np.bincount(of_data, data.weights / data.total_weight, len(peaks))
    shares = np.bincount(of_model, ensemble.weights, len(peaks))
    inside = np.bincount(of_model, ensemble.variances, len(peaks))
    variances = inside * (1 - shares) ** 2 + (inside.sum() - inside) * shares**2
    order = np.lexsort((-shares, -data_shares))
    maxima, names = peaks.rows(order), unit_names(model, data.n_units)
    columns = {
        "units": [tuple(names[np.flatnonzero(row)]) for row in maxima],
        "n_active": maxima.sum(axis=1),
        "data_share": data_shares[order],
        "model_share": shares[order],
        "model_stderr": np.sqrt(np.maximum(variances, ensemble.least_variance))[order],
    }
    table = pd.DataFrame(columns).rename_axis("basin")
    return Basins(np.argsort(order)[of_data][inverse], maxima, table)


def _climb(model: BaseBinaryModel, starts: Rows) -> Rows:
    """Rows that meet go on together, so each step takes only the distinct ones."""
    stop_if_abandoned()
    distribution = model._distribution
    rows, moving = starts.copy(), np.arange(len(starts))
    while len(moving):
        distinct, places = Patterns.from_chunks([rows[moving]], rows.shape[1], None, False)
        if isinstance(distribution, IsingDistribution):
            gains = distribution.energy.log_odds(distinct.rows()) * (1 - 2 * distinct.rows())
        else:
            gains = _scored_gains(model, distinct)
        best = gains.max(axis=1, keepdims=True)
        flips = (gains >= best - _LEAST_GAIN / 2).argmax(axis=1)[places]
        rises = best[places, 0] > _LEAST_GAIN
        moving = moving[rises]
        rows[moving, flips[rises]] ^= 1
    return rows


def _scored_gains(model: BaseBinaryModel, patterns: Patterns) -> FloatArray:
    n_units = patterns.n_units
    flips = np.eye(n_units + 1, n_units, dtype=np.int8)
    neighbours = (patterns.rows()[:, None] ^ flips).reshape(-1, n_units)
    distinct, places = Patterns.from_chunks([neighbours], n_units, None, False)
    scores = model._log_prob(distinct).values[places].reshape(-1, n_units + 1)
    return scores[:, :-1] - scores[:, -1:]
