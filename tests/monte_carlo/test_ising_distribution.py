import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import gammaln, logsumexp

from skising import IsingModel, to_spin_params
from skising._data.patterns import Patterns
from skising._distributions.ising.distribution import IsingDistribution
from skising._distributions.ising.runaway import warn_if_runaway
from skising.datasets import make_couplings
from skising.exceptions import MonteCarloWarning, RunawayModeWarning
from tests.brute_force import enumerate_ising, random_ising

pytestmark = pytest.mark.filterwarnings("error::skising.exceptions.SkisingWarning")


def uniform_model(n, field, coupling):
    """All-to-all spins, whose count of active units has a closed form."""
    k = np.arange(n + 1)
    total = 2 * k - n
    log_weights = gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)
    log_weights += field * total + coupling * (total**2 - n) / 2
    log_z = logsumexp(log_weights)
    return np.full(n, field), coupling * (1 - np.eye(n)), log_z, np.exp(log_weights - log_z)


def sparse_with_hidden_mode(n=60, b=-4.0, w=0.1355):
    h, J = to_spin_params(np.full(n, b), w * (1 - np.eye(n)))
    return uniform_model(n, h[0], J[0, 1])


@given(st.integers(1, 13), st.booleans(), st.sampled_from([0.3, 20.0]))
def test_enumeration_matches_brute_force(n, has_potential, scale):
    h, J = random_ising(n, n, coupling=scale, field=2.5 * scale)
    potential = np.random.default_rng(n).normal(size=n + 1) if has_potential else None
    exact, distribution = enumerate_ising(h, J, potential), IsingDistribution(h, J, potential)
    estimate = distribution.moment_estimate()
    counts = np.bincount((exact.states > 0).sum(axis=1), exact.prob)
    assert distribution.log_partition() == (pytest.approx(exact.log_z, rel=1e-12), 0)
    np.testing.assert_allclose(estimate.moments.mean, exact.mean, atol=1e-10)
    np.testing.assert_allclose(estimate.moments.covariance, exact.covariance, atol=1e-10)
    np.testing.assert_allclose(estimate.count_probabilities, counts, atol=1e-10)


def test_enumeration_of_24_units_and_its_limit():
    h, J, log_z, counts = uniform_model(24, -0.2, 0.05)
    distribution = IsingDistribution(h, J)
    assert distribution.log_partition() == (pytest.approx(log_z, rel=1e-12), 0)
    np.testing.assert_allclose(distribution.moment_estimate().count_probabilities, counts, 1e-9)
    with pytest.raises(ValueError, match="limited to 28 units"):
        IsingDistribution(np.zeros(29), np.zeros((29, 29)), method="exact")


@pytest.mark.parametrize("method", ["exact", "mcmc"])
def test_samples_have_the_right_frequencies_and_are_independent(method):
    h, J = random_ising(12, 1, coupling=0.25)
    potential = np.sin(np.arange(13))
    exact = enumerate_ising(h, J, potential)
    rows = IsingDistribution(h, J, potential, method=method).sample(100_000, seed=0)
    observed = np.bincount(rows @ (1 << np.arange(12))[::-1], minlength=4096)
    bins = np.where(exact.prob > 1e-4, np.arange(4096), -1)
    bins = np.unique(bins, return_inverse=True)[1]
    expected = np.bincount(bins, exact.prob) * len(rows)
    assert stats.chisquare(np.bincount(bins, observed), expected).pvalue > 0.001
    active = rows.sum(axis=1)
    for lag in (1, 128):
        assert abs(np.corrcoef(active[lag:], active[:-lag])[0, 1]) < 0.02


@pytest.mark.parametrize(
    ("h", "J"),
    [
        random_ising(12, 0),
        (np.full(16, 0.01), make_couplings(16, J0=1.1, J=0.2, random_state=0)),
        (np.zeros(16), make_couplings(16, J0=0.0, J=1.2, random_state=0)),
    ],
    ids=["paramagnet", "ferromagnetic transition", "spin-glass transition"],
)
def test_stated_errors_cover_the_exact_values(h, J):
    exact, log_z, moments = enumerate_ising(h, J), [], []
    for seed in range(16):
        distribution = IsingDistribution(h, J, seed=seed, method="mcmc")
        value, stderr = distribution.log_partition()
        log_z.append((value - exact.log_z) / stderr)
        estimate = distribution.moment_estimate(n_rows=50_000)
        error = estimate.moments.covariance - exact.covariance
        moments.append((error / estimate.stderr.covariance)[np.triu_indices(len(h), 1)])
    assert 0.001 < stats.chi2(16).cdf(np.sum(np.square(log_z))) < 0.999
    assert 0.88 < np.mean(np.abs(moments) < 2) < 0.99


