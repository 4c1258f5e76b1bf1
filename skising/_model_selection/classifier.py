"""Decoding by Bayes' rule, with one model of the patterns for each class."""

from collections.abc import Sequence
from dataclasses import field
from typing import ClassVar, NamedTuple, Self, TypeAlias, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from scipy.special import log_softmax
from sklearn import config_context
from sklearn.base import BaseEstimator, ClassifierMixin, MetaEstimatorMixin
from sklearn.utils import Tags, assert_all_finite, get_tags
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data

from skising import _schema as schema
from skising._data.coding import BinaryMatrix, Coding, choose_coding, scan_values
from skising._data.containers import as_matrix, unmasked
from skising._estimators.core import BaseModel, restored_on_failure, with_parameters
from skising._estimators.data_checks import check_weights
from skising._estimators.ising.pairwise import IsingModel
from skising._estimators.wrappers import unwrap
from skising._model_selection.nesting import fitted_clone, needs_order, task_config
from skising._model_selection.resampling.couplings import unit_names
from skising._parameters import check_vector
from skising._values import MISSING, FloatArray
from skising._warnings import collect_warnings, warn_all

_CODING = cast(schema.Field, BaseModel._stored["coding"]).kind
_Matrix: TypeAlias = NDArray[np.generic] | sparse.csr_array | sparse.csr_matrix


class _Bins(NamedTuple):
    rows: _Matrix
    trials: NDArray[np.intp] | None
    """The trial of each row, or None if each row is a sample of its own."""

    @property
    def samples(self) -> NDArray[np.intp]:
        return np.arange(self.rows.shape[0]) if self.trials is None else self.trials


