"""The paper's six numerical figures, and two that go beyond it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from examples.paper.approximations import FIXED_POINT_METHODS, predictions
from examples.paper.design import REFERENCE, Configuration, Point, Scale, Sweep
from examples.paper.runner import Runner
from examples.paper.style import BLUE, GREEN, GREY, METHODS, ORANGE, VERMILION, new_figure
from examples.paper.sweeps import at_point, diagonal_ratios, with_truths

_BACKING = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1}


class Figures:
    """Draws from the table of the sweeps."""

    def __init__(self, runner: Runner, scale: Scale, table: pd.DataFrame) -> None:
        self._runner, self._scale, self._table = runner, scale, table

    def __iter__(self) -> Iterator[tuple[str, Figure]]:
        yield "reference", self.reference()
        for sweep in self._scale.sweeps:
            yield f"sweep-{sweep.parameter}", self.sweep(sweep)
        yield "optimal-cox", self.optimal_cox()
        yield "diagonal", self.diagonal()

    def reference(self) -> Figure:
        figure = new_figure(9.5, 2.7)
        self._scatter(dict(zip(FIXED_POINT_METHODS, figure.subplots(1, 4), strict=True)), REFERENCE)
        return figure

    def sweep(self, sweep: Sweep) -> Figure:
        figure = new_figure(9.5, 6.4)
        top, bottom = figure.subfigures(2, height_ratios=(2.9, 3.5))
        top.suptitle(f"(a) A typical configuration, {sweep.symbol} = {sweep.boundary:g}")
        axes = dict(zip(FIXED_POINT_METHODS, top.subplots(1, 4), strict=True))
        self._scatter(axes, sweep.at(sweep.boundary))
        left, right = bottom.subplots(1, 2)
        points = [at_point(self._table, sweep.at(value)) for value in sweep.values]
        _draw_errors(left, _positions(left, sweep), points)
        _draw_multiplicity(right, _positions(right, sweep), points)
        bottom.legend(*left.get_legend_handles_labels(), loc="outside lower center", ncols=4)
        return figure

    def optimal_cox(self) -> Figure:
        figure = new_figure(9.5, 5.2)
        sweeps = [self._scale.sweeps[k] for k in (0, 1, 3, 2)]
        for column, sweep in zip(figure.subplots(2, 4).T, sweeps, strict=True):
            for ax, value in zip(column, (sweep.boundary, sweep.values[-1]), strict=True):
                self._scatter({"optimal Cox": ax}, sweep.at(value))
                ax.set_title(f"optimal Cox, {sweep.symbol} = {value:g}")
        return figure

    def diagonal(self) -> Figure:
        figure, ratios = new_figure(9.5, 3.1), diagonal_ratios(self._table)
        styles = {"optimized diagonal": (VERMILION, "s"), "no ridge": (BLUE, "x")}
        axes = figure.subplots(1, 4, sharey=True)
        for ax, sweep in zip(axes, self._scale.sweeps, strict=True):
            x, points = _positions(ax, sweep), [at_point(ratios, sweep.at(v)) for v in sweep.values]
            for name, (color, marker) in styles.items():
                low, mean, high = np.transpose(
                    [p[name].agg(["min", "mean", "max"]) for p in points]
                )
                ax.plot(x, mean, color=color, marker=marker, label=name)
                ax.fill_between(x, low, high, color=color, alpha=0.15, lw=0)
            ax.axhline(1, color="black", lw=0.8)
            ax.tick_params(axis="x", labelsize=7, labelrotation=45)
        axes[0].set_ylabel("z relative to the paper's diagonal")
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
        return figure

    def _scatter(self, axes: dict[str, Axes], point: Point) -> None:
        """Predicted against true covariances, where adaptive TAP has its median z."""
        rows = at_point(self._table, point).query("method == 'adaptive TAP'").sort_values("z")
        typical = Configuration(point, int(rows.draw.iloc[len(rows) // 2]), self._scale.effort)
        tasks = with_truths(self._runner, [typical])
        [found], truth = self._runner.map(predictions, tasks, "scatter plots"), tasks[0][1]
        pairs = np.triu_indices(len(truth.covariance), 1)
        for name, ax in axes.items():
            C, true = found[name].covariance, truth.covariance
            ax.plot(true[pairs], C[pairs], ".", ms=2, color=METHODS[name]["color"])
            ax.axline((0, 0), slope=1, color=GREY, lw=0.8)
            note = f"z = {np.abs(C - true).mean():.2g}\nfloor {truth.floor:.1g}"
            ax.text(0.04, 0.98, note, transform=ax.transAxes, va="top", bbox=_BACKING)
            ax.set(title=name, xlabel=r"true $C^\star_{ij}$", ylabel="$C_{ij}$")


def verdict_figure(table: pd.DataFrame) -> Figure:
    """The estimated error against the true one. The verdict is wrong in the shaded corners."""
    figure, tolerance, limits = new_figure(9.5, 3.4), table.tolerance.iloc[0], (1e-3, 1.5)
    groups = table.groupby("models", sort=False)
    axes = figure.subplots(1, len(groups), sharey=True)
    for ax, (name, rows), color in zip(axes, groups, (GREEN, BLUE, VERMILION), strict=True):
        ax.loglog(rows.true_error.clip(*limits), rows.error.clip(*limits), ".", color=color)
        ax.plot(limits, limits, color=GREY, lw=0.8)
        for across, up in (limits, limits[::-1]):
            ax.fill_between((across, tolerance), up, tolerance, color=ORANGE, alpha=0.15, lw=0)
        ax.set(title=name, xlabel="true relative error of adaptive TAP")
    axes[0].set_ylabel("error estimated by mean_field_domain")
    return figure


def _positions(ax: Axes, sweep: Sweep) -> np.ndarray:
    """Label the horizontal axis, and mark the reference point. Ratios are spaced evenly."""
    values = np.array(sweep.values)
    x = values if values[0] < values[-1] else np.arange(len(values))
    ax.set_xticks(x, [f"{value:g}".replace("inf", "∞") for value in values])
    ax.set_xlabel(sweep.symbol)
    ax.axvline(x[sweep.values.index(getattr(REFERENCE, sweep.parameter))], color=GREY, ls="--")
    return x


def _draw_errors(ax: Axes, x: np.ndarray, points: list[pd.DataFrame]) -> None:
    for name, style in METHODS.items():
        ax.semilogy(x, [p.z[p.method == name].mean() for p in points], label=name, **style)
    floor = [p.floor.mean() for p in points]
    ax.plot(x, floor, color=GREY, ls="-.", label="Monte Carlo floor")
    ax.set(title="(b) Mean error", ylabel="z")


def _draw_multiplicity(ax: Axes, x: np.ndarray, points: list[pd.DataFrame]) -> None:
    for name in FIXED_POINT_METHODS:
        ax.plot(x, [100 * p.multiple[p.method == name].mean() for p in points], **METHODS[name])
    ax.set(title="(c) Several solutions found", ylabel="% of configurations", ylim=(-4, 104))
