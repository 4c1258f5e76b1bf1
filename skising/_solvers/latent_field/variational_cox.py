"""The Gaussian nearest to an Ising latent field, in ``KL(Gaussian ‖ field)``.

    mu = h + L m,    Sigma = L + L C L,    C⁻¹ = diag(1/d) - L,

where L is the couplings with their diagonal, and m and d average ``tanh`` and its slope over it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from skising._distributions.gaussian.tanh_integrals import TanhAverages, tanh_averages
from skising._solvers.cholesky import cholesky, plus_diagonal
from skising._solvers.mean_field.fixed_point import FixedPoint, LocalModel, Outcome
from skising._solvers.mean_field.gaussian_response import GaussianResponse, starting_precisions
from skising._solvers.mean_field.response import scaled
from skising._values import FloatArray, LatentParams

_LEAST_SLOPE = 1e-14
"""A saturated spin's ``1/d`` stops here, where it no longer moves any other variable."""


@dataclass(frozen=True, eq=False)
class VariationalCoxEquations:
    """The variables are the magnetisations, then ``1/d``."""

    h: FloatArray
    L: FloatArray
    integrals: str = "quadrature"

    def start(self, m: FloatArray) -> FloatArray:
        precisions, shift = starting_precisions(self.L, m)
        return np.concatenate([m, precisions + shift])

    def update(self, x: FloatArray) -> FloatArray | None:
        response = self._response(x)
        return None if response is None else self._image(x, response.field_variances)

    def near(self, anchor: FloatArray) -> LocalModel | None:
        response = self._response(anchor)
        if response is None:
            return None
        n = len(self.h)
        return LocalModel(
            lambda x: self._image(x, response.variances_near(1 / np.maximum(x[n:], 0.5))),
            lambda: self._solution(anchor[:n], response),
        )

    def solution(self, x: FloatArray) -> FixedPoint:
        response = self._response(x)
        assert response is not None
        return self._solution(x[: len(self.h)], response)

    def field(self, outcome: Outcome) -> LatentParams:
        """mu and Sigma, without a matrix product: ``L + L C L = D⁻¹ C L = D⁻¹ C D⁻¹ - D⁻¹``."""
        (m, C), precisions = outcome.solution.moments, outcome.x[len(self.h) :]
        Sigma = scaled(C, precisions**2)
        np.fill_diagonal(Sigma, precisions * np.einsum("ij,ij->i", C, self.L))
        return LatentParams(self.h + self.L @ m, Sigma)

    def _solution(self, m: FloatArray, response: GaussianResponse) -> FixedPoint:
        C, mu = response.covariance(), self.h + self.L @ m
        averages = self._averages(mu, response.field_variances)
        penalty = m @ self.L @ m + np.vdot(C, self.L) + response.log_determinant
        bound = averages.F.sum() - (penalty + np.trace(self.L)) / 2
        return FixedPoint(averages.m, C, -float(bound), self._is_minimum(mu, averages.d, response))

    def _response(self, x: FloatArray) -> GaussianResponse | None:
        precisions = x[len(self.h) :]
        return GaussianResponse.at(self.L, 1 / precisions) if precisions.min() > 0 else None

    def _image(self, x: FloatArray, field_variances: FloatArray) -> FloatArray:
        m, d, _ = self._averages(self.h + self.L @ x[: len(self.h)], field_variances)
        return np.concatenate([m, 1 / np.maximum(d, _LEAST_SLOPE)])

    def _averages(self, mu: FloatArray, v: FloatArray) -> TanhAverages:
        return tanh_averages(mu, v, self.integrals)

    def _is_minimum(self, mu: FloatArray, d: FloatArray, response: GaussianResponse) -> bool:
        """Test the divergence's Hessian in the field's variances, all else being optimised.

        It is ``Q⁻¹ - T``, with ``Q = 2 Sigma∘Sigma``; T holds the derivatives of d in mu.
        """
        v = response.field_variances
        step = 1e-3 * np.sqrt(1 + v)
        below, above = self._averages(mu - step, v).d, self._averages(mu + step, v).d
        slope, curvature = (above - below) / (2 * step), (above - 2 * d + below) / step**2
        if not slope.any() and curvature.max() <= 0:
            return True
        Sigma = response.field_covariance()
        T = plus_diagonal(Sigma * np.outer(slope, slope), curvature) / 4
        Q = 2 * Sigma**2
        factor = cholesky(plus_diagonal(Q, 1e-12 * (1 + Q.max())))
        if factor is None:  # Only with a zero diagonal, where Sigma is not a covariance.
            return bool(np.linalg.eigvals(Q @ T).real.max() < 1)
        reduced, _ = lapack.dsygst(T.T, factor, itype=2, lower=True)
        return cholesky(plus_diagonal(-reduced.T, 1)) is not None
