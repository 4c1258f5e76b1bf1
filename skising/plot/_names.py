"""Names in a figure: kept as text, kept distinct, and sized so that they do not overprint."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, TypedDict

import numpy as np

from skising._optional import import_optional

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _TextOptions(TypedDict):
    parse_math: bool
    usetex: bool


PLAIN_TEXT = _TextOptions(parse_math=False, usetex=False)
"""Names come from users' files, where a dollar sign is not mathematics."""

POINTS_PER_INCH = 72
LINE_SPACING = 1.2
"""The room that a line of text takes, as a multiple of its font size."""
SMALLEST_FONT, LARGEST_FONT = 5.0, 9.0
MAX_INCHES = 24.0
_MAX_NAME_LENGTH = 40


def checked_names(names: Sequence[str] | None, n_units: int) -> list[str]:
    if names is not None and len(names) != n_units:
        raise ValueError(f"names must have length {n_units}; got {len(names)}.")
    return [str(name) for name in (range(n_units) if names is None else names)]


def shortened(names: Sequence[object], limit: int = _MAX_NAME_LENGTH) -> list[str]:
    """One line each. Long names lose their middle, and any that then look alike get numbers."""
    lines = [" ".join(str(name).split()) for name in names]

    def cut(line: str, length: int) -> str:
        head = length // 2
        return line if len(line) <= length else f"{line[:head]}…{line[head + 1 - length :]}"

    counts = Counter(cut(line, limit) for line in set(lines))
    return [
        cut(line, limit)
        if counts[cut(line, limit)] == 1
        else f"{cut(line, limit - len(str(position)) - 3)} [{position}]"
        for position, line in enumerate(lines)
    ]


def width_of(names: Sequence[str]) -> float:
    """The width of the widest name, as a multiple of the font size."""
    fonts = import_optional("matplotlib.font_manager", "Plotting")
    measure = import_optional("matplotlib.textpath", "Plotting").text_to_path
    font = fonts.FontProperties(size=10)
    longest = sorted(names, key=len)[-20:]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # Drawing will warn of missing ones.
        widths = [measure.get_text_width_height_descent(name, font, False)[0] for name in longest]
    return float(max(widths)) / 10


def fitted_names(names: Sequence[str], width: float) -> list[str]:
    """Shorten the names until they take about `width` times their font size."""
    limit = _MAX_NAME_LENGTH
    while width_of(short := shortened(names, limit)) > width and limit > 12:
        limit -= 4
    return short


def font_size(n_names: int) -> float:
    """A size at which this many names are easy to read, and make no needlessly large figure."""
    return float(np.interp(n_names, [20, 100], [LARGEST_FONT, 6.5]))


def room_in(ax: Axes) -> tuple[float, float]:
    """The width and height in points that the axes may fill, with their labels."""
    cell = ax.get_subplotspec()
    if cell is None:
        width, height = ax.get_position(original=True).size
    else:
        grid = cell.get_gridspec()
        widths = np.asarray(grid.get_width_ratios())
        heights = np.asarray(grid.get_height_ratios())
        width = widths[list(cell.colspan)].sum() / widths.sum()
        height = heights[list(cell.rowspan)].sum() / heights.sum()
    points = np.multiply(ax.figure.bbox.size, POINTS_PER_INCH / ax.figure.dpi)
    return float(width * points[0]), float(height * points[1])


def name_ticks(ax: Axes, names: Sequence[str], *, both_axes: bool = False) -> None:
    """Name the rows, and columns too: every one if there is room, and else an evenly spaced few."""
    (width, height), size = room_in(ax), font_size(len(names))
    side = min(width - 85, height - 40) if both_axes else width
    names = fitted_names(names, 0.5 * side / size)
    length = side - width_of(names) * size if both_axes else height - 60
    each = max(length, 1) / len(names) / LINE_SPACING
    steps = (factor * 10**power for power in range(10) for factor in (1, 2, 5))
    step = 1 if each >= SMALLEST_FONT else next(s for s in steps if s * each >= LARGEST_FONT)
    size = min(size, each) if step == 1 else size
    is_level = width_of(names) * size * 1.3 <= each * step * LINE_SPACING
    ticks = range(0, len(names), step)
    ax.set_yticks(ticks, names[::step], fontsize=size, **PLAIN_TEXT)
    ax.set_ylabel("Unit")
    if both_axes:
        rotation = 0 if is_level else 90
        ax.set_xticks(ticks, names[::step], fontsize=size, rotation=rotation, **PLAIN_TEXT)
        ax.set_xlabel("Unit")
