"""The Gaussian nearest to an Ising latent field, in ``KL(Gaussian ‖ field)``.

    mu = h + L m,    Sigma = L + L C L,    C⁻¹ = diag(1/d) - L,

where L is the couplings with their diagonal, and m and d average ``tanh`` and its slope over it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from skising._distributions.gaussian_integrals import TanhAverages, tanh_averages
from skising._solvers.definite import cholesky, plus_diagonal
from skising._solvers.fixed_point import FixedPoint
from skising._solvers.response import GaussianResponse, starting_precisions
from skising._values import FloatArray

_LEAST_SLOPE = 1e-14
"""A saturated spin's ``1/d`` stops here, where it no longer moves any other variable."""


@dataclass(frozen=True, eq=False)
class VariationalCoxEquations:
    """The variables are the magnetisations, then ``1/d``."""

    h: FloatArray
    L: FloatArray
    integrals: str = "quadrature"

    def start(self, m: FloatArray) -> FloatArray:
        return np.concatenate([m, starting_precisions(self.L, m)])

    def update(self, x: FloatArray) -> FloatArray | None:
        m, precisions = np.split(x, 2)
        response = GaussianResponse.at(self.L, 1 / precisions) if precisions.min() > 0 else None
        if response is None:
            return None
        averages = self._averages(self.h + self.L @ m, response.field_variances())
        return np.concatenate([averages.m, 1 / np.maximum(averages.d, _LEAST_SLOPE)])

    def solution(self, x: FloatArray) -> FixedPoint:
        m, precisions = np.split(x, 2)
        response = GaussianResponse.at(self.L, 1 / precisions)
        assert response is not None
        C, mu, v = response.covariance(), self.h + self.L @ m, response.field_variances()
        Sigma = C * np.outer(precisions, precisions)
        np.fill_diagonal(Sigma, v)
        averages = self._averages(mu, v)
        penalty = m @ self.L @ m + np.vdot(C, self.L) + response.log_determinant
        bound = averages.F.sum() - (penalty + np.trace(self.L)) / 2
        return FixedPoint(averages.m, C, -float(bound), self._is_minimum(mu, Sigma, averages.d))

    def _averages(self, mu: FloatArray, v: FloatArray) -> TanhAverages:
        return tanh_averages(mu, v, self.integrals)

    def _is_minimum(self, mu: FloatArray, Sigma: FloatArray, d: FloatArray) -> bool:
        """Test the divergence's Hessian in the field's variances, all else being optimised.

        It is ``Q⁻¹ - T``, with ``Q = 2 Sigma∘Sigma``; T holds the derivatives of d in mu.
        """
        v = np.diag(Sigma)
        step = 1e-3 * np.sqrt(1 + v)
        below, above = self._averages(mu - step, v).d, self._averages(mu + step, v).d
        slope, curvature = (above - below) / (2 * step), (above - 2 * d + below) / step**2
        T = plus_diagonal(Sigma * np.outer(slope, slope), curvature) / 4
        Q = 2 * Sigma**2
        factor = cholesky(plus_diagonal(Q, 1e-12 * (1 + Q.max())))
        if factor is None:  # Only with a zero diagonal, where Sigma is not a covariance.
            return bool(np.linalg.eigvals(Q @ T).real.max() < 1)
        reduced, _ = lapack.dsygst(T.T, factor, itype=2, lower=True)
        return cholesky(plus_diagonal(-reduced.T, 1)) is not None
