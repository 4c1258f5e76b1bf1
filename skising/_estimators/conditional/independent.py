"""The Bernoulli GLM: units that follow the covariates, and ignore one another."""

from typing import Self

from numpy.typing import ArrayLike

from skising._data.conditional import ConditionalData
from skising._distributions.conditional.independent import IndependentResponse
from skising._estimators.conditional.base import BaseRegression
from skising._estimators.core import with_parameters
from skising._estimators.independent import IndependentModel
from skising._options import check_integer, check_number
from skising._solvers.conditional.glm import LOGISTIC
from skising._values import FloatArray, Indices


@with_parameters
class IndependentRegression(BaseRegression):
    """Independent ±1 spins with fields ``h(x) = intercept_ + coef_ @ x``: the Bernoulli GLM.

    The fit minimises the mean negative log-likelihood plus ``½ covariate_alpha Σ coef²``. A unit's
    log-odds are ``2 h(x)``, so scikit-learn's ``LogisticRegression`` finds twice these weights at
    ``C = 4 / (covariate_alpha * n_samples)``.

    Parameters
    ----------
    covariate_alpha : "auto" or float, default="auto"
        The ridge on `coef_`. "auto" takes the one with the greatest evidence in the training data.
    tol : float, default=1e-8
        A unit's fit ends with a Newton step that gains less than this, in nats a row.
    max_iter : int, default=100
        The most Newton steps.
    <BINARIZE>
    n_jobs : int, default=None
        The number of threads, each of which fits 32 units at once. It does not change the result.
    verbose : int, default=0
        Whether to report progress on standard error.

    Attributes
    ----------
    coef_ : ndarray of shape (n_units, n_covariates)
        The effect of each covariate on each field.
    intercept_ : ndarray of shape (n_units,)
        The fields when every covariate is 0. A constant unit gets half a pseudo-count.
    covariate_alpha_ : float
        The ridge that the fit used.
    converged_ : bool
        Whether the fit met `tol`.
    n_iter_ : int
        The number of Newton steps at that ridge.
    <COLUMNS_AND_UNITS>

    Examples
    --------
    >>> import numpy as np
    >>> from skising import IndependentRegression
    >>> X = np.random.default_rng(0).normal(size=(20_000, 1))
    >>> truth = IndependentRegression().fit_params([[0.5], [-1.0]], [0.0, -0.5])
    >>> IndependentRegression().fit(X, truth.sample(X, random_state=0)).coef_.round(1)
    array([[ 0.5],
           [-1. ]])
    """

    covariate_alpha: float | str = "auto"
    tol: float = 1e-8
    max_iter: int = 100
    binarize: float | str = "auto"
    n_jobs: int | None = None
    verbose: int = 0

    def fit_params(self, coef: ArrayLike, intercept: ArrayLike) -> Self:
        """Set the model from its parameters.

        Parameters
        ----------
        coef : array-like of shape (n_units, n_covariates)
            The effect of each covariate on each field.
        intercept : array-like of shape (n_units,)
            The fields when every covariate is 0.

        Returns
        -------
        self
            The fitted estimator.
        """
        with self._fitting():
            self._hold_fields(coef, intercept)
        return self

    def _fit_data(self, data: ConditionalData, families: Indices) -> FloatArray:
        tol = check_number(self.tol, "tol", above=0)
        max_iter = check_integer(self.max_iter, "max_iter", at_least=1)
        return self._fit_fields(data, families, LOGISTIC, tol=tol, max_iter=max_iter).alphas

    def _response(self) -> IndependentResponse:
        return IndependentResponse()

    def _static_model(self, fields: FloatArray) -> IndependentModel:
        return IndependentModel().fit_params(fields)
