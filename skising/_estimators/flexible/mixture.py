"""Latent classes: each row comes from one of several independent models."""

from dataclasses import field
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import issparse

from skising import _schema as schema
from skising._data.patterns import Observations, Patterns, row_slices
from skising._distributions.flexible.mixture import Mixture
from skising._estimators.base import GroupedModel, ImputeMixin
from skising._estimators.core import with_parameters
from skising._options import check_flag, check_integer, check_number, count_or_auto, number_or_auto
from skising._solvers.flexible.holdout import hold_out
from skising._solvers.flexible.mixture import fit_mixture
from skising._values import FloatArray, RandomState, Rows
from skising._warnings import warn
from skising.exceptions import ConvergenceWarning


def _check_weights(mixture: Mixture) -> None:
    if not (mixture.weights > 0).all() or abs(mixture.weights.sum() - 1) > 1e-9:
        raise ValueError("weights must be positive, and sum to 1.")


@with_parameters
class BernoulliMixture(ImputeMixin, GroupedModel):
    """A mixture of independent models, also known as latent class analysis.

    ``P(x) = Σ_k w_k Π_i r_ki^x_i (1 - r_ki)^(1 - x_i)`` for 0/1 rows. Scores, samples and moments
    are exact. The fit is by EM, and grows from one component by splitting those that gain most.

    Parameters
    ----------
    n_components : "auto" or int, default="auto"
        "auto" adds components while held-out rows score better, up to 1,024.
    alpha : "auto" or float, default="auto"
        Each component's rates are shrunk as if it had this many more rows at the overall rates.
        "auto" chooses it on held-out rows.
    tol : float, default=1e-3
        EM stops when a step gains less than this many nats a parameter, summed over the rows.
    max_iter : int, default=1000
        The most steps of EM, once all the components are there.
    <BINARIZE>
    <MISSING>
    random_state : int, Generator or RandomState, default=None
        Seeds the held-out rows and the splits. EM finds a local maximum, which depends on it.
    n_jobs : int, default=None
        How many parts of the data are worked on at once. It does not change the result.
    verbose : int, default=0
        If positive, the held-out score of each size is printed to standard error.

    Attributes
    ----------
    n_components_ : int
        The number of components.
    weights_ : ndarray of shape (n_components,)
        Their probabilities, largest first.
    rates_ : ndarray of shape (n_components, n_units)
        The probability that each unit is active, in each component.
    alpha_ : float
        The shrinkage that was used.
    converged_ : bool
        Whether EM met `tol`.
    n_iter_ : int
        The steps of EM with all the components and all the rows.
    <UNITS>

    Examples
    --------
    >>> import numpy as np
    >>> from skising import BernoulliMixture
    >>> rates = np.repeat([0.1, 0.8], [700, 300])[:, None]
    >>> X = np.random.default_rng(0).random((1000, 20)) < rates
    >>> model = BernoulliMixture(random_state=0).fit(X)
    >>> model.weights_.round(2), model.predict(X[[0, -1]])
    (array([0.7, 0.3]), array([0, 1]))
    """

    _distribution: Mixture = field(init=False)
    _stored: ClassVar[schema.State] = {
        **schema.distribution(
            mixture=schema.Record(
                Mixture,
                _check_weights,
                weights=schema.Array(("components",)),
                logits=schema.Array(("components", "units")),
            )
        ),
        "n_components_": schema.Size("components"),
        "weights_": schema.Array(("components",)),
        "rates_": schema.Array(("components", "units")),
        "alpha_": schema.above(0),
    }

    n_components: int | str = field(default="auto", kw_only=False)
    alpha: float | str = "auto"
    tol: float = 1e-3
    max_iter: int = 1000
    binarize: float | str = "auto"
    missing: str = "error"
    random_state: RandomState = None
    n_jobs: int | None = None
    verbose: int = 0

    def predict_proba(self, X: ArrayLike) -> FloatArray:
        """Return the posterior probability of each component.

        Parameters
        ----------
        X : array-like or data frame of shape (n_samples, n_units)
            Patterns, coded as in the fit, as 0/1 or as ±1.

        Returns
        -------
        ndarray of shape (n_samples, n_components)
            Each row sums to 1.
        """
        # scikit-learn's checks require this method, given sparse rows, to be a classifier's.
        if issparse(X):
            raise ValueError("predict_proba takes no sparse matrix. Pass X.toarray().")
        return self._map_rows(X, lambda rows: self._distribution.posteriors(rows))

    def predict(self, X: ArrayLike) -> NDArray[np.intp]:
        """Return the most probable component of each row.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_samples, n_units)
            Patterns, coded as in the fit, as 0/1 or as ±1.

        Returns
        -------
        ndarray of shape (n_samples,)
            Indices into `weights_`.
        """

        def best(rows: Rows) -> FloatArray:
            parts = row_slices(len(rows), self.n_components_)
            return np.hstack([self._distribution.posteriors(rows[p]).argmax(axis=1) for p in parts])

        return np.asarray(self._map_rows(X, best), np.intp)

    def _fit_rows(self, data: Observations) -> None:
        self._fit_patterns(data.patterns, data)

    def _fit_patterns(self, patterns: Patterns, data: Observations | None = None) -> None:
        size = count_or_auto(self.n_components, "n_components", at_least=1, at_most=2**14)
        alpha = number_or_auto(self.alpha, "alpha", above=0)
        fit = fit_mixture(
            patterns,
            None if size and alpha else hold_out(data or patterns, self._seed),
            n_components=size,
            alpha=alpha,
            tol=check_number(self.tol, "tol", at_least=0),
            max_iter=check_integer(self.max_iter, "max_iter", at_least=1, at_most=10**9),
            seed=self._seed,
            n_jobs=self.n_jobs,
            verbose=check_flag(self.verbose, "verbose"),
        )
        self._distribution, self.alpha_, self.n_iter_, self.converged_ = fit
        self.weights_, self.rates_ = fit.distribution.weights.copy(), fit.distribution.rates.copy()
        self.n_components_ = len(self.weights_)
        if not fit.converged:
            warn(
                ConvergenceWarning(
                    f"EM was still gaining after {fit.n_iter} steps. The model's scores are exact, "
                    "but a larger max_iter would fit the data better."
                )
            )
