"""The log-Gaussian Cox process, for spike counts."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, check_non_negative, validate_data

from skising import _schema as schema
from skising._data.containers import as_matrix
from skising._data.patterns import row_slices
from skising._distributions.gaussian.latent_gaussian import check_gaussian, covariance_root
from skising._distributions.gaussian.stored import LATENT_PARAMS
from skising._estimators import data_checks
from skising._estimators.core import check_sample_count
from skising._options import check_number
from skising._parameters import check_symmetric, check_vector
from skising._runtime.parallel import single_threaded_blas
from skising._runtime.seeds import draw_seed, generator
from skising._solvers.moment_matching.log_gaussian import (
    CountMoments,
    count_moments,
    covariance_z,
    fit_log_gaussian,
)
from skising._values import FloatArray, LatentParams, RandomState
from skising._warnings import abridged, warn
from skising.exceptions import ApproximationWarning, DataWarning

_NOMINAL_SAMPLES = 1e9
_MAX_LOG_INTENSITY = 40.0
"""Counts beyond the exponential of this do not fit in 64 bits."""


class LogGaussianCox(BaseEstimator):
    """Counts that are Poisson given a Gaussian field: ``n_i ~ Poisson(exp r_i)``.

    Each bin draws its own ``r ~ N(mu, Sigma)``. A fit matches the counts' means and covariances.
    Where no Gaussian does, as for counts less variable than Poisson, it keeps the means, takes a
    nearby `Sigma`, and warns if that moves the covariance beyond its sampling error.

    Attributes
    ----------
    latent_params_ : LatentParams
        ``(mu, Sigma)``, of the logarithm of the expected count in a bin.
    moments_ : named tuple
        The `mean` and `covariance` of the model's counts.
    converged_ : bool
        Always True.
    n_iter_ : int
        Always 1.
    n_features_in_ : int
        The number of units.
    feature_names_in_ : ndarray of shape (n_units,)
        The units' names, if the data had any.

    Examples
    --------
    >>> from skising import LogGaussianCox
    >>> truth = LogGaussianCox().fit_params([0.0, 1.0], [[0.5, 0.2], [0.2, 0.3]])
    >>> counts = truth.sample(100_000, random_state=0)
    >>> LogGaussianCox().fit(counts).latent_params_.covariance.round(1)
    array([[0.5, 0.2],
           [0.2, 0.3]])
    """

    _stored: ClassVar[schema.State] = {
        **schema.columns("units"),
        "converged_": schema.FLAG,
        "n_iter_": schema.COUNT,
        "latent_params_": LATENT_PARAMS,
    }

    def fit(self, X: ArrayLike, y: object = None, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the model to counts.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_samples, n_units)
            Non-negative counts, one bin a row.
        y : ignored
            Present for scikit-learn's interface.
        sample_weight : array-like of shape (n_samples,), default=None
            Frequencies: a weight of 2 is the same as repeating the row.

        Returns
        -------
        self
            The fitted estimator.
        """
        # A scratch estimator reads X, so that bad input leaves an earlier fit whole.
        reader = LogGaussianCox()
        counts = validate_data(reader, as_matrix(X), accept_sparse="csr")
        data_checks.refuse_too_many_columns(counts)
        check_non_negative(counts, "LogGaussianCox.fit")
        weights = data_checks.check_weights(sample_weight, counts.shape[0])
        weights = np.ones(counts.shape[0]) if weights is None else weights
        names = getattr(reader, "feature_names_in_", None)
        return self._match(_weighted_moments(counts, weights), float(weights.sum()), names)

    def fit_moments(
        self, mean: ArrayLike, covariance: ArrayLike, n_samples: float | None = None
    ) -> Self:
        """Fit the model to the moments of counts.

        Parameters
        ----------
        mean : array-like of shape (n_units,)
            The mean count of each unit.
        covariance : array-like of shape (n_units, n_units)
            The counts' covariance.
        n_samples : float, default=None
            How many bins the moments come from. None takes them as exact.

        Returns
        -------
        self
            The fitted estimator.
        """
        m = check_vector(mean, "mean")
        C = check_symmetric(covariance, "covariance", len(m))
        if m.min() < 0 or np.diag(C).min() < 0 or (-(1 + 1e-9) * np.outer(m, m) > C).any():
            raise ValueError(
                "Impossible moments: counts have no negative mean, variance or mean product."
            )
        if n_samples is not None:
            n_samples = check_number(n_samples, "n_samples", above=0)
        names = data_checks.shared_labels((mean, covariance))
        return self._match(CountMoments(m, C), n_samples or _NOMINAL_SAMPLES, names)

    def fit_params(self, mean: ArrayLike, covariance: ArrayLike) -> Self:
        """Set the model from its latent Gaussian.

        Parameters
        ----------
        mean : array-like of shape (n_units,)
            The mean of the log intensity.
        covariance : array-like of shape (n_units, n_units)
            Its covariance, which may be singular.

        Returns
        -------
        self
            The fitted estimator.
        """
        names = data_checks.shared_labels((mean, covariance))
        return self._hold(check_gaussian(mean, covariance), names)

    def sample(self, n_samples: int = 1, random_state: RandomState = None) -> NDArray[np.int64]:
        """Draw independent bins.

        Parameters
        ----------
        n_samples : int, default=1
            The number of rows.
        random_state : int, Generator or RandomState, default=None
            Seeds this call alone. With None, each call draws afresh.

        Returns
        -------
        ndarray of shape (n_samples, n_units), dtype int64
            Counts.
        """
        check_is_fitted(self)
        n_samples = check_sample_count(n_samples, self.n_features_in_, bytes_per_entry=8)
        rng = generator(draw_seed(random_state), "counts")
        mean, root = self.latent_params_.mean, covariance_root(self.latent_params_.covariance)
        counts = np.empty((n_samples, len(mean)), np.int64)
        with single_threaded_blas():
            for part in row_slices(*counts.shape):
                fields = mean + rng.standard_normal((len(counts[part]), root.shape[1])) @ root.T
                if fields.max() > _MAX_LOG_INTENSITY:
                    raise ValueError(
                        "An intensity is above e^40: latent_params_ are its logarithm's."
                    )
                counts[part] = rng.poisson(np.exp(fields))
        return counts

    @property
    def moments_(self) -> CountMoments:
        """The mean and covariance of the model's counts."""
        check_is_fitted(self)
        return count_moments(self.latent_params_)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.positive_only = True
        return tags

    def _match(self, data: CountMoments, n_samples: float, names: Any) -> Self:
        data = _with_pseudocounts(
            data, n_samples, range(len(data.mean)) if names is None else names
        )
        with single_threaded_blas():
            latent = fit_log_gaussian(data, n_samples)
        z = covariance_z(count_moments(latent), data, n_samples)
        if z > 1 + 3 / len(data.mean):
            warn(
                ApproximationWarning(
                    "No log-Gaussian Cox process has these moments, so the covariance moved by "
                    f"about {z:.3g} times its sampling error. Counts less variable than Poisson, "
                    "0/1 data among them, are the usual cause: use wider bins, or CoxModel."
                )
            )
        return self._hold(latent, names)

    def _hold(self, latent: LatentParams, names: Any) -> Self:
        self.latent_params_, self.n_features_in_ = latent, len(latent.mean)
        self.converged_, self.n_iter_ = True, 1
        self.__dict__.pop("feature_names_in_", None)
        if names is not None:
            self.feature_names_in_ = names
        return self


