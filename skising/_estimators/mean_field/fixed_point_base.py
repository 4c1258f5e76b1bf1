"""What the estimators that solve a fixed-point equation share."""

from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from skising import _schema as schema
from skising._estimators.ising_base import IsingParameterModel
from skising._options import check_integer, check_number, check_option
from skising._parameters import check_vector
from skising._solvers.mean_field import fixed_point
from skising._solvers.mean_field.fixed_point import Equations, FixedPoint, Outcome, Settings
from skising._solvers.mean_field.response import covariance_flaw
from skising._values import FloatArray, Moments
from skising._warnings import warn
from skising.exceptions import ApproximationWarning, ConvergenceWarning


class FixedPointModel(IsingParameterModel):
    """Runs the driver from each start, stores the solutions, and warns about the reported one."""

    solver: str
    tol: float
    max_iter: int
    n_init: int
    init: ArrayLike | None
    _stored: ClassVar[schema.State] = {
        "free_energy_": schema.NUMBER,
        "solutions_": schema.ListOf(
            schema.Record(
                FixedPoint,
                mean=schema.REPORTED_VECTOR,
                covariance=schema.REPORTED_MATRIX,
                free_energy=schema.NUMBER,
                stable=schema.FLAG,
            )
        ),
    }

    @property
    def moments_(self) -> Moments:
        """The magnetisations and linear response of the reported solution."""
        check_is_fitted(self)
        return self.solutions_[0].moments

    def _solve(self, equations: Equations) -> Outcome:
        """Report the solution reached from the paper's start. `J_` is already set."""
        outcome = fixed_point.solve(equations, np.zeros(len(self.J_)), self._settings())
        self.converged_, self.n_iter_ = outcome.converged, outcome.n_iter
        self._keep_solutions(equations, outcome.solution)
        if not outcome.converged:
            warn(
                ConvergenceWarning(
                    f"{type(self).__name__} found no fixed point in {outcome.n_iter} iterations "
                    f"(residual {outcome.residual:.2g}), so its moments mean little. Raise "
                    "max_iter; if that fails, the couplings are too strong for the method, and "
                    "IsingModel gives the true moments."
                )
            )
        elif not self._warn_if_not_a_covariance() and not outcome.solution.stable:
            warn(
                ApproximationWarning(
                    f"The solution of {type(self).__name__} is a saddle of its free energy, so the "
                    "model has several modes. Raise n_init and read solutions_, or use IsingModel."
                )
            )
        return outcome

    def _keep_solutions(self, equations: Equations, reported: FixedPoint) -> None:
        n_init = check_integer(self.n_init, "n_init", at_least=1)
        starts = self._given_starts() + fixed_point.spread_starts(self.J_, n_init - 1, self._seed)
        self.solutions_ = fixed_point.distinct_solutions(
            equations, reported, starts, self._settings(), self._n_jobs
        )
        self.free_energy_ = reported.free_energy

    def _warn_if_not_a_covariance(self) -> bool:
        flaw = covariance_flaw(self.solutions_[0].moments)
        if flaw:
            warn(
                ApproximationWarning(
                    f"The linear response of {type(self).__name__} is not a covariance: {flaw}. "
                    "The couplings are at or past a phase transition of the method, so do not "
                    "rely on moments_. Raise n_init to look for other solutions, or take the true "
                    "moments from IsingModel."
                )
            )
        return flaw is not None

    def _settings(self) -> Settings:
        return Settings(
            check_option(self.solver, "solver", fixed_point.SOLVERS),
            check_number(self.tol, "tol", above=0),
            check_integer(self.max_iter, "max_iter", at_least=1),
        )

    def _given_starts(self) -> list[FloatArray]:
        if self.init is None:
            return []
        starts = [
            check_vector(m, "Each row of init", len(self.J_)) for m in np.atleast_2d(self.init)
        ]
        if any(np.abs(m).max() > 1 for m in starts):
            raise ValueError("init holds magnetisations, which must lie in [-1, 1].")
        return starts
