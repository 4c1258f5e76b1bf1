"""The interface that all estimators share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, DensityMixin, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from skising._data.coding import Coding, binary_chunks, choose_coding, scan_values
from skising._data.patterns import Patterns, Statistics, row_slices
from skising._distributions.base import Distribution, LogProb
from skising._estimators import data_checks
from skising._estimators.sharing import fit_or_reuse
from skising._options import check_integer, check_n_jobs, check_number, check_option
from skising._parameters import check_spin_moments
from skising._runtime.parallel import single_threaded_blas
from skising._runtime.seeds import draw_seed
from skising._values import Estimate, FloatArray, Moments, RandomState, Rows
from skising._warnings import collect_warnings, warn_all

Value = TypeVar("Value")

MAX_SAMPLE_ENTRIES = 2**34
"""`sample` returns one byte an entry, so this is 16 GiB."""


class BaseBinaryModel(DensityMixin, BaseEstimator, ABC):
    """Validates input, and hands sampling and scoring to one distribution.

    A subclass implements `_fit_statistics`, and `_fit_patterns` too if it needs the rows
    themselves. Either must set `_distribution`, `converged_` and `n_iter_`. Its `fit_params` does
    the same inside ``with self._fitting(n_units)``.
    """

    binarize: float | str
    converged_: bool
    n_iter_: int
    n_features_in_: int
    _distribution: Distribution
    _coding: Coding
    _seed: int
    _cache: dict[str, Any]

    def fit(self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the model to binary data.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_samples, n_units)
            Patterns, one a row. The `binarize` parameter says how values are read.
        y : ignored
            Present for scikit-learn's interface.
        sample_weight : array-like of shape (n_samples,), default=None
            Frequencies: a weight of 2 is the same as repeating the row.

        Returns
        -------
        self
            The fitted estimator.
        """
        with self._fitting():
            fit_or_reuse(self, self._read_for_fit(X, sample_weight)[0])
        return self

    def fit_moments(
        self, mean: ArrayLike, covariance: ArrayLike, n_samples: float | None = None
    ) -> Self:
        """Fit the model to the moments of ±1 spins.

        Parameters
        ----------
        mean : array-like of shape (n_units,)
            The mean of each spin.
        covariance : array-like of shape (n_units, n_units)
            The spins' covariance.
        n_samples : float, default=None
            How many observations the moments come from, which sets the automatic
            regularisation. None takes them as exact.

        Returns
        -------
        self
            The fitted estimator.
        """
        moments = check_spin_moments(mean, covariance)
        if n_samples is not None:
            n_samples = check_number(n_samples, "n_samples", above=0)
        statistics = Statistics(np.clip(moments.coactivation, 0, 1), n_samples)
        with self._fitting(statistics.n_units):
            data_checks.warn_about_statistics(statistics)
            self._fit_statistics(statistics)
        return self

    def sample(self, n_samples: int = 1, random_state: RandomState = None) -> NDArray[np.int8]:
        """Draw effectively independent patterns; a warning says so if they are not.

        Parameters
        ----------
        n_samples : int, default=1
            The number of rows.
        random_state : int, Generator or RandomState, default=None
            Seeds this call alone. With None, each call draws afresh.

        Returns
        -------
        ndarray of shape (n_samples, n_units), dtype int8
            0/1 values; ±1 after a fit to ±1 data, `fit_params` or `fit_moments`.
        """
        rows = self._sample_rows(n_samples, random_state)
        if self._coding.is_spin:
            rows *= 2
            rows -= 1
        return rows

    def score_samples(self, X: ArrayLike) -> FloatArray:
        """Return the normalised log-probability of each row.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_samples, n_units)
            Patterns, coded as in the fit, as 0/1 or as ±1.

        Returns
        -------
        ndarray of shape (n_samples,)
            Log-probabilities in nats, under the distribution that `sample` draws from.
        """
        patterns, inverse = self._read(X)
        return self._log_prob(patterns).values[inverse]

    def score(
        self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None
    ) -> float:
        """Return the mean log-probability of the rows.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_samples, n_units)
            Patterns, coded as in the fit, as 0/1 or as ±1.
        y : ignored
            Present for scikit-learn's interface.
        sample_weight : array-like of shape (n_samples,), default=None
            Frequencies of the rows.

        Returns
        -------
        float
            Nats a row; higher is better.
        """
        return self.score_with_error(X, sample_weight=sample_weight).value

    def score_with_error(self, X: ArrayLike, *, sample_weight: ArrayLike | None = None) -> Estimate:
        """Return `score` with its numerical error, which leaves out the sampling error of `X`.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_samples, n_units)
            Patterns, coded as in the fit, as 0/1 or as ±1.
        sample_weight : array-like of shape (n_samples,), default=None
            Frequencies of the rows.

        Returns
        -------
        Estimate
            Nats a row. The standard error is 0 where the score is exact.
        """
        patterns, _ = self._read(X, sample_weight)
        patterns = patterns.reweighted(patterns.weights)
        return self._log_prob(patterns).mean(patterns.weights)

    def distribution_moments(self) -> Moments:
        """Return the moments of the distribution that `sample` draws from.

        For an approximation they differ from `moments_`, which is what the method predicts.

        Returns
        -------
        Moments
            Mean and covariance of the ±1 spins.
        """
        return self._lazy("distribution_moments", lambda: self._distribution.moments(self._n_jobs))

    @property
    def moments_(self) -> Moments:
        """The spins' mean and covariance, as the method predicts them from its parameters."""
        return self.distribution_moments()

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_distribution")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self._marginalizes
        return tags

    @abstractmethod
    def _fit_statistics(self, statistics: Statistics) -> None:
        """Fit to rates and coactivations, in which constant units have no pseudo-count yet."""

    def _fit_patterns(self, patterns: Patterns) -> None:
        self._fit_statistics(patterns.statistics)

    @contextmanager
    def _fitting(self, n_units: int | None = None) -> Iterator[None]:
        """Start a fit afresh, and put the earlier one back if this one fails or is interrupted.

        The earlier `_distribution` stays until it is replaced, for a warm start to read.
        """
        check_n_jobs(self._n_jobs)
        earlier = vars(self).copy()
        try:
            for name in earlier:
                if name.endswith("_") and not name.startswith("_"):
                    delattr(self, name)
            self._seed = draw_seed(getattr(self, "random_state", 0))
            self._coding, self._cache = Coding(), {}
            if n_units is not None:
                self.n_features_in_ = n_units
            with single_threaded_blas():
                yield
        except BaseException:
            self.__dict__ = earlier
            raise

    def _lazy(self, name: str, compute: Callable[[], Value]) -> Value:
        """Compute a costly attribute on first use."""
        check_is_fitted(self)
        if name not in self._cache:
            with single_threaded_blas():
                self._cache[name] = compute()
        value: Value = self._cache[name]
        return value

    @property
    def _n_jobs(self) -> int | None:
        return getattr(self, "n_jobs", None)

    @property
    def _marginalizes(self) -> bool:
        return getattr(self, "missing", "error") == "marginalize"

    def _read(
        self, X: Any, sample_weight: ArrayLike | None = None, *, reset: bool = False
    ) -> tuple[Patterns, NDArray[np.intp]]:
        """Return the distinct rows of `X`, and the index among them of each of its rows."""
        if not reset:
            check_is_fitted(self)
        check_option(getattr(self, "missing", "error"), "missing", ("error", "marginalize"))
        X = validate_data(self, X, reset=reset, accept_sparse="csr", ensure_all_finite=False)
        data_checks.refuse_too_many_columns(X)
        weights = data_checks.check_weights(sample_weight, X.shape[0])
        values = scan_values(X)
        if values.has_nan and not self._marginalizes:
            raise ValueError(
                "X contains NaN. Drop those rows, or pass missing='marginalize' to IsingModel, "
                "DichotomizedGaussian or IndependentModel, which then use the observed entries."
            )
        if reset:
            self._coding = choose_coding(values, self.binarize)
            threshold = self._coding.threshold
        else:
            threshold = self._coding.threshold_for(values, X.dtype == np.bool_)
        chunks = binary_chunks(X, threshold)
        return Patterns.from_chunks(chunks, X.shape[1], weights, values.has_nan)

    def _read_for_fit(
        self, X: ArrayLike, sample_weight: ArrayLike | None
    ) -> tuple[Patterns, Patterns, NDArray[np.intp]]:
        """The patterns that have weight, all patterns, and each row's index among the latter."""
        all_patterns, inverse = self._read(X, sample_weight, reset=True)
        patterns = all_patterns.reweighted(all_patterns.weights)
        names = getattr(self, "feature_names_in_", range(patterns.n_units))
        data_checks.warn_about_data(patterns, len(inverse), names)
        return patterns, all_patterns, inverse

    def _sample_rows(self, n_samples: int, random_state: RandomState) -> Rows:
        check_is_fitted(self)
        limit = MAX_SAMPLE_ENTRIES // self.n_features_in_
        n_samples = check_integer(n_samples, "n_samples", at_least=1)
        if n_samples > limit:
            raise ValueError(
                f"n_samples={n_samples:,} is above the limit of {limit:,} rows a call for "
                f"{self.n_features_in_} units. Draw them in several calls."
            )
        with single_threaded_blas():
            return self._distribution.sample(n_samples, draw_seed(random_state), self._n_jobs)

    def _log_prob(self, patterns: Patterns) -> LogProb:
        parts = _over_chunks(patterns, lambda rows: self._distribution.log_prob(rows, self._n_jobs))
        return LogProb(
            np.concatenate([part.values for part in parts]),
            np.concatenate([part.row_stderr for part in parts]),
            max(part.shared_stderr for part in parts),
        )

    def _map_rows(self, X: ArrayLike, function: Callable[[Rows], FloatArray]) -> FloatArray:
        """Apply a row-wise function to `X`, once for each distinct row."""
        patterns, inverse = self._read(X)
        return np.concatenate(_over_chunks(patterns, function))[inverse]


