"""The course of a fit."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
from sklearn.base import BaseEstimator

from skising._values import FloatArray
from skising.plot._base import Display, add_legend, any_fitted_model, model_name, next_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ANY_CRITERION = "Stopping criterion (bounded by tol)"


@dataclass(eq=False)
class ConvergenceDisplay(Display):
    """A fit's stopping criterion, iteration by iteration.

    Parameters
    ----------
    history : ndarray of shape (n_records, 2)
        Rows of the iteration and the criterion.
    criterion : str, default="Stopping criterion (bounded by tol)"
        The label of the vertical axis.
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
    >>> from skising.plot import ConvergenceDisplay
    >>> display = ConvergenceDisplay.from_estimator(IsingModel().fit(make_spike_trains(10).data))
    """

    history: FloatArray
    _: KW_ONLY
    criterion: str = _ANY_CRITERION
    name: str = "Model"

    @classmethod
    def from_estimator(
        cls, estimator: BaseEstimator, *, name: str | None = None, ax: Axes | None = None
    ) -> Self:
        """Draw an estimator's `history_`, or that of the estimator inside a Cox approximation.

        Parameters
        ----------
        estimator : fitted estimator
            A model that was fitted by iterations, such as `IsingModel`.
        name : str, default=None
            The label in the legend; by default, the model's class. It says so if the fit did
            not converge.
        ax : matplotlib Axes, default=None
            Where to draw. Several models can share one.

        Returns
        -------
        ConvergenceDisplay
            The display, drawn.
        """
        model = any_fitted_model(estimator)
        if not hasattr(model, "history_"):
            model = getattr(model, "estimator_", model)
        if not len(getattr(model, "history_", ())):
            raise ValueError(
                f"This {type(model).__name__} has no history of iterations. IsingModel and "
                "KPairwiseModel keep one when they are fitted to data or moments."
            )
        is_sampled = getattr(model, "method_", None) == "mcmc"
        criterion = "Misfit (root-mean-square z)" if is_sampled else _ANY_CRITERION
        name = model_name(model, name) + ("" if model.converged_ else " (not converged)")
        return cls(model.history_, criterion=criterion, name=name).plot(ax)

    def _draw(self, ax: Axes) -> None:
        iterations, values = np.transpose(self.history)
        (self.line_,) = ax.plot(iterations, values, markersize=4, label=self.name, **next_style(ax))
        if (values > 0).any():
            ax.set_yscale("log")
        ax.set(xlabel="Iteration", ylabel=self.criterion)
        ax.locator_params(axis="x", integer=True)
        add_legend(ax)
