import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GroupKFold, KFold, cross_val_score

from skising import IsingModel, IsingModelCV, OptimalCox, ising_path, load, save, to_binary_params
from skising._estimators.fit_checks import without_fit_checks
from skising._solvers.likelihood import nodewise_path, regressions
from skising.exceptions import ApproximationWarning, ConvergenceWarning, DataWarning
from tests.brute_force import draw_ising, random_ising

pytestmark = pytest.mark.filterwarnings("error")

METHODS = ["nodewise", "pseudolikelihood", "exact"]
RING = np.roll(np.diag([0.4, -0.4, 0.3, 0.5, -0.3, 0.4, 0.3, -0.5]), 1, axis=1)
J = RING + RING.T
X = draw_ising(np.linspace(-0.4, 0.2, 8), J, 1500, 0)


@pytest.mark.parametrize("method", METHODS)
def test_path_starts_empty_and_equals_separate_fits(method):
    alphas, h, couplings = ising_path(X, alphas=5, eps=0.01, method=method)
    assert not couplings[0].any()
    assert IsingModel(method=method, alpha=0.99 * alphas[0], l1_ratio=1).fit(X).J_.any()
    alone = IsingModel(method=method, alpha=alphas[3], l1_ratio=1).fit(X)
    assert_allclose(couplings[3], alone.J_, atol=1e-6)
    assert_allclose(h[3], alone.h_, atol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_extended_bic_recovers_a_ring(method):
    found = IsingModelCV(criterion="ebic", gamma=0.5, method=method).fit(X).J_
    assert_array_equal(np.sign(found[J != 0]), np.sign(J[J != 0]))
    # A nodewise fit is judged with its shrinkage, as in IsingFit, which lets in faint false edges.
    assert np.abs(found[J == 0]).max() <= (0.05 if method == "nodewise" else 0)


def test_the_chosen_graph_is_refitted_and_judged_by_its_likelihood():
    model = IsingModelCV(criterion="ebic", method="exact", alphas=15).fit(X)
    assert_allclose(model.J_, IsingModel(mask=J != 0).fit(X).J_, atol=1e-8)
    assert model.ebic_.min() == pytest.approx(-3000 * model.score(X) + 8 * np.log(1500 * 8))


def test_each_unit_minimises_the_extended_bic_of_its_own_regression():
    model = IsingModelCV(criterion="ebic", alphas=12).fit(X)
    W, (b, symmetric) = 4 * model.nodewise_J_, to_binary_params(model.h_, model.J_)
    b += (symmetric - W) @ X.mean(axis=0)
    deviance = 2 * np.logaddexp(0, (1 - 2 * X) * (X @ W.T + b)).sum(axis=0)
    ebic = deviance + np.count_nonzero(W, axis=1) * (np.log(1500) + 2 * 0.25 * np.log(7))
    assert_allclose(model.ebic_.min(axis=0), ebic)
    assert len(set(model.alpha_)) > 1


@pytest.mark.parametrize("grouped", [False, True])
def test_cross_validation_agrees_with_scikit_learn(grouped):
    groups = np.arange(1500) % 7 if grouped else None
    alphas = [0.3, 0.02, 1e-4]
    model = IsingModelCV(method="exact", alphas=alphas, cv=3).fit(X, groups=groups)
    folds = GroupKFold(3) if grouped else KFold(3)
    for alpha, scores in zip(alphas, model.cv_scores_, strict=True):
        plain = IsingModel(alpha=alpha, l1_ratio=1)
        assert_allclose(scores, cross_val_score(plain, X, groups=groups, cv=folds), atol=1e-8)
    assert model.alpha_ == 0.02
    assert model.score(X) == pytest.approx(IsingModel(alpha=0.02, l1_ratio=1).fit(X).score(X))


def test_cross_validated_pseudolikelihood_keeps_the_ring_for_any_n_jobs():
    one, two = (IsingModelCV(alphas=8, cv=3, n_jobs=n).fit(X) for n in (1, 2))
    assert one.J_[J != 0].all()
    assert one.alphas_[-1] < one.alpha_ < one.alphas_[0]
    assert_array_equal(one.cv_scores_, two.cv_scores_)


def test_missing_entries_and_a_mask():
    holed = np.where(np.random.default_rng(0).random(X.shape) < 0.1, np.nan, X)
    model = IsingModelCV(method="auto", missing="marginalize", alphas=3, cv=2, mask=J > 0)
    assert_array_equal(model.fit(holed).J_ > 0, J > 0)


def test_it_can_be_the_inner_estimator_of_a_cox_model():
    outer = OptimalCox(estimator=IsingModelCV(alphas=5, cv=2), random_state=0).fit(X)
    assert_allclose(outer.J_, J, atol=0.15)


@pytest.mark.parametrize("criterion", ["ebic", "elasso"])
def test_a_network_that_misses_the_prevalences_says_so_and_a_refit_mends_it(real_data, criterion):
    symptoms = pd.read_csv(real_data / "adhd_symptoms.csv").drop(columns="group")
    with pytest.warns(ApproximationWarning, match="against their 0.349.*refit=True"):
        sparse = IsingModelCV(criterion=criterion).fit(symptoms)
    refitted = IsingModelCV(criterion=criterion, refit=True).fit(symptoms)
    assert_array_equal(refitted.J_ != 0, sparse.J_ != 0)
    assert_allclose(refitted.moments_.rates, symptoms.mean(), atol=1e-8)


@pytest.mark.parametrize("criterion", ["cv", "ebic", "elasso"])
def test_a_refit_is_the_likelihood_fit_of_the_graph(criterion, tmp_path):
    model = IsingModelCV(criterion=criterion, alphas=8, refit=True).fit(X)
    assert_allclose(model.J_, IsingModel(mask=model.J_ != 0).fit(X).J_, atol=1e-8)
    save(model, tmp_path / "model.skising")
    loaded = load(tmp_path / "model.skising")
    assert loaded.refit
    assert_array_equal(loaded.alphas_, model.alphas_)


@pytest.mark.parametrize("criterion", ["ebic", "elasso"])
def test_missing_entries_neither_weaken_edges_nor_invent_them(criterion):
    rows = draw_ising(np.linspace(-0.4, 0.2, 8), J, 5000, 1)
    holed = np.where(np.random.default_rng(0).random(rows.shape) < 0.3, np.nan, rows)
    holed[:, 7] = np.where(np.arange(5000) < 2500, np.nan, holed[:, 7])
    model = IsingModelCV(criterion=criterion, missing="marginalize", random_state=0).fit(holed)
    assert_allclose(model.J_, J, atol=0.1)
    assert np.abs(model.J_[J == 0]).max() < 0.04
    assert np.sum(model.J_ * J) / np.sum(J * J) > 0.88


@pytest.mark.parametrize("criterion", ["ebic", "elasso"])
def test_units_never_seen_or_never_seen_together_get_no_edge(criterion):
    holed = X.astype(float)
    holed[:, 5], holed[:750, 0], holed[750:, 1] = np.nan, np.nan, np.nan
    model = IsingModelCV(criterion=criterion, rule="or", missing="marginalize", random_state=0)
    with pytest.warns(DataWarning):
        model.fit(holed)
    assert not model.J_[5].any()
    assert model.J_[0, 1] == 0
    assert model.J_[2, 3] > 0.1


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.floats(0.1, 1), st.integers(20, 200))
def test_every_point_of_a_nodewise_path_is_the_separate_fit(seed, l1_ratio, n_rows):
    rows = draw_ising(*random_ising(5, seed, coupling=0.8), n_rows, seed)
    options = {"method": "nodewise", "l1_ratio": l1_ratio, "mask": ~np.eye(5, dtype=bool)[::-1]}
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        path = ising_path(rows, alphas=3, eps=0.01, **options)
        with without_fit_checks():
            alone = IsingModel(alpha=path.alphas[-1], **options).fit(rows)
    assert_allclose(path.J[-1], alone.J_, atol=1e-4)


