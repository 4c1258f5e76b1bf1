import io
import itertools

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from sklearn.pipeline import make_pipeline

from skising import (
    DichotomizedGaussian,
    IndependentModel,
    IsingModel,
    VariationalCox,
    compare_models,
    plot,
)
from skising.base import BinaryModel
from skising.exceptions import DataWarning
from tests.brute_force import draw_ising, enumerate_ising, random_ising

# Each of the first three would fail, or change, if it were parsed as mathematics.
NAMES = [r"$\undefined$", "$a_$", "cost $5 to $9", "<b>", "plain"]
X = pd.DataFrame(draw_ising(*random_ising(5, 0), 2000, 0), columns=NAMES)
WITH_DATA = [
    plot.MomentsDisplay,
    plot.PopulationCountDisplay,
    plot.PatternFrequencyDisplay,
    plot.RasterDisplay,
    plot.LatentFieldDisplay,
    plot.TripletDisplay,
]


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def model():
    return IsingModel().fit(X)


def rendered_texts(display):
    display.figure_.savefig(io.BytesIO(), dpi=30)
    return {text.get_text() for text in display.figure_.findobj(Text)}


@pytest.mark.parametrize("display", WITH_DATA)
@pytest.mark.parametrize("family", [IsingModel, DichotomizedGaussian, VariationalCox])
def test_displays_take_any_family_and_label_their_axes(display, family, ax):
    pipeline = make_pipeline(family(random_state=0)).fit(X)
    drawn = display.from_estimator(pipeline, X, name=NAMES[0], ax=ax)
    assert drawn.ax_ is ax
    assert drawn.figure_ is ax.figure
    assert ax.get_xlabel()
    assert ax.get_ylabel()
    if family is IsingModel:
        assert NAMES[0] in rendered_texts(drawn)


class FairCoins(BinaryModel):
    def fit_patterns(self, patterns, weights, rng):
        self.J_ = np.zeros((patterns.shape[1],) * 2)

    def log_probability(self, patterns):
        return np.full(len(patterns), -patterns.shape[1] * np.log(2))

    def draw(self, n_samples, rng):
        return rng.integers(0, 2, (n_samples, self.n_features_in_))


def test_a_users_own_model_gets_the_displays():
    own, axes = FairCoins().fit(X), iter(Figure().subplots(2, 4).ravel())
    moments, counts, patterns, raster, triplets = (
        display.from_estimator(own, X, ax=next(axes))
        for display in [*WITH_DATA[:4], plot.TripletDisplay]
    )
    heat = plot.HeatCapacityDisplay.from_estimator(own, ax=next(axes))
    for values in (moments.model_values, triplets.model_correlations.value, heat.capacities.value):
        np.testing.assert_allclose(values, 0, atol=1e-12)
    np.testing.assert_allclose(32 * counts.model_counts.value, [1, 5, 10, 10, 5, 1])
    np.testing.assert_allclose(patterns.probabilities, 1 / 32)
    assert raster.names == plot.CouplingNetworkDisplay.from_estimator(own, ax=next(axes)).names
    with pytest.raises(TypeError, match="FairCoins has no latent field"):
        plot.LatentFieldDisplay.from_estimator(own, ax=next(axes))


@pytest.mark.parametrize("display", [plot.CouplingMatrixDisplay, plot.CouplingNetworkDisplay])
def test_unit_names_stay_text(display, model, ax):
    assert set(NAMES) <= rendered_texts(display.from_estimator(model, ax=ax))


def test_moments_put_the_data_across_and_models_get_their_own_colours(model, ax):
    first = plot.MomentsDisplay.from_estimator(model, X, ax=ax)
    second = plot.MomentsDisplay.from_estimator(IndependentModel().fit(X), X, ax=ax)
    across, up = second.scatter_.get_offsets().data.T
    np.testing.assert_allclose(across, 4 * X.cov(ddof=0).to_numpy()[np.triu_indices(5, 1)])
    assert not up.any()
    assert not np.array_equal(first.scatter_.get_facecolor(), second.scatter_.get_facecolor())


def test_triplets_are_third_cumulants_of_the_data_and_of_the_model(model, ax):
    weights = np.random.default_rng(0).integers(0, 3, len(X))
    display = plot.TripletDisplay.from_estimator(model, X, sample_weight=weights, ax=ax)
    assert list(map(tuple, display.triplets)) == list(itertools.combinations(range(5), 3))

    def cumulants(spins, weights):
        centred = spins - np.average(spins, axis=0, weights=weights)
        return np.average(centred[:, display.triplets].prod(axis=2), axis=0, weights=weights)

    states = np.array(list(itertools.product((-1, 1), repeat=5)))
    across, up = display.scatter_.get_offsets().data.T
    np.testing.assert_allclose(across, cumulants(2 * X.to_numpy() - 1, weights), atol=1e-12)
    np.testing.assert_allclose(up, cumulants(states, enumerate_ising(model.h_, model.J_).prob))


def test_a_sample_of_triplets_is_even_over_the_units_and_the_same_for_all_models(ax):
    data = np.random.default_rng(0).random((200, 40)) < 0.5
    first, second = (
        plot.TripletDisplay.from_estimator(
            IndependentModel().fit(data[part]), data, max_triplets=4000, ax=ax
        ).triplets
        for part in (slice(100), slice(100, None))
    )
    np.testing.assert_array_equal(first, second)
    assert len(np.unique(first, axis=0)) == 4000
    assert (np.diff(first) > 0).all()
    np.testing.assert_allclose(np.bincount(first.ravel()), np.full(40, 300), atol=55)


