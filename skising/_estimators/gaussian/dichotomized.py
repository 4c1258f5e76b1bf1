"""The dichotomized Gaussian: a multivariate probit model."""

from typing import ClassVar

import numpy as np

from skising import _schema as schema
from skising._data.patterns import Patterns, Statistics
from skising._distributions.gaussian.dichotomized import DichotomizedDistribution
from skising._distributions.gaussian.latent_pairs import correlation_matrix
from skising._distributions.gaussian.stored import DICHOTOMIZED
from skising._estimators.base import ImputeMixin
from skising._estimators.gaussian.latent_gaussian import LatentGaussianModel
from skising._solvers.moment_matching.dichotomized import (
    NEVER_SEEN,
    fit_dichotomized,
    targets_with_missing,
)
from skising._solvers.moment_matching.latent_moments import PairTargets
from skising._values import LatentParams, RandomState
from skising._warnings import abridged, warn
from skising.exceptions import DataWarning


class DichotomizedGaussian(ImputeMixin, LatentGaussianModel):
    """Spins that are the signs of a Gaussian field: ``s = sign(r)`` with ``r ~ N(mu, Sigma)``.

    A fit matches the data's rates and pairwise covariances, with unit variances in `Sigma`. Where
    no Gaussian does, it takes a nearby one, weighting each pair by its precision.

    Parameters
    ----------
    binarize : "auto" or float, default="auto"
        "auto" takes 0/1, ±1 and booleans as they are, and warns about anything else. With a
        number, values above it are active.
    missing : {"error", "marginalize"}, default="error"
        Whether NaN is refused, or each row is scored by its observed entries. Each pair is then
        fitted to the rows that show both units, which assumes that gaps fall at random.
    random_state : int, Generator or RandomState, default=None
        Seeds the Monte Carlo integrals of scores, `transform` and `impute`. The fit is
        deterministic.
    n_jobs : int, default=None
        The number of workers that score and sample; -1 uses every core.

    Attributes
    ----------
    latent_params_ : LatentParams
        ``(mu, Sigma)``.
    tetrachoric_ : ndarray of shape (n_units, n_units)
        Each pair's own latent correlation, before any repair. It is ±1 for a pair whose
        two-by-two table has an empty cell; the model gives that cell half an observation.
    repair_ : named tuple
        `least_eigenvalue` of the pairwise correlations, below 0 if they needed repair; the largest
        `covariance_shift` of two spins; and `z`, the root mean square shift of the coactivations
        in sampling errors. Absent after `fit_params`.
    converged_ : bool
        Whether the repair met its tolerance.
    n_iter_ : int
        The repair's iterations, or 1 if there was none.
    n_features_in_ : int
        The number of units.
    feature_names_in_ : ndarray of shape (n_units,)
        The units' names, if the data had any.

    See Also
    --------
    CoxModel : The same field with a soft threshold.

    Examples
    --------
    >>> from skising import DichotomizedGaussian
    >>> X = [[0, 0], [0, 0], [1, 1], [1, 1], [0, 1], [1, 0]]
    >>> model = DichotomizedGaussian(random_state=0).fit(X)
    >>> model.tetrachoric_.round(3)
    array([[1. , 0.5],
           [0.5, 1. ]])
    >>> model.score_samples([[1, 1], [0, 1]]).round(3)
    array([-1.099, -1.792])
    """

    _family = DichotomizedDistribution
    _stored: ClassVar[schema.State] = {
        **schema.distribution(dichotomized=DICHOTOMIZED),
        "tetrachoric_": schema.REPORTED_MATRIX,
    }

    def __init__(
        self,
        *,
        binarize: float | str = "auto",
        missing: str = "error",
        random_state: RandomState = None,
        n_jobs: int | None = None,
    ) -> None:
        self.binarize = binarize
        self.missing = missing
        self.random_state = random_state
        self.n_jobs = n_jobs

    def _fit_patterns(self, patterns: Patterns) -> None:
        if not patterns.has_missing:
            self._fit_statistics(patterns.statistics)
            return
        targets = targets_with_missing(patterns)
        self._warn_about_unseen_pairs(targets)
        self._match(targets)

    def _fit_statistics(self, statistics: Statistics) -> None:
        self._match(PairTargets.from_statistics(statistics))

    def _match(self, targets: PairTargets) -> None:
        fit = fit_dichotomized(targets)
        self._report(fit.latent)
        self._hold(LatentParams(fit.mean, fit.latent.correlation))
        self.tetrachoric_ = fit.tetrachoric

    def _hold(self, latent: LatentParams) -> None:
        super()._hold(latent)
        self.tetrachoric_ = correlation_matrix(latent.covariance)

    def _warn_about_unseen_pairs(self, targets: PairTargets) -> None:
        names = getattr(self, "feature_names_in_", range(self.n_features_in_))
        pairs = np.transpose(targets.pairs)
        is_unseen = targets.counts <= NEVER_SEEN
        # A unit that is never observed at all has had its own warning.
        has_partner = np.isin(pairs, pairs[~is_unseen]).all(axis=1) | is_unseen.all()
        unseen = [f"({names[i]}, {names[j]})" for i, j in pairs[is_unseen & has_partner]]
        if unseen:
            warn(
                DataWarning(
                    f"Pairs never observed together: {abridged(unseen)}. The data are silent on "
                    "their correlation, which is 0 unless the other pairs demand otherwise."
                )
            )
