"""Rasters of data beside samples."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator

from skising._estimators.wrappers import fitted_model
from skising._options import check_integer
from skising._values import MISSING, Data, RandomState, Rows
from skising.plot._base import (
    BLACK,
    BLUE,
    DATA_LABEL,
    GREY,
    Display,
    matplotlib_module,
    model_name,
)
from skising.plot._names import PLAIN_TEXT, checked_names, name_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import LineCollection

_MISSING_COLOR = "#CCCCCC"


@dataclass(eq=False)
class RasterDisplay(Display):
    """Consecutive rows of data, beside samples of a model, which are independent in time.

    Parameters
    ----------
    data : ndarray of shape (n_rows, n_units)
        1 where active, 0 where inactive, and -1, drawn in grey, where missing.
    samples : ndarray of shape (n_samples, n_units)
        0/1 samples.
    names : sequence of str, default=None
        The units' names; by default, their positions.
    name : str, default="Model"
        The model's label.

    Attributes
    ----------
    data_marks_, sample_marks_ : matplotlib LineCollection
        One line for each active entry.
    ax_, figure_ : matplotlib Axes and Figure
        Where they are drawn.

    Examples
    --------
    >>> from skising import IndependentModel
    >>> from skising.datasets import make_spike_trains
    >>> from skising.plot import RasterDisplay
    >>> X = make_spike_trains().data
    >>> RasterDisplay.from_estimator(IndependentModel().fit(X), X).samples.shape
    (150, 30)
    """

    data: Rows
    samples: Rows
    _: KW_ONLY
    names: Sequence[str] | None = None
    name: str = "Model"

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: Data,
        *,
        n_samples: int = 150,
        random_state: RandomState = None,
        name: str | None = None,
        ax: Axes | None = None,
    ) -> Self:
        """Draw the first rows of `X`, and as many samples.

        Parameters
        ----------
        estimator : fitted estimator
            The model.
        X : array-like, sparse matrix or data frame of shape (n_rows, n_units)
            The data.
        n_samples : int, default=150
            The most rows to show on each side.
        random_state : int, Generator or RandomState, default=None
            Seeds the samples.
        name : str, default=None
            The model's label; by default, its class.
        ax : matplotlib Axes, default=None
            Where to draw.

        Returns
        -------
        RasterDisplay
            The display, drawn.
        """
        n_samples = check_integer(n_samples, "n_samples", at_least=1)
        model, X = fitted_model(estimator, X)
        patterns, inverse = model._read(X)
        data = patterns.rows(inverse[:n_samples])
        samples = model._sample_rows(len(data), random_state)
        return cls(
            data, samples, names=list(map(str, model._unit_names)), name=model_name(model, name)
        ).plot(ax)

    def _draw(self, ax: Axes) -> None:
        (n_data, n_units), n_samples = self.data.shape, len(self.samples)
        gap = max(1, n_data // 15)
        start = n_data + gap
        _marks(ax, self.data == MISSING, 0, _MISSING_COLOR)
        self.data_marks_ = _marks(ax, self.data == 1, 0, BLACK)
        self.sample_marks_ = _marks(ax, self.samples == 1, start, BLUE)
        ax.axvline(n_data + (gap - 1) / 2, color=GREY, linewidth=1)
        locator = matplotlib_module("ticker").MaxNLocator(4, integer=True, steps=[1, 2, 5, 10])
        ticks = [int(t) for t in locator.tick_values(0, n_data) if 0 <= t < min(n_data, n_samples)]
        ax.set_xticks(ticks + [start + t for t in ticks], [str(t) for t in ticks] * 2)
        name_ticks(ax, checked_names(self.names, n_units))
        ax.set(xlabel="Time (bins)", xlim=(-gap, start + n_samples), ylim=(n_units - 0.5, -0.5))
        titles = [(0, n_data, DATA_LABEL, BLACK), (start, n_samples, self.name, BLUE)]
        for first, length, title, color in titles:
            place, coordinates = (first + (length - 1) / 2, 1.01), ax.get_xaxis_transform()
            ax.text(
                *place,
                title,
                color=color,
                ha="center",
                va="bottom",
                transform=coordinates,
                **PLAIN_TEXT,
            )


def _marks(ax: Axes, is_marked: NDArray[np.bool_], offset: int, color: str) -> LineCollection:
    """Lines rather than an image, whose resampling would blur or drop single bins."""
    bins, units = np.nonzero(is_marked)
    return ax.vlines(bins + offset, units - 0.45, units + 0.45, color=color, linewidth=0.9)
