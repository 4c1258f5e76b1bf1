"""The inverse Ising problem, by way of a model with a Gaussian latent field."""

from sklearn.base import BaseEstimator

from skising._distributions.gaussian.cox import CoxDistribution
from skising._distributions.gaussian.dichotomized import DichotomizedDistribution
from skising._distributions.gaussian.latent_gaussian import LatentGaussianDistribution
from skising._estimators.ising.pairwise import IsingModel
from skising._estimators.wrappers import fitted_model
from skising._options import check_integer, check_option
from skising._parameters import without_diagonal
from skising._runtime.parallel import single_threaded_blas
from skising._runtime.seeds import derive_seed, draw_seed
from skising._solvers.latent_field.inverse import invert_optimal, invert_variational
from skising._solvers.mean_field.error_estimate import forward_error
from skising._values import FloatArray, LatentParams, RandomState
from skising._warnings import warn
from skising.exceptions import ApproximationWarning
from skising.latent._conversions import dichotomized_to_cox

_METHODS = ("samples", "optimal", "variational")
_LARGE_ERROR = 0.3
"""The variational Cox's own bias at the paper's reference point is about 0.25."""


def latent_to_ising(
    estimator: BaseEstimator,
    *,
    method: str = "samples",
    n_samples: int = 100_000,
    random_state: RandomState = None,
    n_jobs: int | None = None,
) -> tuple[FloatArray, FloatArray]:
    """Return Ising parameters that resemble a fitted Cox model or dichotomized Gaussian.

    Those models need only moments, so this leads from moments to ``exp(h·s + ½ s·J·s)``. It is an
    approximation: where `IsingModel` is affordable, it is more accurate.

    Parameters
    ----------
    estimator : fitted estimator
        `CoxModel`, `DichotomizedGaussian`, `VariationalCox` or `OptimalCox`, perhaps inside a
        pipeline.
    method : {"samples", "optimal", "variational"}, default="samples"
        "samples" maximises the pseudolikelihood of the model's draws. The other two take its
        Gaussian for the Ising latent field, and solve ``mu = h + L m`` and ``Sigma = L + L C L``
        in closed form: "optimal" with the model's own C, and "variational" as the exact inverse
        of `VariationalCox`. On a fit to data, both overstate the couplings, and warn if by much.
    n_samples : int, default=100_000
        Draws for "samples". They add an error of about ``1 / sqrt(n_samples)`` to each coupling,
        and more for rarely active units.
    random_state : int, Generator or RandomState, default=None
        Seeds those draws.
    n_jobs : int, default=None
        Workers for joblib.

    Returns
    -------
    h : ndarray of shape (n_units,)
        Fields on the ±1 spins.
    J : ndarray of shape (n_units, n_units)
        Symmetric couplings, with a zero diagonal.

    Examples
    --------
    >>> from skising import VariationalCox
    >>> from skising.latent import latent_to_ising
    >>> cox = VariationalCox().fit_params([0.2, 0.1], [[0.0, 0.3], [0.3, 0.0]])
    >>> h, J = latent_to_ising(cox, method="variational")
    >>> h.round(6), J[0].round(6)
    (array([0.2, 0.1]), array([0. , 0.3]))
    """
    model, seed = fitted_model(estimator)[0], draw_seed(random_state)
    check_option(method, "method", _METHODS)
    n_samples = check_integer(n_samples, "n_samples", at_least=2)
    distribution = model._distribution
    if not isinstance(distribution, LatentGaussianDistribution):
        raise TypeError(
            f"This {type(model).__name__} has no Gaussian latent field. Pass CoxModel, "
            "DichotomizedGaussian, VariationalCox or OptimalCox."
        )
    if method == "samples":
        ising = IsingModel(method="pseudolikelihood", random_state=seed, n_jobs=n_jobs)
        ising.fit(model.sample(n_samples, derive_seed(seed, "rows")))
        return ising.h_, ising.J_
    with single_threaded_blas():
        return _closed_form(distribution, method)


def _closed_form(
    distribution: LatentGaussianDistribution, method: str
) -> tuple[FloatArray, FloatArray]:
    field = LatentParams(distribution.mean, distribution.covariance)
    if isinstance(distribution, DichotomizedDistribution):
        field = dichotomized_to_cox(*field)
    spins = CoxDistribution(*field).moments()
    h, L = invert_optimal(field, spins) if method == "optimal" else invert_variational(field)
    J = without_diagonal(L)
    if (error := forward_error(h, J, spins.covariance)) > _LARGE_ERROR:
        size = f"about {error:.0%}" if error < 1 else "100% or more"
        warn(
            ApproximationWarning(
                f"The correlations of this Ising model differ from those of the Gaussian model by "
                f"{size}, according to adaptive TAP: no Ising latent field is near that Gaussian. "
                "Use method='samples', or IsingModel().fit_moments(*estimator.moments_)."
            )
        )
    return h, J
