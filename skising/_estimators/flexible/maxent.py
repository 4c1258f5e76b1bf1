"""Maximum entropy on features of higher order than pairs."""

import math
import numbers
from collections.abc import Iterable, Sequence
from dataclasses import field
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin

from skising import _schema as schema
from skising._data.patterns import Patterns
from skising._distributions.flexible.maxent import MaxEnt
from skising._distributions.flexible.sums import MAX_LISTED_UNITS
from skising._distributions.flexible.thresholds import Features
from skising._distributions.ising.monte_carlo.search import far_apart
from skising._estimators.base import BaseBinaryModel, PartitionMixin
from skising._estimators.core import with_parameters
from skising._options import (
    check_flag,
    check_integer,
    check_method,
    check_option,
    count_or_auto,
    number_or_auto,
)
from skising._runtime.seeds import generator
from skising._solvers.flexible.features import commonest_tuples, conjunctions, random_projections
from skising._solvers.flexible.maxent import ThresholdFamily, fit_exactly
from skising._solvers.likelihood.monte_carlo.ascent import MAX_ITER, TOL, ascend
from skising._values import FloatArray, RandomState
from skising._warnings import warn
from skising.exceptions import ConvergenceWarning

_MAX_FEATURES = 8000
"""The fit factorises their covariance matrix."""
_AUTO_EXACT_UNITS = 16


def _check_length(model: MaxEnt) -> None:
    if len(model.coefficients) != len(model.features):
        raise ValueError(f"coefficients must have length {len(model.features)}.")


