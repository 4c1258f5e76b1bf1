"""Monte Carlo and sampling errors, against models whose answers factorise."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.special import entr, expit, ndtr, softmax

from skising import CoxModel, DichotomizedGaussian, IndependentModel, IsingModel, metrics
from skising.exceptions import MonteCarloWarning
from tests.brute_force import all_spins, draw_ising, enumerate_ising, random_ising


def heat(log_prob, T):
    p = softmax(log_prob / T)
    return p @ (log_prob - p @ log_prob) ** 2 / T**2


def third_cumulant(states, prob):
    return prob @ np.prod(states[:, :3] - prob @ states[:, :3], axis=1)


def counts(states, prob):
    return np.bincount((states > 0).sum(axis=1), prob)


def assert_covers(estimate, truth, largest_stderr):
    assert np.all(np.abs(estimate.value - truth) <= 4.5 * estimate.stderr + 1e-9)
    assert np.max(estimate.stderr) < largest_stderr


@pytest.fixture(scope="module")
def three_blocks():
    """Thirty spins, as three independent copies of ten."""
    h, J = random_ising(10, 0, coupling=0.2)
    model = IsingModel(random_state=0).fit_params(np.tile(h, 3), block_diag(J, J, J))
    return model, enumerate_ising(h, J)


def test_a_large_ising_model(three_blocks):
    model, block = three_blocks
    draws = {"n_samples": 20_000, "random_state": 0}
    assert_covers(metrics.entropy(model, **draws), 3 * entr(block.prob).sum(), 0.03)
    one = counts(block.states, block.prob)
    total = np.convolve(np.convolve(one, one), one)
    assert_covers(metrics.count_distribution(model, **draws), total, 0.003)
    triplets = metrics.triplet_correlations(model, triplets=[[0, 1, 2], [0, 10, 20]], **draws)
    assert_covers(triplets, [third_cumulant(block.states, block.prob), 0], 0.01)
    expected = [3 * heat(block.log_prob, T) for T in (0.7, 2)]
    assert_covers(metrics.heat_capacity(model, temperatures=[0.7, 2], **draws), expected, 0.1)
    divergence = metrics.kl_divergence(model, IndependentModel().fit_params(np.zeros(30)), **draws)
    assert_covers(divergence, 3 * (10 * np.log(2) - entr(block.prob).sum()), 0.03)


def test_the_noise_of_sampled_moments_is_reported(three_blocks):
    model, block = three_blocks
    z = metrics.covariance_error(model, block_diag(*[block.covariance] * 3))
    assert z.value == pytest.approx(np.sqrt(2 / np.pi) * z.stderr, rel=0.2)
    weighted = {"X": block.states, "sample_weight": 1e6 * block.prob}
    sampled = IsingModel(method="mcmc", random_state=0).fit_params(*random_ising(10, 0, 0.2))
    scores = metrics.z_scores(sampled, **weighted)
    assert 0.5 < scores.pair_rms / scores.pair_noise < 2


def one_factor(family, n):
    """A latent model, with its probabilities by quadrature over the factor."""
    rng, states = np.random.default_rng(n), all_spins(n)
    mean, loading = rng.normal(-0.5, 0.4, n), rng.uniform(0.3, 0.8, n)
    private = np.sqrt(1 - loading**2)
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    weights = weights / weights.sum()
    fields = mean + np.outer(nodes, loading)
    if family is CoxModel:
        up = expit(2 * (fields[..., None] + np.outer(private, nodes))) @ weights
    else:
        up = ndtr(fields / private)
    up = np.clip(up, 1e-300, 1 - 1e-16)
    prob = np.exp((states > 0) @ np.log(up).T + (states < 0) @ np.log1p(-up).T) @ weights
    covariance = np.outer(loading, loading) + np.diag(private**2)
    return family(random_state=0).fit_params(mean, covariance), states, prob


@pytest.mark.parametrize("family", [CoxModel, DichotomizedGaussian])
@pytest.mark.parametrize("n", [6, 13])
def test_the_latent_families(family, n):
    model, states, prob = one_factor(family, n)
    draws = {"n_samples": 4000, "random_state": 0}
    assert_covers(metrics.entropy(model, **draws), entr(prob).sum(), 0.07)
    assert_covers(metrics.count_distribution(model, **draws), counts(states, prob), 0.01)
    triplet = metrics.triplet_correlations(model, triplets=[[0, 1, 2]], **draws)
    assert_covers(triplet, third_cumulant(states, prob), 0.02)
    expected = [heat(np.log(prob), T) for T in (0.9, 1.1)]
    assert_covers(metrics.heat_capacity(model, temperatures=[0.9, 1.1], **draws), expected, 0.3)
    conditionals = metrics.conditional_probabilities(model, states[:1])
    one_active = prob[2 ** np.arange(n)[::-1]]
    assert_covers(conditionals, one_active / (one_active + prob[0]), 0.01)


def test_reweighting_too_far_warns():
    model = one_factor(DichotomizedGaussian, 13)[0]
    with pytest.warns(MonteCarloWarning, match="near 1"):
        metrics.heat_capacity(model, temperatures=10, n_samples=500, random_state=0)


def test_errors_of_data_match_their_scatter():
    h, J = random_ising(4, 1, coupling=0.5)
    exact, model = enumerate_ising(h, J), IsingModel().fit_params(h, 0.6 * J)
    fraction = metrics.multi_information_fraction(
        model, exact.states, sample_weight=1e12 * exact.prob
    )
    truths = [
        entr(exact.prob).sum(),
        fraction.value,
        counts(exact.states, exact.prob)[2],
        third_cumulant(exact.states, exact.prob),
    ]
    runs = []
    for seed in range(150):
        X = draw_ising(h, J, 3000, seed)
        runs.append(
            [
                metrics.entropy(X),
                metrics.multi_information_fraction(model, X),
                np.array(metrics.count_distribution(X))[:, 2],
                np.array(metrics.triplet_correlations(X))[:, 0],
            ]
        )
    values, errors = np.moveaxis(runs, -1, 0)
    z = (values - truths) / errors
    np.testing.assert_allclose(z.mean(axis=0), 0, atol=0.3)
    np.testing.assert_allclose(z.std(axis=0), 1, atol=0.2)


def test_a_divergence_from_a_latent_model_integrates_only_the_rows_drawn(monkeypatch):
    ising = IsingModel().fit_params(np.full(18, 0.3), np.zeros((18, 18)))
    signs = DichotomizedGaussian(random_state=0).fit_params(np.zeros(18), np.eye(18))
    scored, log_prob = [], signs._log_prob
    monkeypatch.setattr(signs, "_log_prob", lambda rows: scored.append(len(rows)) or log_prob(rows))
    divergence = metrics.kl_divergence(ising, signs, n_samples=500, random_state=0)
    assert sum(scored) <= 500
    assert_covers(divergence, 18 * (0.3 * np.tanh(0.3) - np.log(np.cosh(0.3))), 0.1)
