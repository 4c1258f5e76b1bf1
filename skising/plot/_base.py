"""What the displays share: their axes, their colours and their legends."""

from __future__ import annotations

from abc import ABC, abstractmethod
from types import ModuleType
from typing import TYPE_CHECKING, Literal, Self, TypedDict

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from skising._estimators.wrappers import unwrap
from skising._optional import import_optional
from skising._values import FloatArray
from skising.plot._names import PLAIN_TEXT, shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import PathCollection
    from matplotlib.figure import Figure, SubFigure
    from matplotlib.lines import Line2D

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
BLUE, VERMILION = "#0072B2", "#D55E00"
_MODEL_COLORS = (BLUE, VERMILION, "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_MODEL_MARKERS = "os^Dv"
BLACK, GREY = "#000000", "#999999"

DATA_LABEL, RANGE_LABEL = "Data", "95% range"
_MAX_VECTOR_POINTS = 2000


class Display(ABC):
    """Holds numbers, and draws them in one axes."""

    ax_: Axes
    figure_: Figure | SubFigure

    def plot(self, ax: Axes | None = None) -> Self:
        """Draw the display.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure, large enough for any names in it.

        Returns
        -------
        self
            The display, which now has `ax_`, `figure_` and its artists.
        """
        if ax is None:
            pyplot = matplotlib_module("pyplot")
            ax = pyplot.figure(figsize=self._inches(), layout="compressed").add_subplot()
        self.ax_, self.figure_ = ax, ax.figure
        self._draw(ax)
        return self

    def _inches(self) -> tuple[float, float] | None:
        """The size of figure that the display needs, or None if any will do."""
        return None

    @abstractmethod
    def _draw(self, ax: Axes) -> None: ...


def matplotlib_module(name: str) -> ModuleType:
    return import_optional(f"matplotlib.{name}", "Plotting")


def any_fitted_model(estimator: BaseEstimator) -> BaseEstimator:
    """The model inside `estimator`, for displays that need its parameters but not its samples."""
    model = unwrap(estimator).model
    check_is_fitted(model)
    return model


def model_name(model: BaseEstimator, name: str | None) -> str:
    return type(model).__name__ if name is None else name


class Style(TypedDict):
    color: str
    marker: str


def next_style(ax: Axes) -> Style:
    """A colour and a marker that no model in these axes has yet."""
    labels = ax.get_legend_handles_labels()[1]
    n_models = sum(label not in (DATA_LABEL, RANGE_LABEL) for label in labels)
    return {
        "color": _MODEL_COLORS[n_models % len(_MODEL_COLORS)],
        "marker": _MODEL_MARKERS[n_models % len(_MODEL_MARKERS)],
    }


def scatter(
    ax: Axes, x: FloatArray, y: FloatArray, *, color: str, marker: str = "o", label: str = ""
) -> PathCollection:
    """Points that get smaller and fainter as they get more numerous."""
    crowding = np.sqrt(max(len(x), 1))
    size, alpha = np.clip(300 / crowding, 4, 30), np.clip(20 / crowding, 0.3, 0.9)
    is_many = len(x) > _MAX_VECTOR_POINTS
    return ax.scatter(
        x,
        y,
        s=size,
        alpha=alpha,
        linewidths=0,
        rasterized=is_many,
        color=color,
        marker=marker,
        label=label,
    )


def draw_identity(ax: Axes) -> Line2D:
    """Draw the line of equality, and give both axes the range of everything drawn."""
    ax.update_datalim(ax.dataLim.get_points()[:, ::-1])
    ax.autoscale()
    ax.set_box_aspect(1)
    span = ax.get_xlim()
    # Unlike `plot`, this leaves the limits alone, so the next model does not widen them again.
    line: Line2D = matplotlib_module("lines").Line2D(span, span, color=GREY, lw=1, zorder=0)
    ax.add_artist(line)
    return line


def add_legend(ax: Axes, loc: Literal["best", "upper left"] = "best") -> None:
    """One opaque entry for each distinct label."""
    handles, labels = ax.get_legend_handles_labels()
    entries = dict(zip(labels, handles, strict=True))
    legend = ax.legend(entries.values(), shortened(list(entries), 60), fontsize="small", loc=loc)
    for text in legend.get_texts():
        text.set(**PLAIN_TEXT)
    for handle in legend.legend_handles:
        if handle is not None and hasattr(handle, "set_sizes"):
            handle.set_alpha(1)
            handle.set_sizes([25])
