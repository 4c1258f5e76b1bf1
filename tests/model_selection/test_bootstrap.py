import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skising import DichotomizedGaussian, IndependentModel, IsingModel, bootstrap
from skising.exceptions import SkisingWarning
from tests.brute_force import draw_ising, random_ising

H, J = random_ising(4, seed=0)
X = draw_ising(H, J, 1000, seed=1)


def test_errors_of_a_coupling_match_the_formula_for_a_log_odds_ratio():
    patterns, counts = [[0, 0], [0, 1], [1, 0], [1, 1]], np.array([500, 200, 300, 400])
    result = bootstrap(IsingModel(), patterns, sample_weight=counts, random_state=0)
    assert_allclose(result.estimate["J_"][0, 1], np.log(500 * 400 / (200 * 300)) / 4, rtol=0.02)
    assert_allclose(result.stderr["J_"][0, 1], np.sqrt(np.sum(1 / counts)) / 4, rtol=0.15)
    assert result.replicates["h_"].shape == (200, 2)


@pytest.mark.parametrize("n_groups", [None, 8])
def test_intervals_cover_at_the_nominal_rate(n_groups):
    """Each of 400 independent units is one trial of the interval."""
    rng = np.random.default_rng(0)
    if n_groups is None:
        groups, rates = None, np.full((400, 400), 0.3)
    else:
        groups = np.arange(400) % n_groups
        rates = rng.uniform(0.1, 0.5, (n_groups, 400))[groups]
    data = rng.random(rates.shape) < rates
    result = bootstrap(
        IndependentModel(),
        data,
        groups=groups,
        statistic=lambda model: model.moments_.rates,
        n_resamples=80,
        confidence_level=0.9,
        random_state=0,
    )
    assert 0.855 < np.mean((result.low < 0.3) & (result.high > 0.3)) < 0.945
    assert_allclose(np.sqrt(np.mean(result.stderr**2)), result.estimate.std(), rtol=0.1)


def test_threads_and_pipelines_give_the_same_replicates():
    options = {"groups": np.arange(1000) // 50, "n_resamples": 6, "random_state": 0}
    plain = bootstrap(IsingModel(), X, **options)
    piped = make_pipeline(FunctionTransformer(), IsingModel())
    threaded = bootstrap(piped, X, statistic="J_", n_jobs=2, **options)
    assert_array_equal(threaded.replicates, plain.replicates["J_"])
    assert plain.stderr["J_"][0, 1] > 0


def test_latent_models_report_their_gaussian():
    result = bootstrap(DichotomizedGaussian(), X, n_resamples=3, random_state=0)
    expected = DichotomizedGaussian().fit(X).latent_params_
    assert_allclose(result.estimate.latent_covariance, expected.covariance)
    assert (result.stderr.latent_mean > 0).all()


def test_warnings_of_the_resamples_are_counted():
    with pytest.warns(SkisingWarning) as given:
        bootstrap(IsingModel(max_iter=1), X, n_resamples=3)
    assert len(given) == 2
    assert "3 of 3 resamples" in str(given[1].message)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n_resamples": 1}, "n_resamples"),
        ({"n_resamples": 10**9}, "GiB"),
        ({"confidence_level": 95}, "confidence_level"),
        ({"groups": np.zeros(1000)}, "two groups"),
        ({"estimator": FrozenEstimator(IndependentModel().fit(X))}, "frozen"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        bootstrap(**{"estimator": IndependentModel(), "X": X} | arguments)