def _weighted_moments(X: Any, weights: FloatArray) -> CountMoments:
    shares = weights / weights.sum()
    products = np.zeros((X.shape[1],) * 2)
    mean = np.zeros(X.shape[1])
    is_whole = True
    with single_threaded_blas():
        for part in row_slices(*X.shape):
            chunk = np.asarray(X[part].toarray() if sparse.issparse(X) else X[part], np.float64)
            is_whole = is_whole and bool((chunk == np.rint(chunk)).all())
            mean += shares[part] @ chunk
            products += (chunk.T * shares[part]) @ chunk
    if not is_whole:
        warn(DataWarning("X holds fractions, which were taken as counts. Pass counts, not rates."))
    return CountMoments(mean, (products + products.T) / 2 - np.outer(mean, mean))


def _with_pseudocounts(
    data: CountMoments, n_samples: float, names: Sequence[object]
) -> CountMoments:
    is_silent = data.mean == 0
    if not is_silent.any():
        return data
    silent = abridged([names[i] for i in np.flatnonzero(is_silent).tolist()])
    remedy = "Each gets half a count; UnitSelector can drop it."
    warn(DataWarning(f"Silent units: [{silent}]. {remedy}"))
    pseudocounts = is_silent * 0.5 / n_samples
    return CountMoments(data.mean + pseudocounts, data.covariance + np.diag(pseudocounts))
