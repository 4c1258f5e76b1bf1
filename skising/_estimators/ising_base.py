"""What estimators with Ising parameters share."""

from abc import abstractmethod
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from skising import _schema as schema
from skising._distributions.ising.distribution import IsingDistribution
from skising._distributions.ising.stored import ISING
from skising._estimators.base import LatentFieldModel, PartitionMixin, gaussian_draws
from skising._options import check_number, check_option
from skising._parameters import check_ising_params, check_vector, without_diagonal
from skising._solvers.latent_field.latent_couplings import field_moments, latent_couplings
from skising._values import MISSING, FloatArray, LatentParams, Rows


class IsingParameterModel(LatentFieldModel):
    """A model that has fields and couplings, and so an Ising latent field."""

    diagonal: str | ArrayLike
    condition_number: float | None
    _stored: ClassVar[schema.State] = {
        "h_": schema.VECTOR,
        "J_": schema.SYMMETRIC,
        "diagonal": schema.Field(
            schema.Either(schema.VECTOR, str, schema.choice("min_trace", "optimize")), "_diagonal"
        ),
        "condition_number": schema.Field(schema.or_none(schema.above(1)), "_condition_number"),
    }

    def fit_params(self, h: ArrayLike, J: ArrayLike) -> Self:
        """Set the model from its parameters. An approximation then predicts their `moments_`.

        Parameters
        ----------
        h : array-like of shape (n_units,)
            Fields on the ±1 spins.
        J : array-like of shape (n_units, n_units)
            Symmetric couplings. The diagonal matters only to ``diagonal="given"``.

        Returns
        -------
        self
            The fitted estimator.
        """
        fields, couplings = check_ising_params(h, J)
        with self._fitting(len(fields), h, J):
            self._fit_params(fields, couplings)
        return self

    @abstractmethod
    def _fit_params(self, h: FloatArray, J: FloatArray) -> None: ...

    @property
    def latent_J_(self) -> FloatArray:
        """`J_` with the diagonal that makes it positive definite."""
        return self._lazy(
            "latent_J",
            lambda: latent_couplings(self.h_, self.J_, self._diagonal, self._condition_number),
        )

    def _set_ising_params(self, h: FloatArray, J: FloatArray) -> None:
        """Store `h_`, `J_` and the rule for `latent_J_`, out of reach of a later `set_params`."""
        self.h_, self.J_ = h, without_diagonal(J)
        self._diagonal: str | FloatArray
        if not isinstance(self.diagonal, str):
            self._diagonal = check_vector(self.diagonal, "diagonal", len(h))
        elif check_option(self.diagonal, "diagonal", ("min_trace", "optimize", "given")) == "given":
            self._diagonal = np.diag(J).copy()
        else:
            self._diagonal = self.diagonal
        self._condition_number = (
            None
            if self.condition_number is None
            else check_number(self.condition_number, "condition_number", above=1)
        )


class BaseIsingModel(PartitionMixin, IsingParameterModel):
    """A model that samples and scores the Ising distribution of its `h_` and `J_`."""

    _distribution: IsingDistribution
    _stored: ClassVar[schema.State] = schema.distribution(ising=ISING)

    @property
    def latent_params_(self) -> LatentParams:
        """The latent field's moments, ``(h + L m, L + L C L)`` with ``L = latent_J_``."""
        return self._lazy(
            "latent_params", lambda: field_moments(self.h_, self.latent_J_, self.moments_)
        )

    def _sample_fields(self, n_samples: int, seed: int) -> FloatArray:
        spins, L = 2.0 * self._sample_rows(n_samples, seed) - 1, self.latent_J_
        return gaussian_draws(self.h_, L, n_samples, seed) + spins @ L

    def _posterior_mean(self, rows: Rows) -> FloatArray:
        has_missing = (rows == MISSING).any()
        active = self._distribution.impute(rows, self._n_jobs) if has_missing else rows
        return np.asarray(self.h_ + (2.0 * active - 1) @ self.latent_J_)
