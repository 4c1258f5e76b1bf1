"""The heat capacity of a model, against temperature."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from skising._estimators.wrappers import fitted_model
from skising._values import FloatArray, RandomState
from skising.metrics import Estimates, heat_capacity
from skising.plot._base import GREY, Display, add_legend, model_name, next_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(eq=False)
class HeatCapacityDisplay(Display):
    """The heat capacity of a model's distribution, heated to ``P(s)^(1/T)``, for each unit.

    The model itself is at T = 1, which a grey line marks. The band spans one Monte Carlo standard
    error either way. A peak near 1 is often read as a sign of criticality, but shared input alone
    also gives one.

    Parameters
    ----------
    temperatures : ndarray of shape (n_temperatures,)
        In rising order.
    capacities : Estimates
        From `skising.metrics.heat_capacity`, at those temperatures.
    n_units : int
        The number of units, by which the capacities are divided.
    name : str, default="Model"
        The label in the legend.

    Attributes
    ----------
    line_ : matplotlib Line2D
        The curve.
    ax_, figure_ : matplotlib Axes and Figure
        Where it is drawn.

    Examples
    --------
    >>> from skising import IsingModel
    >>> from skising.datasets import make_spike_trains
    >>> from skising.plot import HeatCapacityDisplay
    >>> display = HeatCapacityDisplay.from_estimator(IsingModel().fit(make_spike_trains(10).data))
    """

    temperatures: FloatArray
    capacities: Estimates
    n_units: int
    _: KW_ONLY
    name: str = "Model"

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        *,
        temperatures: ArrayLike | None = None,
        n_samples: int = 20_000,
        random_state: RandomState = None,
        name: str | None = None,
        ax: Axes | None = None,
    ) -> Self:
        """Draw an estimator's heat capacity.

        Parameters
        ----------
        estimator : fitted estimator
            The model.
        temperatures : array-like, default=None
            Positive temperatures; by default 17, spaced geometrically from 0.5 to 2. A large
            Ising model is sampled at each. Other large models are reliable only near 1, and
            warn elsewhere.
        n_samples : int, default=20_000
            Draws from a model that is too large to enumerate.
        random_state : int, Generator or RandomState, default=None
            Seeds those draws.
        name : str, default=None
            The label in the legend; by default, the model's class.
        ax : matplotlib Axes, default=None
            Where to draw. Several models can share one.

        Returns
        -------
        HeatCapacityDisplay
            The display, drawn.
        """
        model = fitted_model(estimator)[0]
        grid = np.geomspace(0.5, 2, 17) if temperatures is None else np.unique(temperatures)
        capacities = heat_capacity(
            model, temperatures=grid, n_samples=n_samples, random_state=random_state
        )
        return cls(grid, capacities, model.n_features_in_, name=model_name(model, name)).plot(ax)

    def _draw(self, ax: Axes) -> None:
        values, stderr = np.divide(self.capacities, self.n_units)
        if not ax.lines:
            ax.axvline(1, color=GREY, linewidth=1, zorder=0)
        style = next_style(ax)
        (self.line_,) = ax.plot(self.temperatures, values, markersize=3, label=self.name, **style)
        low, high = values - stderr, values + stderr
        ax.fill_between(self.temperatures, low, high, color=style["color"], alpha=0.2, linewidth=0)
        ax.set(xlabel="Temperature T (the model is at 1)", ylabel="Heat capacity for each unit")
        add_legend(ax)