@with_parameters
class LikelihoodClassifier(ClassifierMixin, MetaEstimatorMixin, BaseEstimator):
    """Fits one model to each class, and predicts the class of greatest posterior probability.

    With `IndependentModel` this is naive Bayes. With a model of correlations it can also tell
    apart classes that have the same rates, which no linear decoder can.

    Parameters
    ----------
    estimator : estimator, default=None
        The model of one class's patterns. None is ``IsingModel(random_state=0)``. A
        `KineticModel` also uses the order of the bins in each trial. Select units before the
        classifier, so that all classes score the same ones.
    priors : array-like of shape (n_classes,), default=None
        The classes' probabilities, in the order of `classes_`. None takes their shares of the
        training samples.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels, sorted.
    class_prior_ : ndarray of shape (n_classes,)
        Their probabilities.
    estimators_ : list of estimators
        The fitted model of each.
    <UNITS>

    Examples
    --------
    >>> from skising import LikelihoodClassifier
    >>> X = [[0, 0], [1, 1], [0, 1], [1, 0]] * 10
    >>> y = ["together", "together", "apart", "apart"] * 9 + ["apart"] * 2 + ["together"] * 2
    >>> LikelihoodClassifier().fit(X, y).predict([[1, 1], [1, 0]]).tolist()
    ['together', 'apart']
    """

    _stored: ClassVar[schema.State] = {
        **schema.columns("units"),
        "classes_": schema.PLAIN,
        "class_prior_": schema.Array(("classes",)),
        "estimators_": schema.ListOf(schema.ESTIMATOR, "classes"),
        "coding": schema.Field(schema.or_none(_CODING), "_coding"),
    }

    estimator: BaseEstimator | None = field(default=None, kw_only=False)
    priors: ArrayLike | None = None

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit each class's model to its patterns.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame
            Patterns of shape (n_samples, n_units); or trials, as an array of shape
            (n_samples, n_bins, n_units) or a list of matrices of any lengths.
        y : array-like of shape (n_samples,)
            The class of each pattern or trial.
        sample_weight : array-like of shape (n_samples,), default=None
            Frequencies of the patterns or trials.

        Returns
        -------
        self
            The fitted classifier.
        """
        with restored_on_failure(self):
            self._fit(X, y, sample_weight)
        return self

    def predict_joint_log_proba(self, X: ArrayLike) -> FloatArray:
        """Return ``log P(class) + log P(x | class)``; a trial's bins add their terms.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame
            Patterns or trials, as for `fit`.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            In nats.
        """
        check_is_fitted(self)
        bins = self._read(X, reset=False)
        rows = self._named(bins.rows)
        order = {"groups": bins.trials} if needs_order(self.estimators_[0]) else {}
        scores = [model.score_samples(rows, **order) for model in self.estimators_]
        totals = np.column_stack([np.bincount(bins.samples, score) for score in scores])
        with np.errstate(divide="ignore"):
            return np.asarray(totals + np.log(self.class_prior_))

    def predict_log_proba(self, X: ArrayLike) -> FloatArray:
        """Return the logarithm of `predict_proba`.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame
            Patterns or trials, as for `fit`.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            Log-probabilities, in the order of `classes_`.
        """
        return np.asarray(log_softmax(self.predict_joint_log_proba(X), axis=1))

    def predict_proba(self, X: ArrayLike) -> FloatArray:
        """Return each class's posterior probability.

        A static model takes a trial's bins as independent. If they are not, it is overconfident.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame
            Patterns or trials, as for `fit`.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            Probabilities, in the order of `classes_`.
        """
        return np.exp(self.predict_log_proba(X))

    def predict(self, X: ArrayLike) -> NDArray[np.generic]:
        """Return the most probable class.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame
            Patterns or trials, as for `fit`.

        Returns
        -------
        ndarray of shape (n_samples,)
            One label a pattern or trial.
        """
        best = self.predict_joint_log_proba(X).argmax(axis=1)
        return np.asarray(self.classes_[best])

    def __sklearn_tags__(self) -> Tags:
        tags, inner = super().__sklearn_tags__(), get_tags(self._model).input_tags
        tags.input_tags.sparse, tags.input_tags.allow_nan = inner.sparse, inner.allow_nan
        tags.input_tags.three_d_array = True
        # The checks' data are continuous, and lose most of their signal when binarized.
        tags.classifier_tags.poor_score = True
        return tags

    @property
    def _model(self) -> BaseEstimator:
        return IsingModel(random_state=0) if self.estimator is None else self.estimator

    def _check_stored(self) -> None:
        if not isinstance(self.classes_, np.ndarray) or self.classes_.shape != (
            len(self.estimators_),
        ):
            raise ValueError("classes_ must be an array with a label for each estimator.")

    def _fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None) -> None:
        model = self._model
        if not hasattr(model, "score_samples") or get_tags(model).target_tags.required:
            raise TypeError(
                "estimator must be a model of patterns alone, with fit(X) and score_samples(X); "
                f"got {type(model).__name__}."
            )
        if y is None:
            raise ValueError(
                "LikelihoodClassifier requires y to be passed, but the target y is None."
            )
        bins, labels = self._read(X, reset=True), column_or_1d(y, warn=True)
        assert_all_finite(labels, input_name="y")
        check_classification_targets(labels)
        n_samples = bins.samples[-1] + 1
        if len(labels) != n_samples:
            raise ValueError(
                f"y must label the {n_samples:,} rows or trials of X; got {len(labels):,}."
            )
        given = check_weights(sample_weight, len(labels))
        weights = np.ones(len(labels)) if given is None else given
        self.classes_ = np.unique(labels[weights > 0])
        members = [(labels == label) & (weights > 0) for label in self.classes_]
        self.class_prior_ = self._priors([weights[is_member].sum() for is_member in members])
        self.estimators_ = []
        for label, is_member in zip(self.classes_, members, strict=True):
            chosen = np.flatnonzero(is_member[bins.samples])
            row_weights = None if given is None else given[bins.samples[chosen]]
            trials = None if bins.trials is None else bins.trials[chosen]
            with collect_warnings() as warnings, config_context(**task_config()):
                fitted = fitted_clone(model, self._named(bins.rows[chosen]), row_weights, trials)
            warn_all(type(warning)(f"In class {label}: {warning}") for warning in warnings)
            self.estimators_.append(fitted)
        _check_same_units(self.estimators_)

    def _priors(self, totals: Sequence[float]) -> FloatArray:
        if self.priors is None:
            return np.array(totals) / sum(totals)
        priors = check_vector(self.priors, "priors", len(totals))
        if priors.min() < 0 or abs(priors.sum() - 1) > 1e-6:
            raise ValueError(f"priors must be probabilities that sum to 1; got {self.priors!r}.")
        return priors

    def _read(self, X: ArrayLike, *, reset: bool) -> _Bins:
        """The coding is chosen once, for a class may show only some of the values."""
        model = self._model if reset else self.estimators_[0]
        X, trials = _unstacked(unmasked(X))
        if trials is None and needs_order(model):
            raise ValueError(
                f"{type(model).__name__} scores sequences, so X must be trials, of shape "
                "(n_trials, n_bins, n_units)."
            )
        finite = "allow-nan" if get_tags(model).input_tags.allow_nan else True
        X = as_matrix(X)
        rows = validate_data(self, X, reset=reset, accept_sparse="csr", ensure_all_finite=finite)
        values = scan_values(rows)
        if reset:
            is_automatic = getattr(model, "binarize", None) == "auto" and not values.is_standard
            self._coding: Coding | None = choose_coding(values, "auto") if is_automatic else None
        if self._coding is not None:
            threshold = self._coding.threshold_for(values, rows.dtype == np.bool_)
            rows = BinaryMatrix(rows, threshold, values.has_nan).rows()
            if values.has_nan:
                rows = np.where(rows == MISSING, np.float32(np.nan), rows)
        return _Bins(rows, trials)

    def _named(self, rows: _Matrix) -> _Matrix | pd.DataFrame:
        if not hasattr(self, "feature_names_in_"):
            return rows
        dense = rows if isinstance(rows, np.ndarray) else rows.toarray()
        return pd.DataFrame(dense, columns=self.feature_names_in_, copy=False)


def _unstacked(X: ArrayLike) -> tuple[ArrayLike, NDArray[np.intp] | None]:
    """The bins of all trials as rows, with the trial of each; or `X` itself, if it is no trials."""
    if isinstance(X, list | tuple) and X and np.ndim(X[0]) == 2:
        lengths = [len(trial) for trial in X]
        rows = pd.concat(X) if all(isinstance(t, pd.DataFrame) for t in X) else np.concatenate(X)
    elif getattr(X, "ndim", None) == 3:
        trials = np.asarray(X)
        lengths, rows = [trials.shape[1]] * len(trials), np.concatenate(trials)
    else:
        return X, None
    if not all(lengths):
        raise ValueError(f"Trial {lengths.index(0)} of X has no bins.")
    return rows, np.repeat(np.arange(len(lengths)), lengths)


def _check_same_units(fitted: Sequence[BaseEstimator]) -> None:
    names = [
        unit_names(model, getattr(unwrap(model).model, "n_features_in_", 0)) for model in fitted
    ]
    if not all(names[0].equals(other) for other in names):
        raise ValueError(
            "The classes' models kept different units, so their likelihoods cannot be compared. "
            "Select units first: make_pipeline(UnitSelector(...), LikelihoodClassifier(...))."
        )
