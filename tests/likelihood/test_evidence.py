import warnings

import numpy as np
import pytest

from skising import IsingModel, KPairwiseModel, to_spin_params
from skising.exceptions import DataWarning


def planted(n_units, spread, seed=0):
    W = np.triu(np.random.default_rng(seed).normal(0, spread, (n_units, n_units)), 1)
    return IsingModel().fit_params(*to_spin_params(-0.5 - (W + W.T).sum(axis=0) / 3, W + W.T))


@pytest.mark.parametrize("spread", [0.15, 0.6])
def test_it_finds_the_planted_prior_and_scores_like_the_best_of_a_grid(spread):
    truth = planted(16, spread)
    X, held_out = truth.sample(1500, random_state=0), truth.sample(30_000, random_state=1)
    model = IsingModel(alpha="evidence").fit(X)
    grid = [IsingModel(alpha=16 / 1500 * ridge).fit(X) for ridge in np.geomspace(0.3, 300, 7)]
    assert np.sqrt(16 / 1500 / model.alpha_) == pytest.approx(spread, rel=0.3)
    assert model.score(held_out) > max(fit.score(held_out) for fit in grid) - 0.005
    np.testing.assert_allclose(model.J_, IsingModel(alpha=model.alpha_).fit(X).J_, atol=1e-8)


def test_every_kind_of_fit_chooses_about_the_same_ridge():
    X = planted(10, 0.4).sample(1000, random_state=0)
    gappy = np.where(np.random.default_rng(0).random(X.shape) < 0.05, np.nan, X)
    others = [
        KPairwiseModel(alpha="evidence").fit(X),
        IsingModel(alpha="evidence", method="pseudolikelihood").fit(X),
        IsingModel(alpha="evidence", method="mcmc", random_state=0).fit(X),
        IsingModel(alpha="evidence", missing="marginalize").fit(gappy),
    ]
    alpha = IsingModel(alpha="evidence").fit(X).alpha_
    np.testing.assert_allclose([model.alpha_ for model in others], alpha, rtol=0.35)


def test_auto_names_evidence_only_when_that_would_score_better():
    X = np.random.default_rng(0).random((5000, 20)) < 0.4
    with pytest.warns(DataWarning, match="too few.*alpha='evidence'"):
        auto = IsingModel().fit(X[:80])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert IsingModel(alpha="evidence").fit(X[:80]).score(X[80:]) > auto.score(X[80:]) + 0.5
        IsingModel().fit(X)


def test_it_needs_a_ridge_and_a_number_of_rows():
    truth = planted(4, 0.5)
    with pytest.raises(ValueError, match="l1_ratio=0"):
        IsingModel(alpha="evidence", l1_ratio=0.5).fit(truth.sample(100, random_state=0))
    with pytest.raises(ValueError, match="n_samples"):
        IsingModel(alpha="evidence").fit_moments(*truth.moments_)


@pytest.mark.parametrize("n_units", [1, 3])
def test_constant_units_leave_it_finite(n_units):
    with pytest.warns(DataWarning):
        model = IsingModel(alpha="evidence").fit(np.zeros((20, n_units)))
    assert np.isfinite(model.alpha_)
    assert np.abs(model.J_).max() < 0.01
