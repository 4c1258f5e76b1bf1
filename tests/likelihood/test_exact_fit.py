import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from skising import IsingModel
from skising.exceptions import ConvergenceWarning, DataWarning
from tests.brute_force import all_spins, draw_ising, enumerate_ising, random_ising

pytestmark = pytest.mark.filterwarnings("error")


def convex_fit(X, alpha, l1_ratio, mask):
    n = X.shape[1]
    i, j = np.nonzero(np.triu(mask, 1))
    h, couplings = cp.Variable(n), cp.Variable(len(i))

    def log_weights(s):
        return s @ h + (s[:, i] * s[:, j]) @ couplings

    loss = cp.log_sum_exp(log_weights(all_spins(n))) - cp.mean(log_weights(2.0 * X - 1))
    penalty = l1_ratio * cp.norm1(couplings) + (1 - l1_ratio) / 2 * cp.sum_squares(couplings)
    cp.Problem(cp.Minimize(loss + alpha * penalty)).solve(cp.CLARABEL)
    J = np.zeros((n, n))
    J[i, j] = J[j, i] = couplings.value
    return h.value, J


@given(n=st.integers(2, 8), seed=st.integers(0, 1000))
def test_exact_moments_give_back_the_parameters(n, seed):
    h, J = random_ising(n, seed)
    exact = enumerate_ising(h, J)
    model = IsingModel().fit_moments(exact.mean, exact.covariance)
    assert model.alpha_ == 0
    assert model.converged_
    assert_allclose(model.J_, J, atol=1e-7)
    assert_allclose(model.h_, h, atol=1e-7)


@pytest.mark.parametrize(("l1_ratio", "masked"), [(0, False), (1, False), (0.5, True)])
def test_penalised_fit_matches_cvxpy(l1_ratio, masked):
    X = draw_ising(*random_ising(6, 1), 400, 0)
    mask = random_ising(6, 2)[1] > -0.2 if masked else np.ones((6, 6), bool)
    model = IsingModel(alpha=0.08, l1_ratio=l1_ratio, mask=mask).fit(X)
    h, J = convex_fit(X, 0.08, l1_ratio, mask)
    assert_allclose(model.h_, h, atol=2e-4)
    assert_allclose(model.J_, J, atol=2e-4)
    assert_array_equal(model.J_ == 0, np.abs(J) < 1e-5)
    assert (np.count_nonzero(model.J_) < 30) == (l1_ratio > 0)


@given(seed=st.integers(0, 1000), alpha=st.sampled_from([1e-4, 1e-2, 0.2]))
def test_lasso_meets_its_optimality_conditions(seed, alpha):
    exact = enumerate_ising(*random_ising(7, seed, coupling=0.7, field=1.0))
    model = IsingModel(alpha=alpha, l1_ratio=1).fit_moments(exact.mean, exact.covariance)
    fitted = enumerate_ising(model.h_, model.J_)
    slope, edges = exact.covariance - fitted.covariance, model.J_ != 0
    assert_allclose(fitted.mean, exact.mean, atol=1e-8)
    assert_allclose(slope[edges], alpha * np.sign(model.J_[edges]), atol=1e-8)
    assert np.abs(slope).max() < alpha + 1e-8


def test_automatic_penalty_is_sixteen_over_the_total_weight():
    X = draw_ising(*random_ising(4, 0), 200, 0)
    weighted = IsingModel().fit(X, sample_weight=np.full(200, 2))
    spins = 2.0 * X - 1
    from_moments = IsingModel().fit_moments(spins.mean(axis=0), np.cov(spins.T, ddof=0), 400)
    assert weighted.alpha_ == from_moments.alpha_ == 0.04
    assert_allclose(weighted.J_, from_moments.J_, atol=1e-9)


@pytest.mark.parametrize("method", ["exact", "pseudolikelihood", "nodewise"])
def test_warm_start_continues_an_unconverged_fit(method):
    X = draw_ising(*random_ising(6, 3), 2000, 0)
    whole = IsingModel(method=method).fit(X)
    model = IsingModel(method=method, max_iter=2, warm_start=True)
    with pytest.warns(ConvergenceWarning, match="after 2 iterations.*Raise max_iter"):
        reached = model.fit(X).history_[-1, 1]
    assert not model.converged_
    model.set_params(max_iter=None).fit(X)
    assert model.history_[0, 1] == pytest.approx(reached)
    assert model.n_iter_ == whole.n_iter_ - 2
    assert_allclose(model.J_, whole.J_, atol=1e-7)


@pytest.mark.parametrize("method", ["exact", "pseudolikelihood", "nodewise"])
@pytest.mark.parametrize(("alpha", "l1_ratio"), [("auto", 0), ("auto", 1), (0, 0)])
def test_degenerate_units_converge_with_one_warning(method, alpha, l1_ratio):
    X = draw_ising(*random_ising(4, 0), 300, 0)
    X = np.column_stack([X, X[:, 0], 1 - X[:, 1], np.zeros(300), np.ones(300)])
    with pytest.warns(DataWarning) as caught:
        model = IsingModel(method=method, alpha=alpha, l1_ratio=l1_ratio).fit(X)
    assert len(caught) == 1
    assert model.converged_
    assert model.J_[0, 4] > 0.5
    assert_allclose(model.moments_.rates[6:], [0.5 / 301, 300.5 / 301], atol=1e-7)


def test_a_warm_start_from_extreme_parameters_does_no_harm():
    h, J = random_ising(5, 0)
    X = draw_ising(h, J, 500, 0)
    model = IsingModel(warm_start=True).fit_params(50 * np.sign(h), 20 * np.sign(J)).fit(X)
    assert_allclose(model.J_, IsingModel().fit(X).J_, atol=1e-8)


def test_moments_that_only_a_triangle_inequality_rules_out_are_refused():
    covariance = 1.45 * np.eye(3) - 0.45
    with pytest.raises(ValueError, match="Impossible moments"):
        IsingModel().fit_moments(np.zeros(3), covariance)


def test_monte_carlo_moments_carry_their_errors():
    h, J = random_ising(6, 0)
    model = IsingModel(method="mcmc", random_state=0).fit_params(h, J)
    z = (model.moments_.mean - enumerate_ising(h, J).mean) / model.moments_stderr_.mean
    assert 0 < np.abs(z).max() < 4
    assert not model.diagnostics_.is_exact
    assert model.diagnostics_.r_hat < 1.05
    assert not IsingModel().fit_params(h, J).moments_stderr_.covariance.any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "newton"}, "method must be one of"),
        ({"alpha": "cv"}, "alpha must be 'auto'"),
        ({"alpha": -1}, "alpha must be"),
        ({"l1_ratio": 2}, "l1_ratio must be"),
        ({"rule": "xor"}, "rule must be"),
        ({"tol": 0}, "tol must be"),
        ({"max_iter": 0}, "max_iter must be"),
        ({"mask": np.ones((2, 2))}, "mask must have shape"),
        ({"mask": np.tri(3)}, "mask must be symmetric"),
        ({"mask": np.full((3, 3), 0.5)}, "mask must hold booleans"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        IsingModel(**options).fit(all_spins(3))


def test_enumeration_is_refused_past_its_limit():
    with pytest.raises(ValueError, match=r"limit of 26 units.*mcmc"):
        IsingModel(method="exact").fit_moments(np.zeros(27), np.eye(27))
