"""Couplings as a matrix and as a network."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from skising._estimators.wrappers import fitted_model
from skising._options import check_integer, check_number
from skising._values import FloatArray
from skising.plot._base import (
    BLACK,
    BLUE,
    MAX_NAMED_UNITS,
    PLAIN_TEXT,
    VERMILION,
    Display,
    checked_names,
    matplotlib_module,
    name_units,
    shortened,
    unit_names,
)

_COUPLING_LABEL = "Coupling J (±1 spins)"
_WIDEST_EDGE = 4.0


@dataclass(eq=False)
class CouplingMatrixDisplay(Display):
    """Couplings as an image: red where positive, blue where negative.

    Parameters
    ----------
    J : ndarray of shape (n_units, n_units)
        The couplings.
    names : sequence of str, default=None
        The units' names; by default, their positions.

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

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> Self:
        """Draw an estimator's `J_`.

        Parameters
        ----------
        estimator : fitted estimator
            A model with Ising couplings.
        ax : matplotlib Axes, default=None
            Where to draw.

        Returns
        -------
        CouplingMatrixDisplay
            The display, drawn.
        """
        J, names = _couplings_of(estimator)
        return cls(J, names=names).plot(ax)

    def _draw(self, ax: Any) -> None:
        limit, names = _color_limit(np.asarray(self.J)), checked_names(self.names, len(self.J))
        self.image_ = ax.imshow(self.J, cmap="RdBu_r", vmin=-limit, vmax=limit)
        scale = ax.inset_axes([1.03, 0, 0.04, 1])
        extend = "both" if np.abs(np.asarray(self.J)).max() > limit else "neither"
        self.colorbar_ = ax.figure.colorbar(
            self.image_, scale, label=_COUPLING_LABEL, extend=extend
        )
        name_units(ax.xaxis, names, rotation=90 if max(map(len, names)) > 3 else 0)
        name_units(ax.yaxis, names)


@dataclass(eq=False)
class CouplingNetworkDisplay(Display):
    """Couplings as edges: solid red where positive, dashed blue where negative.

    Parameters
    ----------
    J : ndarray of shape (n_units, n_units)
        The couplings.
    names : sequence of str, default=None
        The units' names, shown for up to 40 units; by default, their positions.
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
    threshold: float = 0.0
    max_edges: int = 200
    positions: ArrayLike | None = None

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        threshold: float = 0.0,
        max_edges: int = 200,
        positions: ArrayLike | None = None,
        ax: Any = None,
    ) -> Self:
        """Draw an estimator's `J_`.

        Parameters
        ----------
        estimator : fitted estimator
            A model with Ising couplings.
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
        J, names = _couplings_of(estimator)
        display = cls(J, names=names, threshold=threshold, max_edges=max_edges, positions=positions)
        return display.plot(ax)

    def _draw(self, ax: Any) -> None:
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
        self.nodes_ = ax.scatter(*places.T, s=size, color="white", edgecolors=BLACK, zorder=3)
        if len(J) <= MAX_NAMED_UNITS:
            _label_nodes(ax, places, checked_names(self.names, len(J)))
        ax.set_aspect("equal", adjustable="datalim")
        ax.set_axis_off()
        _add_edge_legend(ax, values, int(np.count_nonzero(np.triu(J, 1))))

    def _places(self, J: FloatArray) -> FloatArray:
        if self.positions is None:
            return _circle(J)
        places = np.asarray(self.positions, dtype=np.float64)
        if places.shape != (len(J), 2) or not np.isfinite(places).all():
            raise ValueError(f"positions must be finite and of shape ({len(J)}, 2).")
        return places

    def _strongest_pairs(self, J: FloatArray) -> Any:
        threshold = check_number(self.threshold, "threshold", at_least=0)
        pairs = np.argwhere(np.triu(np.abs(J) > threshold, 1))
        order = np.argsort(np.abs(J[pairs[:, 0], pairs[:, 1]]))
        return pairs[order[-check_integer(self.max_edges, "max_edges", at_least=1) :]]


def _couplings_of(estimator: Any) -> tuple[FloatArray, list[str]]:
    model = fitted_model(estimator)[0]
    if not hasattr(model, "J_"):
        raise TypeError(f"{type(model).__name__} has no couplings to draw. Fit an IsingModel.")
    return model.J_, unit_names(model)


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


def _color_limit(J: FloatArray) -> float:
    """The largest size, unless a few outliers would leave the rest of the matrix blank."""
    sizes = np.abs(J[J != 0])
    if not len(sizes):
        return 1.0
    bulk = np.quantile(sizes, 0.99)
    return float(bulk if sizes.max() > 2 * bulk else sizes.max())


def _label_nodes(ax: Any, places: FloatArray, names: Sequence[str]) -> None:
    """Names point away from the centre, so that neighbours' do not collide."""
    names, outward = shortened(names), places - places.mean(axis=0)
    longest = max(map(len, names))
    for name, place, angle in zip(names, places, np.arctan2(*outward.T[::-1]), strict=True):
        is_left = np.cos(angle) < -1e-9
        radial = {
            "rotation": np.degrees(angle) + 180 * is_left,
            "ha": ("left", "right")[int(is_left)],
        }
        ax.annotate(
            name,
            place,
            xytext=(8 if longest > 2 else 13) * np.array([np.cos(angle), np.sin(angle)]),
            textcoords="offset points",
            rotation_mode="anchor",
            va="center",
            fontsize="small",
            **(radial if longest > 2 else {"ha": "center"}),
            **PLAIN_TEXT,
        )
    room = (0.06 + 0.02 * longest) * np.ptp(places, axis=0).max()
    ax.update_datalim([places.min(axis=0) - room, places.max(axis=0) + room])


def _add_edge_legend(ax: Any, values: FloatArray, n_nonzero: int) -> None:
    """The strongest edge of each sign sets the scale."""
    line = matplotlib_module("lines").Line2D
    extremes = [(values.max(initial=0), VERMILION, "-"), (values.min(initial=0), BLUE, "--")]
    handles = []
    for value, color, style in extremes:
        if value:
            width = _WIDEST_EDGE * abs(value) / np.abs(values).max()
            handles.append(line([], [], color=color, ls=style, lw=width, label=f"{value:+.2g}"))
    title = _COUPLING_LABEL if n_nonzero else "No couplings"
    if len(values) < n_nonzero:
        title += f": strongest {len(values):,} of {n_nonzero:,}"
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "ncols": 2, "frameon": False}
    ax.legend(handles=handles, title=title, fontsize="small", title_fontsize="small", **place)
