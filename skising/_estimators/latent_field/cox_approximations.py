"""Cox distributions that stand in for an Ising model, by making its latent field Gaussian."""

from abc import abstractmethod
from dataclasses import field
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from skising import _schema as schema
from skising._data.patterns import Observations, Patterns, Statistics
from skising._distributions.gaussian.cox import CoxDistribution
from skising._distributions.gaussian.improper import ImproperCox
from skising._distributions.gaussian.stored import COX, IMPROPER_COX, INTEGRALS_FIELD
from skising._distributions.gaussian.tanh_integrals import INTEGRALS, cox_moments, tanh_averages
from skising._estimators.base import BaseBinaryModel, FitData, GroupedModel
from skising._estimators.core import with_parameters
from skising._estimators.ising.pairwise import IsingModel
from skising._estimators.ising_base import IsingParameterModel
from skising._estimators.mean_field.fixed_point_base import FixedPointModel
from skising._options import check_option
from skising._parameters import without_diagonal
from skising._runtime.seeds import derive_seed
from skising._solvers.latent_field.cox_diagnostics import (
    warn_if_optimal_is_poor,
    warn_if_variational_is_poor,
)
from skising._solvers.latent_field.latent_couplings import (
    field_moments,
    latent_couplings,
    nearest_covariance,
)
from skising._solvers.latent_field.variational_cox import VariationalCoxEquations
from skising._values import FloatArray, LatentParams, Moments, RandomState, Rows


class CoxApproximation(IsingParameterModel, GroupedModel):
    """Takes Ising parameters, as given or from an inner estimator, and holds a Cox distribution."""

    estimator: IsingParameterModel | None
    integrals: str
    _latent_J: FloatArray
    _distribution: CoxDistribution | ImproperCox
    _stored: ClassVar[schema.State] = {
        **schema.distribution(cox=COX, improper_cox=IMPROPER_COX),
        "latent_J": schema.Field(schema.SYMMETRIC, "_latent_J"),
        "integrals": INTEGRALS_FIELD,
        "estimator_": schema.Field(schema.ESTIMATOR, optional=True),
    }

    @property
    def latent_J_(self) -> FloatArray:
        """`J_` with the diagonal that the approximation used."""
        check_is_fitted(self)
        return self._latent_J

    @property
    def latent_params_(self) -> LatentParams:
        """The mean and covariance of the Gaussian field."""
        check_is_fitted(self)
        return LatentParams(self._distribution.mean, self._distribution.covariance)

    @abstractmethod
    def _approximate(self, data: Statistics | None) -> None:
        """Choose the Gaussian for `h_` and `J_`, which come from `data` if there are any."""

    def _check_stored(self) -> None:
        inner = getattr(self, "estimator_", self)
        if not all(np.array_equal(getattr(self, n), getattr(inner, n, ())) for n in ("h_", "J_")):
            raise ValueError(
                "h_ and J_ are not those of estimator_. To change a model's parameters, call "
                "fit_params."
            )

    @property
    def _shared_part(self) -> BaseBinaryModel:
        inner = IsingModel() if self.estimator is None else self.estimator
        return inner._shared_part if hasattr(inner, "_shared_part") else self

    @property
    def _uses_rows(self) -> bool:
        return getattr(self.estimator, "_uses_rows", False)

    def _fit_params(self, h: FloatArray, J: FloatArray) -> None:
        self._integrals = check_option(self.integrals, "integrals", INTEGRALS)
        self._set_ising_params(h, J)
        self._approximate(None)

    def _fit_rows(self, data: FitData) -> None:
        """The inner estimator takes the data in whatever form they come."""
        self._integrals = check_option(self.integrals, "integrals", INTEGRALS)
        self.estimator_ = self._new_inner()._fit_inner(data, self._coding)
        self._set_ising_params(self.estimator_.h_, self.estimator_.J_)
        data = data.patterns if isinstance(data, Observations) else data
        self._approximate(data.statistics if isinstance(data, Patterns) else data)

    _fit_patterns = _fit_statistics = _fit_rows  # type: ignore[assignment]

    def _new_inner(self) -> IsingParameterModel:
        inner = IsingModel() if self.estimator is None else self.estimator
        if not hasattr(type(inner), "latent_J_"):
            raise ValueError(
                "estimator must have Ising parameters, as IsingModel() and AdaptiveTAP() do; got "
                f"{inner!r}. To match the moments of any other model, use "
                "CoxModel().fit_moments(*model.moments_)."
            )
        inner = clone(inner)
        own, inherited = inner.get_params(), {"random_state": self._seed, "n_jobs": self._n_jobs}
        return inner.set_params(**{k: v for k, v in inherited.items() if own.get(k, 0) is None})

    def _definite_couplings(self) -> FloatArray:
        return latent_couplings(self.h_, self.J_, self._diagonal, self._condition_number)

    def _hold(self, field: LatentParams) -> None:
        self._distribution = CoxDistribution(*field, derive_seed(self._seed, "distribution"))

    def _forward_moments(self) -> Moments:
        """The Cox distribution's moments, by the chosen integrals."""
        check_is_fitted(self)
        if self._integrals == "quadrature" or isinstance(self._distribution, ImproperCox):
            return self.distribution_moments()
        return self._lazy("forward", lambda: cox_moments(*self.latent_params_, self._integrals))

    def _posterior_mean(self, rows: Rows) -> FloatArray:
        return self._distribution.posterior_mean(rows, self._n_jobs)


