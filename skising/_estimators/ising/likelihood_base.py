"""What the estimators that maximise a likelihood share."""

from collections.abc import Callable
from dataclasses import replace
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Bunch

from skising import _schema as schema
from skising._data.patterns import Patterns, Statistics
from skising._distributions.ising.distribution import IsingDistribution
from skising._distributions.ising.monte_carlo.moments import MomentEstimate
from skising._distributions.ising.monte_carlo.search import far_apart
from skising._distributions.ising.runaway import warn_if_runaway
from skising._distributions.ising.stored import ISING
from skising._estimators.base import BaseBinaryModel
from skising._estimators.fit_checks import fit_checks_are_wanted
from skising._kernels.ising.energy import Energy
from skising._options import check_flag, check_integer, check_method, check_number, check_option
from skising._parameters import check_mask, to_spin_params, without_diagonal
from skising._runtime.seeds import derive_seed
from skising._solvers.likelihood import exact as exact_likelihood
from skising._solvers.likelihood.evidence import Evidence
from skising._solvers.likelihood.fit import Settings, Solution
from skising._solvers.likelihood.missing import available_case_statistics
from skising._solvers.likelihood.monte_carlo.ascent import TOL
from skising._solvers.likelihood.objective import LikelihoodFit, Penalty
from skising._values import FloatArray, Moments
from skising._warnings import warn
from skising.exceptions import ConvergenceWarning, DataWarning

UNIT_PRIOR = 16.0
"""As ``W = 4 J``, this over the total weight is a unit Gaussian prior on each 0/1 coupling."""
_MAX_EVIDENCE_FITS, _CLOSE_RIDGE = 2, 0.4
"""Scores hardly change while the log of the ridge is within this of the best."""
_NOTABLE_LOSS = 0.5
_N_LANDMARKS, _MAX_CANDIDATES = 64, 2**15

Solver = Callable[[Penalty, Settings, Energy | None], Solution]


