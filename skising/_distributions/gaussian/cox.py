"""Spins that are independent given a Gaussian field."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_expit

from skising._distributions.gaussian.latent_gaussian import LatentGaussianDistribution
from skising._distributions.gaussian.tanh_integrals import cox_moments
from skising._values import FloatArray, Moments


class CoxDistribution(LatentGaussianDistribution):
    """``r ~ N(mean, covariance)``, then ``P(s | r) ∝ exp(r·s)``."""

    is_logistic = True

    def moments(self, n_jobs: int | None = None) -> Moments:
        return cox_moments(self.mean, self.covariance)

    def _log_rates(self, active: bool) -> FloatArray:
        return np.asarray(log_expit((2 if active else -2) * self.mean))

    @staticmethod
    def _activate(fields: FloatArray, rng: np.random.Generator) -> NDArray[np.bool_]:
        return np.tanh(fields, out=fields) > rng.uniform(-1, 1, fields.shape)
