"""Models of patterns in time order, given their own recent past."""

from dataclasses import field
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from skising import _schema as schema
from skising._data.history import filters_of, lag_basis, past_of_patterns, positions_in_runs
from skising._distributions.base import LogProb
from skising._distributions.conditional.dynamics import run_freely
from skising._estimators.conditional import data_checks, time_checks
from skising._estimators.conditional.activity import STORED_ACTIVITY, Activity, driven_activity
from skising._estimators.conditional.base import BaseRegression, mean_score
from skising._estimators.conditional.covariates import (
    STORED_CODING,
    CovariateCoding,
    Matrix,
    as_columns,
)
from skising._estimators.conditional.independent import IndependentRegression
from skising._estimators.core import BaseModel, ModelTags, check_sample_count, with_parameters
from skising._runtime.parallel import as_one_call
from skising._runtime.seeds import draw_seed, generator
from skising._values import Data, Estimate, FloatArray, Indices, RandomState, Rows


@with_parameters
class KineticModel(BaseModel):
    """A regression that is given the recent past, besides any covariates.

    The fields of bin t are ``intercept_ + coef_ @ x(t) + Σ_k filters_[:, :, k] @ s(t − k − 1)``,
    over ±1 spins. Before a trial starts, each spin stands at its training mean, so every row is
    scored, and scores compare with those of static models.

    Parameters
    ----------
    estimator : IndependentRegression, IsingRegression or DichotomizedRegression, default=None
        The model of one bin. None is ``IndependentRegression()``, which gives the kinetic Ising
        model, or coupled GLM. Its `binarize`, `random_state`, `n_jobs` and `verbose` apply. It
        gets the past as 0/1 columns, in the order of `skising.preprocessing.lagged`; with
        ``covariate_alpha="auto"`` they have a ridge of their own.
    lags : int or array-like of shape (n_lags, n_basis), default=1
        A number of past bins, or weights on them, whose row k is for k + 1 bins ago.

    Attributes
    ----------
    estimator_ : estimator
        The fitted regression, on the covariates and then the past. Its ``J_`` or
        ``correlation_`` holds what neither explains, and is an attribute of this model too.
    rates_ : ndarray of shape (n_units,)
        The share of training rows in which each unit is active.
    history_alpha_ : float
        The ridge on the past.
    converged_ : bool
        Whether the regression converged.
    n_iter_ : int
        The number of its steps.
    <UNITS>

    Examples
    --------
    The second unit mostly repeats what the first did two bins ago.

    >>> import numpy as np
    >>> from skising import KineticModel
    >>> first, keeps = np.random.default_rng(0).random((2, 20_000)) < [[0.5], [0.88]]
    >>> X = np.column_stack([first, np.roll(first, 2) == keeps])
    >>> abs(KineticModel(lags=2).fit(X).filters_[1, 0]).round(1)
    array([0., 1.])
    """

    __metadata_request__fit: ClassVar[dict[str, bool]] = {"groups": True, "covariates": True}
    __metadata_request__score: ClassVar[dict[str, bool]] = {"groups": True, "covariates": True}

    estimator_: BaseRegression = field(init=False)
    _stored: ClassVar[schema.State] = {
        "estimator_": schema.ESTIMATOR,
        "rates_": schema.VECTOR,
        "history_alpha_": schema.NON_NEGATIVE,
        "basis": schema.Field(
            schema.Either(schema.Array((None, None)), int, schema.COUNT), "_lags"
        ),
        "covariates": schema.Field(schema.or_none(STORED_CODING), "_covariates"),
        "activity": schema.Field(STORED_ACTIVITY, "_activity"),
    }

    estimator: BaseRegression | None = field(default=None, kw_only=False)
    lags: int | ArrayLike = 1

    def fit(
        self,
        X: Matrix,
        y: None = None,
        *,
        groups: ArrayLike | None = None,
        covariates: "Matrix | None" = None,
    ) -> Self:
        """Fit the model to patterns in time order.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_samples, n_units)
            The patterns.
        y : None
            Ignored.
        groups : array-like of shape (n_samples,), default=None
            The trial of each row. The past never crosses a change of label.
        covariates : array-like, sparse matrix or data frame with n_samples rows, default=None
            What else is known of each row. Categorical and text columns are one-hot encoded.

        Returns
        -------
        self
            The fitted estimator.
        """
        time_checks.refuse_target(y)
        with self._fitting():
            inner, basis = clone(self._regression), lag_basis(self.lags)
            self._lags = basis.shape[0] if np.ndim(self.lags) == 0 else basis.toarray()
            patterns = self._read_binary(X, reset=True)
            self._covariates = (
                None
                if covariates is None
                else CovariateCoding.of(as_columns(covariates), "covariates")
            )
            n_past = basis.shape[1] * patterns.n_units
            data_checks.refuse_too_many_weights(self._n_covariates + n_past, patterns.n_units)
            rows = patterns.rows()
            positions = positions_in_runs(groups, len(rows))
            time_checks.check_trials(groups, positions, basis.shape[0])
            self.rates_ = rows.mean(axis=0)
            kinds = np.repeat([0, int(covariates is not None)], [self._n_covariates, n_past])
            with inner._fitting():
                self._name_columns(inner, basis.shape[1])
                design = self._design(rows, positions, covariates)
                self.history_alpha_ = float(inner._fit_matrix(design, patterns, None, kinds)[-1])
            self.estimator_, self._seed = inner, inner._seed
            driven = self._driven(design[:, : self._n_covariates])
            self._activity = Activity.of(rows, positions, driven)
            self.converged_, self.n_iter_ = inner.converged_, inner.n_iter_
        return self

    def score_samples(
        self, X: Matrix, *, groups: ArrayLike | None = None, covariates: "Matrix | None" = None
    ) -> FloatArray:
        """Return the normalised log-probability of each pattern, given its past and covariates.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_samples, n_units)
            Patterns in time order.
        groups : array-like of shape (n_samples,), default=None
            The trial of each row.
        covariates : array-like, sparse matrix or data frame with n_samples rows, default=None
            Needed if the fit had them.

        Returns
        -------
        ndarray of shape (n_samples,)
            In nats. Their sum over a trial is the log-probability of the whole trial.
        """
        return self._row_log_prob(X, groups=groups, covariates=covariates).values

    def score(
        self,
        X: Matrix,
        y: None = None,
        *,
        groups: ArrayLike | None = None,
        covariates: "Matrix | None" = None,
    ) -> float:
        """Return the mean of `score_samples`.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_samples, n_units)
            Patterns in time order.
        y : None
            Ignored.
        groups : array-like of shape (n_samples,), default=None
            The trial of each row.
        covariates : array-like, sparse matrix or data frame with n_samples rows, default=None
            Needed if the fit had them.

        Returns
        -------
        float
            Nats a row; higher is better.
        """
        time_checks.refuse_target(y)
        return self.score_with_error(X, groups=groups, covariates=covariates).value

    def score_with_error(
        self, X: Matrix, *, groups: ArrayLike | None = None, covariates: "Matrix | None" = None
    ) -> Estimate:
        """Return `score` with its numerical error, which leaves out the data's sampling error.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_samples, n_units)
            Patterns in time order.
        groups : array-like of shape (n_samples,), default=None
            The trial of each row.
        covariates : array-like, sparse matrix or data frame with n_samples rows, default=None
            Needed if the fit had them.

        Returns
        -------
        Estimate
            Nats a row. The standard error is 0 where the score is exact.
        """
        return mean_score(self._row_log_prob(X, groups=groups, covariates=covariates), None)

    def sample(
        self,
        n_samples: int | None = None,
        random_state: RandomState = None,
        *,
        groups: ArrayLike | None = None,
        covariates: "Matrix | None" = None,
    ) -> NDArray[np.int8]:
        """Run the dynamics freely: each pattern is drawn given those drawn before it.

        Parameters
        ----------
        n_samples : int, default=None
            The number of bins. None takes it from `groups` or `covariates`, and is otherwise 1.
        random_state : int, Generator or RandomState, default=None
            Seeds this call alone. With None, each call draws afresh.
        groups : array-like of shape (n_samples,), default=None
            The trial of each row. Each trial starts afresh.
        covariates : array-like, sparse matrix or data frame with n_samples rows, default=None
            Needed if the fit had them.

        Returns
        -------
        ndarray of shape (n_samples, n_units), dtype int8
            0/1 values; ±1 after a fit to ±1 data.

        Warns
        -----
        skising.exceptions.MonteCarloWarning
            If the dynamics run away from the activity of the training data.
        """
        check_is_fitted(self)
        if n_samples is None:
            sized: Data = groups if covariates is None else covariates
            n_samples = np.shape(sized)[0] if np.ndim(sized) else 1
        n_samples = check_sample_count(n_samples, self.n_features_in_)
        given, inner = self._read_covariates(covariates, n_samples), self.estimator_
        positions, weights = positions_in_runs(groups, n_samples), self.coef_.T.copy()

        def drive(chosen: Indices) -> FloatArray:
            return np.asarray(given[chosen] @ weights + inner.intercept_)

        with as_one_call():
            rng = generator(draw_seed(random_state), "dynamics")
            rows = run_freely(
                inner._response(), drive, 2 * self.filters_, self.rates_, positions, rng
            )
            self._activity.warn_of_runaway(rows, positions, self.rates_, self._driven(given))
        return self._coded(rows)

    @property
    def filters_(self) -> FloatArray:
        """Shape (n_units, n_units, n_lags): the effect on field i of spin j, k + 1 bins ago."""
        check_is_fitted(self)
        return filters_of(self.estimator_.coef_[:, self._n_covariates :], lag_basis(self._lags)) / 2

    @property
    def coef_(self) -> FloatArray:
        """Shape (n_units, n_covariates): the effect of each covariate on each field."""
        check_is_fitted(self)
        return self.estimator_.coef_[:, : self._n_covariates]

    @property
    def intercept_(self) -> FloatArray:
        """Shape (n_units,): the fields, less the terms of the covariates and of the past spins."""
        return np.asarray(self.filters_.sum(axis=(1, 2)) + self.estimator_.intercept_)

    @property
    def J_(self) -> FloatArray:
        """The couplings within a bin, if `estimator` has them."""
        check_is_fitted(self)
        return np.asarray(self.estimator_.J_)

    @property
    def correlation_(self) -> FloatArray:
        """The latent correlations within a bin, if `estimator` has them."""
        check_is_fitted(self)
        return np.asarray(self.estimator_.correlation_)

    @property
    def binarize(self) -> float | str:
        """That of `estimator`."""
        return getattr(self.estimator, "binarize", "auto")

    def __sklearn_tags__(self) -> ModelTags:
        tags = super().__sklearn_tags__()
        tags.ordered_rows = True
        return tags

    @property
    def _regression(self) -> BaseRegression:
        if self.estimator is not None and not isinstance(self.estimator, BaseRegression):
            raise TypeError(
                "estimator must be an IndependentRegression, an IsingRegression or a "
                f"DichotomizedRegression; got {self.estimator!r}. Give a number of bins by name, "
                "as in lags=3, and put a search around the KineticModel."
            )
        return IndependentRegression() if self.estimator is None else self.estimator

    @property
    def _given(self) -> tuple[str, ...]:
        return ("past",) if self._covariates is None else ("covariates", "past")

    @property
    def _n_covariates(self) -> int:
        return 0 if self._covariates is None else self._covariates.n_outputs

    def _name_columns(self, inner: BaseRegression, n_basis: int) -> None:
        """Make the regression usable by itself, and its warnings readable."""
        own = self._covariates or CovariateCoding([])
        units = getattr(self, "feature_names_in_", range(self.n_features_in_))
        past = [f"past{k + 1}_{unit}" for k in range(n_basis) for unit in units]
        names = own.names or own.output_names()
        inner._covariates = CovariateCoding([*own.levels, *[None] * len(past)], names + past)
        inner.n_features_in_, inner._coding = len(names) + len(past), self._coding
        if hasattr(self, "feature_names_in_"):
            inner.unit_names_ = self.feature_names_in_

    def _read_covariates(self, covariates: "Matrix | None", n_rows: int) -> sparse.csr_array:
        if self._covariates is None and covariates is None:
            return sparse.csr_array((n_rows, 0))
        if self._covariates is None:
            raise ValueError("The model was fitted without covariates, so it cannot take any.")
        if covariates is None:
            raise ValueError(
                "The model was fitted with covariates, so it needs them here too. In a search or "
                "cross_validate, call sklearn.set_config(enable_metadata_routing=True) first."
            )
        table = as_columns(covariates)
        self._covariates.check_names(table, "covariates")
        matrix = self._covariates.encode(table, "covariates")
        data_checks.check_lengths(matrix.shape[0], n_rows, ("covariates", "the patterns' table"))
        return matrix

    def _design(
        self, rows: Rows, positions: Indices, covariates: "Matrix | None"
    ) -> sparse.csr_array:
        given = self._read_covariates(covariates, len(positions))
        past = past_of_patterns(rows, lag_basis(self._lags), positions, self.rates_)
        design = sparse.csr_array(sparse.hstack([given, past], format="csr"))
        design.sum_duplicates()
        design.eliminate_zeros()
        return design

    def _driven(self, covariates: sparse.csr_array) -> FloatArray:
        steady = self.intercept_ + self.filters_.sum(axis=2) @ (2 * self.rates_ - 1)
        if hasattr(self, "J_"):
            steady += self.J_ @ (2 * self.rates_ - 1)
        return driven_activity(covariates, self.coef_, steady)

    def _row_log_prob(  # type: ignore[override]
        self,
        X: Matrix,
        *,
        groups: ArrayLike | None = None,
        covariates: "Matrix | None" = None,
        sample_weight: ArrayLike | None = None,
    ) -> LogProb:
        patterns = self._read_binary(X)
        rows = patterns.rows()
        positions = positions_in_runs(groups, len(rows))
        design = self._design(rows, positions, covariates)
        self._activity.warn_of_shuffling(rows, positions)
        return self.estimator_._score_matrix(design, patterns, sample_weight)

    def _check_stored(self) -> None:
        n_columns = self._n_covariates + lag_basis(self._lags).shape[1] * self.n_features_in_
        is_regression = isinstance(self.estimator_, BaseRegression)
        shape = np.shape(getattr(self.estimator_, "coef_", np.zeros(0)))
        if not is_regression or shape != (self.n_features_in_, n_columns):
            raise ValueError("estimator_ must be a regression on the covariates and the past.")