@with_parameters
class MaxEntModel(
    PartitionMixin, ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseBinaryModel
):
    """The distribution of maximum entropy that has the data's rates and its features' means.

    ``P(x) ∝ exp(intercept_·x + coef_·f(x))`` for 0/1 rows, where each feature is 0 or 1:
    ``f(x) = projections_ @ x > thresholds_``. Scores are exact up to 20 units, and beyond carry
    the Monte Carlo error of log Z.

    Parameters
    ----------
    features : {"random_projections", "triplets"} or list of tuples, default="random_projections"
        A random projection weighs five random units. "triplets" are all the pairs and triplets
        of units. A tuple of column numbers or names is 1 where all its units are active.
    n_features : int, default=None
        The number of projections, by default 20 a unit up to 4,000. With "triplets", only this
        many are kept: those that are most often active together. At most 8,000.
    alpha : "auto" or float, default="auto"
        The objective adds ``½ alpha Σ coef_²`` to the mean negative log-likelihood. "auto" is
        1 / n_samples, a standard normal prior, as in `IsingModel`.
    method : {"auto", "exact", "mcmc"}, default="auto"
        Whether all states are listed, or summed by Monte Carlo. "auto" lists them to fit up to
        16 units, and to score and sample up to 20.
    tol : "auto" or float, default="auto"
        For an exact fit, the largest gradient: 1e-9. For Monte Carlo, the root mean square of
        the gradient in sampling errors of the data: 0.7.
    max_iter : "auto" or int, default="auto"
        The most steps: 100 of Newton's method, or 20,000 stochastic ones.
    <BINARIZE>
    random_state : int, Generator or RandomState, default=None
        Seeds the projections and all Monte Carlo.
    n_jobs : int, default=None
        The workers for Monte Carlo. It does not change the result.
    verbose : int, default=0
        If positive, progress is printed to standard error.

    Attributes
    ----------
    intercept_ : ndarray of shape (n_units,)
        The fields on the 0/1 units.
    coef_ : ndarray of shape (n_features,)
        The features' weights. That of a pair is 4 times its coupling between spins.
    projections_ : ndarray of shape (n_features, n_units)
        Each feature's weights on the units. A tuple's are 1 on its units.
    thresholds_ : ndarray of shape (n_features,)
        The sum above which each feature is 1.
    converged_ : bool
        Whether the fit met `tol`.
    n_iter_ : int
        The number of steps.
    <UNITS>

    References
    ----------
    Maoz, Tkačik, Esteki, Kiani and Schneidman (2020), Learning probabilistic neural
    representations with randomly connected circuits.

    Examples
    --------
    The third unit is the parity of the others, which no pair shows.

    >>> import numpy as np
    >>> from skising import MaxEntModel
    >>> X = np.repeat([[0, 0, 0], [0, 1, 1], [1, 0, 1], [1, 1, 0]], 5000, axis=0)
    >>> model = MaxEntModel("triplets").fit(X)
    >>> np.exp(model.score_samples([[0, 1, 1], [1, 1, 1]])).round(2)
    array([0.25, 0.  ])
    """

    _distribution: MaxEnt = field(init=False)
    _stored: ClassVar[schema.State] = {
        **schema.distribution(
            maxent=schema.Record(
                MaxEnt,
                _check_length,
                features=schema.Record(
                    Features,
                    projections=schema.Array(("features", "units"), np.float32),
                    thresholds=schema.Array(("features",), np.float32),
                ),
                coefficients=schema.Array((None,)),
                seed=schema.COUNT,
                method=schema.METHOD,
                landmarks=schema.LANDMARKS,
            )
        ),
        "intercept_": schema.VECTOR,
        "coef_": schema.Array(("features",)),
    }

    features: str | Sequence[Sequence[int | str]] = field(
        default="random_projections", kw_only=False
    )
    n_features: int | None = None
    alpha: float | str = "auto"
    method: str = "auto"
    tol: float | str = "auto"
    max_iter: int | str = "auto"
    binarize: float | str = "auto"
    random_state: RandomState = None
    n_jobs: int | None = None
    verbose: int = 0

    def transform(self, X: ArrayLike) -> FloatArray:
        """Return the features of each row.

        Parameters
        ----------
        X : array-like, sparse matrix or data frame of shape (n_samples, n_units)
            Patterns, coded as in the fit, as 0/1 or as ±1.

        Returns
        -------
        ndarray of shape (n_samples, n_features)
            0 or 1, in the order of `coef_`.
        """
        return self._map_rows(
            X, lambda rows: (rows @ self.projections_.T > self.thresholds_).astype(float)
        )

    @property
    def projections_(self) -> FloatArray:
        return self._lazy("weights", lambda: self._distribution.features.projections.astype(float))

    @property
    def thresholds_(self) -> FloatArray:
        return self._lazy("levels", lambda: self._distribution.features.thresholds.astype(float))

    @property
    def _n_features_out(self) -> int:
        return len(self.coef_)

    def _fit_patterns(self, patterns: Patterns) -> None:
        method = check_method(self.method, patterns.n_units, MAX_LISTED_UNITS)
        tol = number_or_auto(self.tol, "tol", above=0)
        max_iter = count_or_auto(self.max_iter, "max_iter", at_least=1, at_most=10**9)
        alpha = number_or_auto(self.alpha, "alpha", above=0) or 1 / patterns.total_weight
        verbose, rng = check_flag(self.verbose, "verbose"), generator(self._seed, "features")
        family = ThresholdFamily(patterns, self._features(patterns, rng), alpha, self._seed)
        if method == "exact" or (method == "auto" and patterns.n_units <= _AUTO_EXACT_UNITS):
            tol = tol or 1e-9
            theta, self.converged_, self.n_iter_, history, _ = fit_exactly(
                family, tol=tol, max_iter=max_iter or 100, verbose=verbose
            )
        else:
            tol = tol or TOL
            theta, self.converged_, self.n_iter_, history, _ = ascend(
                family,
                family.start,
                seed=self._seed,
                tol=tol,
                min_iter=1,  # The rates nearly fix the features' means, so z flatters the start.
                max_iter=max_iter or MAX_ITER,
                n_jobs=self.n_jobs,
                verbose=verbose,
            )
        landmarks = far_apart(patterns.rows(slice(None, None, len(patterns) // 2**14 + 1)), 64)
        self._distribution = MaxEnt(family.features, theta, self._seed, method, landmarks)
        self.intercept_, self.coef_ = np.split(theta.copy(), [patterns.n_units])
        if not self.converged_:
            warn(
                ConvergenceWarning(
                    f"After {self.n_iter_} steps the features' means still miss the data's by "
                    f"{history[-1, 1]:.2g}, where tol is {tol:.2g}. Raise max_iter or alpha, or "
                    "use fewer features."
                )
            )

    def _features(self, patterns: Patterns, rng: np.random.Generator) -> Features:
        n_units, size = patterns.n_units, self.n_features
        if size is not None:
            size = check_integer(size, "n_features", at_least=1, at_most=_MAX_FEATURES)
        if not isinstance(self.features, str):
            if size is not None:
                raise ValueError("n_features must be None where features lists the tuples.")
            return conjunctions(_check_tuples(self.features, list(self._unit_names)), n_units)
        if (
            check_option(self.features, "features", ("random_projections", "triplets"))
            != "triplets"
        ):
            return random_projections(patterns, size or min(20 * n_units, 4000, 2**n_units), rng)
        n_tuples = math.comb(n_units, 2) + math.comb(n_units, 3)
        if size is None and n_tuples > _MAX_FEATURES:
            raise ValueError(
                f"{n_units} units have {n_tuples:,} pairs and triplets, above the limit of "
                f"{_MAX_FEATURES:,}. Set n_features, which keeps the commonest."
            )
        return conjunctions(commonest_tuples(patterns, size or n_tuples), n_units)


def _check_tuples(features: object, names: list[object]) -> list[list[int]]:
    if not isinstance(features, Sequence | np.ndarray):
        raise ValueError(f"features must be a name or a list of tuples; got {features!r:.60}.")
    if len(features) > _MAX_FEATURES:
        raise ValueError(
            f"features has {len(features):,} tuples, above the limit of {_MAX_FEATURES:,}. For "
            "all the pairs of many units, use IsingModel."
        )
    columns = {name: k for k, name in enumerate(names)} | {k: k for k in range(len(names))}
    tuples = []
    for item in features:
        units = list(item) if isinstance(item, Iterable) and not isinstance(item, str) else []
        known = {columns.get(u, -1) for u in units if isinstance(u, str | numbers.Integral)} - {-1}
        if not units or len(known) < len(units):
            raise ValueError(
                f"features holds {item!r:.60}. Each must be a tuple of different units, given by "
                f"name or by a number from 0 to {len(names) - 1}."
            )
        tuples.append(sorted(known))
    return tuples
