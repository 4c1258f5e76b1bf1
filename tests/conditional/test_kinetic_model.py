"""The model of the past, against a plain simulation of the kinetic Ising model."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit
from sklearn import config_context
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, cross_val_score

from skising import IndependentModel, IndependentRegression, IsingRegression, KineticModel
from skising.exceptions import DataWarning, MonteCarloWarning
from skising.metrics import cross_covariance
from tests.brute_force import all_spins

pytestmark = pytest.mark.filterwarnings("error")

FILTERS = np.random.default_rng(0).normal(0, 0.25, (4, 4, 2))
INTERCEPT, COEF = np.array([-0.4, 0.0, 0.2, -0.7]), np.array([0.5, 0.0, -0.3, 0.2])
N_TRIALS, N_BINS = 100, 200
TRIAL = np.repeat(np.arange(N_TRIALS), N_BINS)
DRIVE = np.tile(np.sin(np.arange(N_BINS) / 5), N_TRIALS)


def simulate(strength=0.0):
    rng, s = np.random.default_rng(1), np.zeros((N_BINS + 2, N_TRIALS, 4))
    for t in range(N_BINS):
        h = INTERCEPT + strength * COEF * DRIVE[t]
        h = h + s[t + 1] @ FILTERS[:, :, 0].T + s[t] @ FILTERS[:, :, 1].T
        s[t + 2] = np.where(rng.random(h.shape) < expit(2 * h), 1, -1)
    return (s[2:].transpose(1, 0, 2).reshape(-1, 4) > 0).astype(np.int8)


X, DRIVEN = simulate(), simulate(1.0)


@cache
def fitted(inner=IndependentRegression):
    return KineticModel(inner(), lags=2).fit(DRIVEN, groups=TRIAL, covariates=DRIVE)


@pytest.mark.parametrize("inner", [IndependentRegression, IsingRegression])
def test_asymmetric_filters_come_back(inner):
    model = fitted(inner)
    assert_allclose(model.filters_, FILTERS, atol=0.04)
    assert_allclose(model.coef_[:, 0], COEF, atol=0.04)
    assert_allclose(model.intercept_, INTERCEPT, atol=0.06)
    assert_allclose(getattr(model, "J_", 0), 0, atol=0.04)


def test_a_basis_spans_the_same_filters():
    inner = IndependentRegression(covariate_alpha=0)
    plain, mixed = (
        KineticModel(inner, lags=lags).fit(X, groups=TRIAL) for lags in (2, [[1, 1], [1, -2]])
    )
    assert_allclose(mixed.filters_, plain.filters_, atol=1e-5)
    assert_allclose(mixed.intercept_, plain.intercept_, atol=1e-5)


@pytest.mark.parametrize("inner", [IndependentRegression, IsingRegression])
def test_whole_trials_are_normalised_and_drawn_as_scored(inner):
    model = KineticModel(inner(), lags=2).fit(DRIVEN[:, :2], groups=TRIAL, covariates=DRIVE)

    def layout(n):
        return {"groups": np.repeat(np.arange(n), 3), "covariates": np.tile([1.0, -1.0, 0.0], n)}

    scores = model.score_samples(all_spins(6).reshape(-1, 2), **layout(64))
    expected = 20_000 * np.exp(scores.reshape(64, 3).sum(axis=1))
    assert expected.sum() == pytest.approx(20_000)
    codes = model.sample(random_state=0, **layout(20_000)).reshape(-1, 6) @ 2 ** np.arange(6)[::-1]
    assert np.abs((np.bincount(codes, minlength=64) - expected) / np.sqrt(expected)).max() < 4


def test_the_past_stays_inside_its_trial():
    both = fitted().score_samples(DRIVEN[:400], groups=TRIAL[:400], covariates=DRIVE[:400])
    assert_array_equal(both[200:], fitted().score_samples(DRIVEN[200:400], covariates=DRIVE[:200]))


def test_free_samples_match_rates_and_lagged_covariances():
    rows = fitted().sample(random_state=0, groups=TRIAL, covariates=DRIVE)
    assert_allclose(rows.mean(axis=0), DRIVEN.mean(axis=0), atol=0.02)
    found, expected = (cross_covariance(part, 3, groups=TRIAL) for part in (rows, DRIVEN))
    assert_allclose(found, expected, atol=0.04)
    assert np.abs(expected[1:]).max() > 0.2


def test_other_covariates_are_not_taken_for_a_runaway():
    rows = fitted().sample(random_state=0, covariates=np.full(2000, 2.0))
    assert rows[:, 0].mean() > DRIVEN[:, 0].mean() + 0.2


def test_filters_that_stand_in_for_a_stimulus_run_away():
    wave = np.tile(np.exp(2 * np.sin(np.arange(100) * np.pi / 50)) / 25, 100)
    rows = np.random.default_rng(0).random((len(wave), 40)) < wave[:, None]
    with pytest.warns(MonteCarloWarning, match="run away"):
        KineticModel(lags=2).fit(rows).sample(5000, random_state=0)


def test_shuffled_rows_and_folds_are_named():
    with pytest.warns(DataWarning, match="shuffled"):
        cross_val_score(KineticModel(), X, cv=KFold(shuffle=True, random_state=0))
    order = np.random.default_rng(0).permutation(len(X))
    with pytest.raises(ValueError, match="shuffled"):
        KineticModel().fit(X[order], groups=TRIAL[order])
    assert cross_val_score(KineticModel(), X).mean() > IndependentModel().fit(X).score(X) + 0.1


def test_trials_shorter_than_the_lags():
    with pytest.raises(ValueError, match="longest trial has only 3"):
        KineticModel(lags=3).fit(X, groups=np.arange(len(X)) // 3)
    some_short = TRIAL.copy()
    some_short[:6] = [-1, -2, -2, -3, -3, -3]
    assert_allclose(KineticModel(lags=2).fit(X, groups=some_short).filters_, FILTERS, atol=0.04)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: KineticModel().fit(DRIVE[:, None], X), "covariates by name"),
        (lambda: KineticModel().fit(X, covariates=DRIVE[1:]), "19,999 rows"),
        (lambda: KineticModel().fit(X, groups=TRIAL[1:]), "one label for each"),
        (lambda: KineticModel(lags=0).fit(X), "lags"),
        (lambda: KineticModel(3).fit(X), "lags=3"),
        (lambda: fitted().score(X), "fitted with covariates"),
        (lambda: fitted().sample(5, covariates=DRIVE[:4]), "4 rows"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_a_search_finds_the_number_of_lags():
    search = GridSearchCV(KineticModel(), {"lags": [1, 2]}, cv=GroupKFold(2))
    covariates = pd.DataFrame({"drive": DRIVE, "half": np.where(TRIAL % 4 < 2, "early", "late")})
    with config_context(enable_metadata_routing=True):
        search.fit(DRIVEN, groups=TRIAL, covariates=covariates)
    assert search.best_params_ == {"lags": 2}
    assert search.best_estimator_.coef_.shape == (4, 3)
