"""The result of a model comparison."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
from scipy.special import stdtrit

from skising._model_selection.comparison.result import Comparison
from skising._options import check_option
from skising._values import FloatArray
from skising.plot._base import BLUE, GREY, Display
from skising.plot._names import PLAIN_TEXT, POINTS_PER_INCH, shortened, width_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABELS = {
    "difference": "Difference from the best score (nats a row)",
    "score": "Held-out score (nats a row)",
    "bits_per_bin": "Gain over the independent model (bits a bin)",
}
_MAX_LINEAR_RANGE = 50


@dataclass(eq=False)
class ComparisonDisplay(Display):
    """Models from best to worst, with 95% intervals of their sampling error.

    If one model is far behind the rest, the axis turns logarithmic away from 0, and says so.

    Parameters
    ----------
    result : Comparison
        What `skising.compare_models` returned.
    kind : {"difference", "score", "bits_per_bin"}, default="difference"
        The column of its table to draw. Differences are paired, so their intervals are the ones
        that say whether a model is worse than the best.

    Attributes
    ----------
    errorbar_ : matplotlib ErrorbarContainer
        The points and their intervals.
    ax_, figure_ : matplotlib Axes and Figure
        Where they are drawn.

    Examples
    --------
    >>> from skising import IndependentModel, IsingModel, compare_models
    >>> from skising.datasets import make_spike_trains
    >>> from skising.plot import ComparisonDisplay
    >>> result = compare_models([IndependentModel(), IsingModel()], make_spike_trains(8).data)
    >>> display = ComparisonDisplay.from_result(result)
    """

    result: Comparison
    _: KW_ONLY
    kind: str = "difference"

    @classmethod
    def from_result(
        cls, result: Comparison, *, kind: str = "difference", ax: Axes | None = None
    ) -> Self:
        """Draw a comparison.

        Parameters
        ----------
        result : Comparison
            What `skising.compare_models` returned.
        kind : {"difference", "score", "bits_per_bin"}, default="difference"
            The column of its table to draw.
        ax : matplotlib Axes, default=None
            Where to draw.

        Returns
        -------
        ComparisonDisplay
            The display, drawn.
        """
        return cls(result, kind=kind).plot(ax)

    def _inches(self) -> tuple[float, float]:
        names = self._names()
        return 6.5 + 10 * width_of(names) / POINTS_PER_INCH, 1.1 + 0.36 * len(names)

    def _names(self) -> list[str]:
        return shortened(list(self.result.table.index), 60)

    def _draw(self, ax: Axes) -> None:
        table, label = self.result.table, _LABELS[check_option(self.kind, "kind", _LABELS)]
        values, places = table[self.kind].to_numpy(float), np.arange(len(table))
        margins = margins_of(self.result, self.kind)
        linear_range = None if self.kind == "score" else _linear_range(values)
        label += "\nwith 95% intervals"
        if linear_range is not None:
            ax.set_xscale("symlog", linthresh=linear_range)
            ax.xaxis.set_major_formatter("{x:g}")
            label += f"; logarithmic beyond ±{linear_range:g}"
        self.errorbar_ = ax.errorbar(values, places, xerr=margins, fmt="o", color=BLUE, capsize=3)
        if self.kind != "score":
            ax.axvline(0, color=GREY, linewidth=1, zorder=0)
        ax.set_yticks(places, self._names(), **PLAIN_TEXT)
        ax.set(xlabel=label, ylim=(len(table) - 0.5, -0.5))
        ax.grid(axis="y", color="#E5E5E5")
        ax.set_axisbelow(True)
        for place, (value, margin) in enumerate(zip(values, margins, strict=True)):
            text = with_margin(value, margin)
            ax.text(
                1.02, place, text, va="center", size="small", transform=ax.get_yaxis_transform()
            )


def margins_of(result: Comparison, kind: str) -> FloatArray:
    """Half the width of each model's 95% interval for that column."""
    stderr: FloatArray = result.table[f"{kind}_stderr"].to_numpy(float)
    return float(stdtrit(result.degrees_of_freedom, 0.975)) * stderr


def _linear_range(values: FloatArray) -> float | None:
    """A power of ten near the least gap from 0, if the greatest would hide that gap."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if not len(sizes) or sizes.max() <= _MAX_LINEAR_RANGE * sizes.min():
        return None
    return float(10 ** np.ceil(np.log10(max(sizes.min(), sizes.max() * 1e-5))))


def with_margin(value: float, margin: float) -> str:
    """Both numbers to the margin's second digit."""
    if np.isnan(value):
        return "failed"
    if not 0 < margin < np.inf:
        return f"{value:z.4g}"
    decimals = int(np.clip(1 - np.floor(np.log10(margin)), 0, 6))
    return f"{value:z.{decimals}f} ± {margin:.{decimals}f}"
