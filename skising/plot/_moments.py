"""A model's moments against the data's."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator

from skising._estimators.wrappers import fitted_model
from skising._options import check_integer, check_option
from skising._values import Data, FloatArray, Moments, RandomState
from skising.metrics import Estimates, triplet_correlations
from skising.metrics._ensemble import data_ensemble, read_patterns
from skising.metrics._moments import observed_moments
from skising.plot._base import Display, add_legend, draw_identity, model_name, next_style, scatter

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_QUANTITIES = {
    "covariance": "pair covariance (±1 spins)",
    "coactivation": "coactivation (probability a bin)",
    "rates": "rate (probability a bin)",
}


@dataclass(eq=False)
class MomentsDisplay(Display):
    """A model's moments against the data's, with one point for each unit or pair.

    Parameters
    ----------
    data_values : ndarray of shape (n_points,)
        The data's moments.
    model_values : ndarray of shape (n_points,)
        The model's.
    kind : {"covariance", "coactivation", "rates"}, default="covariance"
        What the values are.
    name : str, default="Model"
        The label in the legend.

    Attributes
    ----------
    scatter_ : matplotlib PathCollection
        The points.
    line_ : matplotlib Line2D
        The line of equality.
    ax_, figure_ : matplotlib Axes and Figure
        Where they are drawn.

    Examples
    --------
    >>> from skising import IsingModel
    >>> from skising.datasets import make_spike_trains
    >>> from skising.plot import MomentsDisplay
    >>> X = make_spike_trains(10).data
    >>> MomentsDisplay.from_estimator(IsingModel().fit(X), X).model_values.shape
    (45,)
    """

    data_values: FloatArray
    model_values: FloatArray
    _: KW_ONLY
    kind: str = "covariance"
    name: str = "Model"

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: Data,
        *,
        kind: str = "covariance",
        sample_weight: ArrayLike | None = None,
        name: str | None = None,
        ax: Axes | None = None,
    ) -> Self:
        """Draw an estimator's `distribution_moments` against those of `X`.

        Parameters
        ----------
        estimator : fitted estimator
            The model.
        X : array-like, sparse matrix or data frame of shape (n_rows, n_units)
            The data.
        kind : {"covariance", "coactivation", "rates"}, default="covariance"
            ``Cov(s_i, s_j)``, ``P(x_i = x_j = 1)`` or ``P(x_i = 1)``.
        sample_weight : array-like of shape (n_rows,), default=None
            Frequencies of the rows.
        name : str, default=None
            The label in the legend; by default, the model's class.
        ax : matplotlib Axes, default=None
            Where to draw. Several models can share one.

        Returns
        -------
        MomentsDisplay
            The display, drawn.
        """
        check_option(kind, "kind", _QUANTITIES)
        model, X = fitted_model(estimator, X)
        data = _values(observed_moments(read_patterns(model, X, sample_weight)), kind)
        predicted = _values(model.distribution_moments(), kind)
        return cls(data, predicted, kind=kind, name=model_name(model, name)).plot(ax)

    def _draw(self, ax: Axes) -> None:
        quantity = _QUANTITIES[check_option(self.kind, "kind", _QUANTITIES)]
        style = next_style(ax)
        self.scatter_ = scatter(ax, self.data_values, self.model_values, label=self.name, **style)
        self.line_ = draw_identity(ax)
        ax.set(xlabel=f"Data: {quantity}", ylabel=f"Model: {quantity}")
        ax.locator_params(nbins=4)
        add_legend(ax, loc="upper left")


@dataclass(eq=False)
class TripletDisplay(Display):
    """A model's connected triplet correlations against the data's, with one point a triplet.

    A pairwise model is not fitted to them, so they test it. A cross in the corner spans the
    root-mean-square standard error of a point, either way, for independent rows.

    Parameters
    ----------
    data_correlations : Estimates
        From `skising.metrics.triplet_correlations`, for the data.
    model_correlations : Estimates
        The same for the model.
    triplets : ndarray of shape (n_triplets, 3), default=None
        The positions of the units behind each point.
    name : str, default="Model"
        The label in the legend.

    Attributes
    ----------
    scatter_ : matplotlib PathCollection
        The points.
    line_ : matplotlib Line2D
        The line of equality.
    errorbar_ : matplotlib ErrorbarContainer
        The cross.
    ax_, figure_ : matplotlib Axes and Figure
        Where they are drawn.

    Examples
    --------
    >>> from skising import IsingModel
    >>> from skising.datasets import make_spike_trains
    >>> from skising.plot import TripletDisplay
    >>> X = make_spike_trains(10).data
    >>> TripletDisplay.from_estimator(IsingModel().fit(X), X).triplets.shape
    (120, 3)
    """

    data_correlations: Estimates
    model_correlations: Estimates
    _: KW_ONLY
    triplets: NDArray[np.intp] | None = None
    name: str = "Model"

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: Data,
        *,
        max_triplets: int = 5000,
        n_samples: int = 100_000,
        random_state: RandomState = None,
        sample_weight: ArrayLike | None = None,
        name: str | None = None,
        ax: Axes | None = None,
    ) -> Self:
        """Draw an estimator's triplet correlations against those of `X`.

        Parameters
        ----------
        estimator : fitted estimator
            The model, of at least 3 units.
        X : array-like, sparse matrix or data frame of shape (n_rows, n_units)
            The data.
        max_triplets : int, default=5000
            How many triplets to draw at most. If there are more, the choice is arbitrary but
            fixed, so that all models show the same ones.
        n_samples : int, default=100_000
            Draws from a model that is too large to enumerate.
        random_state : int, Generator or RandomState, default=None
            Seeds those draws.
        sample_weight : array-like of shape (n_rows,), default=None
            Frequencies of the rows.
        name : str, default=None
            The label in the legend; by default, the model's class.
        ax : matplotlib Axes, default=None
            Where to draw. Several models can share one.

        Returns
        -------
        TripletDisplay
            The display, drawn.
        """
        max_triplets = check_integer(max_triplets, "max_triplets", at_least=1)
        model, X = fitted_model(estimator, X)
        triplets = _some_triplets(model.n_features_in_, max_triplets)
        complete = data_ensemble(read_patterns(model, X, sample_weight))
        assert complete.n_samples is not None
        rows, counts = complete.patterns.rows(slice(None)), complete.weights * complete.n_samples
        data = triplet_correlations(rows, triplets=triplets, sample_weight=counts)
        predicted = triplet_correlations(
            model, triplets=triplets, n_samples=n_samples, random_state=random_state
        )
        return cls(data, predicted, triplets=triplets, name=model_name(model, name)).plot(ax)

    def _draw(self, ax: Axes) -> None:
        (data, data_stderr), (model, model_stderr) = self.data_correlations, self.model_correlations
        style = next_style(ax)
        self.scatter_ = scatter(ax, data, model, label=self.name, **style)
        across, up = np.sqrt(np.mean(np.square([data_stderr, model_stderr]), axis=1))
        low, high = min(data.min(), model.min()), max(data.max(), model.max())
        self.errorbar_ = ax.errorbar(
            high - across, low + up, up, across, color=style["color"], linewidth=1, capsize=2
        )
        if len(ax.containers) == 1:
            corner, offset = (high, low + 2 * up), (0, 5)
            ax.annotate(
                "± standard error",
                corner,
                offset,
                textcoords="offset points",
                ha="right",
                size="x-small",
            )
        self.line_ = draw_identity(ax)
        quantity = "triplet correlation (±1 spins)"
        ax.set(xlabel=f"Data: {quantity}", ylabel=f"Model: {quantity}")
        ax.locator_params(nbins=4)
        add_legend(ax, loc="upper left")


def _some_triplets(n_units: int, limit: int) -> NDArray[np.intp]:
    """All triplets, or a uniform sample of them that is found without listing them all."""
    if n_units < 3:
        raise ValueError(f"Triplet correlations need at least 3 units; the model has {n_units}.")
    total = math.comb(n_units, 3)
    ranks = np.random.default_rng(0).choice(total, min(limit, total), replace=False)
    # In the combinatorial number system, i < j < k has the rank C(i, 1) + C(j, 2) + C(k, 3).
    triplets = np.empty((len(ranks), 3), np.intp)
    for place in (2, 1, 0):
        starts = np.array([math.comb(unit, place + 1) for unit in range(n_units)])
        triplets[:, place] = np.searchsorted(starts, ranks, side="right") - 1
        ranks -= starts[triplets[:, place]]
    return np.unique(triplets, axis=0)


def _values(moments: Moments, kind: str) -> FloatArray:
    values: FloatArray = getattr(moments, kind)
    return values if values.ndim == 1 else values[np.triu_indices(len(values), 1)]
