"""The Cox distribution, fitted by its moments."""

from typing import ClassVar

from numpy.typing import ArrayLike

from skising import _schema as schema
from skising._data.patterns import Statistics
from skising._distributions.gaussian.cox import CoxDistribution
from skising._distributions.gaussian.stored import COX, INTEGRALS_FIELD
from skising._distributions.gaussian.tanh_integrals import INTEGRALS, cox_moments
from skising._estimators.core import with_parameters
from skising._estimators.gaussian.latent_gaussian import LatentGaussianModel
from skising._options import check_option
from skising._solvers.moment_matching.cox import check_latent_variance, fit_cox
from skising._solvers.moment_matching.latent_moments import PairTargets
from skising._values import LatentParams, Moments, RandomState


@with_parameters
class CoxModel(LatentGaussianModel):
    """Spins that are independent given a Gaussian field.

    ``r ~ N(mu, Sigma)``, then ``P(s | r) ∝ exp(r·s)`` over ±1 spins. A fit matches the data's rates
    and pairwise covariances. Where no Gaussian does, it takes a nearby one, weighting each pair by
    its precision.

    Parameters
    ----------
    latent_variance : "auto", float or array-like of shape (n_units,), default="auto"
        The diagonal of `Sigma`, which binary moments leave free. "auto" takes the smallest common
        value that reproduces the moments, to within 0.5%, and at most 100.
    integrals : {"quadrature", "closed_form"}, default="quadrature"
        How the fit and `moments_` average over the field. The paper's closed forms are within
        0.0015, but far off in relative terms for rarely active units.
    <BINARIZE>
    random_state : int, Generator or RandomState, default=None
        Seeds the Monte Carlo integrals of scores and `transform`. The fit is deterministic.
    n_jobs : int, default=None
        The number of workers that score and sample; -1 uses every core.

    Attributes
    ----------
    latent_params_ : LatentParams
        ``(mu, Sigma)``.
    repair_ : named tuple
        How far the fit moved from the data's moments, as in `DichotomizedGaussian`.
    converged_ : bool
        Whether the repair met its tolerance.
    n_iter_ : int
        The repair's iterations, or 1 if there was none.
    <UNITS>

    See Also
    --------
    DichotomizedGaussian : The limit of large latent variances.
    OptimalCox : The Cox distribution that matches an Ising model's latent field.

    Examples
    --------
    >>> from skising import CoxModel
    >>> model = CoxModel().fit_moments([0.0, 0.6], [[1.0, 0.2], [0.2, 0.64]])
    >>> model.moments_.covariance.round(6)
    array([[1.  , 0.2 ],
           [0.2 , 0.64]])
    """

    _family = CoxDistribution
    _stored: ClassVar[schema.State] = {**schema.distribution(cox=COX), "integrals": INTEGRALS_FIELD}

    latent_variance: str | ArrayLike = "auto"
    integrals: str = "quadrature"
    binarize: float | str = "auto"
    random_state: RandomState = None
    n_jobs: int | None = None

    @property
    def moments_(self) -> Moments:
        """The spins' mean and covariance, by the chosen `integrals`."""
        return self._lazy("moments", lambda: cox_moments(*self.latent_params_, self._integrals))

    def _fit_statistics(self, statistics: Statistics) -> None:
        fit = fit_cox(
            PairTargets.from_statistics(statistics),
            check_latent_variance(self.latent_variance, statistics.n_units),
            check_option(self.integrals, "integrals", INTEGRALS),
        )
        self._report(fit.latent)
        self._hold(fit.params)

    def _hold(self, latent: LatentParams) -> None:
        self._integrals = check_option(self.integrals, "integrals", INTEGRALS)
        super()._hold(latent)