@with_parameters
class VariationalCox(FixedPointModel, CoxApproximation):
    """The Cox distribution whose Gaussian minimises ``KL(Gaussian ‖ Ising latent field)``.

    With ``L = latent_J_``, the field is ``r ~ N(h + L m, L + L C L)``, where ``m = E tanh r`` and
    ``C⁻¹ = diag(1 / E(1 - tanh² r)) - L``. Each ±1 spin then has mean ``tanh r_i``. `moments_`
    is ``(m, C)``, the paper's backward prediction, and `distribution_moments` its forward one.

    A `diagonal` of zeros gives the paper's zero-diagonal variant. Its moments are close to
    adaptive TAP's, but its field has no valid covariance, so it cannot sample or score.

    Parameters
    ----------
    estimator : estimator, default=None
        What finds `h_` and `J_` in a fit to data: `IsingModel` (the default) or a mean-field
        estimator. It is cloned, and takes `random_state` and `n_jobs` from here if it has none.
    integrals : {"quadrature", "closed_form"}, default="quadrature"
        How Gaussian averages are computed. The paper's closed forms are poor for sparse units.
    <SOLVER_PARAMETERS>
    <COMMON_PARAMETERS>

    Attributes
    ----------
    estimator_ : estimator
        The fitted clone of `estimator`, after a fit to data or moments.
    <SOLVER_ATTRIBUTES>
    <COMMON_ATTRIBUTES>

    Examples
    --------
    >>> from skising import VariationalCox
    >>> model = VariationalCox(diagonal="given").fit_params([0.2, 0.0], [[1.0, 0.9], [0.9, 1.0]])
    >>> model.moments_.mean.round(3), round(model.discrepancy_, 3)
    (array([0.182, 0.103]), 0.082)
    """

    estimator: IsingParameterModel | None = field(default=None, kw_only=False)
    integrals: str = "quadrature"
    solver: str = "anderson"
    tol: float = 1e-10
    max_iter: int = 5000
    n_init: int = 1
    init: ArrayLike | None = None
    diagonal: str | ArrayLike = "min_trace"
    condition_number: float | None = 10.0
    binarize: float | str = "auto"
    random_state: RandomState = None
    n_jobs: int | None = None

    @property
    def discrepancy_(self) -> float:
        """The mean absolute difference of forward and backward covariances, off the diagonal."""
        difference = self._forward_moments().covariance - self.moments_.covariance
        n_entries = len(difference) * (len(difference) - 1)
        return float(np.abs(without_diagonal(difference)).sum() / max(n_entries, 1))

    @property
    def log_partition_bound_(self) -> float:
        """A lower bound on log Z of ``exp(h_·s + ½ s·J_·s)``, whose `J_` has a zero diagonal.

        It falls short by the divergence that was minimised. The paper's log Z includes the
        diagonal: add ``trace(latent_J_) / 2`` for that. Closed-form integrals can overstate it by
        0.0021 a unit.
        """
        check_is_fitted(self)
        if isinstance(self._distribution, ImproperCox):
            self._distribution.refuse("bound on log Z")
        return -self.free_energy_

    def _approximate(self, data: Statistics | None) -> None:
        has_field = isinstance(self._diagonal, str) or self._diagonal.any() or not self.J_.any()
        L = self._latent_J = self._definite_couplings() if has_field else self.J_
        equations = VariationalCoxEquations(self.h_, L, self._integrals)
        field = equations.field(self._solve(equations))
        if not has_field:
            self._distribution = ImproperCox(*field)
            return
        self._hold(field)
        if self.converged_:
            warn_if_variational_is_poor(L, field, self.solutions_[0].moments, data)
        self.converged_ &= data is None or self.estimator_.converged_


