"""How often whole patterns occur, one by one and by their number of active units."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv
from sklearn.base import BaseEstimator

from skising._data.patterns import Patterns
from skising._estimators.wrappers import fitted_model
from skising._options import check_integer
from skising._values import Data, FloatArray, RandomState
from skising.metrics import Estimates, count_distribution
from skising.metrics._ensemble import data_ensemble, read_patterns
from skising.metrics._higher_order import ensemble_counts
from skising.plot._base import (
    BLACK,
    DATA_LABEL,
    GREY,
    RANGE_LABEL,
    Display,
    add_legend,
    draw_identity,
    model_name,
    next_style,
    scatter,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

_DEPTH_BELOW_DATA = 1e-4
"""Lower probabilities are drawn at this floor, lest one bad model flatten the whole picture."""


@dataclass(eq=False)
class PopulationCountDisplay(Display):
    """The distribution of the number of active units, in the data and in a model.

    Bars and bands span one standard error either way, for independent rows.

    Parameters
    ----------
    data_counts : Estimates
        From `skising.metrics.count_distribution`, for the data.
    model_counts : Estimates
        The same for the model.
    name : str, default="Model"
        The label in the legend.

    Attributes
    ----------
    errorbar_ : matplotlib ErrorbarContainer
        The data.
    line_ : matplotlib Line2D
        The model.
    ax_, figure_ : matplotlib Axes and Figure
        Where they are drawn.

    Examples
    --------
    >>> from skising import IndependentModel
    >>> from skising.datasets import make_spike_trains
    >>> from skising.plot import PopulationCountDisplay
    >>> X = make_spike_trains().data
    >>> display = PopulationCountDisplay.from_estimator(IndependentModel().fit(X), X)
    """

    data_counts: Estimates
    model_counts: Estimates
    _: KW_ONLY
    name: str = "Model"

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: Data,
        *,
        n_samples: int = 100_000,
        random_state: RandomState = None,
        sample_weight: ArrayLike | None = None,
        name: str | None = None,
        ax: Axes | None = None,
    ) -> Self:
        """Draw an estimator's counts over those of `X`.

        Parameters
        ----------
        estimator : fitted estimator
            The model.
        X : array-like, sparse matrix or data frame of shape (n_rows, n_units)
            The data.
        n_samples : int, default=100_000
            Draws from a model that is too large to enumerate.
        random_state : int, Generator or RandomState, default=None
            Seeds those draws.
        sample_weight : array-like of shape (n_rows,), default=None
            Frequencies of the rows.
        name : str, default=None
            The label in the legend; by default, the model's class.
        ax : matplotlib Axes, default=None
            Where to draw. Several models can share one.

        Returns
        -------
        PopulationCountDisplay
            The display, drawn.
        """
        model, X = fitted_model(estimator, X)
        data = ensemble_counts(data_ensemble(read_patterns(model, X, sample_weight)))
        predicted = count_distribution(model, n_samples=n_samples, random_state=random_state)
        return cls(data, predicted, name=model_name(model, name)).plot(ax)

    def _draw(self, ax: Axes) -> None:
        (data, data_stderr), (model, model_stderr) = self.data_counts, self.model_counts
        counts, seen, color = np.arange(len(data)), data > 0, next_style(ax)["color"]
        floor = data[seen].min() / 10
        self.errorbar_ = ax.errorbar(
            counts[seen], data[seen], data_stderr[seen], fmt="o", color=BLACK, label=DATA_LABEL
        )
        self.errorbar_.lines[0].set_markersize(3.5)
        visible = np.where(model > 0, model, np.nan)
        (self.line_,) = ax.plot(counts, visible, ".-", markersize=3, color=color, label=self.name)
        low, high = visible - model_stderr, visible + model_stderr
        ax.fill_between(
            counts, np.maximum(low, visible / 10), high, color=color, alpha=0.2, linewidth=0
        )
        # Span what every curve in these axes shows, so that a runaway mode is seen.
        last = max(_last_above(line, floor) for line in ax.lines)
        ax.set(yscale="log", ylim=(floor, 1.5), xlim=(-0.5, min(last + 1, counts[-1]) + 0.5))
        ax.set(xlabel="Number of active units", ylabel="Probability")
        ax.locator_params(axis="x", integer=True)
        add_legend(ax)


@dataclass(eq=False)
class PatternFrequencyDisplay(Display):
    """A model's probability of each pattern, against its frequency in the data.

    The grey funnel is the 95% range of a frequency, if the model is right and rows are independent.

    Parameters
    ----------
    frequencies : ndarray of shape (n_patterns,)
        The share of the rows that each pattern takes.
    probabilities : ndarray of shape (n_patterns,)
        Its probability under the model.
    n_rows : float
        The number of rows behind the frequencies.
    name : str, default="Model"
        The label in the legend.

    Attributes
    ----------
    scatter_ : matplotlib PathCollection
        The points. Any that lie over 10,000 times below the rarest frequency are drawn there, as
        arrowheads.
    line_ : matplotlib Line2D
        The line of equality.
    ax_, figure_ : matplotlib Axes and Figure
        Where they are drawn.

    Examples
    --------
    >>> from skising import IsingModel
    >>> from skising.datasets import make_spike_trains
    >>> from skising.plot import PatternFrequencyDisplay
    >>> X = make_spike_trains(10).data
    >>> display = PatternFrequencyDisplay.from_estimator(IsingModel().fit(X), X)
    """

    frequencies: FloatArray
    probabilities: FloatArray
    n_rows: float
    _: KW_ONLY
    name: str = "Model"

    @classmethod
    def from_estimator(
        cls,
        estimator: BaseEstimator,
        X: Data,
        *,
        max_patterns: int = 2000,
        sample_weight: ArrayLike | None = None,
        name: str | None = None,
        ax: Axes | None = None,
    ) -> Self:
        """Draw an estimator's probabilities of the most frequent patterns in `X`.

        Parameters
        ----------
        estimator : fitted estimator
            The model.
        X : array-like, sparse matrix or data frame of shape (n_rows, n_units)
            The data.
        max_patterns : int, default=2000
            How many patterns to score at most. Among equally frequent ones, the choice is
            arbitrary but fixed.
        sample_weight : array-like of shape (n_rows,), default=None
            Frequencies of the rows.
        name : str, default=None
            The label in the legend; by default, the model's class.
        ax : matplotlib Axes, default=None
            Where to draw. Several models can share one.

        Returns
        -------
        PatternFrequencyDisplay
            The display, drawn.
        """
        max_patterns = check_integer(max_patterns, "max_patterns", at_least=1)
        model, X = fitted_model(estimator, X)
        data = data_ensemble(read_patterns(model, X, sample_weight))
        assert data.n_samples is not None
        # Patterns are stored sorted, so unshuffled ties would favour some units.
        shuffled = np.random.default_rng(0).permutation(len(data.weights))
        chosen = shuffled[np.argsort(-data.weights[shuffled], kind="stable")[:max_patterns]]
        top = Patterns(data.patterns.packed[chosen], data.weights[chosen], model.n_features_in_)
        probabilities = np.exp(model._log_prob(top).values)
        display = cls(top.weights, probabilities, data.n_samples, name=model_name(model, name))
        return display.plot(ax)

    def _draw(self, ax: Axes) -> None:
        style, floor = next_style(ax), self.frequencies.min() * _DEPTH_BELOW_DATA
        is_first, is_low = not ax.collections, self.probabilities < floor
        ax.set(xscale="log", yscale="log")
        x, y = self.frequencies, self.probabilities
        self.scatter_ = scatter(ax, x[~is_low], y[~is_low], label=self.name, **style)
        scatter(ax, x[is_low], np.full(is_low.sum(), floor), color=style["color"], marker="v")
        self.line_ = draw_identity(ax)
        ax.set_xlim(left=x.min() / 2)
        if is_first:
            self._draw_funnel(ax)
        ax.set(xlabel="Data: frequency of a pattern", ylabel="Model: probability of the pattern")
        add_legend(ax, loc="upper left")

    def _draw_funnel(self, ax: Axes) -> None:
        if self.n_rows > 2:
            counts = np.geomspace(1, self.n_rows - 1, 200)
            low = betaincinv(counts, self.n_rows - counts + 1, 0.025)
            high = betaincinv(counts + 1, self.n_rows - counts, 0.975)
            shares = counts / self.n_rows
            ax.fill_between(
                shares, low, high, label=RANGE_LABEL, color=GREY, alpha=0.3, lw=0, zorder=0
            )


def _last_above(line: Line2D, floor: float) -> float:
    x, y = np.transpose(line.get_xydata())
    return float(x[y >= floor].max(initial=0))
