"""What the displays share: their axes, their colours and their handling of names."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from types import ModuleType
from typing import Any, Self

import numpy as np

from skising._estimators.base import BaseBinaryModel
from skising._optional import import_optional
from skising._values import FloatArray

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
BLUE, VERMILION = "#0072B2", "#D55E00"
_MODEL_COLORS = (BLUE, VERMILION, "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_MODEL_MARKERS = "os^Dv"
BLACK, GREY = "#000000", "#999999"

PLAIN_TEXT = {"parse_math": False, "usetex": False}
"""Names come from users' files, where a dollar sign is not mathematics."""

DATA_LABEL, RANGE_LABEL = "Data", "95% range"
MAX_NAMED_UNITS = 40
_MAX_NAME_LENGTH = 40
_MAX_VECTOR_POINTS = 2000


class Display(ABC):
    """Holds numbers, and draws them in one axes."""

    ax_: Any
    figure_: Any

    def plot(self, ax: Any = None) -> Self:
        """Draw the display.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.

        Returns
        -------
        self
            The display, which now has `ax_`, `figure_` and its artists.
        """
        if ax is None:
            _, ax = matplotlib_module("pyplot").subplots(layout="compressed")
        self.ax_, self.figure_ = ax, ax.figure
        self._draw(ax)
        return self

    @abstractmethod
    def _draw(self, ax: Any) -> None: ...


def matplotlib_module(name: str) -> ModuleType:
    return import_optional(f"matplotlib.{name}", "Plotting")


def model_name(model: BaseBinaryModel, name: str | None) -> str:
    return type(model).__name__ if name is None else name


def unit_names(model: BaseBinaryModel) -> list[str]:
    return [str(name) for name in getattr(model, "feature_names_in_", range(model.n_features_in_))]


def checked_names(names: Sequence[str] | None, n_units: int) -> list[str]:
    if names is not None and len(names) != n_units:
        raise ValueError(f"names must have length {n_units}; got {len(names)}.")
    return [str(name) for name in (range(n_units) if names is None else names)]


def shortened(names: Sequence[object]) -> list[str]:
    limit = _MAX_NAME_LENGTH
    return [name if len(name) <= limit else name[: limit - 1] + "…" for name in map(str, names)]


def name_units(axis: Any, names: Sequence[str], **text: Any) -> None:
    """Name every unit if there is room, and otherwise an evenly spaced few."""
    step = 1 if len(names) <= MAX_NAMED_UNITS else 10 * -(-len(names) // 100)
    size = "small" if len(names) <= 20 or step > 1 else "x-small"
    ticks = range(0, len(names), step)
    axis.set_ticks(ticks, shortened(names[::step]), fontsize=size, **PLAIN_TEXT, **text)
    axis.set_label_text("Unit")


def next_style(ax: Any) -> dict[str, str]:
    """A colour and a marker that no model in these axes has yet."""
    labels = ax.get_legend_handles_labels()[1]
    n_models = sum(label not in (DATA_LABEL, RANGE_LABEL) for label in labels)
    return {
        "color": _MODEL_COLORS[n_models % len(_MODEL_COLORS)],
        "marker": _MODEL_MARKERS[n_models % len(_MODEL_MARKERS)],
    }


def scatter(ax: Any, x: FloatArray, y: FloatArray, **style: Any) -> Any:
    """Points that get smaller and fainter as they get more numerous."""
    crowding = np.sqrt(max(len(x), 1))
    size, alpha = np.clip(300 / crowding, 4, 30), np.clip(20 / crowding, 0.3, 0.9)
    is_many = len(x) > _MAX_VECTOR_POINTS
    return ax.scatter(x, y, s=size, alpha=alpha, linewidths=0, rasterized=is_many, **style)


def draw_identity(ax: Any) -> Any:
    """Draw the line of equality, and give both axes the range of everything drawn."""
    ax.update_datalim(ax.dataLim.get_points()[:, ::-1])
    ax.autoscale()
    ax.set_box_aspect(1)
    span = ax.get_xlim()
    # Unlike `plot`, this leaves the limits alone, so the next model does not widen them again.
    return ax.add_artist(matplotlib_module("lines").Line2D(span, span, color=GREY, lw=1, zorder=0))


def add_legend(ax: Any, **options: Any) -> None:
    """One opaque entry for each distinct label."""
    handles, labels = ax.get_legend_handles_labels()
    entries = dict(zip(labels, handles, strict=True))
    legend = ax.legend(entries.values(), entries.keys(), fontsize="small", **options)
    for text in legend.get_texts():
        text.set(**PLAIN_TEXT)
    for handle in legend.legend_handles:
        if hasattr(handle, "set_sizes"):
            handle.set_alpha(1)
            handle.set_sizes([25])
