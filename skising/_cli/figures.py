"""The pictures of the report."""

import io
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from skising import plot
from skising._estimators.sharing import shared_fits
from skising._model_selection.comparison.folds import make_design
from skising._model_selection.comparison.result import Comparison
from skising._model_selection.dataset import Dataset
from skising._model_selection.nesting import fitted_clone, seeded
from skising._runtime.progress import progress_bar
from skising._warnings import collect_warnings

_PANEL_INCHES = (4.6, 3.8)


class Picture(NamedTuple):
    caption: str
    png: bytes
    """Empty if it could not be drawn, in which case the caption says why."""


class Figures(NamedTuple):
    ranking: Picture
    by_model: dict[str, list[Picture]]


def draw_figures(
    result: Comparison, models: dict[str, Any], X: Any, groups: Any, verbose: int
) -> Figures:
    """Draw the ranking, and each model against the first test fold.

    The models are fitted again, since neither a comparison nor its checkpoints keep them.
    """
    design = make_design(Dataset.checked(X, None, groups), result.n_folds, None, 0)
    train, test = design.training_set(0), design.test_set(0).X
    ranked = [name for name in result.table.index if name not in result.errors]
    by_model = {}
    # The comparison has already recorded the fits' warnings.
    with collect_warnings(), shared_fits(), progress_bar("Drawing", len(ranked), verbose) as bar:
        for name in ranked:
            model = fitted_clone(seeded(models[name], 0), train.X, groups=train.groups)
            by_model[name] = [_picture(*panel) for panel in _panels(model, test).items()]
            bar.update()
    draw_ranking = partial(plot.ComparisonDisplay.from_result, result)
    inches = (8.0, 1.2 + 0.4 * len(ranked))
    return Figures(
        _picture("Paired differences from the best model", draw_ranking, inches), by_model
    )


def _panels(model: Any, test: Any) -> dict[str, Callable[..., Any]]:
    panels: dict[str, Callable[..., Any]] = {
        "Moments": partial(plot.MomentsDisplay.from_estimator, model, test),
        "Number of active units": partial(
            plot.PopulationCountDisplay.from_estimator, model, test, random_state=0
        ),
    }
    if hasattr(model, "J_"):
        panels["Couplings"] = partial(plot.CouplingMatrixDisplay.from_estimator, model)
    return panels


def _picture(
    caption: str, draw: Callable[..., Any], inches: tuple[float, float] = _PANEL_INCHES
) -> Picture:
    figure, png = Figure(figsize=inches, dpi=130, layout="constrained"), io.BytesIO()
    try:
        draw(ax=figure.add_subplot())
        figure.savefig(png, format="png", metadata={"Software": None})
    except ValueError as error:
        return Picture(f"{caption} could not be drawn: {error}", b"")
    return Picture(caption, png.getvalue())