@pytest.mark.parametrize(
    "model",
    [uniform_model(100, 0.004, 2.0 / 100), sparse_with_hidden_mode()],
    ids=["ferromagnet", "first-order"],
)
def test_separated_modes_get_their_weights(model):
    h, J, log_z, counts = model
    upper = counts[len(h) // 2 :].sum()
    assert 0.1 < upper < 0.9
    distribution = IsingDistribution(h, J)
    value, stderr = distribution.log_partition()
    assert stderr < 0.01
    assert abs(value - log_z) < 3.5 * stderr
    n_upper = int(np.sum(distribution.sample(20_000, seed=0).sum(axis=1) >= len(h) // 2))
    assert stats.binomtest(n_upper, 20_000, upper).pvalue > 0.001
    estimate = distribution.moment_estimate(n_rows=50_000)
    mean = counts @ np.linspace(-1, 1, len(h) + 1)
    assert abs(estimate.moments.mean[0] - mean) < 4 * estimate.stderr.mean[0]
    assert estimate.r_hat < 1.05


def test_a_mode_far_from_the_data_is_counted_and_reported():
    h, J, log_z, _ = sparse_with_hidden_mode(w=0.2)
    distribution = IsingDistribution(h, J)
    assert distribution.log_partition().value == pytest.approx(log_z, abs=0.01)
    data = Patterns.from_rows((np.random.default_rng(0).random((2000, 60)) < 0.02).view(np.int8))
    for form in (data, data.statistics):
        with pytest.warns(RunawayModeWarning, match="100% of its probability.* 60 of 60 units"):
            warn_if_runaway(distribution, form, "")
    warn_if_runaway(distribution, Patterns.from_rows(distribution.sample(2000, seed=0)), "")


def test_log_z_agrees_with_the_frequency_of_silence():
    h, J = to_spin_params(np.full(160, -4.0), 6 * make_couplings(160, J0=1, J=0.5, random_state=0))
    model = IsingModel(random_state=0).fit_params(h, J)
    value, stderr = model.score_with_error(np.zeros((1, 160)))
    n_silent = np.sum((model.sample(100_000, random_state=0) < 0).all(axis=1))
    assert stderr <= 0.01
    assert abs(np.log(n_silent / 100_000) - value) < 3.5 * np.hypot(stderr, n_silent**-0.5)


def test_a_spin_glass_that_is_beyond_the_effort_says_so(monkeypatch):
    monkeypatch.setattr("skising._distributions.ising.monte_carlo.learning._MAX_ROUNDS", 1)
    monkeypatch.setattr("skising._distributions.ising.monte_carlo.engine._UPDATES", 1)
    distribution = IsingDistribution(np.zeros(100), make_couplings(100, J=8, random_state=0))
    with pytest.warns(MonteCarloWarning, match="log Z may be too low"):
        distribution.log_partition()
    with pytest.warns(MonteCarloWarning, match="not independent|may miss some modes"):
        distribution.sample(500, seed=0)


def test_results_do_not_depend_on_n_jobs():
    h, J = random_ising(30, 0, coupling=0.1)
    results = []
    for n_jobs in (1, 2):
        distribution = IsingDistribution(h, J, seed=3)
        moments = distribution.moment_estimate(n_jobs, n_rows=20_000).moments
        results.append(
            (distribution.log_partition(n_jobs), distribution.sample(9000, 1, n_jobs), moments)
        )
    np.testing.assert_equal(*results)


def test_a_particle_that_strays_into_another_mode_does_not_win_it_for_its_path():
    h = np.random.default_rng(0).normal(0.01, 0.02, 24)
    J = make_couplings(24, J0=2.0, J=0.2, random_state=0)
    exact = IsingDistribution(h, J).log_partition().value
    for seed in range(30, 50):
        value, stderr = IsingDistribution(h, J, seed=seed, method="mcmc").rough_log_partition()
        assert stderr < 0.06
        assert abs(value - exact) < 4 * stderr
