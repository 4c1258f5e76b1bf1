"""The signs of a Gaussian field whose covariance has a low rank, plus a diagonal."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from skising._distributions.gaussian.dichotomized import DichotomizedDistribution
from skising._distributions.gaussian.integrals.factor import FactorIntegrator
from skising._runtime.parallel import single_threaded_blas
from skising._values import FloatArray, Rows


@dataclass(frozen=True, eq=False)
class FactorDistribution(DichotomizedDistribution):
    """Off its diagonal, `covariance` is ``components.T @ components``."""

    components: FloatArray = field(kw_only=True)

    def posterior_factors(self, rows: Rows, n_jobs: int | None = None) -> FloatArray:
        """``E[factors | observed entries]`` for each row."""
        if not self._varies.any():
            return np.zeros((len(rows), len(self.components)))
        return self._integrate(rows, n_jobs, True).latent_means

    def posterior_mean(self, rows: Rows, n_jobs: int | None = None) -> FloatArray:
        """This needs the fields themselves to be drawn, at the full model's cost."""
        full = DichotomizedDistribution(self.mean, self.covariance, self.seed)
        return full.posterior_mean(rows, n_jobs)

    @cached_property
    def _integrator(self) -> FactorIntegrator:
        loadings = self.components.T[self._varies] / self._scales[:, None]
        with single_threaded_blas():
            return FactorIntegrator.of(loadings, self.seed)
