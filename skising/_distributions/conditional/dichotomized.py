"""The signs of a Gaussian field whose mean differs from row to row."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from skising._distributions.base import LogProb
from skising._distributions.conditional.base import Response, Sampler
from skising._distributions.gaussian.integrals.full import FullIntegrator
from skising._distributions.gaussian.latent_gaussian import ROUNDING_PER_UNIT, covariance_root
from skising._runtime.parallel import single_threaded_blas
from skising._values import FloatArray, Indices, Rows


@dataclass(frozen=True, eq=False)
class DichotomizedResponse(Response):
    """``r ~ N(fields, correlation)``, and a unit is active where ``r > 0``."""

    correlation: FloatArray
    seed: int

    def log_prob(
        self, fields: FloatArray, condition: Indices, rows: Rows, n_jobs: int | None = None
    ) -> LogProb:
        found = self._integrator(fields[condition], rows, n_jobs)
        rounding = ROUNDING_PER_UNIT * len(self.correlation)
        return LogProb(np.minimum(found.log_prob, 0), found.stderr, rounding)

    def rates(self, fields: FloatArray, n_jobs: int | None = None) -> FloatArray:
        return np.asarray(ndtr(fields))

    def sampler(self, typical_fields: FloatArray) -> Sampler:
        root = self._root

        def draw(fields: FloatArray, rng: np.random.Generator) -> Rows:
            noise = rng.standard_normal((len(fields), root.shape[1])) @ root.T
            return (fields + noise > 0).view(np.int8)

        return draw

    @cached_property
    def _root(self) -> FloatArray:
        return covariance_root(self.correlation)

    @cached_property
    def _integrator(self) -> FullIntegrator:
        with single_threaded_blas():
            return FullIntegrator.of(self.correlation, is_logistic=False, seed=self.seed)
