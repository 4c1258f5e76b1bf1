"""The Ising model whose fields follow covariates."""

from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from skising import _schema as schema
from skising._data.conditional import ConditionalData
from skising._distributions.conditional.base import Response
from skising._distributions.conditional.blocks import ising_response
from skising._distributions.ising.enumerator import MAX_ENUMERATED_UNITS
from skising._estimators.conditional.base import BaseRegression
from skising._estimators.core import with_parameters
from skising._estimators.fit_checks import fit_checks_are_wanted
from skising._estimators.ising.likelihood_base import UNIT_PRIOR
from skising._estimators.ising.pairwise import IsingModel
from skising._options import check_integer, check_method, check_number, number_or_auto
from skising._parameters import check_mask, check_symmetric, without_diagonal
from skising._runtime.seeds import derive_seed, generator
from skising._solvers.conditional.coupled import CoupledProblem
from skising._solvers.conditional.exact import fit_exactly
from skising._solvers.conditional.glm import LOGISTIC
from skising._solvers.conditional.monte_carlo import fit_by_monte_carlo
from skising._values import FloatArray, Indices, RandomState
from skising._warnings import warn
from skising.exceptions import ConvergenceWarning

_ALWAYS_EXACT_UNITS = 12
_MOST_EXACT_STATES = 2**31
"""Over all distinct rows of covariates, for each step of the fit."""
_CHECKED_ROWS, _WORST_Z = 512, 4.5
_STOPPING = {"exact": (1e-13, 1000), "mcmc": (0.15, 120)}


