"""Choosing the units to model."""

from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from skising import _schema as schema
from skising._data.coding import BinaryMatrix, choose_coding, scan_values
from skising._data.containers import as_matrix
from skising._estimators.core import with_parameters
from skising._estimators.data_checks import check_weights
from skising._options import check_integer, check_number
from skising._values import Data, FloatArray
from skising._warnings import collect_warnings
from skising.io._selection import Columns, feature_names, find_columns


@with_parameters
class UnitSelector(SelectorMixin, BaseEstimator):
    """Keep the units that vary, fire often enough, or are the most active.

    Values pass through unchanged, and sparse input stays sparse. A score is the probability of the
    kept units alone, so scores on different units cannot be compared: do not search over these
    parameters.

    Parameters
    ----------
    n_units : int, default=None
        Keep at most this many of the units that pass the other rules, the most active first.
        Columns stay in their order.
    min_rate, max_rate : float, default=0.0 and 1.0
        Bounds, inclusive, on the fraction of rows in which a unit is active. A unit whose value
        never changes is dropped too, unless it is named in `units`.
    units : list of str or int, default=None
        Consider only these columns, by name or position.
    binarize : "auto" or float, default="auto"
        Which values count as active, as in the models.

    Attributes
    ----------
    rates_ : ndarray of shape (n_features,)
        The fraction of each unit's observed entries that are active.
    support_ : ndarray of shape (n_features,), dtype bool
        Which units are kept.
    n_features_in_ : int
        The number of units seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if `X` had them.

    Examples
    --------
    >>> from skising.preprocessing import UnitSelector
    >>> X = [[0, 1, 1], [0, 0, 1], [0, 0, 0], [0, 0, 1]]
    >>> UnitSelector().fit(X).get_support(), UnitSelector(n_units=1).fit(X).get_support()
    (array([False,  True,  True]), array([False, False,  True]))
    """

    __metadata_request__fit: ClassVar = {"sample_weight": True}
    _stored: ClassVar[schema.State] = {
        **schema.columns("units"),
        "rates_": schema.VECTOR,
        "support_": schema.Array(("units",), np.bool_),
    }

    n_units: int | None = None
    min_rate: float = 0.0
    max_rate: float = 1.0
    units: Columns | None = None
    binarize: float | str = "auto"

    def fit(self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None) -> Self:
        """Measure the rates and choose the units.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_samples, n_units)
            Patterns or counts, with NaN where an entry is missing.
        y : ignored
            Present for scikit-learn's interface.
        sample_weight : array-like of shape (n_samples,), default=None
            Frequencies: a weight of 2 is the same as repeating the row.

        Returns
        -------
        self
            The fitted transformer.
        """
        low = check_number(self.min_rate, "min_rate", at_least=0, at_most=1)
        high = check_number(self.max_rate, "max_rate", at_least=low, at_most=1)
        limit = None if self.n_units is None else check_integer(self.n_units, "n_units", at_least=1)
        matrix = validate_data(
            self, as_matrix(X), accept_sparse="csr", ensure_all_finite="allow-nan"
        )
        weights = check_weights(sample_weight, matrix.shape[0])
        if weights is not None and not weights.all():
            matrix, weights = matrix[weights > 0], weights[weights > 0]
        rates = _rates(matrix, weights, self.binarize)
        eligible = np.flatnonzero(self._candidates(matrix) & (rates >= low) & (rates <= high))
        if not len(eligible):
            raise ValueError(
                f"No unit is left: none varies with a rate from {low:g} to {high:g} in these "
                f"n_samples={matrix.shape[0]} rows. The rates run from {rates.min():.3g} to "
                f"{rates.max():.3g} a row; widen min_rate and max_rate."
            )
        kept = eligible[np.argsort(-rates[eligible], kind="stable")][:limit]
        self.rates_, self.support_ = rates, np.isin(np.arange(len(rates)), kept)
        return self

    def transform(self, X: ArrayLike) -> Data:
        """Keep the chosen units.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_samples, n_units)
            Patterns or counts.

        Returns
        -------
        array or sparse matrix of shape (n_samples, n_kept)
            Their values, with NaN where an entry is missing.
        """
        return super().transform(as_matrix(X))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = True
        return tags

    def _get_support_mask(self) -> NDArray[np.bool_]:
        check_is_fitted(self, "support_")
        return self.support_

    def _candidates(self, matrix: Data) -> NDArray[np.bool_]:
        n_units = matrix.shape[1]
        if self.units is not None:
            names = feature_names(getattr(self, "feature_names_in_", [""] * n_units))
            return np.isin(np.arange(n_units), find_columns(self.units, names, "units"))
        if isinstance(matrix, np.ndarray):
            return np.asarray(np.fmax.reduce(matrix) > np.fmin.reduce(matrix))
        return np.ravel(matrix.nanmax(axis=0).toarray() > matrix.nanmin(axis=0).toarray())


def _rates(matrix: Data, weights: FloatArray | None, binarize: float | str) -> FloatArray:
    values = scan_values(matrix)
    with collect_warnings():  # The model that receives these values warns about their coding.
        threshold = choose_coding(values, binarize).threshold
    patterns, _ = BinaryMatrix(matrix, threshold, values.has_nan).patterns(weights)
    active, inactive = patterns.state_weights()
    return np.asarray(active / np.where(active + inactive > 0, active + inactive, 1))
