"""What the estimators with a Gaussian latent field share."""

from typing import ClassVar, Self

from numpy.typing import ArrayLike

from skising import _schema as schema
from skising._distributions.gaussian.latent_gaussian import (
    LatentGaussianDistribution,
    check_gaussian,
)
from skising._distributions.gaussian.stored import LATENT_PARAMS
from skising._estimators.base import LatentFieldModel
from skising._runtime.seeds import derive_seed
from skising._solvers.moment_matching.latent_moments import LatentCorrelation, Repair
from skising._values import FloatArray, LatentParams, Rows

_REPAIR = schema.Record(
    Repair, least_eigenvalue=schema.NUMBER, covariance_shift=schema.NUMBER, z=schema.NUMBER
)


class LatentGaussianModel(LatentFieldModel):
    """A model whose parameters are the mean and covariance of its latent field."""

    _family: ClassVar[type[LatentGaussianDistribution]]
    _distribution: LatentGaussianDistribution
    _stored: ClassVar[schema.State] = {
        "latent_params_": LATENT_PARAMS,
        "repair_": schema.Field(_REPAIR, optional=True),
    }

    def fit_params(self, mean: ArrayLike, covariance: ArrayLike) -> Self:
        """Set the model from its latent Gaussian.

        Parameters
        ----------
        mean : array-like of shape (n_units,)
            The mean of the latent field.
        covariance : array-like of shape (n_units, n_units)
            Its covariance, which may be singular.

        Returns
        -------
        self
            The fitted estimator.
        """
        latent = check_gaussian(mean, covariance)
        with self._fitting(len(latent.mean), mean, covariance):
            self.converged_, self.n_iter_ = True, 1
            self._fit_latent(latent)
        return self

    def _fit_latent(self, latent: LatentParams) -> None:
        self._hold(latent)

    def _hold(self, latent: LatentParams) -> None:
        self.latent_params_ = latent
        self._distribution = self._family(*latent, derive_seed(self._seed, "scores"))

    def _report(self, fit: LatentCorrelation) -> None:
        self.repair_, self.converged_, self.n_iter_ = fit.repair, fit.converged, fit.n_iter

    def _posterior_mean(self, rows: Rows) -> FloatArray:
        return self._distribution.posterior_mean(rows, self._n_jobs)
