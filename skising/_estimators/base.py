"""What only exchangeable rows allow: a fit to distinct patterns, and one distribution."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, ClassVar, Self, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import DensityMixin, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from skising._data.coding import Coding
from skising._data.history import check_groups
from skising._data.patterns import Observations, Patterns, Statistics, row_slices
from skising._distributions.base import Distribution, LogProb
from skising._estimators import data_checks
from skising._estimators.core import MAX_SAMPLE_ENTRIES as MAX_SAMPLE_ENTRIES
from skising._estimators.core import BaseModel, ModelTags, check_sample_count
from skising._estimators.sharing import active_fits
from skising._options import check_number
from skising._parameters import check_spin_moments
from skising._runtime.parallel import as_one_call, single_threaded_blas
from skising._runtime.seeds import draw_seed, generator
from skising._values import Estimate, FloatArray, Moments, RandomState, Rows

Value = TypeVar("Value")
FitData = Observations | Patterns | Statistics


class BaseBinaryModel(DensityMixin, BaseModel, ABC):
    """Merges equal rows, and hands sampling and scoring to one distribution.

    A subclass implements `_fit_statistics` if the moments are enough for it, and `_fit_patterns`
    if it needs the rows themselves. Either must set `_distribution`, `converged_` and `n_iter_`.
    Its `fit_params` does the same inside ``with self._fitting(n_units)``.
    """

    _distribution: Distribution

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
            self._fit_once(self._observe(X, sample_weight))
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
        with self._fitting(statistics.n_units, mean, covariance):
            data_checks.warn_about_statistics(statistics, self._unit_names)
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
        return self._coded(self._sample_rows(n_samples, random_state))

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

    def __sklearn_tags__(self) -> ModelTags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self._marginalizes
        return tags

    def _fit_statistics(self, statistics: Statistics) -> None:
        """Fit to rates and coactivations, in which constant units have no pseudo-count yet."""
        raise ValueError(f"{type(self).__name__} needs rows, not moments alone. Call fit.")

    def _fit_patterns(self, patterns: Patterns) -> None:
        self._fit_statistics(patterns.statistics)

    @property
    def _shared_part(self) -> "BaseBinaryModel":
        """The model whose fit this one rests on, and may share with others."""
        return self

    @property
    def _uses_rows(self) -> bool:
        """Whether a fit goes to `_fit_rows`, because it holds rows out."""
        return False

    def _fit_rows(self, data: Observations) -> None:
        self._fit_patterns(data.patterns)

    def _fit_inner(self, data: FitData, coding: Coding) -> Self:
        """Fit to data that an outer estimator has already read."""
        with self._fitting(data.n_units):
            self._coding = coding
            self._fit_once(data)
        return self

    def _fit_once(self, data: FitData) -> None:
        """Call the hook that suits the data, unless an equal fit can be shared."""
        if isinstance(data, Observations) and not self._uses_rows:
            data = data.patterns
        hooks: dict[type, Callable[..., None]] = {
            Observations: self._fit_rows,
            Patterns: self._fit_patterns,
            Statistics: self._fit_statistics,
        }
        work, shared = partial(hooks[type(data)], data), active_fits.get()
        # A model that is already fitted may continue from its state.
        if shared is None or isinstance(data, Statistics) or hasattr(self, "_distribution"):
            work()
        else:
            shared.fit(self, (self._seed, self._coding, data.fingerprint()), work)

    @property
    def _unit_names(self) -> Sequence[object]:
        return getattr(self, "feature_names_in_", range(self.n_features_in_))

    def _read(
        self, X: ArrayLike, sample_weight: ArrayLike | None = None, *, reset: bool = False
    ) -> tuple[Patterns, NDArray[np.intp]]:
        """Return the distinct rows of `X`, and the index among them of each of its rows."""
        matrix = self._read_binary(X, reset=reset)
        return matrix.patterns(data_checks.check_weights(sample_weight, len(matrix)))

    def _observe(
        self, X: ArrayLike, sample_weight: ArrayLike | None, groups: ArrayLike | None = None
    ) -> Observations:
        """Read the data of a fit, and warn of what is degenerate in them."""
        matrix = self._read_binary(X, reset=True)
        weights = data_checks.check_weights(sample_weight, len(matrix))
        labels = check_groups(groups, len(matrix))
        data = Observations(*matrix.patterns(weights), weights, labels)
        data_checks.warn_about_data(data.patterns, len(matrix), self._unit_names)
        return data

    def _sample_rows(self, n_samples: int, random_state: RandomState) -> Rows:
        check_is_fitted(self)
        n_samples = check_sample_count(n_samples, self.n_features_in_)
        with single_threaded_blas():
            return self._distribution.sample(n_samples, draw_seed(random_state), self._n_jobs)

    def _log_prob(self, patterns: Patterns, *, for_mean: bool = False) -> LogProb:
        """`for_mean` lets a distribution that estimates each row spend less on each of many."""
        score = self._distribution.log_prob
        if for_mean and hasattr(self._distribution, "log_prob_among"):
            score = partial(self._distribution.log_prob_among, n_rows=len(patterns))
        parts = _over_chunks(patterns, lambda rows: score(rows, self._n_jobs))
        return LogProb(
            np.concatenate([part.values for part in parts]),
            np.concatenate([part.row_stderr for part in parts]),
            max(part.shared_stderr for part in parts),
        )

    def _map_rows(self, X: ArrayLike, function: Callable[[Rows], FloatArray]) -> FloatArray:
        """Apply a row-wise function to `X`, once for each distinct row."""
        patterns, inverse = self._read(X)
        return np.concatenate(_over_chunks(patterns, function))[inverse]


class GroupedModel(BaseBinaryModel):
    """A model that holds rows out as it fits, in `_fit_rows`, and so takes their groups.

    Inside an estimator that passes on only patterns, it gets `_fit_patterns` instead.
    """

    __metadata_request__fit: ClassVar = {"groups": True}

    def fit(
        self,
        X: ArrayLike,
        y: object = None,
        sample_weight: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Fit the model to binary data.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_samples, n_units)
            Patterns, one a row. The `binarize` parameter says how values are read.
        y : ignored
            Present for scikit-learn's interface.
        sample_weight : array-like of shape (n_samples,), default=None
            Frequencies: a weight of 2 is the same as repeating the row.
        groups : array-like of shape (n_samples,), default=None
            A label for each row, such as its trial. Where the fit holds rows out, it keeps
            groups whole.

        Returns
        -------
        self
            The fitted estimator.
        """
        with self._fitting():
            self._fit_once(self._observe(X, sample_weight, groups if self._uses_rows else None))
        return self

    @property
    def _uses_rows(self) -> bool:
        return True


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

    def _sample_fields(self, n_samples: int, seed: int) -> FloatArray:
        """Draw the latent field, which is Gaussian unless a subclass knows better."""
        mean, covariance = self.latent_params_
        return gaussian_draws(mean, covariance, n_samples, seed)

    @abstractmethod
    def _posterior_mean(self, rows: Rows) -> FloatArray: ...


