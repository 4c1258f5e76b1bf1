"""The stored forms of the distributions with a latent Gaussian."""

from skising._distributions.gaussian.cox import CoxDistribution
from skising._distributions.gaussian.dichotomized import DichotomizedDistribution
from skising._distributions.gaussian.improper import ImproperCox
from skising._distributions.gaussian.latent_gaussian import check_gaussian
from skising._schema import (
    COUNT,
    REPORTED_MATRIX,
    REPORTED_VECTOR,
    SYMMETRIC,
    VECTOR,
    Field,
    Record,
    choice,
)
from skising._values import LatentParams


def _check(latent: LatentParams) -> None:
    check_gaussian(latent.mean, latent.covariance)


_GAUSSIAN = {"mean": VECTOR, "covariance": SYMMETRIC}
LATENT_PARAMS = Record(LatentParams, _check, **_GAUSSIAN)
COX = Record(CoxDistribution, _check, **_GAUSSIAN, seed=COUNT)
DICHOTOMIZED = Record(DichotomizedDistribution, _check, **_GAUSSIAN, seed=COUNT)
IMPROPER_COX = Record(ImproperCox, mean=REPORTED_VECTOR, covariance=REPORTED_MATRIX)
INTEGRALS_FIELD = Field(choice("quadrature", "closed_form"), "_integrals")
