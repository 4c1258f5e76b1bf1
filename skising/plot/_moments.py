"""A model's moments against the data's."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from skising._estimators.wrappers import fitted_model
from skising._options import check_option
from skising._values import FloatArray, Moments
from skising.metrics._ensemble import read_patterns
from skising.metrics._moments import observed_moments
from skising.plot._base import Display, add_legend, draw_identity, model_name, next_style, scatter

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
        estimator: Any,
        X: Any,
        *,
        kind: str = "covariance",
        sample_weight: ArrayLike | None = None,
        name: str | None = None,
        ax: Any = None,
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

    def _draw(self, ax: Any) -> None:
        quantity = _QUANTITIES[check_option(self.kind, "kind", _QUANTITIES)]
        style = next_style(ax)
        self.scatter_ = scatter(ax, self.data_values, self.model_values, label=self.name, **style)
        self.line_ = draw_identity(ax)
        ax.set(xlabel=f"Data: {quantity}", ylabel=f"Model: {quantity}")
        ax.locator_params(nbins=5)
        add_legend(ax, loc="upper left")


def _values(moments: Moments, kind: str) -> FloatArray:
    values: FloatArray = getattr(moments, kind)
    return values if values.ndim == 1 else values[np.triu_indices(len(values), 1)]
