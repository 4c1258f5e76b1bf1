import numpy as np
import pytest
from numpy.testing import assert_allclose

from skising import IsingModel, KPairwiseModel
from skising.exceptions import DataWarning
from tests.brute_force import all_spins, draw_ising, enumerate_ising, random_ising

pytestmark = pytest.mark.filterwarnings("error")

H, J = random_ising(8, 0, coupling=0.2)
V = np.array([2.0, 0.0, 0.5, -0.5, 0.0, 0.7, 0.0, -1.0, 1.0])


def count_shares(rows, weights=None):
    shares = np.bincount((rows > 0).sum(axis=1), weights, rows.shape[1] + 1)
    return shares / shares.sum()


def test_parameters_give_the_enumerated_distribution():
    exact, model = enumerate_ising(H, J, V), KPairwiseModel().fit_params(H, J, V)
    assert_allclose(model.score_samples(exact.states), exact.log_prob, atol=1e-10)
    assert_allclose(model.moments_.covariance, exact.covariance, atol=1e-10)
    assert model.log_partition().value == pytest.approx(exact.log_z)
    assert not hasattr(model, "latent_params_")


def test_plentiful_data_give_back_the_distribution():
    exact = enumerate_ising(H, J, V)
    model = KPairwiseModel().fit(exact.states, sample_weight=1e9 * exact.prob)
    fitted = enumerate_ising(model.h_, model.J_, model.count_potential_)
    assert_allclose(fitted.log_prob, exact.log_prob, atol=1e-4)


def test_pairwise_data_give_their_couplings_and_no_potential():
    exact = enumerate_ising(H, J)
    model = KPairwiseModel().fit(exact.states, sample_weight=1e9 * exact.prob)
    assert_allclose(model.count_potential_, 0, atol=1e-4)
    assert_allclose(model.J_, J, atol=1e-4)


@pytest.mark.parametrize("method", ["exact", "mcmc"])
def test_counts_are_matched_and_held_out_rows_score_better(method):
    train, test = (draw_ising(H, J, 5000, seed, V) for seed in (0, 1))
    model = KPairwiseModel(method=method, random_state=0).fit(train)
    fitted = enumerate_ising(model.h_, model.J_, model.count_potential_)
    seen = count_shares(train)
    z = (count_shares(fitted.states, fitted.prob) - seen) / np.sqrt(seen / 5000)
    assert np.abs(z).max() < (0.3 if method == "exact" else 2)
    assert model.score(test) > IsingModel().fit(train).score(test) + 0.05


def test_unseen_counts_are_possible_but_rare():
    h, couplings = np.full(12, -0.8), 0.03 * (1 - np.eye(12))
    X = draw_ising(h, couplings, 3000, 0)
    model = KPairwiseModel().fit(X)
    states = all_spins(12)
    log_prob = model.score_samples(states)
    unseen = (states > 0).sum(axis=1) > X.sum(axis=1).max()
    assert unseen.any()
    assert np.isfinite(log_prob).all()
    assert np.exp(log_prob[unseen]).sum() < 1 / 3000


def test_a_monte_carlo_fit_puts_no_mode_at_counts_that_the_data_lack():
    rng = np.random.default_rng(0)
    X = rng.random((3000, 18)) < np.where(rng.random((3000, 1)) < 0.1, 0.25, 0.01)
    fitted = KPairwiseModel(method="mcmc", random_state=0).fit(X[X.sum(axis=1) < 9])
    exact = KPairwiseModel().fit_params(fitted.h_, fitted.J_, fitted.count_potential_)
    states = all_spins(18)
    assert np.exp(exact.score_samples(states[(states > 0).sum(axis=1) > 11])).sum() < 1 / 3000


def test_lasso_and_mask_keep_exact_zeros():
    X = draw_ising(H, J, 2000, 0, V)
    assert not KPairwiseModel(mask=J > 0).fit(X).J_[J <= 0].any()
    assert 0 < np.count_nonzero(KPairwiseModel(alpha=0.05, l1_ratio=1).fit(X).J_) < 56


@pytest.mark.parametrize("n_varying", [0, 4])
def test_constant_units_get_their_pseudo_count(n_varying):
    X = np.column_stack([draw_ising(H, J, 200, 0)[:, :n_varying], np.ones(200), np.zeros((200, 2))])
    with pytest.warns(DataWarning):
        model = KPairwiseModel().fit(X)
    assert_allclose(model.moments_.rates[-3:], np.array([200.5, 0.5, 0.5]) / 201, atol=1e-6)
    assert np.abs(model.count_potential_).max() < 20


def test_bad_input_is_refused_with_a_reason():
    with pytest.raises(ValueError, match="number of active units"):
        KPairwiseModel().fit_moments(np.zeros(3), np.eye(3))
    with pytest.raises(ValueError, match="count_potential must have length 9"):
        KPairwiseModel().fit_params(H, J, V[:-1])