@pytest.mark.parametrize("criterion", ["cv", "elasso"])
def test_blocks_of_units_and_of_rows_do_not_change_the_result(criterion, monkeypatch):
    rows = np.hstack([X, np.roll(X, 1, axis=0)[:, :3]])[:300]
    whole = IsingModelCV(criterion=criterion, alphas=5).fit(rows)
    monkeypatch.setattr(nodewise_path, "_BLOCK_WIDTH", 8)
    monkeypatch.setattr(regressions, "_PAIRS_PER_CALL", 3000)
    split = IsingModelCV(criterion=criterion, alphas=5, n_jobs=2).fit(rows)
    assert_allclose(split.nodewise_J_, whole.nodewise_J_, atol=1e-10)
    assert_allclose(getattr(split, "cv_scores_", 0), getattr(whole, "cv_scores_", 0))


def test_a_path_cut_short_warns():
    with pytest.warns(ConvergenceWarning, match="Raise max_iter"):
        assert not IsingModelCV(criterion="ebic", alphas=4, max_iter=1).fit(X).converged_


@pytest.mark.parametrize("alphas", [10**10, np.broadcast_to(0.1, 10**10)])
def test_too_long_a_path_is_refused_before_it_is_allocated(alphas):
    for fit in (partial(ising_path, alphas=alphas), IsingModelCV(alphas=alphas).fit):
        with pytest.raises(ValueError, match="10,000,000,000 fits, above the limit"):
            fit(X)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"criterion": "aic"}, "criterion must be"),
        ({"l1_ratio": 0}, "pass alphas as an array"),
        ({"alphas": [0.1, -1]}, "alphas must be"),
        ({"criterion": "elasso", "method": "exact"}, "IsingFit's nodewise lasso"),
        ({"refit": "yes"}, "refit must be"),
        ({"alphas": 0}, "alphas must be"),
        ({"criterion": "ebic", "gamma": -1}, "gamma must be"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        IsingModelCV(**options).fit(X)