class LatentFieldModel(OneToOneFeatureMixin, TransformerMixin, BaseBinaryModel):
    """A model with a latent field, whose posterior mean `transform` returns."""

    def transform(self, X: ArrayLike) -> FloatArray:
        """Return the posterior mean of the latent field given each row.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_samples, n_units)
            Patterns, coded as in the fit, as 0/1 or as ±1.

        Returns
        -------
        ndarray of shape (n_samples, n_units)
            ``E[r | s]``. For an Ising model this is affine in the spins, so it adds nothing for
            a linear decoder.
        """
        return self._map_rows(X, self._posterior_mean)

    @abstractmethod
    def _posterior_mean(self, rows: Rows) -> FloatArray: ...


class ImputeMixin:
    """Adds `impute` to a model whose distribution can sum out missing entries."""

    def impute(self: Any, X: ArrayLike) -> FloatArray:
        """Return the probability that each entry is active, given the rest of its row.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_units)
            Patterns with NaN where an entry is missing, which needs ``missing="marginalize"``.

        Returns
        -------
        ndarray of shape (n_samples, n_units)
            0 or 1 at observed entries, and ``P(x_i = 1 | observed entries)`` at missing ones.
        """
        imputed: FloatArray = self._map_rows(
            X, lambda rows: self._distribution.impute(rows, self._n_jobs)
        )
        return imputed


def _over_chunks(patterns: Patterns, function: Callable[[Rows], Value]) -> list[Value]:
    with collect_warnings() as warnings, single_threaded_blas():
        slices = row_slices(len(patterns), patterns.n_units)
        results = [function(patterns.rows(part)) for part in slices]
    warn_all(warnings)
    return results
