"""Mean-field estimators: moments from parameters, and parameters from data, without sampling."""

from typing import ClassVar

from numpy.typing import ArrayLike

from skising import _schema as schema
from skising._data.patterns import Statistics
from skising._distributions.ising.distribution import IsingDistribution
from skising._distributions.ising.runaway import warn_if_runaway
from skising._estimators.core import with_parameters
from skising._estimators.ising_base import BaseIsingModel
from skising._estimators.mean_field.fixed_point_base import FixedPointModel
from skising._estimators.shared_docs import with_shared_docs
from skising._options import number_or_auto
from skising._runtime.seeds import derive_seed
from skising._solvers.mean_field.adaptive_tap import AdaptiveTAPEquations
from skising._solvers.mean_field.bethe import BetheEquations
from skising._solvers.mean_field.naive import NaiveEquations
from skising._solvers.mean_field.shrinkage import (
    Method,
    exceeds_sampling_error,
    least_sound_shrinkage,
    shrunk,
)
from skising._solvers.mean_field.tap import TAPEquations
from skising._values import FloatArray, RandomState
from skising._warnings import warn
from skising.exceptions import ApproximationWarning

_LARGE_SHRINKAGE = 0.5


@with_parameters
class MeanFieldModel(FixedPointModel, BaseIsingModel):
    """A subclass names its equations."""

    _method: ClassVar[Method]
    _stored: ClassVar[schema.State] = {
        "shrinkage_": schema.NON_NEGATIVE,
        "n_clipped_pairs_": schema.COUNT,
    }

    shrinkage: float | str = "auto"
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

    def _fit_params(self, h: FloatArray, J: FloatArray) -> None:
        self._given_shrinkage()
        self.shrinkage_, self.n_clipped_pairs_ = 0.0, 0
        self._hold(h, J)
        self._solve(self._method(self.h_, self.J_))

    def _fit_statistics(self, statistics: Statistics) -> None:
        statistics, given = statistics.with_pseudocounts(), self._given_shrinkage()
        self.shrinkage_ = (
            least_sound_shrinkage(self._method, statistics, self._n_jobs)
            if given is None
            else given
        )
        h, J, x, self.n_clipped_pairs_ = self._method.inverse(shrunk(statistics, self.shrinkage_))
        self._hold(h, J)
        equations = self._method(self.h_, self.J_)
        self._keep_solutions(equations, equations.solution(x))
        self.converged_, self.n_iter_ = True, 1
        if given is None:
            self._warn_if_much_shrunk(statistics)
        else:
            remedy = "Raise shrinkage, leave it at 'auto', or use IsingModel."
            warn_if_runaway(self._distribution, statistics, remedy, self._n_jobs)
            self._warn_if_not_a_covariance()

    def _given_shrinkage(self) -> float | None:
        return number_or_auto(self.shrinkage, "shrinkage", at_least=0, at_most=1)

    def _hold(self, h: FloatArray, J: FloatArray) -> None:
        self._set_ising_params(h, J)
        seed = derive_seed(self._seed, "distribution")
        self._distribution = IsingDistribution(self.h_, self.J_, seed=seed)

    def _warn_if_much_shrunk(self, statistics: Statistics) -> None:
        is_large = self.shrinkage_ > _LARGE_SHRINKAGE
        if is_large and exceeds_sampling_error(statistics, self.shrinkage_):
            warn(
                ApproximationWarning(
                    f"These data are outside the domain of {type(self).__name__}: its textbook "
                    "inverse gives a model whose samples are unlike them, so their correlations "
                    f"were cut by a shrinkage of {self.shrinkage_:.3g}. The model is usable, but "
                    "too weakly coupled; compare it with IsingModel or DichotomizedGaussian."
                )
            )


@with_shared_docs
class NaiveMeanField(MeanFieldModel):
    """Naive mean field for ±1 spins: ``m = tanh(h + J m)``, ``C⁻¹ = diag(1/(1 - m²)) - J``.

    Its magnetisations are right to first order in the couplings. It samples and scores the Ising
    distribution of `h_` and `J_`.

    <MEAN_FIELD_SECTIONS>

    Examples
    --------
    >>> from skising import NaiveMeanField
    >>> NaiveMeanField().fit_params([0.2, 0.0], [[0.0, 0.3], [0.3, 0.0]]).moments_.mean.round(3)
    array([0.216, 0.065])
    """

    _method = NaiveEquations


@with_shared_docs
class TAP(MeanFieldModel):
    """The Thouless-Anderson-Palmer approximation for ±1 spins.

    ``m_i = tanh(h_i + Σ_j J_ij m_j - m_i Σ_j J_ij² (1 - m_j²))``, and ``C = dm/dh``. It suits
    dense, independent couplings. It samples and scores the Ising distribution of `h_` and `J_`.

    <MEAN_FIELD_SECTIONS>

    Examples
    --------
    >>> from skising import TAP
    >>> TAP().fit_params([0.2, 0.0], [[0.0, 0.3], [0.3, 0.0]]).moments_.mean.round(3)
    array([0.196, 0.054])
    """

    _method = TAPEquations


@with_shared_docs
class BetheApprox(MeanFieldModel):
    """The Bethe approximation for ±1 spins, solved by belief propagation.

    The cavity fields obey ``θ_i^(j) = h_i + Σ_{k≠j} atanh(tanh J_ik tanh θ_k^(i))``, and
    ``C = dm/dh``. It is exact on trees, and suits sparse couplings. It samples and scores the
    Ising distribution of `h_` and `J_`.

    <MEAN_FIELD_SECTIONS>

    Examples
    --------
    >>> from skising import BetheApprox
    >>> BetheApprox().fit_params([0.2, 0.0], [[0.0, 0.3], [0.3, 0.0]]).moments_.mean.round(3)
    array([0.197, 0.057])
    """

    _method = BetheEquations


@with_shared_docs
class AdaptiveTAP(MeanFieldModel):
    """Opper and Winther's adaptive TAP approximation for ±1 spins.

    ``m = tanh(h + J m - m V)`` and ``C⁻¹ = diag(1/(1 - m²) + V) - J``, with the cavity variances
    V set so that ``C_ii = 1 - m_i²``. It suits dense couplings, structured or not. It samples and
    scores the Ising distribution of `h_` and `J_`.

    <MEAN_FIELD_SECTIONS>

    Examples
    --------
    >>> from skising import AdaptiveTAP
    >>> AdaptiveTAP().fit_params([0.2, 0.0], [[0.0, 0.3], [0.3, 0.0]]).moments_.mean.round(3)
    array([0.197, 0.055])
    """

    _method = AdaptiveTAPEquations
