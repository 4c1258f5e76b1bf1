"""The paper's first figure: the latent field of two spins, and its Gaussian approximations."""

import warnings

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from examples.paper.style import BLUE, VERMILION, new_figure
from skising import OptimalCox, VariationalCox
from skising.exceptions import ApproximationWarning
from skising.latent import LatentField

_FIELDS, _COUPLING = [0.2, 0.0], 0.9


def toy_figure() -> Figure:
    figure = new_figure(8, 4.3)
    left, right = figure.subplots(1, 2)
    _draw(left, "(a)", self_coupling=1, reach=6)
    # The panel is there to show what the warning says.
    with warnings.catch_warnings(action="ignore", category=ApproximationWarning):
        _draw(right, "(b)", self_coupling=5, reach=15)
    figure.legend(*right.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def _draw(ax: Axes, panel: str, self_coupling: float, reach: float) -> None:
    h, L = _FIELDS, np.array([[self_coupling, _COUPLING], [_COUPLING, self_coupling]])
    axis = np.linspace(-reach, reach, 151)
    density = np.exp(LatentField(h, L).log_density(np.dstack(np.meshgrid(axis, axis))))
    ax.contourf(axis, axis, density, np.linspace(0, 1.4 * density.max(), 25), cmap="Greys")
    optimal = OptimalCox(diagonal="given").fit_params(h, L)
    _ellipse(ax, *optimal.latent_params_, color=BLUE, lw=2, label="optimal Cox")
    variational = VariationalCox(diagonal="given", n_init=9, random_state=0).fit_params(h, L)
    _ellipse(ax, *variational.latent_params_, color=VERMILION, lw=2, label="variational Cox")
    for k, (m, C, *_) in enumerate(variational.solutions_[1:]):
        label = None if k else "its other solutions"
        _ellipse(ax, h + L @ m, L + L @ C @ L, color=VERMILION, ls="--", label=label)
    title = f"{panel} $P(r)$ and 2σ contours, $J_{{11}} = J_{{22}} = {self_coupling}$"
    ax.set(title=title, xlabel="$r_1$", ylabel="$r_2$", aspect="equal")


def _ellipse(ax: Axes, mean: np.ndarray, covariance: np.ndarray, **style: object) -> None:
    angles = np.linspace(0, 2 * np.pi, 200)
    circle = 2 * np.array([np.cos(angles), np.sin(angles)])
    ax.plot(*(mean[:, None] + np.linalg.cholesky(covariance) @ circle), **style)
