"""Couplings as a matrix."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
from sklearn.base import BaseEstimator

from skising._model_selection.resampling.couplings import coding_scale, couplings_of
from skising._options import check_option
from skising._values import FloatArray
from skising.plot._base import Display, any_fitted_model
from skising.plot._names import (
    LINE_SPACING,
    MAX_INCHES,
    POINTS_PER_INCH,
    checked_names,
    font_size,
    name_ticks,
    shortened,
    width_of,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COUPLING_LABELS = {"spin": "Coupling J (±1 spins)", "binary": "Coupling W (0/1 units)"}


@dataclass(eq=False)
class CouplingMatrixDisplay(Display):
    """Couplings as an image: red where positive, blue where negative.

    Parameters
    ----------
    J : ndarray of shape (n_units, n_units)
        The couplings.
    names : sequence of str, default=None
        The units' names; by default, their positions. Axes too small for them all show an evenly
        spaced few.
    coding : {"spin", "binary"}, default="spin"
        Whether `J` holds couplings of ±1 spins or of 0/1 units, for the label.

    Attributes
    ----------
    image_ : matplotlib AxesImage
        The matrix.
    colorbar_ : matplotlib Colorbar
        Its scale, which ends in arrows if the strongest 1% of the couplings lie beyond it.
    ax_, figure_ : matplotlib Axes and Figure
        Where they are drawn.

    Examples
    --------
    >>> from skising.datasets import make_couplings
    >>> from skising.plot import CouplingMatrixDisplay
    >>> display = CouplingMatrixDisplay(make_couplings(20, random_state=0)).plot()
    """

    J: FloatArray
    _: KW_ONLY
    names: Sequence[str] | None = None
    coding: str = "spin"

    @classmethod
    def from_estimator(
        cls, estimator: BaseEstimator, *, coding: str = "spin", ax: Axes | None = None
    ) -> Self:
        """Draw an estimator's `J_`.

        Parameters
        ----------
        estimator : fitted estimator
            A model with Ising couplings.
        coding : {"spin", "binary"}, default="spin"
            Draw the couplings of ±1 spins, or those of 0/1 units, which are 4 times as large.
        ax : matplotlib Axes, default=None
            Where to draw.

        Returns
        -------
        CouplingMatrixDisplay
            The display, drawn.
        """
        J, names = named_couplings(estimator, coding)
        return cls(J, names=names, coding=coding).plot(ax)

    def _inches(self) -> tuple[float, float]:
        names, size = shortened(checked_names(self.names, len(self.J))), font_size(len(self.J))
        points = max(len(names) * size * LINE_SPACING * 1.1, 220) + width_of(names) * size
        side = min(points / POINTS_PER_INCH + 0.6, MAX_INCHES)
        return side + 1.2, side

    def _draw(self, ax: Axes) -> None:
        limit, names = _color_limit(np.asarray(self.J)), checked_names(self.names, len(self.J))
        self.image_ = ax.imshow(self.J, cmap="RdBu_r", vmin=-limit, vmax=limit)
        length = min(1, 50 / len(names))  # A large matrix needs no larger a scale.
        scale = ax.inset_axes((1 + 0.03 * length, 1 - length, 0.04 * length, length))
        label = COUPLING_LABELS[check_option(self.coding, "coding", COUPLING_LABELS)]
        extend = "both" if np.abs(np.asarray(self.J)).max() > limit else "neither"
        self.colorbar_ = ax.figure.colorbar(self.image_, scale, label=label, extend=extend)
        name_ticks(ax, names, both_axes=True)


def named_couplings(estimator: BaseEstimator, coding: str) -> tuple[FloatArray, list[str]]:
    """The couplings in that coding, and the units' names."""
    if not hasattr(model := any_fitted_model(estimator), "J_"):
        raise TypeError(f"{type(model).__name__} has no couplings to draw. Fit an IsingModel.")
    J, names = couplings_of(estimator)
    return J * coding_scale(coding), list(map(str, names))


def _color_limit(J: FloatArray) -> float:
    """The largest size, unless a few outliers would leave the rest of the matrix blank."""
    sizes = np.abs(J[J != 0])
    if not len(sizes):
        return 1.0
    bulk = np.quantile(sizes, 0.99)
    return float(bulk if sizes.max() > 2 * bulk else sizes.max())