class LikelihoodModel(BaseBinaryModel):
    """Turns the options into a penalised problem, solves it, and holds the distribution."""

    _METHODS: tuple[str, ...] = ("auto", "exact", "mcmc")
    _stored: ClassVar[schema.State] = {
        **schema.distribution(ising=ISING),
        "history_": schema.Array((None, 2), finite=False),
        "alpha_": schema.Field(
            schema.Either(schema.NON_NEGATIVE, np.ndarray, schema.VECTOR), optional=True
        ),
        "method_": schema.Field(
            schema.choice("exact", "mcmc", "pseudolikelihood", "nodewise"), optional=True
        ),
    }

    method: str
    alpha: float | str
    l1_ratio: float
    mask: ArrayLike | None
    tol: float | None
    max_iter: int | None
    warm_start: bool
    verbose: int
    _distribution: IsingDistribution

    @property
    def moments_stderr_(self) -> Moments:
        """The Monte Carlo standard errors of `moments_`; zeros where they are exact."""
        return self._moment_estimate().stderr

    @property
    def diagnostics_(self) -> Bunch:
        """`r_hat` and `effective_samples` of the chains behind `moments_`, and `is_exact`."""
        estimate = self._moment_estimate()
        return Bunch(
            r_hat=estimate.r_hat,
            effective_samples=estimate.effective_samples,
            is_exact=self._distribution.is_exact,
        )

    def _moment_estimate(self) -> MomentEstimate:
        return self._lazy("moments", lambda: self._distribution.moment_estimate(self._n_jobs))

    def _choose_method(self, n_units: int) -> str:
        method = check_method(self.method, n_units, exact_likelihood.MAX_UNITS, self._METHODS)
        if method == "auto":
            return "exact" if n_units <= exact_likelihood.AUTO_UNITS else "mcmc"
        return method

    def _solve(
        self, data: Patterns | Statistics, settings: Settings, solver: Solver
    ) -> tuple[Solution, Penalty]:
        """Check the options of the penalty, set `alpha_`, and call `solver` with it and a start."""
        n_units, start = data.n_units, self._warm_energy(data.n_units)
        n_samples = data.total_weight if isinstance(data, Patterns) else data.n_samples
        if not isinstance(self.alpha, str):
            self.alpha_ = check_number(self.alpha, "alpha", at_least=0)
        elif self.alpha == "auto":
            self.alpha_ = 0.0 if n_samples is None else UNIT_PRIOR / n_samples
        elif self.alpha != "evidence":
            raise ValueError(
                f"alpha must be 'auto' or a number, or 'evidence'; got {self.alpha!r}."
            )
        elif n_samples is None:
            raise ValueError("alpha='evidence' needs the number of rows. Pass n_samples.")
        elif self._penalty_of(1.0, n_units).l1:
            raise ValueError(
                "alpha='evidence' chooses a ridge. Set l1_ratio=0, or use IsingModelCV."
            )
        else:
            return self._solve_by_evidence(data, UNIT_PRIOR / n_samples, settings, solver, start)
        penalty = self._penalty_of(self.alpha_, n_units)
        if self.alpha == "auto" and n_samples and not penalty.l1 and fit_checks_are_wanted():
            _warn_if_rows_are_few(_evidence(data, penalty), n_samples, n_units)
        return solver(penalty, settings, start), penalty

    def _solve_by_evidence(
        self,
        data: Patterns | Statistics,
        unit_alpha: float,
        settings: Settings,
        solver: Solver,
        start: Energy | None,
    ) -> tuple[Solution, Penalty]:
        evidence = _evidence(data, self._penalty_of(1.0, data.n_units))
        ridge = evidence.guess
        for _ in range(_MAX_EVIDENCE_FITS):
            self.alpha_, used = ridge * unit_alpha, ridge
            penalty = self._penalty_of(self.alpha_, data.n_units)
            solution = solver(penalty, settings, start)
            start, ridge = solution.fit.energy, evidence.improved(ridge, solution.fit.energy.W)
            if abs(np.log(ridge / used)) < _CLOSE_RIDGE:
                break
            ridge *= (ridge / used) ** 0.4  # The plain update falls about this much short.
            if settings.method == "mcmc":  # Or the last fit might pass for one with this ridge.
                settings = replace(settings, tol=settings.tol or 0.6 * TOL)
        return solution, penalty

    def _penalty_of(self, alpha: float, n_units: int) -> Penalty:
        l1_ratio = check_number(self.l1_ratio, "l1_ratio", at_least=0, at_most=1)
        mask = None if self.mask is None else check_mask(self.mask, n_units)
        return Penalty.on_spin_couplings(alpha, l1_ratio, mask)

    def _settings(self, n_units: int) -> Settings:
        tol, max_iter = self.tol, self.max_iter
        return Settings(
            self._choose_method(n_units),
            check_option(getattr(self, "rule", "and"), "rule", ("and", "or")),
            None if tol is None else check_number(tol, "tol", above=0),
            None if max_iter is None else check_integer(max_iter, "max_iter", at_least=1),
            derive_seed(self._seed, "fit"),
            self._n_jobs,
            check_flag(self.verbose, "verbose"),
        )

    def _warm_energy(self, n_units: int) -> Energy | None:
        earlier = getattr(self, "_distribution", None)
        wanted = check_flag(self.warm_start, "warm_start")
        return earlier.energy if wanted and earlier and earlier.n_units == n_units else None

    def _hold_fit(self, fit: LikelihoodFit, method: str, data: Patterns | Statistics) -> None:
        """Store a solver's result, and warn if it is unconverged or unsound."""
        self._hold(*to_spin_params(fit.energy.b, fit.energy.W), fit.energy.potential)
        if isinstance(data, Patterns) and not self._distribution.is_exact:
            rows = data.rows(slice(None, None, len(data) // _MAX_CANDIDATES + 1))
            landmarks = far_apart(np.maximum(rows, 0), _N_LANDMARKS)
            self._distribution = replace(self._distribution, landmarks=landmarks)
        self.method_, self.history_ = method, fit.history
        self.converged_, self.n_iter_ = bool(fit.converged), int(fit.n_iter)
        if not fit.converged:
            warn(ConvergenceWarning(_unconverged_message(fit, method)))
        if method != "exact" and fit_checks_are_wanted():
            self._check_fit(method, data)

    def _check_fit(self, method: str, data: Patterns | Statistics) -> None:
        remedy = _RUNAWAY_REMEDIES[method == "mcmc"]
        warn_if_runaway(self._distribution, data, remedy, self._n_jobs)

    def _hold(self, h: FloatArray, J: FloatArray, potential: FloatArray | None = None) -> None:
        """Store parameters as given, with their distribution."""
        self._choose_method(len(h))
        self.h_, self.J_ = h, without_diagonal(J)
        self.converged_, self.n_iter_, self.history_ = True, 0, np.empty((0, 2))
        self._distribution = IsingDistribution(
            self.h_,
            self.J_,
            potential if potential is not None and potential.any() else None,
            seed=derive_seed(self._seed, "distribution"),
            method=self.method if self.method in ("exact", "mcmc") else "auto",
        )


_RUNAWAY_REMEDIES = (
    "Fit the likelihood itself with method='auto', or raise alpha.",
    "Raise alpha, or continue the fit with warm_start=True and a smaller tol.",
)


def _evidence(data: Patterns | Statistics, penalty: Penalty) -> Evidence:
    if isinstance(data, Patterns):
        data = available_case_statistics(data) if data.has_missing else data.statistics
    return Evidence(data, penalty.allowed)


def _warn_if_rows_are_few(evidence: Evidence, n_samples: float, n_units: int) -> None:
    if evidence.loses_more_than(_NOTABLE_LOSS, 1.0):
        warn(
            DataWarning(
                f"{n_samples:,.0f} rows are too few for the couplings of {n_units} units under "
                f"alpha='auto': the fit will learn noise, and should lose over {_NOTABLE_LOSS} nat "
                "a held-out row by it. Use alpha='evidence', which chooses the ridge from the data."
            )
        )


def _unconverged_message(fit: LikelihoodFit, method: str) -> str:
    criterion = "root-mean-square z" if method == "mcmc" else "largest gradient"
    reached = f", with a {criterion} of {fit.history[-1, 1]:.3g}" if len(fit.history) else ""
    if fit.has_stalled:
        return (
            f"The fit stalled after {fit.n_iter} iterations{reached}, short of its tolerance: to "
            "match these data, the model needs modes whose weights are too sensitive for Monte "
            "Carlo to settle. It kept the closest model that it tested. Raise alpha or tol, or "
            "use fewer units or DichotomizedGaussian."
        )
    return (
        f"The fit (method={method!r}) stopped after {fit.n_iter} iterations{reached}, short of its "
        "tolerance. Raise max_iter, or fit again with warm_start=True. If it stalls, the data may "
        "not bound some couplings: raise alpha."
    )
