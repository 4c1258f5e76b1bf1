"""The latent field in a plane, against the Gaussian of the same moments."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
from sklearn.base import BaseEstimator

from skising._estimators.base import LatentFieldModel
from skising._estimators.wrappers import fitted_model
from skising._options import check_integer
from skising._runtime.seeds import draw_seed, generator
from skising._values import Data, FloatArray, RandomState
from skising.plot._base import (
    BLACK,
    BLUE,
    VERMILION,
    Display,
    add_legend,
    model_name,
    scatter,
)
from skising.plot._names import PLAIN_TEXT, shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(eq=False)
class LatentFieldDisplay(Display):
    """Draws of the latent field in a plane, with the 2σ ellipse of a Gaussian like them.

    A Cox distribution can stand in for an Ising model where the cloud looks Gaussian.

    Parameters
    ----------
    fields : ndarray of shape (n_samples, 2)
        Draws of the field.
    posterior_means : ndarray of shape (n_rows, 2), default=None
        ``E[r | s]`` for rows of data.
    axis_names : tuple of two str, default=("axis 1", "axis 2")
        What the two coordinates are.
    name : str, default="Model"
        The label in the legend.

    Attributes
    ----------
    scatter_ : matplotlib PathCollection
        The draws.
    line_ : matplotlib Line2D
        The ellipse.
    ax_, figure_ : matplotlib Axes and Figure
        Where they are drawn.

    Examples
    --------
    >>> from skising import IsingModel
    >>> from skising.plot import LatentFieldDisplay
    >>> model = IsingModel().fit_params([0.2, 0.0], [[0.0, 0.9], [0.9, 0.0]])
    >>> display = LatentFieldDisplay.from_estimator(model, units=(0, 1), random_state=0)
    """

    fields: FloatArray
    _: KW_ONLY
    posterior_means: FloatArray | None = None
    axis_names: tuple[str, str] = ("axis 1", "axis 2")
    name: str = "Model"

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: Data | None = None,
        *,
        units: tuple[int | str, int | str] | None = None,
        n_samples: int = 4000,
        random_state: RandomState = None,
        name: str | None = None,
        ax: Axes | None = None,
    ) -> Self:
        """Draw the field behind an estimator's samples.

        Parameters
        ----------
        estimator : fitted estimator
            A model with a latent field, such as `IsingModel`, `CoxModel` or `DichotomizedGaussian`.
        X : array-like, sparse matrix or data frame of shape (n_rows, n_units), default=None
            Data whose posterior means are drawn too, for up to a tenth of `n_samples` rows.
        units : pair of int or str, default=None
            The positions or names of two units. None takes the field's two principal axes.
        n_samples : int, default=4000
            Draws of the field.
        random_state : int, Generator or RandomState, default=None
            Seeds the draws, and the choice of rows.
        name : str, default=None
            The label in the legend; by default, the model's class.
        ax : matplotlib Axes, default=None
            Where to draw.

        Returns
        -------
        LatentFieldDisplay
            The display, drawn.
        """
        model, X = fitted_model(estimator, X)
        if not hasattr(model, "_sample_fields"):
            raise TypeError(f"{type(model).__name__} has no latent field to draw.")
        if model.n_features_in_ < 2:
            raise ValueError("The latent field is drawn in a plane, which needs at least 2 units.")
        n_samples, seed = check_integer(n_samples, "n_samples", at_least=3), draw_seed(random_state)
        fields = model._sample_fields(n_samples, seed)
        plane, axis_names = _principal_plane(fields) if units is None else _unit_plane(model, units)
        means = None if X is None else _posterior_means(model, X, n_samples // 10 + 1, seed) @ plane
        name = model_name(model, name)
        return cls(fields @ plane, posterior_means=means, axis_names=axis_names, name=name).plot(ax)

    def _draw(self, ax: Axes) -> None:
        self.scatter_ = scatter(ax, *self.fields.T, color=BLUE, label=self.name)
        if self.posterior_means is not None:
            label = "Data: posterior means"
            scatter(ax, *self.posterior_means.T, color=VERMILION, marker="^", label=label)
        variances, axes = np.linalg.eigh(np.cov(self.fields.T))
        angles = np.linspace(0, 2 * np.pi, 200)
        circle = np.column_stack([np.cos(angles), np.sin(angles)])
        ellipse = self.fields.mean(axis=0) + 2 * (circle * np.sqrt(np.abs(variances))) @ axes.T
        (self.line_,) = ax.plot(*ellipse.T, color=BLACK, label="Gaussian of equal moments, 2σ")
        ax.set_xlabel(f"Latent field r, {self.axis_names[0]}", **PLAIN_TEXT)
        ax.set_ylabel(f"Latent field r, {self.axis_names[1]}", **PLAIN_TEXT)
        ax.locator_params(nbins=6)
        add_legend(ax)


def _posterior_means(model: LatentFieldModel, X: Data, n_rows: int, seed: int) -> FloatArray:
    patterns, inverse = model._read(X)
    chosen = generator(seed, "rows").choice(inverse, min(n_rows, len(inverse)), replace=False)
    distinct, repeats = np.unique(chosen, return_inverse=True)
    return model._posterior_mean(patterns.rows(distinct))[repeats]


def _principal_plane(fields: FloatArray) -> tuple[FloatArray, tuple[str, str]]:
    plane = np.linalg.eigh(np.cov(fields.T))[1][:, [-1, -2]]
    return plane * np.where(plane.sum(axis=0) < 0, -1, 1), ("principal axis 1", "principal axis 2")


def _unit_plane(
    model: LatentFieldModel, units: tuple[int | str, int | str]
) -> tuple[FloatArray, tuple[str, str]]:
    names = list(map(str, model._unit_names))
    chosen = [
        names.index(unit) if unit in names else unit for unit in np.ravel(np.array(units, "O"))
    ]
    if len(chosen) != 2 or chosen[0] == chosen[1] or not set(chosen) <= set(range(len(names))):
        raise ValueError(f"units must be the positions or names of two units; got {units!r}.")
    first, second = shortened([names[int(i)] for i in chosen])
    return np.equal.outer(range(len(names)), chosen) * 1.0, (f"unit {first}", f"unit {second}")
