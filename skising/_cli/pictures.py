"""From a display to the bytes of an image."""

import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from skising._warnings import warn
from skising.exceptions import SkisingWarning

PIXELS_PER_INCH = 144
_MISSING_GLYPH = r"Glyph \d+ .*missing from"


def rendered(
    draw: Callable[[Axes], object], inches: tuple[float, float], image_format: str = "png"
) -> bytes:
    """Draw in a new figure, which is cut to its content so that no label is clipped."""
    figure, image = Figure(inches, PIXELS_PER_INCH, layout="compressed"), io.BytesIO()
    # In a vector file, names stay text that can be searched and edited.
    with matplotlib.rc_context({"svg.fonttype": "none", "pdf.fonttype": 42}), _one_font_warning():
        draw(figure.add_subplot())
        figure.savefig(image, format=image_format, dpi=PIXELS_PER_INCH, bbox_inches="tight")
    return image.getvalue()


@contextmanager
def _one_font_warning() -> Iterator[None]:
    """Matplotlib warns of each character that its font lacks, and names no remedy."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", _MISSING_GLYPH)
        yield
    others = [w for w in caught if not str(w.message).startswith("Glyph ")]
    for other in others:
        warnings.warn_explicit(other.message, other.category, other.filename, other.lineno)
    if len(others) < len(caught):
        warn(
            SkisingWarning(
                "Some names have characters that matplotlib's font lacks, which may show as boxes. "
                "Set font.family in your matplotlibrc to a font that has them."
            )
        )
