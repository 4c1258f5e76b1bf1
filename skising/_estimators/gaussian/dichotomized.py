"""The dichotomized Gaussian: a multivariate probit model."""

from functools import partial
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from skising import _schema as schema
from skising._data.patterns import Patterns, Statistics
from skising._distributions.gaussian.dichotomized import DichotomizedDistribution
from skising._distributions.gaussian.factor import FactorDistribution
from skising._distributions.gaussian.latent_pairs import correlation_matrix
from skising._distributions.gaussian.stored import COMPONENTS, DICHOTOMIZED, FACTOR
from skising._estimators.base import ImputeMixin
from skising._estimators.core import with_parameters
from skising._estimators.gaussian.latent_gaussian import LatentGaussianModel
from skising._options import check_integer
from skising._runtime.seeds import derive_seed
from skising._solvers.moment_matching.dichotomized import (
    NEVER_SEEN,
    fit_dichotomized,
    fit_pairwise,
    targets_with_missing,
)
from skising._solvers.moment_matching.factors import (
    FactorFit,
    fit_factors,
    nearest_factors,
    principal_rotation,
)
from skising._solvers.moment_matching.latent_moments import PairTargets
from skising._values import FloatArray, LatentParams, RandomState
from skising._warnings import abridged, warn
from skising.exceptions import ApproximationWarning, ConvergenceWarning, DataWarning

_NOTABLE_SHIFT = 1e-3


@with_parameters
class DichotomizedGaussian(ImputeMixin, LatentGaussianModel):
    """Spins that are the signs of a Gaussian field: ``s = sign(r)`` with ``r ~ N(mu, Sigma)``.

    A fit matches the data's rates and pairwise covariances, with unit variances in `Sigma`. Where
    no Gaussian does, it takes a nearby one, weighting each pair by its precision.

    Parameters
    ----------
    n_components : int, default=None
        With a number, `Sigma` is that many shared factors plus a diagonal, and a fit maximises the
        pairs' summed likelihood. Scores then cost in proportion to the units, not to their cube.
    <BINARIZE>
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
    components_ : ndarray of shape (n_components, n_units)
        Each unit's loading on each factor, with orthogonal rows, the longest first. Off its
        diagonal, `Sigma` is ``components_.T @ components_``. Only with `n_components`.
    tetrachoric_ : ndarray of shape (n_units, n_units)
        Each pair's own latent correlation, before any repair. It is ±1 for a pair whose
        two-by-two table has an empty cell; the model gives that cell half an observation.
    repair_ : named tuple
        `least_eigenvalue` of the pairwise correlations, below 0 if they needed repair; the largest
        `covariance_shift` of two spins; and `z`, the root mean square shift of the coactivations
        in sampling errors. Absent after `fit_params`, and with `n_components`.
    converged_ : bool
        Whether the repair, or the fit of the factors, met its tolerance.
    n_iter_ : int
        Its iterations, or 1 if there was none.
    <UNITS>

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
        **schema.distribution(dichotomized=DICHOTOMIZED, factor=FACTOR),
        "components_": schema.Field(COMPONENTS, optional=True),
        "tetrachoric_": schema.REPORTED_MATRIX,
    }

    n_components: int | None = None
    binarize: float | str = "auto"
    missing: str = "error"
    random_state: RandomState = None
    n_jobs: int | None = None

    def transform(self, X: ArrayLike) -> FloatArray:
        """Return the posterior mean of the latent field, or of its factors, given each row.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_samples, n_units)
            Patterns, coded as in the fit, as 0/1 or as ±1.

        Returns
        -------
        ndarray of shape (n_samples, n_units) or (n_samples, n_components)
            ``E[r | s]``; with `n_components`, the same for the standard normal factors.
        """
        distribution = getattr(self, "_distribution", None)
        if isinstance(distribution, FactorDistribution):
            return self._map_rows(X, partial(distribution.posterior_factors, n_jobs=self._n_jobs))
        return self._map_rows(X, self._posterior_mean)

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> NDArray[np.object_]:
        """Return the names of the columns of `transform`.

        Parameters
        ----------
        input_features : array-like of str, default=None
            The units' names, which must be those of the fit if it had any.

        Returns
        -------
        ndarray of str objects
            The units' names; with `n_components`, "dichotomizedgaussian0" and so on.
        """
        names = super().get_feature_names_out(input_features)
        if hasattr(self, "components_"):
            names = [f"{type(self).__name__.lower()}{k}" for k in range(len(self.components_))]
        return np.asarray(names, dtype=object)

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
        if (n_components := self._checked_components()) is None:
            (mean, *_, self.tetrachoric_), latent = fit_dichotomized(targets)
            self._report(latent)
            self._hold(LatentParams(mean, latent.correlation))
        else:
            mean, *_, self.tetrachoric_ = fit_pairwise(targets)
            self._hold_factors(mean, np.ones(len(mean)), fit_factors(targets, n_components))

    def _fit_latent(self, latent: LatentParams) -> None:
        self.tetrachoric_ = correlation_matrix(latent.covariance)
        if (n_components := self._checked_components()) is None:
            self._hold(latent)
            return
        fit = nearest_factors(self.tetrachoric_, n_components)
        self._hold_factors(latent.mean, np.sqrt(np.maximum(np.diag(latent.covariance), 0)), fit)
        if (shift := np.abs(fit.correlation - self.tetrachoric_).max()) > _NOTABLE_SHIFT:
            warn(
                ApproximationWarning(
                    f"The nearest covariance with n_components={n_components} was taken, which "
                    f"moved a correlation by {shift:.2g}. Raise n_components, or set it to None."
                )
            )

    def _hold_factors(self, mean: FloatArray, deviations: FloatArray, fit: FactorFit) -> None:
        self.latent_params_ = LatentParams(mean, fit.correlation * np.outer(deviations, deviations))
        self.components_ = principal_rotation(fit.components.T * deviations[:, None]).T.copy()
        self._distribution = FactorDistribution(
            *self.latent_params_, derive_seed(self._seed, "scores"), components=self.components_
        )
        self.converged_, self.n_iter_ = fit.converged, fit.n_iter
        if not fit.converged:
            warn(
                ConvergenceWarning(
                    f"The fit of the factors stopped after {fit.n_iter} iterations. The model is "
                    "valid, but a closer one may exist. Lower n_components."
                )
            )

    def _checked_components(self) -> int | None:
        if self.n_components is None:
            return None
        n_components = check_integer(self.n_components, "n_components", at_least=1)
        if n_components > self.n_features_in_:
            raise ValueError(
                f"n_components={n_components} must be at most the number of units, "
                f"n_features={self.n_features_in_}."
            )
        return n_components

    def _check_stored(self) -> None:
        if hasattr(self, "components_") != isinstance(self._distribution, FactorDistribution):
            raise ValueError("components_ and the factor family of distributions go together.")

    def _warn_about_unseen_pairs(self, targets: PairTargets) -> None:
        names, pairs = self._unit_names, np.transpose(targets.pairs)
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
