"""Maximum entropy on threshold features, against enumeration and against the Ising model."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp

from skising import IndependentModel, IsingModel, MaxEntModel, bootstrap
from skising._distributions.flexible.thresholds import ThresholdEnergy
from skising.exceptions import ConvergenceWarning
from tests.brute_force import all_spins
from tests.flexible.tempering import assert_tempers


def bursts(n_units, n_rows=4000, seed=0):
    rng = np.random.default_rng(seed)
    drive = rng.normal(size=(n_rows, 1)) * np.linspace(0.3, 1, n_units)
    return 1 * (drive + rng.normal(size=drive.shape) > np.linspace(1.5, -0.5, n_units))


def enumerated(model):
    """Every state's probability, and the means of its units and features, from the attributes."""
    states = all_spins(model.n_features_in_) > 0
    features = np.hstack([states, states @ model.projections_.T > model.thresholds_])
    log_weights = features @ np.append(model.intercept_, model.coef_)
    log_p = log_weights - logsumexp(log_weights)
    return log_p, np.exp(log_p) @ features


@pytest.mark.filterwarnings("ignore::skising.exceptions.DataWarning")
@settings(max_examples=8)
@given(
    n_units=st.integers(1, 8),
    features=st.sampled_from(["random_projections", "triplets"]),
    seed=st.integers(0, 999),
)
def test_the_exact_fit_matches_the_means_up_to_its_prior(n_units, features, seed):
    X = bursts(n_units, 1000, seed)
    model = MaxEntModel(features, random_state=seed).fit(X)
    log_p, means = enumerated(model)
    assert_allclose(model.score_samples(all_spins(n_units)), log_p, atol=1e-10)
    wanted = np.append(X.mean(axis=0), model.transform(X).mean(axis=0) - model.coef_ / 1000)
    assert_allclose(means, wanted, atol=1e-8)


def test_pairs_give_the_ising_model():
    X = pd.DataFrame(bursts(7), columns=list("abcdefg"))
    model, ising = MaxEntModel(list(combinations(X, 2))).fit(X), IsingModel().fit(X)
    assert_allclose(model.coef_, 4 * ising.J_[np.triu_indices(7, 1)], atol=1e-5)
    assert_allclose(model.score_samples(X), ising.score_samples(X), atol=1e-5)


def test_monte_carlo_agrees_with_enumeration():
    X = bursts(13)
    model = MaxEntModel(method="mcmc", random_state=0).fit(X)
    assert model.converged_
    log_p, means = enumerated(model)
    data = np.append(X.mean(axis=0), model.transform(X).mean(axis=0))
    z = (means - data) / np.sqrt(np.maximum(data * (1 - data), 1 / 4000) / 4000)
    assert np.sqrt(np.mean(z**2)) < 1
    score = model.score_with_error(X)
    assert 0 < score.stderr < 0.01
    assert abs(score.value - log_p[X @ 2 ** np.arange(13)[::-1]].mean()) < 4 * score.stderr
    assert_allclose(model.moments_.rates, means[:13], atol=4 * 0.5 / 2**8.5)


@pytest.mark.filterwarnings("ignore::skising.exceptions.DataWarning")
@pytest.mark.parametrize("X", [np.ones((27, 30)), bursts(24, 20)], ids=["constant", "few rows"])
def test_monte_carlo_converges_where_the_data_hardly_vary(X):
    assert MaxEntModel(n_features=60, max_iter=1000, random_state=0).fit(X).converged_


def test_tempering():
    fitted = MaxEntModel(random_state=0).fit(bursts(6))._distribution
    assert_tempers(ThresholdEnergy(fitted.features, 2 * fitted.coefficients))


def test_n_features_keeps_the_commonest_pairs_and_triplets():
    X = bursts(11)
    kept = MaxEntModel("triplets", n_features=60).fit(X).transform(X).sum(axis=0)
    counts = [X[:, units].all(axis=1).sum() for k in (2, 3) for units in combinations(range(11), k)]
    assert_array_equal(np.sort(kept), np.sort(counts)[-60:])


def test_the_bootstrap_gives_the_error_of_a_log_odds_ratio():
    X = bursts(2)
    spread = bootstrap(MaxEntModel([(0, 1)]), X, n_resamples=60, random_state=0).stderr
    assert spread["coef_"][0] == pytest.approx(np.sum(1 / np.bincount(X @ [2, 1])) ** 0.5, rel=0.3)


def test_an_unfinished_fit_warns():
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        assert not MaxEntModel(max_iter=1).fit(bursts(5)).converged_


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"features": [(0, 40)]}, "from 0 to 39"),
        ({"features": [(1, 1)]}, "different units"),
        ({"features": [0, 1]}, "must be a tuple"),
        ({"features": [("a", "b")]}, "by name"),
        ({"features": 3}, "list of tuples"),
        ({"features": [(0, 1)], "n_features": 5}, "must be None"),
        ({"features": "triplets"}, "10,660 pairs and triplets.*n_features"),
        ({"n_features": 10**6}, "limit of 8,000"),
        ({"method": "exact"}, "limit of 20"),
    ],
)
def test_bad_features(options, cause):
    with pytest.raises(ValueError, match=cause):
        MaxEntModel(**options).fit(bursts(40))


def test_weak_correlations_are_fitted_though_the_start_nearly_matches_the_features():
    rng = np.random.default_rng(0)
    fields = rng.standard_normal((24_000, 20)) @ rng.normal(0, 0.15, (20, 30))
    X, held_out = np.split(fields + rng.standard_normal(fields.shape) > 1.8, [8000])
    model = MaxEntModel(random_state=0, tol=1).fit(X)
    assert model.score(held_out) > IndependentModel().fit(X).score(held_out) + 0.02
