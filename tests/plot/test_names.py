"""Names must be whole on the figure, distinct, and clear of one another."""

import itertools

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.path import Path
from matplotlib.transforms import Affine2D

from skising import plot
from skising.datasets import make_couplings
from skising.plot._names import shortened


def long_names(n_units):
    return [f"retina_probeA_shank{i % 4}_depth{20 * i}um_cluster_{i}_good" for i in range(n_units)]


def drawn(display, inches=None):
    figure = Figure(inches or display._inches(), dpi=72, layout="compressed")
    FigureCanvasAgg(figure)
    display.plot(figure.add_subplot())
    figure.draw_without_rendering()
    return display.ax_


def outline(text):
    """The rectangle of a text, turned with it: the upright one of a slanted name is far larger."""
    angle, centre = text.get_rotation(), text.get_window_extent().get_points().mean(axis=0)
    text.set_rotation(0)
    width, height = text.get_window_extent().size
    turn = Affine2D().translate(-0.5, -0.5).scale(width, 0.9 * height).rotate_deg(angle)
    return Path.unit_rectangle().transformed(turn.translate(*centre))


def assert_legible(texts):
    page, outlines = texts[0].figure.bbox, [outline(text) for text in texts]
    assert len({text.get_text() for text in texts}) == len(texts)
    assert min(text.get_fontsize() for text in texts) >= 5
    assert all(page.count_contains(each.vertices) == 5 for each in outlines)
    assert not any(a.intersects_path(b) for a, b in itertools.combinations(outlines, 2))


@pytest.mark.parametrize("n_units", [5, 12, 13, 70])
def test_a_network_names_every_unit(n_units):
    J = make_couplings(n_units, random_state=0)
    ax = drawn(plot.CouplingNetworkDisplay(J, names=long_names(n_units)))
    assert len(ax.texts) == n_units
    assert_legible(ax.texts)


def test_short_names_stay_level():
    ax = drawn(plot.CouplingNetworkDisplay(make_couplings(30, random_state=0)))
    assert not any(text.get_rotation() for text in ax.texts)
    assert_legible(ax.texts)


def test_a_crowded_network_names_the_strongest_units_and_says_so():
    J = make_couplings(200, random_state=0)
    J[7] = J[:, 7] = 10 * J[7]
    ax = drawn(plot.CouplingNetworkDisplay(J), (3, 3.5))
    assert "7" in [text.get_text() for text in ax.texts]
    assert f"{len(ax.texts)} of 200 units named" in ax.get_legend().get_title().get_text()
    assert_legible(ax.texts)


@pytest.mark.parametrize(("n_units", "inches", "n_named"), [(45, None, 45), (160, (4.6, 3.8), 16)])
def test_a_matrix_names_as_many_units_as_fit(n_units, inches, n_named):
    J = make_couplings(n_units, random_state=0)
    ax = drawn(plot.CouplingMatrixDisplay(J, names=long_names(n_units)), inches)
    for labels in (ax.get_xticklabels(), ax.get_yticklabels()):
        assert n_named / 2 <= len(labels) <= n_named
        assert_legible(labels)
    assert inches or len(labels) == n_units


def test_shortened_names_stay_distinct():
    rng = np.random.default_rng(0)
    for limit in (12, 25, 40):
        names = list({"".join(rng.choice(["a" * 15, "b", "c"], 6)) for _ in range(100)})
        short = shortened(names, limit)
        assert len(set(short)) == len(names)
        assert max(map(len, short)) <= limit
        assert all(a == b for a, b in zip(names, short, strict=True) if len(a) <= limit)
