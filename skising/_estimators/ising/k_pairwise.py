"""The Ising model with a potential on the number of active units."""

from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from skising import _schema as schema
from skising._data.patterns import Patterns, Statistics
from skising._distributions.ising.stored import POTENTIAL
from skising._estimators.base import PartitionMixin
from skising._estimators.core import with_parameters
from skising._estimators.ising.likelihood_base import LikelihoodModel
from skising._kernels.ising.energy import Energy
from skising._parameters import check_ising_params, check_vector
from skising._solvers.likelihood.count_potential import (
    count_problem,
    in_standard_gauge,
)
from skising._solvers.likelihood.fit import Settings, Solution, maximize_likelihood
from skising._solvers.likelihood.objective import Penalty
from skising._values import FloatArray, RandomState


@with_parameters
class KPairwiseModel(PartitionMixin, LikelihoodModel):
    """The K-pairwise model of ±1 spins, ``P(s) ∝ exp(h·s + ½ s·J·s + V[K(s)])``.

    ``K(s)`` is the number of active units (Tkačik et al. 2014). The fit matches its distribution
    as well as the rates and pairs. It minimises the objective of `IsingModel` plus a weak penalty
    on the roughness of `V`, which keeps `V` finite at counts that the data lack.

    Parameters
    ----------
    method : {"auto", "exact", "mcmc"}, default="auto"
        "exact" enumerates, for up to 26 units, and "mcmc" simulates. "auto" fits by enumeration
        up to 20 units and by Monte Carlo beyond.
    alpha : {"auto", "evidence"} or float, default="auto"
        The strength of the penalty on `J_`. "auto" is 16 over the total weight, and "evidence"
        chooses the ridge from the training data.
    l1_ratio : float, default=0.0
        0 is a ridge, 1 the lasso, and between them the elastic net.
    mask : array-like of shape (n_units, n_units), default=None
        Symmetric booleans: True where a coupling may be nonzero.
    tol : float, default=None
        When to stop, as in `IsingModel`.
    max_iter : int, default=None
        The most iterations. None leaves it to the method.
    warm_start : bool, default=False
        Whether to continue from the last fit, if that had as many units.
    <BINARIZE>
    random_state : int, Generator or RandomState, default=None
        Seeds the Monte Carlo fit, moments and log Z.
    <THREADS_AND_PROGRESS>

    Attributes
    ----------
    h_ : ndarray of shape (n_units,)
        The fields.
    J_ : ndarray of shape (n_units, n_units)
        The couplings: symmetric, with a zero diagonal.
    count_potential_ : ndarray of shape (n_units + 1,)
        `V`. Fields and couplings can mimic any parabola in K, so a fit moves the one that best
        matches `V` over the data into `h_` and `J_`; with L1 or a mask, only the best line.
    alpha_ : float
        The strength of the penalty, after a fit to data.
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
    >>> import numpy as np
    >>> from skising import KPairwiseModel
    >>> truth = KPairwiseModel().fit_params(np.zeros(4), np.zeros((4, 4)), [2, 0, 0, 0, 0])
    >>> model = KPairwiseModel().fit(truth.sample(50_000, random_state=0))
    >>> np.exp(model.score_samples([[0, 0, 0, 0]])).round(2)
    array([0.33])
    """

    _stored: ClassVar[schema.State] = {
        "h_": schema.VECTOR,
        "J_": schema.SYMMETRIC,
        "count_potential_": POTENTIAL,
    }

    method: str = "auto"
    alpha: float | str = "auto"
    l1_ratio: float = 0.0
    mask: ArrayLike | None = None
    tol: float | None = None
    max_iter: int | None = None
    warm_start: bool = False
    binarize: float | str = "auto"
    random_state: RandomState = None
    n_jobs: int | None = None
    verbose: int = 0

    def fit_params(self, h: ArrayLike, J: ArrayLike, count_potential: ArrayLike) -> Self:
        """Set the model from its parameters.

        Parameters
        ----------
        h : array-like of shape (n_units,)
            Fields on the ±1 spins.
        J : array-like of shape (n_units, n_units)
            Symmetric couplings. The diagonal is ignored.
        count_potential : array-like of shape (n_units + 1,)
            Entry K is added to the log weight of every pattern with K active units.

        Returns
        -------
        self
            The fitted estimator.
        """
        fields, couplings = check_ising_params(h, J)
        potential = check_vector(count_potential, "count_potential", len(fields) + 1)
        with self._fitting(len(fields), h, J):
            self._hold(fields, couplings, potential)
        return self

    def _fit_statistics(self, statistics: Statistics) -> None:
        raise ValueError(
            "KPairwiseModel cannot be fitted to moments, which do not give the distribution of the "
            "number of active units. Call fit with the rows, or use IsingModel."
        )

    def _fit_patterns(self, patterns: Patterns) -> None:
        settings = self._settings(patterns.n_units)

        def solver(penalty: Penalty, settings: Settings, start: Energy | None) -> Solution:
            return Solution(maximize_likelihood(count_problem(patterns, penalty), settings, start))

        (fit, _), penalty = self._solve(patterns, settings, solver)
        energy = in_standard_gauge(fit.energy, patterns.count_frequencies(), penalty)
        self._hold_fit(fit._replace(energy=energy), settings.method, patterns)

    def _hold(self, h: FloatArray, J: FloatArray, potential: FloatArray | None = None) -> None:
        super()._hold(h, J, potential)
        self.count_potential_ = np.asarray(potential)
