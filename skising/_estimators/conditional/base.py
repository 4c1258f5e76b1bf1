"""What the models of patterns given covariates share."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from sklearn.utils import check_array
from sklearn.utils.validation import check_is_fitted, validate_data

from skising import _schema as schema
from skising._data.coding import BinaryMatrix
from skising._data.conditional import ConditionalData, distinct_rows
from skising._data.containers import as_matrix
from skising._data.patterns import row_slices
from skising._distributions.base import LogProb
from skising._distributions.conditional.base import Response
from skising._estimators.base import BaseBinaryModel
from skising._estimators.conditional import data_checks
from skising._estimators.conditional.covariates import STORED_CODING, CovariateCoding, Matrix
from skising._estimators.core import BaseModel, ModelTags, check_sample_count
from skising._estimators.data_checks import check_weights, warn_about_data
from skising._options import check_flag, number_or_auto
from skising._parameters import check_vector
from skising._runtime.parallel import as_one_call
from skising._runtime.seeds import derive_seed, draw_seed
from skising._solvers.conditional.glm import GlmFit, Link, Settings, fit_glm
from skising._values import Estimate, FloatArray, Indices, RandomState


class BaseRegression(BaseModel, ABC):
    """Validates input, computes fields, and hands sampling and scoring to one `Response`.

    A subclass implements `_fit_data`, which starts from `_fit_fields`, and `_response`
    and `_static_model`. Those two read the public attributes, which are the whole model.
    """

    covariate_alpha: float | str
    binarize: float | str
    coef_: FloatArray
    intercept_: FloatArray
    _covariates: CovariateCoding

    _stored: ClassVar[schema.State] = {
        **schema.columns("columns"),
        "covariates": schema.Field(STORED_CODING, "_covariates"),
        "coef_": schema.Array(("units", "covariates")),
        "intercept_": schema.VECTOR,
        "covariate_alpha_": schema.Field(schema.NON_NEGATIVE, optional=True),
        "unit_names_": schema.Field(schema.Names("units"), optional=True),
    }

    def fit(self, X: Matrix, y: Matrix, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the model to patterns and their covariates.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_samples, n_columns)
            The covariates. A frame's categorical and text columns are one-hot encoded.
        y : array-like, sparse matrix or data frame of shape (n_samples, n_units)
            The patterns. The `binarize` parameter says how values are read.
        sample_weight : array-like of shape (n_samples,), default=None
            Frequencies: a weight of 2 is the same as repeating the row.

        Returns
        -------
        self
            The fitted estimator.
        """
        with self._fitting():
            self._covariates = CovariateCoding.of(X, "X")
            validate_data(self, X, skip_check_array=True)
            covariates, y = self._covariates.encode(X, "X"), self._as_table(y)
            if self.binarize == "auto":
                values = check_array(as_matrix(y), accept_sparse="csr", ensure_all_finite=False)
                if values.shape[0] == covariates.shape[0] and values.dtype != np.float16:
                    data_checks.refuse_swapped(covariates, sparse.csr_array(values[:100_000]))
            patterns = self._read_binary(y, reset=True, name="y")
            if (names := _column_names(y)) is not None:
                self.unit_names_ = names
            self._fit_matrix(covariates, patterns, sample_weight)
        return self

    def score_samples(self, X: Matrix, y: Matrix) -> FloatArray:
        """Return the normalised log-probability of each pattern, given its covariates.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_samples, n_columns)
            The covariates.
        y : array-like, sparse matrix or data frame of shape (n_samples, n_units)
            The patterns, coded as in the fit, as 0/1 or as ±1.

        Returns
        -------
        ndarray of shape (n_samples,)
            Log-probabilities in nats, under the distribution that `sample` draws from.
        """
        return self._row_log_prob(X, y).values

    def score(self, X: Matrix, y: Matrix, sample_weight: ArrayLike | None = None) -> float:
        """Return the mean log-probability of the patterns, given their covariates.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_samples, n_columns)
            The covariates.
        y : array-like, sparse matrix or data frame of shape (n_samples, n_units)
            The patterns, coded as in the fit, as 0/1 or as ±1.
        sample_weight : array-like of shape (n_samples,), default=None
            Frequencies of the rows.

        Returns
        -------
        float
            Nats a row; higher is better.
        """
        return self.score_with_error(X, y, sample_weight=sample_weight).value

    def score_with_error(
        self, X: Matrix, y: Matrix, *, sample_weight: ArrayLike | None = None
    ) -> Estimate:
        """Return `score` with its numerical error, which leaves out the data's sampling error.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_samples, n_columns)
            The covariates.
        y : array-like, sparse matrix or data frame of shape (n_samples, n_units)
            The patterns, coded as in the fit, as 0/1 or as ±1.
        sample_weight : array-like of shape (n_samples,), default=None
            Frequencies of the rows.

        Returns
        -------
        Estimate
            Nats a row. The standard error is 0 where the score is exact.
        """
        return mean_score(self._row_log_prob(X, y, sample_weight=sample_weight), sample_weight)

    def predict_proba(self, X: Matrix) -> FloatArray:
        """Return each unit's probability of being active, given the covariates alone.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_samples, n_columns)
            The covariates.

        Returns
        -------
        ndarray of shape (n_samples, n_units)
            Marginal probabilities: the other units are summed out.
        """
        conditions, inverse = distinct_rows(self._read_covariates(X))
        response = self._response()
        with as_one_call():
            parts = [response.rates(fields, self._n_jobs) for _, fields in self._fields(conditions)]
        return np.concatenate(parts)[inverse]

    def predict(self, X: Matrix) -> NDArray[np.int8]:
        """Return each unit's more probable state, given the covariates.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_samples, n_columns)
            The covariates.

        Returns
        -------
        ndarray of shape (n_samples, n_units), dtype int8
            Coded as `sample` codes them.
        """
        return self._coded((self.predict_proba(X) > 0.5).view(np.int8))

    def sample(self, X: Matrix, random_state: RandomState = None) -> NDArray[np.int8]:
        """Draw one pattern for each row of covariates.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_samples, n_columns)
            The covariates.
        random_state : int, Generator or RandomState, default=None
            Seeds this call alone. With None, each call draws afresh.

        Returns
        -------
        ndarray of shape (n_samples, n_units), dtype int8
            0/1 values; ±1 after a fit to ±1 data, or `fit_params`.
        """
        conditions, inverse = distinct_rows(self._read_covariates(X))
        n_units, seed, response = len(self.intercept_), draw_seed(random_state), self._response()
        rows = np.empty((check_sample_count(len(inverse), n_units), n_units), np.int8)
        order = np.argsort(inverse, kind="stable")
        with as_one_call():
            for part in row_slices(len(order), n_units):
                present, condition = np.unique(inverse[order[part]], return_inverse=True)
                fields = self._fields_of(conditions[present])
                own_seed = derive_seed(seed, part.start)
                rows[order[part]] = response.sample(fields, condition, own_seed, self._n_jobs)
        return self._coded(rows)

    def given(self, x: Matrix) -> BaseBinaryModel:
        """Return the fitted static model for one row of covariates.

        Parameters
        ----------
        x : array-like, sparse matrix, series or data frame of shape (n_columns,) or (1, n_columns)
            The covariates.

        Returns
        -------
        estimator
            An ordinary model of patterns, to which metrics, plots and approximations apply.
        """
        if hasattr(x, "to_frame"):
            x = x.to_frame().T
        elif sparse.issparse(x):
            x = sparse.csr_array(sparse.coo_array(x).reshape(-1, np.shape(x)[-1]))
        elif np.ndim(x) < 2:
            x = np.array(x, dtype=object).reshape(1, -1)
        covariates = self._read_covariates(x)
        if covariates.shape[0] != 1:
            raise ValueError(f"given takes one row of covariates; got {covariates.shape[0]:,}.")
        model = self._static_model(self._fields_of(covariates)[0])
        model._coding = self._coding
        if hasattr(self, "unit_names_"):
            model.feature_names_in_ = self.unit_names_
        return model

    @property
    def covariate_names_(self) -> NDArray[np.object_]:
        """The name of each column of `coef_`; a category gives ``column_level`` for each level."""
        check_is_fitted(self)
        return np.array(self._covariates.output_names(), dtype=object)

    def __sklearn_tags__(self) -> ModelTags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = tags.target_tags.multi_output = True
        tags.target_tags.single_output = False
        return tags

    @abstractmethod
    def _fit_data(self, data: ConditionalData, families: Indices) -> FloatArray:
        """Set the parameters, `converged_` and `n_iter_`. Return the ridge of each family."""

    @abstractmethod
    def _response(self) -> Response: ...

    @abstractmethod
    def _static_model(self, fields: FloatArray) -> BaseBinaryModel: ...

    @property
    def _given(self) -> tuple[str, ...]:
        return ("covariates",)

    def _fit_matrix(
        self,
        covariates: sparse.csr_array,
        patterns: BinaryMatrix,
        sample_weight: ArrayLike | None,
        families: Indices | None = None,
    ) -> FloatArray:
        """The work of `fit`, on data that are already read. Return the ridge of each family."""
        data_checks.refuse_too_many_weights(covariates.shape[1], patterns.n_units)
        data, inverse, _ = _observe(covariates, patterns, sample_weight)
        warn_about_data(data.patterns, len(inverse), self._unit_names(data.n_units))
        if families is None:
            families = np.zeros(covariates.shape[1], np.intp)
        alphas = self._fit_data(data, families)
        self.covariate_alpha_ = float(alphas[0])
        return alphas

    def _fit_fields(
        self, data: ConditionalData, families: Indices, link: Link, **stopping: float
    ) -> GlmFit:
        """Fit the units one by one, and hold the result. `stopping` has `tol` and `max_iter`."""
        alpha = number_or_auto(self.covariate_alpha, "covariate_alpha", at_least=0)
        verbose = check_flag(getattr(self, "verbose", 0), "verbose")
        settings = Settings(alpha, families, n_jobs=self._n_jobs, verbose=verbose)
        fit = fit_glm(data, link, settings._replace(**stopping))  # type: ignore[arg-type]
        names = self._covariates.output_names()
        data_checks.warn_about_fit(fit, names, self._unit_names(data.n_units))
        self.coef_, self.intercept_ = fit.design.weights_of(fit.theta)
        self.converged_, self.n_iter_ = fit.converged and not fit.unbounded.any(), fit.n_iter
        return fit

    def _hold_fields(self, coef: ArrayLike, intercept: ArrayLike) -> None:
        """For `fit_params`, inside ``with self._fitting()``."""
        self.intercept_ = check_vector(intercept, "intercept")
        self.coef_ = check_array(coef, dtype=np.float64, order="C", copy=True, input_name="coef")
        if len(self.coef_) != len(self.intercept_):
            raise ValueError(
                f"coef must have shape ({len(self.intercept_)}, n_covariates), one row a unit; got "
                f"{self.coef_.shape}."
            )
        self.n_features_in_ = self.coef_.shape[1]
        self._covariates = CovariateCoding([None] * self.n_features_in_)
        self.converged_, self.n_iter_ = True, 0

    def _row_log_prob(  # type: ignore[override]
        self, X: Matrix, y: Matrix, *, sample_weight: ArrayLike | None = None
    ) -> LogProb:
        covariates, y = self._read_covariates(X), self._as_table(y)
        patterns, names = self._read_binary(y, name="y"), _column_names(y)
        if patterns.n_units != len(self.intercept_):
            raise ValueError(
                f"y has {patterns.n_units} units, but the model has {len(self.intercept_)}."
            )
        if names is not None and list(names) != list(getattr(self, "unit_names_", names)):
            raise ValueError("The columns of y must have the names and the order of the fit's.")
        return self._score_matrix(covariates, patterns, sample_weight)

    def _score_matrix(
        self, covariates: sparse.csr_array, patterns: BinaryMatrix, sample_weight: ArrayLike | None
    ) -> LogProb:
        """Rows of weight 0 are not scored. The errors are right for a mean with these weights."""
        data, inverse, weights = _observe(covariates, patterns, sample_weight)
        response, parts = self._response(), []
        with as_one_call():
            for conditions, fields in self._fields(data.covariates):
                members = data.within(conditions)
                for part in row_slices(members.stop - members.start, 2 * data.n_units):
                    chosen = slice(members.start + part.start, members.start + part.stop)
                    present, condition = np.unique(data.condition[chosen], return_inverse=True)
                    own_fields, rows = fields[present - conditions.start], data.rows(chosen)
                    parts.append(response.log_prob(own_fields, condition, rows, self._n_jobs))
        scored, (values, stderr) = weights > 0, np.zeros((2, len(weights)))
        values[scored] = np.concatenate([part.values for part in parts])[inverse]
        # Rows that share one error count it in full, and not as if it averaged out among them.
        source = data.condition[inverse] if response.errs_by_condition else inverse
        shares = weights[scored] / weights.max()
        inflation = np.bincount(source, shares) / np.sqrt(np.bincount(source, shares**2))
        stderr[scored] = np.concatenate([p.row_stderr for p in parts])[inverse] * inflation[source]
        return LogProb(values, stderr, max(part.shared_stderr for part in parts))

    def _read_covariates(self, X: Matrix) -> sparse.csr_array:
        check_is_fitted(self)
        if np.ndim(X) == 2:
            validate_data(self, X, reset=False, skip_check_array=True)
        return self._covariates.encode(X, "X")

    def _as_table(self, y: Matrix) -> Matrix:
        """Take a one-dimensional `y` as one unit."""
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is None. X is "
                "the covariates, and y the patterns."
            )
        if not hasattr(y, "ndim"):
            y = np.asarray(y)
        return np.asarray(y)[:, None] if np.ndim(y) == 1 else y

    def _fields(self, covariates: sparse.csr_array) -> Iterator[tuple[slice, FloatArray]]:
        for part in row_slices(covariates.shape[0], 2 * len(self.intercept_)):
            yield part, self._fields_of(covariates[part])

    def _fields_of(self, covariates: sparse.csr_array) -> FloatArray:
        """A sparse product, unlike a dense one, rounds a row alike whatever the other rows."""
        return np.asarray(covariates @ self.coef_.T + self.intercept_)

    def _unit_names(self, n_units: int) -> Sequence[object]:
        return getattr(self, "unit_names_", range(n_units))

    def _check_stored(self) -> None:
        if self._covariates.n_outputs != self.coef_.shape[1] or not len(self.coef_):
            raise ValueError("coef_ must have a row for each unit and a column for each covariate.")


def mean_score(log_prob: LogProb, sample_weight: ArrayLike | None) -> Estimate:
    weights = check_weights(sample_weight, len(log_prob.values))
    return log_prob.mean(np.ones(len(log_prob.values)) if weights is None else weights)


def _observe(
    covariates: sparse.csr_array, patterns: BinaryMatrix, sample_weight: ArrayLike | None
) -> tuple[ConditionalData, Indices, FloatArray]:
    """The merged data, the observation of each row of positive weight, and all rows' weights."""
    distinct, pattern_of_row = patterns.patterns(None)
    n_rows = len(pattern_of_row)
    data_checks.check_lengths(covariates.shape[0], n_rows, ("X (the covariates)", "y"))
    weights = check_weights(sample_weight, n_rows)
    data, inverse = ConditionalData.of(covariates, distinct, pattern_of_row, weights)
    return data, inverse, np.ones(n_rows) if weights is None else weights


def _column_names(y: Matrix) -> NDArray[np.object_] | None:
    names = list(getattr(y, "columns", [0]))
    return np.array(names, dtype=object) if all(isinstance(n, str) for n in names) else None