@with_parameters
class IsingRegression(BaseRegression):
    """The Ising model with fields ``h(x) = intercept_ + coef_ @ x``, and fixed couplings.

    ``P(s | x) ∝ exp(h(x)·s + ½ s·J·s)`` over ±1 spins, so `J_` holds what the covariates do not
    explain. The fit minimises the mean negative log-likelihood plus
    ``½ covariate_alpha Σ coef² + ½ alpha Σ_{i<j} J_ij²``.

    Parameters
    ----------
    method : {"auto", "exact", "mcmc"}, default="auto"
        "exact" enumerates, for up to 20 units, and "mcmc" simulates. "auto" scores and samples
        exactly up to 20 units, and in any uncoupled block of that size. It fits exactly up to 12,
        and up to 20 while the distinct rows of covariates times 2^n_units stay within 2^31.
    alpha : "auto" or float, default="auto"
        The ridge on `J_`. "auto" is 16 over the total weight, as in `IsingModel`.
    covariate_alpha : "auto" or float, default="auto"
        The ridge on `coef_`. "auto" takes that of `IndependentRegression`.
    mask : array-like of shape (n_units, n_units), default=None
        Symmetric booleans: True where a coupling may be nonzero. The diagonal is ignored.
    tol : float, default=None
        When to stop. For "exact" it bounds what the next step would gain, in nats a row, and
        defaults to 1e-13. For "mcmc" it bounds the root mean square of the gradient, in sampling
        errors, and defaults to 0.15.
    max_iter : int, default=None
        The most steps. None is 1,000 for "exact" and 120 for "mcmc".
    <BINARIZE>
    random_state : int, Generator or RandomState, default=None
        Seeds the Monte Carlo fit, and each row's log Z.
    <THREADS_AND_PROGRESS>

    Attributes
    ----------
    coef_ : ndarray of shape (n_units, n_covariates)
        The effect of each covariate on each field.
    intercept_ : ndarray of shape (n_units,)
        The fields when every covariate is 0.
    J_ : ndarray of shape (n_units, n_units)
        The couplings: symmetric, with a zero diagonal. A constant unit has none.
    alpha_, covariate_alpha_ : float
        The ridges that the fit used.
    method_ : str
        The method that it used.
    converged_ : bool
        Whether the fit met `tol`.
    n_iter_ : int
        The number of steps, after the fit of independent units that they start from.
    <COLUMNS_AND_UNITS>

    Examples
    --------
    Two uncoupled units that share their drive look coupled, until the drive is given.

    >>> import numpy as np
    >>> from skising import IsingModel, IsingRegression
    >>> X = np.random.default_rng(0).normal(size=(20_000, 1))
    >>> truth = IsingRegression().fit_params([[1.0], [1.0]], [0.0, 0.0], np.zeros((2, 2)))
    >>> y = truth.sample(X, random_state=0)
    >>> print(f"{IsingModel().fit(y).J_[0, 1]:.1f} {abs(IsingRegression().fit(X, y).J_[0, 1]):.1f}")
    0.4 0.0
    """

    _stored: ClassVar[schema.State] = {
        "J_": schema.SYMMETRIC,
        "alpha_": schema.Field(schema.NON_NEGATIVE, optional=True),
        "method_": schema.Field(schema.choice("exact", "mcmc"), optional=True),
        "scoring": schema.Field(schema.METHOD, "_scoring"),
    }

    method: str = "auto"
    alpha: float | str = "auto"
    covariate_alpha: float | str = "auto"
    mask: ArrayLike | None = None
    tol: float | None = None
    max_iter: int | None = None
    binarize: float | str = "auto"
    random_state: RandomState = None
    n_jobs: int | None = None
    verbose: int = 0

    def fit_params(self, coef: ArrayLike, intercept: ArrayLike, J: ArrayLike) -> Self:
        """Set the model from its parameters.

        Parameters
        ----------
        coef : array-like of shape (n_units, n_covariates)
            The effect of each covariate on each field.
        intercept : array-like of shape (n_units,)
            The fields when every covariate is 0.
        J : array-like of shape (n_units, n_units)
            Symmetric couplings. The diagonal is ignored.

        Returns
        -------
        self
            The fitted estimator.
        """
        with self._fitting():
            self._hold_fields(coef, intercept)
            self._scoring = check_method(self.method, len(self.intercept_), MAX_ENUMERATED_UNITS)
            self.J_ = without_diagonal(check_symmetric(J, "J", len(self.intercept_)))
        return self

    def _fit_data(self, data: ConditionalData, families: Indices) -> FloatArray:
        self._scoring = check_method(self.method, data.n_units, MAX_ENUMERATED_UNITS)
        self.method_ = _cheaper_method(data) if self._scoring == "auto" else self._scoring
        alpha = number_or_auto(self.alpha, "alpha", at_least=0)
        self.alpha_ = UNIT_PRIOR / data.total_weight if alpha is None else alpha
        varies = ~data.patterns.statistics.constant_units
        mask = np.outer(varies, varies)
        if self.mask is not None:
            mask &= check_mask(self.mask, data.n_units)
        tol, max_iter = _STOPPING[self.method_]
        if self.tol is not None:
            tol = check_number(self.tol, "tol", above=0)
        if self.max_iter is not None:
            max_iter = check_integer(self.max_iter, "max_iter", at_least=1)

        rough = {} if self.covariate_alpha == 0 else {"tol": 30 / data.total_weight}
        start = self._fit_fields(data, families, LOGISTIC, **rough)
        # In the 0/1 convention, fields are twice as large and couplings four times.
        ridge = start.design.ridge(start.alphas[families]) / 4
        problem = CoupledProblem(data, start.design, 2 * start.theta, ridge, self.alpha_ / 16, mask)
        if self.method_ == "exact":
            solution = fit_exactly(problem, tol, max_iter, self.verbose)
        else:
            seed = derive_seed(self._seed, "fit")
            solution = fit_by_monte_carlo(problem, tol, max_iter, seed, self.n_jobs, self.verbose)
        theta, W = problem.split(solution.point)
        self.coef_, intercept = start.design.weights_of(theta / 2)
        self.J_, self.intercept_ = W / 4, intercept + W.sum(axis=1) / 4
        self.converged_, self.n_iter_ = self.converged_ and solution.converged, solution.n_iter
        if not solution.converged:
            warn(
                ConvergenceWarning(
                    f"The fit (method={self.method_!r}) stopped after {solution.n_iter} steps at "
                    f"{solution.error:.3g}, short of its tolerance of {tol:g}. Raise max_iter. If "
                    "it stalls, the data may not bound some couplings, or may have several modes: "
                    "raise alpha, or use DichotomizedRegression."
                )
            )
        elif self.method_ == "mcmc" and fit_checks_are_wanted():
            self._check_modes(data)
        return start.alphas

    def _check_modes(self, data: ConditionalData) -> None:
        """Chains that never leave the modes of their rows match the data whatever those weigh."""
        rng, shares = generator(self._seed, "check"), data.weights / data.total_weight
        chosen = rng.choice(len(data), _CHECKED_ROWS, p=shares)
        conditions, condition = np.unique(data.condition[chosen], return_inverse=True)
        fields = self._fields_of(data.covariates[conditions])
        drawn = self._response().sample(
            fields, condition, derive_seed(self._seed, "check"), self.n_jobs
        )
        gaps = drawn - data.rows(chosen)
        z = np.abs(gaps.sum(axis=0)) / np.sqrt(np.count_nonzero(gaps, axis=0) + 1)
        if z.max() > _WORST_Z:
            self.converged_, unit = False, int(z.argmax())
            warn(
                ConvergenceWarning(
                    "The model misses its data, as when it has modes that the fit's chains "
                    f"did not cross: unit {self._unit_names(data.n_units)[unit]} is active "
                    f"in {drawn[:, unit].mean():.0%} of its samples, against "
                    f"{data.patterns.statistics.rates[unit]:.0%} of the data. Its scores are still "
                    "normalised. Raise alpha, or use DichotomizedRegression."
                )
            )

    def _response(self) -> Response:
        return ising_response(without_diagonal(self.J_), self._seed, self._scoring)

    def _static_model(self, fields: FloatArray) -> IsingModel:
        model = IsingModel(method=self._scoring, random_state=self._seed, n_jobs=self.n_jobs)
        return model.fit_params(fields, self.J_)


def _cheaper_method(data: ConditionalData) -> str:
    n_states = data.covariates.shape[0] * 2**data.n_units
    is_small = data.n_units <= MAX_ENUMERATED_UNITS and n_states <= _MOST_EXACT_STATES
    return "exact" if is_small or data.n_units <= _ALWAYS_EXACT_UNITS else "mcmc"
