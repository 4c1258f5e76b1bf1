"""The signs of a Gaussian field."""

import numpy as np
from numpy.typing import NDArray

from skising._distributions.gaussian.latent_gaussian import LatentGaussianDistribution
from skising._distributions.gaussian.latent_pairs import NO_NOISE, LatentPairs, correlation_matrix
from skising._values import FloatArray, Moments


class DichotomizedDistribution(LatentGaussianDistribution):
    """``r ~ N(mean, covariance)``, and a unit is active where ``r > 0``."""

    is_logistic = False

    def moments(self, n_jobs: int | None = None) -> Moments:
        pairs = LatentPairs(self.mean, np.diag(self.covariance), NO_NOISE)
        return pairs.moments(correlation_matrix(self.covariance))

    def _log_rates(self, active: bool) -> FloatArray:
        return np.where((self.mean > 0) == active, 0.0, -np.inf)

    @staticmethod
    def _activate(fields: FloatArray, rng: np.random.Generator) -> NDArray[np.bool_]:
        return fields > 0
