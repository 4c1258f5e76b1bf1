"""The stored forms of the distributions with a latent Gaussian."""

import numpy as np

from skising import _schema as schema
from skising._distributions.gaussian.cox import CoxDistribution
from skising._distributions.gaussian.dichotomized import DichotomizedDistribution
from skising._distributions.gaussian.factor import FactorDistribution
from skising._distributions.gaussian.improper import ImproperCox
from skising._distributions.gaussian.latent_gaussian import check_gaussian
from skising._values import LatentParams


def _check(latent: LatentParams) -> None:
    check_gaussian(latent.mean, latent.covariance)


def _check_factors(distribution: FactorDistribution) -> None:
    components, covariance = distribution.components, distribution.covariance
    shared, deviations = components.T @ components, np.sqrt(np.abs(np.diag(covariance)))
    private = np.diag(np.maximum(np.diag(covariance - shared), 0))
    mismatch = np.abs(shared + private - covariance) > 1e-9 * np.outer(deviations, deviations)
    if not 0 < len(components) <= len(covariance) or mismatch.any():
        raise ValueError("the covariance must be that of the components, plus a diagonal.")


COMPONENTS = schema.Array(("components", "units"))
_GAUSSIAN = {"mean": schema.VECTOR, "covariance": schema.SYMMETRIC}
LATENT_PARAMS = schema.Record(LatentParams, _check, **_GAUSSIAN)
COX = schema.Record(CoxDistribution, _check, **_GAUSSIAN, seed=schema.COUNT)
DICHOTOMIZED = schema.Record(DichotomizedDistribution, _check, **_GAUSSIAN, seed=schema.COUNT)
FACTOR = schema.Record(
    FactorDistribution, _check_factors, **_GAUSSIAN, seed=schema.COUNT, components=COMPONENTS
)
IMPROPER_COX = schema.Record(
    ImproperCox, mean=schema.REPORTED_VECTOR, covariance=schema.REPORTED_MATRIX
)
INTEGRALS_FIELD = schema.Field(schema.choice("quadrature", "closed_form"), "_integrals")
