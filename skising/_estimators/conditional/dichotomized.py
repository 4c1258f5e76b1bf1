"""The multivariate probit: units that follow the covariates, with correlated noise."""

from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from skising import _schema as schema
from skising._data.conditional import ConditionalData
from skising._distributions.conditional.dichotomized import DichotomizedResponse
from skising._distributions.gaussian.latent_gaussian import check_gaussian
from skising._distributions.gaussian.latent_pairs import correlation_matrix
from skising._estimators.conditional.base import BaseRegression
from skising._estimators.core import with_parameters
from skising._estimators.gaussian.dichotomized import DichotomizedGaussian
from skising._options import check_integer, check_number
from skising._parameters import check_symmetric
from skising._solvers.conditional.probit import PROBIT, fit_correlation
from skising._solvers.moment_matching.latent_moments import warn_about_unfinished_repair
from skising._values import FloatArray, Indices, RandomState


@with_parameters
class DichotomizedRegression(BaseRegression):
    """The signs of ``r ~ N(intercept_ + coef_ @ x, correlation_)``: the multivariate probit.

    The covariates carry the signal correlation, and `correlation_` is the noise correlation. Each
    unit's probit regression minimises its mean negative log-likelihood plus ``½ covariate_alpha
    Σ coef²``. Each pair's correlation then matches the product of its residuals. Where those do
    not clearly form a correlation matrix, the fit takes a nearby one, weighting each pair by its
    precision.

    Parameters
    ----------
    covariate_alpha : "auto" or float, default="auto"
        The ridge on `coef_`. "auto" takes the one with the greatest evidence in the training data.
    tol : float, default=1e-8
        A unit's fit ends with a Newton step that gains less than this, in nats a row.
    max_iter : int, default=100
        The most Newton steps.
    <BINARIZE>
    random_state : int, Generator or RandomState, default=None
        Seeds the Monte Carlo integrals of scores. The fit is deterministic.
    n_jobs : int, default=None
        The number of workers that fit and score. It does not change the result.
    verbose : int, default=0
        Whether to report progress on standard error.

    Attributes
    ----------
    coef_ : ndarray of shape (n_units, n_covariates)
        The effect of each covariate on each field, in standard deviations of the noise.
    intercept_ : ndarray of shape (n_units,)
        The fields' means when every covariate is 0. A constant unit gets half a pseudo-count.
    correlation_ : ndarray of shape (n_units, n_units)
        The correlation of the fields, given the covariates.
    covariate_alpha_ : float
        The ridge that the fit used.
    converged_ : bool
        Whether the regressions, and any repair of the correlations, met their tolerances.
    n_iter_ : int
        The number of Newton steps at that ridge.
    <COLUMNS_AND_UNITS>

    See Also
    --------
    DichotomizedGaussian : The same model with no covariates, which `given` returns.

    Examples
    --------
    >>> import numpy as np
    >>> from skising import DichotomizedRegression
    >>> X = np.random.default_rng(0).normal(size=(20_000, 1))
    >>> noise = [[1, -0.3], [-0.3, 1]]
    >>> truth = DichotomizedRegression().fit_params([[1.0], [1.0]], [0.0, -0.5], noise)
    >>> DichotomizedRegression().fit(X, truth.sample(X, random_state=0)).correlation_.round(1)
    array([[ 1. , -0.3],
           [-0.3,  1. ]])
    """

    _stored: ClassVar[schema.State] = {"correlation_": schema.SYMMETRIC}

    covariate_alpha: float | str = "auto"
    tol: float = 1e-8
    max_iter: int = 100
    binarize: float | str = "auto"
    random_state: RandomState = None
    n_jobs: int | None = None
    verbose: int = 0

    def fit_params(self, coef: ArrayLike, intercept: ArrayLike, correlation: ArrayLike) -> Self:
        """Set the model from its parameters.

        Parameters
        ----------
        coef : array-like of shape (n_units, n_covariates)
            The effect of each covariate on each field.
        intercept : array-like of shape (n_units,)
            The fields' means when every covariate is 0.
        correlation : array-like of shape (n_units, n_units)
            The fields' correlation, which may be singular.

        Returns
        -------
        self
            The fitted estimator.
        """
        with self._fitting():
            self._hold_fields(coef, intercept)
            self.correlation_ = self._checked_correlation(correlation)
        return self

    def _fit_data(self, data: ConditionalData, families: Indices) -> FloatArray:
        tol = check_number(self.tol, "tol", above=0)
        max_iter = check_integer(self.max_iter, "max_iter", at_least=1)
        alphas = self._fit_fields(data, families, PROBIT, tol=tol, max_iter=max_iter).alphas
        self.correlation_, n_iter, converged = fit_correlation(data, self._fields_of)
        if not converged:
            warn_about_unfinished_repair(n_iter)
        self.converged_ = self.converged_ and converged
        return alphas

    def _checked_correlation(self, correlation: ArrayLike) -> FloatArray:
        matrix = check_symmetric(correlation, "correlation", len(self.intercept_))
        if not np.allclose(np.diag(matrix), 1):
            raise ValueError(
                "correlation must have ones on its diagonal. To start from a covariance, divide "
                "it, coef and intercept by the fields' standard deviations."
            )
        return correlation_matrix(check_gaussian(self.intercept_, matrix, "correlation").covariance)

    def _check_stored(self) -> None:
        super()._check_stored()
        self._checked_correlation(self.correlation_)

    def _response(self) -> DichotomizedResponse:
        return DichotomizedResponse(self.correlation_, self._seed)

    def _static_model(self, fields: FloatArray) -> DichotomizedGaussian:
        model = DichotomizedGaussian(random_state=self._seed, n_jobs=self.n_jobs)
        return model.fit_params(fields, self.correlation_)
