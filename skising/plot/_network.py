"""Couplings as a network."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator

from skising._options import check_integer, check_number, check_option
from skising._values import FloatArray
from skising.plot._base import BLACK, BLUE, VERMILION, Display, matplotlib_module
from skising.plot._couplings import COUPLING_LABELS, named_couplings
from skising.plot._names import (
    LINE_SPACING,
    MAX_INCHES,
    PLAIN_TEXT,
    POINTS_PER_INCH,
    SMALLEST_FONT,
    checked_names,
    fitted_names,
    font_size,
    room_in,
    shortened,
    width_of,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WIDEST_EDGE = 4.0
_MAX_LEVEL_NAMES = 12
"""More names than this must turn with the circle, or those near its top would collide."""
_GAP, _LEGEND_HEIGHT, _MARGIN = 8.0, 50.0, 12.0
"""In points: from a node to its name, under the network, and around it."""


@dataclass(eq=False)
class CouplingNetworkDisplay(Display):
    """Couplings as edges: solid red where positive, dashed blue where negative.

    Parameters
    ----------
    J : ndarray of shape (n_units, n_units)
        The couplings.
    names : sequence of str, default=None
        The units' names; by default, their positions. In axes too small for them all, the most
        strongly coupled units keep theirs, and the legend says so.
    coding : {"spin", "binary"}, default="spin"
        Whether `J` holds couplings of ±1 spins or of 0/1 units, for the legend.
    threshold : float, default=0.0
        Only couplings larger than this in size are drawn.
    max_edges : int, default=200
        Only this many of the strongest are drawn. The legend says if any are left out.
    positions : array-like of shape (n_units, 2), default=None
        Where to put the units. None puts them on a circle, with strongly coupled ones together.

    Attributes
    ----------
    edges_ : matplotlib LineCollection
        The couplings.
    nodes_ : matplotlib PathCollection
        The units.
    ax_, figure_ : matplotlib Axes and Figure
        Where they are drawn.

    Examples
    --------
    >>> from skising.datasets import make_couplings
    >>> from skising.plot import CouplingNetworkDisplay
    >>> display = CouplingNetworkDisplay(make_couplings(12, p=0.3, random_state=0)).plot()
    """

    J: FloatArray
    _: KW_ONLY
    names: Sequence[str] | None = None
    coding: str = "spin"
    threshold: float = 0.0
    max_edges: int = 200
    positions: ArrayLike | None = None

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        *,
        coding: str = "spin",
        threshold: float = 0.0,
        max_edges: int = 200,
        positions: ArrayLike | None = None,
        ax: Axes | None = None,
    ) -> Self:
        """Draw an estimator's `J_`.

        Parameters
        ----------
        estimator : fitted estimator
            A model with Ising couplings.
        coding : {"spin", "binary"}, default="spin"
            Draw the couplings of ±1 spins, or those of 0/1 units, which are 4 times as large.
        threshold : float, default=0.0
            Only couplings larger than this in size are drawn.
        max_edges : int, default=200
            Only this many of the strongest are drawn.
        positions : array-like of shape (n_units, 2), default=None
            Where to put the units; by default, on a circle.
        ax : matplotlib Axes, default=None
            Where to draw.

        Returns
        -------
        CouplingNetworkDisplay
            The display, drawn.
        """
        J, names = named_couplings(estimator, coding)
        display = cls(
            J,
            names=names,
            coding=coding,
            threshold=threshold,
            max_edges=max_edges,
            positions=positions,
        )
        return display.plot(ax)

    def _inches(self) -> tuple[float, float]:
        names, size = shortened(checked_names(self.names, len(self.J))), font_size(len(self.J))
        text = width_of(names) * size
        radius = max(1.15 * len(names) * size * LINE_SPACING / (2 * np.pi), 130, 0.7 * text)
        reach = np.array([text, size if len(names) <= _MAX_LEVEL_NAMES else text])
        points = 2 * (radius + _GAP + reach + _MARGIN) + [0, _LEGEND_HEIGHT]
        width, height = np.minimum(points / POINTS_PER_INCH, MAX_INCHES)
        return width, height

    def _draw(self, ax: Axes) -> None:
        J = np.asarray(self.J)
        places, pairs = self._places(J), self._strongest_pairs(J)
        values = J[pairs[:, 0], pairs[:, 1]]
        largest = np.abs(values).max(initial=0)
        self.edges_ = matplotlib_module("collections").LineCollection(
            _arcs(places[pairs]) if self.positions is None else places[pairs],
            colors=[VERMILION if value > 0 else BLUE for value in values],
            linestyles=["solid" if value > 0 else "dashed" for value in values] or "solid",
            linewidths=np.maximum(_WIDEST_EDGE * np.abs(values) / (largest or 1), 0.3),
            alpha=0.75,
        )
        ax.add_collection(self.edges_)
        size = np.clip(2000 / len(J), 6, 70)
        self.nodes_ = ax.scatter(
            places[:, 0], places[:, 1], s=size, color="white", edgecolors=BLACK, zorder=3
        )
        n_named = _label_nodes(ax, places, checked_names(self.names, len(J)), np.abs(J).sum(axis=0))
        ax.set_aspect("equal", adjustable="datalim")
        ax.set_axis_off()
        n_nonzero = np.count_nonzero(np.triu(J, 1))
        label = COUPLING_LABELS[check_option(self.coding, "coding", COUPLING_LABELS)]
        title = label if n_nonzero else "No couplings"
        if len(values) < n_nonzero:
            title += f": strongest {len(values):,} of {n_nonzero:,}"
        if n_named < len(J):
            title += f"\n{n_named:,} of {len(J):,} units named; enlarge for more"
        _add_edge_legend(ax, values, title)

    def _places(self, J: FloatArray) -> FloatArray:
        if self.positions is None:
            return _circle(J)
        places = np.asarray(self.positions, dtype=np.float64)
        if places.shape != (len(J), 2) or not np.isfinite(places).all():
            raise ValueError(f"positions must be finite and of shape ({len(J)}, 2).")
        return places

    def _strongest_pairs(self, J: FloatArray) -> NDArray[np.intp]:
        threshold = check_number(self.threshold, "threshold", at_least=0)
        pairs = np.argwhere(np.triu(np.abs(J) > threshold, 1))
        order = np.argsort(np.abs(J[pairs[:, 0], pairs[:, 1]]))
        return pairs[order[-check_integer(self.max_edges, "max_edges", at_least=1) :]]


def _circle(J: FloatArray) -> FloatArray:
    """Places in the order of a clustering by coupling strength, which keeps edges short."""
    from scipy.cluster.hierarchy import leaves_list, linkage

    order = np.arange(len(J))
    if len(J) > 3:
        strengths = np.abs(J[np.triu_indices(len(J), 1)])
        tree = linkage(strengths.max() - strengths, "average", optimal_ordering=len(J) <= 300)
        order = leaves_list(tree)
    angles = 2 * np.pi * np.argsort(order) / len(J)
    return np.column_stack([np.sin(angles), np.cos(angles)])


def _arcs(ends: FloatArray) -> FloatArray:
    """Bend chords towards the centre, lest the nodes hide the short ones, which are the strong."""
    t = np.linspace(0, 1, 25)[:, None]
    first, last = ends[:, :1], ends[:, 1:]
    return np.asarray((1 - t) ** 2 * first + 0.6 * t * (1 - t) * (first + last) + t**2 * last)


def _label_nodes(ax: Axes, places: FloatArray, names: list[str], strengths: FloatArray) -> int:
    """Name the nodes, fit the axes' limits around the names, and return how many had room.

    Names point away from the centre, so that neighbours' do not collide.
    """
    if ax.figure.get_layout_engine() is None:
        room = np.multiply(ax.bbox.size, POINTS_PER_INCH / ax.figure.dpi)
    else:
        room = np.subtract(room_in(ax), [2 * _MARGIN, 2 * _MARGIN + _LEGEND_HEIGHT])
    half, size = np.maximum(room / 2, 4 * _GAP), font_size(len(names))
    is_level = len(names) <= _MAX_LEVEL_NAMES
    limiting = half[0] if is_level else half.min()
    names = fitted_names(names, 0.6 * limiting / size)
    text = width_of(names)
    # The largest font at which the names fit side by side around what they leave of the circle.
    fitting = (limiting - _GAP) / (text + len(names) * LINE_SPACING / (2 * np.pi))
    size = float(np.clip(fitting, SMALLEST_FONT, size))
    label = _GAP + size * np.array([text, 1 if is_level else text])
    radius = max((half - label).min(), half.min() / 4)
    n_places = int(2 * np.pi * (radius + _GAP) / (size * LINE_SPACING))

    outward = places - places.mean(axis=0)
    angles = np.arctan2(outward[:, 1], outward[:, 0])
    chosen = range(len(names)) if n_places >= len(names) else _apart(angles, strengths, n_places)
    is_short = text < 1.6 and n_places >= 2 * len(names)
    for unit in chosen:
        x, y = np.round([np.cos(angles[unit]), np.sin(angles[unit])], 6)
        is_centred = is_short or (is_level and x == 0)
        is_turned = not (is_level or is_short)
        gap = _GAP + size * np.array([0.6 * is_short, 0 if is_turned else 0.5])
        ax.annotate(
            names[unit],
            tuple(places[unit]),
            xytext=(gap[0] * x, gap[1] * y),
            textcoords="offset points",
            rotation=np.degrees(angles[unit]) + 180 * (x < 0) if is_turned else 0,
            rotation_mode="anchor",
            ha="center" if is_centred else "right" if x < 0 else "left",
            va="center",
            fontsize=size,
            **PLAIN_TEXT,
        )
    extent = (np.abs(outward).max() or 1.0) * (1 + label / radius)
    ax.margins(0)
    ax.update_datalim(places.mean(axis=0) + np.array([-extent, extent]))
    ax.autoscale_view()
    return len(chosen)


def _apart(angles: FloatArray, strengths: FloatArray, n_places: int) -> list[int]:
    """The most strongly coupled units that lie at least 1 / `n_places` of a turn apart."""
    chosen: list[int] = []
    for unit in np.argsort(-strengths, kind="stable"):
        gaps = np.abs((angles[chosen] - angles[unit] + np.pi) % (2 * np.pi) - np.pi)
        if (gaps >= 2 * np.pi / n_places).all():
            chosen.append(unit)
    return chosen


def _add_edge_legend(ax: Axes, values: FloatArray, title: str) -> None:
    """The strongest edge of each sign sets the scale."""
    line = matplotlib_module("lines").Line2D
    extremes = [(values.max(initial=0), VERMILION, "-"), (values.min(initial=0), BLUE, "--")]
    handles = []
    for value, color, style in extremes:
        if value:
            width = _WIDEST_EDGE * abs(value) / np.abs(values).max()
            handles.append(line([], [], color=color, ls=style, lw=width, label=f"{value:+.2g}"))
    ax.legend(
        handles=handles,
        title=title,
        fontsize="small",
        title_fontsize="small",
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        ncols=2,
        frameon=False,
    )
