"""The pairwise Ising model, fitted by its likelihood or pseudolikelihood."""

from dataclasses import field
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from skising import _schema as schema
from skising._data.patterns import Patterns, Statistics
from skising._estimators.base import ImputeMixin
from skising._estimators.core import with_parameters
from skising._estimators.ising.likelihood_base import LikelihoodModel
from skising._estimators.ising_base import BaseIsingModel
from skising._solvers.likelihood import standard_errors as fisher
from skising._solvers.likelihood.fit import CONDITIONAL_METHODS, Solution, fit_ising
from skising._solvers.likelihood.missing import observed_loss
from skising._solvers.likelihood.objective import Penalty
from skising._solvers.likelihood.standard_errors import StandardErrors
from skising._values import FloatArray, RandomState


class _Information(NamedTuple):
    """What standard errors need to know of a fit."""

    n_samples: float
    penalty: Penalty
    information: FloatArray | None
    """In one row with missing entries. Complete rows carry the model's Fisher information."""


_STORED_INFORMATION = schema.Record(
    _Information,
    n_samples=schema.above(0),
    penalty=schema.Record(
        Penalty,
        l1=schema.NON_NEGATIVE,
        l2=schema.NON_NEGATIVE,
        allowed=schema.or_none(schema.Array(("units", "units"), np.bool_)),
    ),
    information=schema.or_none(schema.Array((lambda n: n * (n + 1) // 2,) * 2)),
)


@with_parameters
class IsingModel(ImputeMixin, LikelihoodModel, BaseIsingModel):
    """The Ising model of ±1 spins, ``P(s) ∝ exp(h·s + ½ s·J·s)``.

    The fit minimises the mean negative log-likelihood plus
    ``alpha Σ_{i<j} [l1_ratio |J_ij| + ½ (1 − l1_ratio) J_ij²]``.

    Parameters
    ----------
    method : {"auto", "exact", "mcmc", "pseudolikelihood", "nodewise"}, default="auto"
        "exact" maximises the likelihood by enumeration, for up to 26 units, and "mcmc" by Monte
        Carlo; they then also sample and score that way. "auto" fits by enumeration up to 20
        units and by Monte Carlo beyond. "pseudolikelihood" fits every unit's probability given
        the others, with one symmetric `J_`. "nodewise" fits those logistic regressions
        separately, as R's IsingFit does. These two are fast, but on sparse, correlated data their
        samples can run away from the data; a warning then says so.
    alpha : {"auto", "evidence"} or float, default="auto"
        The strength of the penalty. "auto" is 16 over the total weight, a unit Gaussian prior
        on the 0/1 couplings; it is 0 for moments without `n_samples`. "evidence" chooses the
        ridge from the training data, which matters when there are more pairs than rows.
    l1_ratio : float, default=0.0
        0 is a ridge, 1 the lasso, and between them the elastic net. Zeros are exact.
    mask : array-like of shape (n_units, n_units), default=None
        Symmetric booleans: True where a coupling may be nonzero. The diagonal is ignored.
    rule : {"and", "or"}, default="and"
        For "nodewise": whether an edge needs a nonzero weight in both of its regressions, or in
        either. Its coupling is the mean of the two.
    tol : float, default=None
        When to stop. For "mcmc" it bounds the root mean square of the moments' errors, in units
        of their sampling errors. Otherwise it bounds the gradient in the 0/1 parameters; the
        default is 1e-10 for "exact" and 1e-8 for the pseudolikelihoods.
    max_iter : int, default=None
        The most iterations. None leaves it to the method.
    warm_start : bool, default=False
        Whether to continue from the last fit, if that had as many units.
    diagonal : {"min_trace", "optimize", "given"} or array-like, default="min_trace"
        The diagonal of `latent_J_`. It changes the latent field, and no probability.
    condition_number : float or None, default=10.0
        A ridge brings `latent_J_` to this condition number.
    <BINARIZE>
    <MISSING>
    random_state : int, Generator or RandomState, default=None
        Seeds the Monte Carlo fit, moments and log Z.
    <THREADS_AND_PROGRESS>

    Attributes
    ----------
    h_ : ndarray of shape (n_units,)
        The fields.
    J_ : ndarray of shape (n_units, n_units)
        The couplings: symmetric, with a zero diagonal.
    nodewise_J_ : ndarray of shape (n_units, n_units)
        After a "nodewise" fit, row i holds the couplings of unit i's own regression.
    alpha_ : float
        The strength of the penalty, after a fit to data or moments.
    method_ : str
        The method that such a fit used.
    history_ : ndarray of shape (n_records, 2)
        Rows of the iteration and the quantity that `tol` bounds.
    converged_ : bool
        Whether the fit met `tol`.
    n_iter_ : int
        The number of iterations.
    <UNITS>

    Examples
    --------
    >>> from skising import IsingModel
    >>> truth = IsingModel().fit_params([0.2, -0.4], [[0.0, 0.5], [0.5, 0.0]])
    >>> model = IsingModel().fit(truth.sample(100_000, random_state=0))
    >>> model.h_.round(1), model.J_[0].round(1)
    (array([ 0.2, -0.4]), array([0. , 0.5]))
    """

    _METHODS = ("auto", "exact", "mcmc", "pseudolikelihood", "nodewise")
    _stored: ClassVar[schema.State] = {
        "nodewise_J_": schema.Field(schema.REPORTED_MATRIX, optional=True),
        "regressions": schema.Field(
            schema.or_none(schema.Array((lambda n: n + 1, "units"))), "_regressions"
        ),
        "evidence": schema.Field(schema.Either(_STORED_INFORMATION, str, schema.TEXT), "_evidence"),
    }

    _regressions: FloatArray | None = field(init=False)
    _evidence: _Information | str = field(init=False)
    """Or the reason why there are no standard errors."""

    method: str = "auto"
    alpha: float | str = "auto"
    l1_ratio: float = 0.0
    mask: ArrayLike | None = None
    rule: str = "and"
    tol: float | None = None
    max_iter: int | None = None
    warm_start: bool = False
    diagonal: str | ArrayLike = "min_trace"
    condition_number: float | None = 10.0
    binarize: float | str = "auto"
    missing: str = "error"
    random_state: RandomState = None
    n_jobs: int | None = None
    verbose: int = 0

    def standard_errors(self) -> StandardErrors:
        """Return the standard errors of `h_` and `J_`, from the Fisher information.

        They assume independent rows from an Ising model. For time bins or trials that depend on
        one another, use `bootstrap` with groups. The information is exact up to 24 units, and
        comes from samples up to the limit of 80. The fit must be of the likelihood, without L1.

        Returns
        -------
        StandardErrors
            A named tuple ``(h, J)``, in the shapes of `h_` and `J_`.
        """
        return self._lazy("standard_errors", self._standard_errors)

    def _standard_errors(self) -> StandardErrors:
        if isinstance(self._evidence, str):
            raise ValueError(f"There are no standard errors: {self._evidence}")
        n_samples, penalty, information = self._evidence
        if information is None:
            information = fisher.fisher_matrix(self._distribution, n_samples, self._n_jobs)
        return fisher.standard_errors(information, penalty, len(self.h_), n_samples)

    def _fit_params(self, h: FloatArray, J: FloatArray) -> None:
        self._hold(h, J)

    def _fit_patterns(self, patterns: Patterns) -> None:
        self._fit_data(patterns, patterns.total_weight)

    def _fit_statistics(self, statistics: Statistics) -> None:
        self._fit_data(statistics, statistics.n_samples)

    def _fit_data(self, data: Patterns | Statistics, n_samples: float | None) -> None:
        settings = self._settings(data.n_units)
        regressions = None if self._warm_energy(data.n_units) is None else self._regressions
        solver = partial(fit_ising, data, start_regressions=regressions)
        solution, penalty = self._solve(data, settings, solver)
        self._hold_solution(solution, settings.method, data)
        if n_samples is not None:
            self._evidence = self._weigh_evidence(data, n_samples, penalty)

    def _hold_solution(self, solution: Solution, method: str, data: Patterns | Statistics) -> None:
        self._hold_fit(solution.fit, method, data)
        self._regressions = solution.regressions
        if method == "nodewise" and solution.regressions is not None:
            self.nodewise_J_ = solution.regressions[:-1].T / 4

    def _hold(self, h: FloatArray, J: FloatArray, potential: FloatArray | None = None) -> None:
        super()._hold(h, J)
        self._set_ising_params(h, J)
        self._regressions = None
        self._evidence = "the model was not fitted to data. Use fit, or fit_moments with n_samples."

    def _weigh_evidence(
        self, data: Patterns | Statistics, n_samples: float, penalty: Penalty
    ) -> _Information | str:
        if self.method_ in CONDITIONAL_METHODS:
            reason = "the Fisher information does not give those of a pseudolikelihood fit"
        elif penalty.l1 > 0:
            reason = "the Fisher information ignores that an L1 penalty selects the couplings"
        elif data.n_units > fisher.MAX_UNITS:
            reason = f"the Fisher information is limited to {fisher.MAX_UNITS} units"
        elif not (isinstance(data, Patterns) and data.has_missing):
            return _Information(n_samples, penalty, None)
        elif self.method_ == "exact":
            information = observed_loss(data, self._distribution.energy).hessian
            return _Information(n_samples, penalty, information)
        else:
            reason = "with missing entries, the Fisher information needs method='exact'"
        return f"{reason}. Use skising.bootstrap."
