import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LogisticRegression

from skising import IsingModel, to_binary_params
from skising._data.patterns import Patterns
from skising._solvers.likelihood import regressions
from skising._solvers.likelihood.objective import Penalty
from skising._solvers.likelihood.pseudolikelihood import fit_pseudolikelihood
from skising.exceptions import RunawayModeWarning
from tests.brute_force import draw_ising, random_ising

X = draw_ising(*random_ising(6, 1), 300, 0)


def sparse_population(n_rows, n_units):
    rng = np.random.default_rng(0)
    return (rng.normal(size=(n_rows, n_units)) + 0.5 * rng.normal(size=(n_rows, 1)) > 1.5).view(
        np.int8
    )


@pytest.mark.filterwarnings("ignore::UserWarning:sklearn", "ignore::FutureWarning:sklearn")
@pytest.mark.parametrize("l1_ratio", [0.0, 0.5, 1.0])
def test_nodewise_fit_is_scikit_learns_logistic_regression(l1_ratio):
    alpha = 0.05
    l1, l2 = alpha * l1_ratio / 4, alpha * (1 - l1_ratio) / 16
    model = IsingModel(method="nodewise", alpha=alpha, l1_ratio=l1_ratio).fit(X)
    peer = LogisticRegression(
        C=1 / (len(X) * (l1 + l2)), l1_ratio=l1 / (l1 + l2), solver="saga", tol=1e-10
    ).set_params(max_iter=10_000, random_state=0)
    if peer.get_params().get("penalty") == "l2":
        peer.set_params(penalty="elasticnet")
    for i in range(6):
        peer.fit(np.delete(X, i, axis=1), X[:, i])
        weights = 4 * np.delete(model.nodewise_J_[i], i)
        assert_allclose(weights, peer.coef_[0], atol=1e-6)
        assert_array_equal(weights == 0, peer.coef_[0] == 0)
        b, W = to_binary_params(model.h_, model.J_)
        log_odds = peer.decision_function(np.delete(X, i, axis=1))
        assert np.mean(b[i] + X @ W[i]) == pytest.approx(log_odds.mean(), abs=1e-6)


@pytest.mark.parametrize("l1_ratio", [0.0, 0.7])
def test_joint_fit_with_a_mask_matches_cvxpy(l1_ratio):
    alpha, spins = 0.1, 2.0 * X - 1
    mask = (random_ising(6, 2)[1] > -0.2) & ~np.eye(6, dtype=bool)
    h, J = cp.Variable((1, 6)), cp.Variable((6, 6))
    fields = np.ones((len(X), 1)) @ h + spins @ J
    loss = cp.sum(cp.logistic(-2 * cp.multiply(spins, fields))) / len(X)
    penalty = l1_ratio * cp.sum(cp.abs(J)) + (1 - l1_ratio) / 2 * cp.sum_squares(J)
    # With symmetric=True instead, cvxpy 1.6 stops short of the minimum.
    constraints = [J == J.T, cp.multiply(1.0 - mask, J) == 0]
    cp.Problem(cp.Minimize(loss + alpha * penalty), constraints).solve(cp.CLARABEL)
    model = IsingModel(method="pseudolikelihood", alpha=alpha, l1_ratio=l1_ratio, mask=mask).fit(X)
    assert_allclose(model.h_, h.value[0], atol=1e-4)
    assert_allclose(model.J_, J.value, atol=1e-4)
    assert_array_equal(model.J_ == 0, np.abs(J.value) < 1e-5)


def test_and_rule_needs_both_regressions_and_or_rule_either():
    both, either = (
        IsingModel(method="nodewise", alpha=0.01, l1_ratio=1, rule=rule).fit(
            sparse_population(500, 12)
        )
        for rule in ("and", "or")
    )
    kept = both.nodewise_J_ != 0
    assert (kept != kept.T).any()
    assert_array_equal(both.J_ != 0, kept & kept.T)
    assert_array_equal(either.J_ != 0, kept | kept.T)
    assert_allclose(either.J_, (both.nodewise_J_ + both.nodewise_J_.T) / 2)


@pytest.mark.parametrize("joint", [False, True])
def test_many_units_reach_a_zero_gradient_by_every_route(joint, monkeypatch):
    rows, penalty = sparse_population(2500, 90), Penalty(l2=1e-3)
    patterns = Patterns.from_rows(rows)
    theta = fit_pseudolikelihood(patterns, penalty, joint=joint).point
    residuals = 1 / (1 + np.exp(-rows @ theta[:-1] - theta[-1])) - rows
    gradient = rows.T @ residuals / len(rows) + penalty.l2 * theta[:-1]
    np.fill_diagonal(gradient, 0)
    assert np.abs((gradient + gradient.T) / 2 if joint else gradient).max() < 1e-8
    assert np.abs(residuals.mean(axis=0)).max() < 1e-8
    assert_array_equal(fit_pseudolikelihood(patterns, penalty, joint=joint, n_jobs=2).point, theta)
    monkeypatch.setattr(regressions, "_MAX_UNITS_STORED", 0)
    assert_allclose(fit_pseudolikelihood(patterns, penalty, joint=joint).point, theta, atol=1e-5)


def test_moments_and_missing_entries_are_refused():
    with pytest.raises(ValueError, match="moments are not enough"):
        IsingModel(method="nodewise").fit_moments(np.zeros(2), np.eye(2))
    with pytest.raises(ValueError, match="have missing entries"):
        IsingModel(method="nodewise", missing="marginalize").fit([[0, 1], [1, np.nan], [1, 0]])


@pytest.mark.filterwarnings("ignore::skising.exceptions.DataWarning")
def test_runaway_on_the_retina_is_reported(real_data):
    from skising.io import read_binary

    cells = read_binary(real_data / "bint_fishmovie32_100.mat").data[:, :40]
    with pytest.warns(RunawayModeWarning, match="method='auto'"):
        IsingModel(method="pseudolikelihood", random_state=0).fit(cells)