def test_heat_capacity_is_the_variance_of_the_heated_log_probability(model, ax):
    display = plot.HeatCapacityDisplay.from_estimator(model, temperatures=[2, 0.7], ax=ax)
    expected = []
    for T in (0.7, 2):
        p = enumerate_ising(model.h_ / T, model.J_ / T).prob
        expected.append([T, np.cov(np.log(p), aweights=p, ddof=0) / 5])
    np.testing.assert_allclose(display.line_.get_xydata(), expected)


def test_binary_couplings_are_labelled_as_such(model, ax):
    display = plot.CouplingNetworkDisplay.from_estimator(model, coding="binary", ax=ax)
    np.testing.assert_allclose(display.J, 4 * model.J_)
    assert "0/1" in ax.get_legend().get_title().get_text()


def test_counts_show_a_mode_far_from_the_data(ax):
    data = np.vstack([np.eye(10), np.zeros((90, 10))])
    runaway = IsingModel().fit_params(np.zeros(10), 0.5 * (1 - np.eye(10)))
    display = plot.PopulationCountDisplay.from_estimator(runaway, data, ax=ax)
    np.testing.assert_allclose(display.errorbar_.lines[0].get_xydata(), [[0, 0.9], [1, 0.1]])
    assert display.line_.get_ydata()[10] == pytest.approx(0.5, abs=0.01)
    assert ax.get_xlim()[1] > 10


def test_the_most_frequent_patterns_get_their_probabilities(model, ax):
    display = plot.PatternFrequencyDisplay.from_estimator(model, X, max_patterns=3, ax=ax)
    top = X.value_counts(normalize=True)[:3]
    states = np.array(top.index.tolist()) @ 2 ** np.arange(4, -1, -1)
    expected = np.column_stack([top, enumerate_ising(model.h_, model.J_).prob[states]])
    np.testing.assert_allclose(display.scatter_.get_offsets().data, expected)


def test_the_network_draws_the_strongest_edges_and_counts_the_rest(model, ax):
    positions = np.column_stack([np.arange(5), np.arange(5) ** 2])
    display = plot.CouplingNetworkDisplay.from_estimator(
        model, max_edges=3, positions=positions, ax=ax
    )
    i, j = np.array(display.edges_.get_segments())[:, :, 0].astype(int).T
    np.testing.assert_allclose(
        np.abs(model.J_[i, j]), np.sort(np.abs(np.triu(model.J_)), None)[-3:]
    )
    assert "strongest 3 of 10" in ax.get_legend().get_title().get_text()


def test_the_raster_marks_the_first_rows_in_order(model, ax):
    display = plot.RasterDisplay.from_estimator(model, 2 * X - 1, n_samples=20, ax=ax)
    centres = np.mean(display.data_marks_.get_segments(), axis=1)
    np.testing.assert_allclose(centres, np.argwhere(X.to_numpy()[:20]), atol=1e-12)
    assert len(display.sample_marks_.get_segments()) == display.samples.sum() > 0


def test_the_field_of_two_named_units_has_the_latent_moments(model, ax):
    options = {"units": (NAMES[1], 0), "n_samples": 20_000, "random_state": 0}
    display = plot.LatentFieldDisplay.from_estimator(model, **options, ax=ax)
    mean, covariance = model.latent_params_
    np.testing.assert_allclose(display.fields.mean(axis=0), mean[[1, 0]], atol=0.04)
    np.testing.assert_allclose(np.cov(display.fields.T), covariance[1::-1, 1::-1], atol=0.05)
    assert f"Latent field r, unit {NAMES[1]}" in rendered_texts(display)


def test_convergence_shows_the_history(model, ax):
    display = plot.ConvergenceDisplay.from_estimator(model, ax=ax)
    assert len(model.history_) > 2
    np.testing.assert_array_equal(display.line_.get_xydata(), model.history_)


def test_the_comparison_keeps_a_failed_and_a_distant_model(ax):
    models = {
        NAMES[0]: IsingModel(),
        "shrunk": IsingModel(alpha=0.05),
        "independent": IndependentModel(),
        "broken": IsingModel(alpha=-1),
    }
    with pytest.warns(UserWarning, match="broken"):
        result = compare_models(models, X)
    result.table.loc["independent", "difference"] = -1000
    display = plot.ComparisonDisplay.from_result(result, ax=ax)
    assert [label.get_text() for label in ax.get_yticklabels()] == list(result.table.index)
    assert "failed" in rendered_texts(display)
    assert ax.get_xscale() == "symlog"


@pytest.mark.filterwarnings("error", "ignore::DeprecationWarning")  # Old matplotlib gives its own.
@pytest.mark.parametrize("data", [np.zeros((5, 1)), np.ones((1, 3))])
def test_degenerate_data_can_be_drawn(data):
    with pytest.warns(DataWarning):
        fitted = IsingModel().fit(data)
    axes = iter(Figure().subplots(2, 3).ravel())
    for display in WITH_DATA[:4]:
        display.from_estimator(fitted, data, ax=next(axes))
    plot.CouplingMatrixDisplay.from_estimator(fitted, ax=next(axes))
    assert "Unit" in rendered_texts(
        plot.CouplingNetworkDisplay.from_estimator(fitted, ax=next(axes))
    )


@pytest.mark.parametrize(
    ("display", "message"),
    [
        (plot.CouplingMatrixDisplay, "no couplings"),
        (plot.LatentFieldDisplay, "no latent field"),
        (plot.ConvergenceDisplay, "no history"),
    ],
)
def test_a_model_without_the_quantity_is_told_so(display, message, ax):
    with pytest.raises((TypeError, ValueError), match=message):
        display.from_estimator(IndependentModel().fit(X), ax=ax)