@with_parameters
class OptimalCox(CoxApproximation):
    """The Cox distribution whose Gaussian has the moments of the Ising latent field.

    With ``L = latent_J_`` and ``(m, C) = estimator_.moments_``, the field is
    ``r ~ N(h + L m, L + L C L)``, and each ±1 spin has mean ``tanh r_i``. This minimises
    ``KL(Ising latent field ‖ Gaussian)``. `moments_` is the Cox distribution's own.

    Parameters
    ----------
    estimator : estimator, default=None
        What gives the spins' moments, and `h_` and `J_` in a fit to data: `IsingModel` (the
        default) or a mean-field estimator, which needs no sampling. It is cloned, and takes
        `random_state` and `n_jobs` from here if it has none.
    integrals : {"quadrature", "closed_form"}, default="quadrature"
        How `moments_` is computed. The paper's closed forms are poor for sparse units.
    <COMMON_PARAMETERS>

    Attributes
    ----------
    estimator_ : estimator
        The fitted clone of `estimator`.
    <COMMON_ATTRIBUTES>

    Examples
    --------
    >>> from skising import OptimalCox
    >>> model = OptimalCox(diagonal="given").fit_params([0.2, 0.0], [[1.0, 0.9], [0.9, 1.0]])
    >>> model.latent_params_.mean.round(3)
    array([0.525, 0.319])
    """

    estimator: IsingParameterModel | None = field(default=None, kw_only=False)
    integrals: str = "quadrature"
    diagonal: str | ArrayLike = "min_trace"
    condition_number: float | None = 10.0
    binarize: float | str = "auto"
    random_state: RandomState = None
    n_jobs: int | None = None

    @property
    def moments_(self) -> Moments:
        """The mean and covariance of the Cox distribution's spins."""
        return self._forward_moments()

    def _approximate(self, data: Statistics | None) -> None:
        L = self._latent_J = self._definite_couplings()
        if data is None:
            self.estimator_ = self._new_inner().fit_params(self.h_, self.J_)
        target = self.estimator_.moments_
        mean, covariance = field_moments(self.h_, L, target)
        # A linear response that is no covariance has had its own warning.
        covariance = nearest_covariance(covariance)
        self._hold(LatentParams(mean, covariance))
        self.converged_, self.n_iter_ = self.estimator_.converged_, max(self.estimator_.n_iter_, 1)
        achieved = tanh_averages(mean, np.diag(covariance)).m
        warn_if_optimal_is_poor(L, achieved, target.mean, data)
