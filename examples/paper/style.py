"""How the figures look. The colours are Okabe and Ito's, which survive colour blindness."""

from pathlib import Path

from matplotlib.figure import Figure

BLUE, VERMILION, GREEN, PINK = "#0072B2", "#D55E00", "#009E73", "#CC79A7"
ORANGE, SKY, GREY = "#E69F00", "#56B4E9", "#777777"

METHODS = {
    "TAP": {"color": ORANGE, "marker": "v"},
    "Bethe": {"color": GREEN, "marker": "^"},
    "adaptive TAP": {"color": BLUE, "marker": "o"},
    "variational Cox": {"color": VERMILION, "marker": "s"},
    "optimized diagonal": {"color": VERMILION, "marker": "s", "ls": ":", "mfc": "white"},
    "optimal Cox": {"color": PINK, "marker": "D"},
    "CoxModel on adaptive TAP": {"color": "black", "marker": "+", "ls": "none", "ms": 8},
}
RC = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "lines.markersize": 4,
    "lines.linewidth": 1.2,
    "legend.frameon": False,
}


def new_figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), dpi=100, layout="constrained")


def save(figure: Figure, folder: Path, name: str) -> None:
    figure.savefig(folder / f"paper-{name}.png", metadata={"Software": None})