def gaussian_draws(mean: FloatArray, covariance: FloatArray, size: int, seed: int) -> FloatArray:
    """Draw from a Gaussian whose covariance may be singular."""
    rng = generator(seed, "fields")
    return rng.multivariate_normal(mean, covariance, size, check_valid="ignore", method="eigh")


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
        return self._map_rows(X, lambda rows: self._distribution.impute(rows, self._n_jobs))


class PartitionMixin:
    """Adds `log_partition` to a model whose probabilities are stated up to a factor."""

    def log_partition(self: Any) -> Estimate:
        """Return log Z, the logarithm of the sum that normalises the model's formula for ``P``.

        The sum is over that formula's states: ±1 spins for a model with `J_`, whose diagonal is
        zero, and otherwise 0/1 units.

        Returns
        -------
        Estimate
            In nats. It is exact by enumeration for few units, and otherwise is a Monte Carlo
            estimate that weighs separate modes, with its standard error.
        """
        check_is_fitted(self)
        with single_threaded_blas():
            return cast(Estimate, self._distribution.log_partition(self._n_jobs))


def _over_chunks(patterns: Patterns, function: Callable[[Rows], Value]) -> list[Value]:
    with as_one_call():
        return [function(patterns.rows(p)) for p in row_slices(len(patterns), patterns.n_units)]
