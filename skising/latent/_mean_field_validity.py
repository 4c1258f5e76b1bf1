"""Whether an Ising model lies in the mean-field domain."""

from dataclasses import dataclass

from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from skising._options import check_number
from skising._runtime.parallel import single_threaded_blas
from skising._solvers.mean_field.error_estimate import domain_evidence
from skising.latent._arguments import ising_params

_USE_COX = "CoxModel().fit_moments(*AdaptiveTAP().fit_params(h, J).moments_) can stand in for it."
_USE_ISING = "Use IsingModel. A CoxModel fitted to its moments or data can still match those."


@dataclass(frozen=True, repr=False)
class DomainVerdict:
    """The answer of `mean_field_domain`, and its evidence. It is true if the model is inside.

    Attributes
    ----------
    inside : bool
        Whether `error` is at most `tolerance`.
    error : float
        The estimated relative error of adaptive TAP's correlations, from 0 to 1. It is
        ``x / (1 + x)``, where x is `pair_error` and `mode_error` added in quadrature.
    tolerance : float
        The largest error that counts as inside.
    pair_error : float
        The relative change in the correlations when pairs are treated as binary, not Gaussian.
        Strong correlations and rarely active units raise it.
    mode_error : float
        The relative change when all stable solutions are mixed, weighted by their free energies.
    n_solutions : int
        The stable solutions found. It is 0, and both changes are infinite, if the paper's starting
        point leads to none.
    """

    inside: bool
    error: float
    tolerance: float
    pair_error: float
    mode_error: float
    n_solutions: int

    def __bool__(self) -> bool:
        return self.inside

    def __repr__(self) -> str:
        heading = f"{'Inside' if self.inside else 'Outside'} the mean-field domain."
        return "\n".join([heading, *self._evidence(), _USE_COX if self.inside else _USE_ISING])

    def _evidence(self) -> list[str]:
        if self.n_solutions == 0:
            return ["  Adaptive TAP reaches no stable solution."]
        rows = {
            "estimated error of adaptive TAP": f"{self.error:.1%} (limit {self.tolerance:.1%})",
            "correction for binary pairs": f"{self.pair_error:.1%}",
            "correction for other modes": f"{self.mode_error:.1%}",
            "stable solutions found": str(self.n_solutions),
        }
        return [f"  {name:<33}{value}" for name, value in rows.items()]


def mean_field_domain(
    h: ArrayLike | BaseEstimator,
    J: ArrayLike | None = None,
    *,
    tolerance: float = 0.2,
    n_jobs: int | None = None,
) -> DomainVerdict:
    """Say whether an Ising model is in the mean-field domain, where a Cox model can stand in.

    The domain is where adaptive TAP predicts the moments well: where the error of its correlation
    matrix, ``‖R - R*‖ / ‖R*‖`` off the diagonal, is at most `tolerance`. Correlations count rarely
    active units as fully as any other. The error is estimated from adaptive TAP's own solutions,
    so nothing is sampled, and the answer is always the same.

    Parameters
    ----------
    h : array-like of shape (n_units,), or fitted estimator
        Fields on the ±1 spins, or an estimator with `h_` and `J_`, perhaps inside a pipeline.
    J : array-like of shape (n_units, n_units), default=None
        Symmetric couplings, unless `h` is an estimator. The diagonal is ignored.
    tolerance : float, default=0.2
        The largest relative error that counts as inside. The default puts the edge near the phase
        transitions of the paper's models.
    n_jobs : int, default=None
        Workers that search for other solutions.

    Returns
    -------
    DomainVerdict
        The verdict and its evidence. A model whose error is near `tolerance` can fall either way.

    Examples
    --------
    >>> import numpy as np
    >>> from skising.datasets import make_couplings
    >>> from skising.latent import mean_field_domain
    >>> mean_field_domain(np.zeros(100), make_couplings(100, random_state=0)).inside
    True
    >>> mean_field_domain(np.zeros(100), make_couplings(100, J0=1.5, random_state=0))
    Outside the mean-field domain...
    """
    fields, couplings = ising_params(h, J)
    tolerance = check_number(tolerance, "tolerance", above=0, at_most=0.9)
    with single_threaded_blas():
        evidence = domain_evidence(fields, couplings, n_jobs)
    return DomainVerdict(
        evidence.error <= tolerance, evidence.error, tolerance, **evidence._asdict()
    )
