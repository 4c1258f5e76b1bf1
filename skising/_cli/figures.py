"""The pictures of the report."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from sklearn.base import BaseEstimator

from skising import plot
from skising._cli.inputs import Recording
from skising._cli.pictures import rendered
from skising._distributions.bernoulli import BernoulliDistribution
from skising._estimators.sharing import shared_fits
from skising._estimators.wrappers import unwrap
from skising._model_selection.comparison.folds import make_design
from skising._model_selection.comparison.result import Comparison
from skising._model_selection.dataset import Dataset
from skising._model_selection.nesting import seeded
from skising._runtime.progress import progress_bar
from skising._values import Data
from skising._warnings import collect_warnings
from skising.metrics._ensemble import is_enumerable
from skising.network import edge_table
from skising.plot._base import Display
from skising.plot._couplings import named_couplings

_PANEL_INCHES = (3.8, 3.6)
_N_SAMPLES = 50_000
_CONDITIONAL = (
    "it is conditional on a stimulus or on the past, so it has no single distribution of patterns "
    "to set against the data's"
)


class Picture(NamedTuple):
    caption: str
    png: bytes
    """Empty if it could not be drawn, in which case the caption says why."""


class Fold(NamedTuple):
    train: Dataset
    test: Dataset


@dataclass
class Figures:
    """All that is drawn. Models come best first."""

    ranking: Picture
    fold: Fold
    settings: dict[str, str] = field(default_factory=dict)
    fits: dict[str, list[Picture]] = field(default_factory=dict)
    not_drawn: dict[str, str] = field(default_factory=dict)
    """Why each model that is not among `fits` is left out."""
    heat_capacity: Picture | None = None
    too_large_to_heat: list[str] = field(default_factory=list)
    couplings: dict[str, list[Picture]] = field(default_factory=dict)
    edges: pd.DataFrame | None = None
    """Those of the first model in `couplings`."""


def first_fold(recording: Recording, n_folds: int, covariates: Data = None) -> Fold:
    """Cut the data as the comparison did."""
    data = Dataset.checked(recording.frame, None, recording.groups, covariates)
    design = make_design(data, n_folds, None, 0)
    return Fold(design.training_set(0), design.test_set(0))


def draw_figures(
    result: Comparison, models: Mapping[str, BaseEstimator], fold: Fold, seed: int, verbose: int
) -> Figures:
    """Draw the ranking, and each model against the test rows of one fold.

    The models are fitted again, since neither a comparison nor its checkpoints keep them.
    """
    caption = f"Paired differences from the best model, over all {result.n_folds} folds."
    figures = Figures(_whole(caption, plot.ComparisonDisplay(result)), fold)
    ranked = [name for name in result.table.index if name not in result.errors]
    figures.not_drawn = dict.fromkeys(map(str, result.errors), "it failed in the comparison")
    fitted = {}
    with shared_fits(), progress_bar("Drawing", len(ranked) + 1, verbose) as bar:
        for name in ranked:
            figures.settings[name] = " ".join(repr(models[name]).split())
            try:
                with collect_warnings():  # The comparison has already recorded the fits' warnings.
                    model = fitted[name] = _fitted(seeded(models[name], seed), fold.train)
            except Exception as error:  # The ranking is worth having without this model's panels.
                figures.not_drawn[name] = f"fitting it again failed: {error}"
            else:
                if model._given:
                    figures.not_drawn[name] = _CONDITIONAL
                else:
                    figures.fits[name] = _fit_panels(name, model, fold.test, seed)
            bar.update()
        _add_heat_capacity(figures, {name: fitted[name] for name in figures.fits}, seed)
        _add_couplings(figures, fitted)
        bar.update()
    return figures


def _fitted(model: BaseEstimator, train: Dataset) -> BaseEstimator:
    return unwrap(train.fit(model)).model


def _fit_panels(name: str, model: BaseEstimator, test: Dataset, seed: int) -> list[Picture]:
    def pairs(ax: Axes) -> None:
        plot.MomentsDisplay.from_estimator(model, test.X, name=name, ax=ax)

    def triplets(ax: Axes) -> None:
        plot.TripletDisplay.from_estimator(
            model, test.X, n_samples=_N_SAMPLES, random_state=seed, name=name, ax=ax
        )

    def counts(ax: Axes) -> None:
        plot.PopulationCountDisplay.from_estimator(
            model, test.X, n_samples=_N_SAMPLES, random_state=seed, name=name, ax=ax
        )

    panels = [("Pairs", pairs, 2), ("Triplets", triplets, 3), ("Active units", counts, 1)]
    return [
        _picture(f"{caption}, in the first fold.", draw, _PANEL_INCHES)
        for caption, draw, least_units in panels
        if model.n_features_in_ >= least_units
    ]


def _add_heat_capacity(figures: Figures, models: dict[str, BaseEstimator], seed: int) -> None:
    """Only where it is cheap: a larger model would have to be sampled at every temperature."""
    small = {
        name: model
        for name, model in models.items()
        if is_enumerable(model) or isinstance(model._distribution, BernoulliDistribution)
    }
    figures.too_large_to_heat = [name for name in models if name not in small]

    def draw(ax: Axes) -> None:
        for name, model in small.items():
            plot.HeatCapacityDisplay.from_estimator(model, random_state=seed, name=name, ax=ax)

    if small:
        figures.heat_capacity = _picture("Heat capacity, in the first fold.", draw, (7.5, 4.2))


def _add_couplings(figures: Figures, models: dict[str, BaseEstimator]) -> None:
    """A matrix for each model that has couplings, and a network for the best of them."""
    for name, model in models.items():
        if not np.any(getattr(model, "J_", 0)):
            continue
        J, names = named_couplings(model, "spin")
        matrix = plot.CouplingMatrixDisplay(J, names=names)
        pictures = [_whole(f"The couplings of {name}, in the first fold.", matrix)]
        if not figures.couplings:
            figures.edges = edge_table(model)
            caption = "As a network, with strongly coupled units side by side."
            pictures.append(_whole(caption, plot.CouplingNetworkDisplay(J, names=names)))
        figures.couplings[name] = pictures


def _whole(caption: str, display: Display) -> Picture:
    """A display at the size that its names need."""
    return _picture(caption, display.plot, display._inches() or _PANEL_INCHES)


def _picture(caption: str, draw: Callable[[Axes], object], inches: tuple[float, float]) -> Picture:
    try:
        with collect_warnings() as warnings:
            png = rendered(draw, inches)
    except (TypeError, ValueError, ArithmeticError, RuntimeError) as error:
        return Picture(f"{caption} Not drawn: {error}", b"")
    return Picture(" ".join([caption, *dict.fromkeys(map(str, warnings))]), png)
