"""Small models and data, against plain sums over states and rows."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.special import entr, softmax
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skising import IndependentModel, IsingModel, KPairwiseModel, NaiveMeanField, metrics
from skising.exceptions import BinarizationWarning, DataWarning
from tests.brute_force import draw_ising, enumerate_ising, random_ising

N = 6
H, J = random_ising(N, 0)
POTENTIAL = np.random.default_rng(1).normal(size=N + 1)
X = draw_ising(H, J, 5000, 0)


@pytest.fixture(params=["ising", "k-pairwise", "independent", "mean field"])
def case(request):
    return {
        "ising": lambda: (IsingModel().fit_params(H, J), enumerate_ising(H, J)),
        "k-pairwise": lambda: (
            KPairwiseModel().fit_params(H, J, POTENTIAL),
            enumerate_ising(H, J, POTENTIAL),
        ),
        "independent": lambda: (IndependentModel().fit_params(H), enumerate_ising(H, 0 * J)),
        "mean field": lambda: (NaiveMeanField().fit_params(H, J / 2), enumerate_ising(H, J / 2)),
    }[request.param]()


def assert_exact(estimate, expected):
    np.testing.assert_allclose(estimate.value, expected, atol=1e-11)
    assert not np.any(estimate.stderr)


def third_cumulants(spins, weights):
    d = spins - weights @ spins
    triplets = itertools.combinations(range(spins.shape[1]), 3)
    return [weights @ (d[:, i] * d[:, j] * d[:, k]) for i, j, k in triplets]


def test_counts_and_triplets(case):
    model, exact = case
    counts = np.bincount((exact.states > 0).sum(axis=1), exact.prob)
    assert_exact(metrics.count_distribution(model), counts)
    assert_exact(metrics.triplet_correlations(model), third_cumulants(exact.states, exact.prob))


def test_entropy_and_divergence(case):
    model, exact = case
    assert_exact(metrics.entropy(model), entr(exact.prob).sum())
    other = IsingModel().fit_params(-H, J)
    expected = exact.prob @ (exact.log_prob - enumerate_ising(-H, J).log_prob)
    assert_exact(metrics.kl_divergence(model, other), expected)
    assert_exact(metrics.kl_divergence(model, model), 0)


def test_heat_capacity_is_t_times_the_slope_of_the_entropy(case):
    model, exact = case
    T = np.array([0.3, 1.0, 2.5])
    above, below = (entr(softmax(np.outer(1 / (T + d), exact.log_prob), 1)) for d in (1e-5, -1e-5))
    heat = metrics.heat_capacity(model, temperatures=T)
    np.testing.assert_allclose(heat.value, T * (above - below).sum(axis=1) / 2e-5, rtol=1e-7)
    assert metrics.heat_capacity(model).value == pytest.approx(heat.value[1])


def test_conditionals(case):
    model, exact = case
    table = exact.prob.reshape((2,) * N)
    expected = [
        np.broadcast_to(table.take([1], i) / table.sum(i, keepdims=True), table.shape).ravel()
        for i in range(N)
    ]
    assert_exact(metrics.conditional_probabilities(model, exact.states), np.transpose(expected))


def test_conditionals_sum_out_missing_entries():
    model, exact = IsingModel(missing="marginalize").fit_params(H, J), enumerate_ising(H, J)
    table = exact.prob.reshape((2,) * N)[:, :, 1, 0, 0, 1]
    value = metrics.conditional_probabilities(model, [[np.nan, 0, 1, 0, 0, 1]]).value[0]
    np.testing.assert_allclose(
        value[:2], [table[1, 0] / table[:, 0].sum(), table[:, 1].sum() / table.sum()]
    )


def test_z_follows_the_distribution_and_not_the_prediction(case):
    model, exact = case
    reference = enumerate_ising(-H, J).covariance
    assert_exact(
        metrics.covariance_error(model, reference), np.abs(exact.covariance - reference).mean()
    )
    data_covariance = np.cov(2.0 * X.T - 1, bias=True)
    assert_exact(
        metrics.covariance_error(X, model), np.abs(exact.covariance - data_covariance).mean()
    )


def test_z_scores(case):
    model, exact = case
    x = exact.states > 0
    q = X.T.astype(float) @ X / len(X)
    expected = ((x.T * exact.prob) @ x - q) / np.sqrt(np.maximum(q * (1 - q), 1 / len(X)) / len(X))
    z = metrics.z_scores(model, X)
    np.testing.assert_allclose(z.pairs + np.diag(z.rates), expected, atol=1e-9)
    assert z.rate_rms == pytest.approx(np.sqrt(np.mean(np.diag(expected) ** 2)))
    assert z.pair_rms == pytest.approx(np.sqrt(np.mean(expected[np.triu_indices(N, 1)] ** 2)))
    assert z.rate_noise == z.pair_noise == 0


def test_z_scores_use_the_rows_that_show_each_pair():
    model = IsingModel(missing="marginalize").fit_params(H, J)
    gappy = X.astype(float)
    gappy[1000:, 0] = gappy[:, 5] = np.nan
    z = metrics.z_scores(model, gappy)
    assert z.pairs[0, 1] == pytest.approx(metrics.z_scores(model, X[:1000]).pairs[0, 1])
    assert z.pairs[1, 2] == pytest.approx(metrics.z_scores(model, X).pairs[1, 2])
    assert z.rate_rms == pytest.approx(np.sqrt(np.mean(z.rates[:5] ** 2)))


@given(st.integers(3, 11), st.integers(1, 40), st.integers(0, 1000))
def test_statistics_of_data_ignore_their_form(n_units, n_rows, seed):
    rng = np.random.default_rng(seed)
    rows, weights = rng.random((n_rows, n_units)) < rng.random(n_units), rng.integers(1, 4, n_rows)
    shares = weights / weights.sum()
    expected = {
        metrics.count_distribution: np.bincount(rows.sum(axis=1), shares, n_units + 1),
        metrics.triplet_correlations: third_cumulants(2 * rows - 1, shares),
    }
    for metric, values in expected.items():
        repeated = metric(np.repeat(rows, weights, axis=0))
        np.testing.assert_allclose(repeated.value, values, atol=1e-12)
        for form in (2 * rows - 1, sparse.csr_array(rows), pd.DataFrame(rows)):
            np.testing.assert_allclose(metric(form, sample_weight=weights), repeated, atol=1e-7)


def test_chosen_triplets():
    chosen = metrics.triplet_correlations(X, triplets=[[5, 3, 4], [0, 2, 1]])
    np.testing.assert_allclose(chosen, np.array(metrics.triplet_correlations(X))[:, [-1, 0]])


def test_multi_information_fraction_spans_independent_to_perfect():
    exact = enumerate_ising(H, J, POTENTIAL)
    data = {"X": exact.states, "sample_weight": 1e12 * exact.prob}
    independent, pairwise = IndependentModel().fit(**data), IsingModel().fit(**data)
    s1, s2 = (entr(np.exp(m.score_samples(exact.states))).sum() for m in (independent, pairwise))
    truth = KPairwiseModel().fit_params(H, J, POTENTIAL)
    fractions = [
        metrics.multi_information_fraction(m, **data).value for m in (independent, pairwise, truth)
    ]
    expected = (s1 - s2) / (s1 - entr(exact.prob).sum())
    assert 0.1 < expected < 0.9
    np.testing.assert_allclose(fractions, [0, expected, 1], atol=1e-6)


def test_doubtful_data_warn():
    coins = np.random.default_rng(0).integers(0, 2, (2000, 30))
    with pytest.warns(DataWarning, match="only once"):
        metrics.entropy(coins)
    with pytest.warns(DataWarning, match="undefined"):
        fraction = metrics.multi_information_fraction(IsingModel().fit(coins[:, :3]), coins[:, :3])
    assert np.isnan(fraction.value)
    with pytest.warns(DataWarning, match="50.0% of rows"):
        assert metrics.count_distribution([[1, 1], [0, np.nan]]).value[2] == 1


def test_wrappers_and_codings_change_nothing():
    expected = metrics.z_scores(IsingModel().fit(X[:, :4]), X[:, :4]).pairs
    search = GridSearchCV(IsingModel(), {"l1_ratio": [0.0]}, cv=2)
    pipeline = make_pipeline(FunctionTransformer(lambda X: X[:, :4]), search).fit(X)
    np.testing.assert_allclose(metrics.z_scores(FrozenEstimator(pipeline), X).pairs, expected)
    with pytest.warns(BinarizationWarning):
        coded = IsingModel().fit(X[:, :4] + 1)
    np.testing.assert_allclose(metrics.z_scores(coded, X[:, :4] + 1).pairs, expected)


def test_extreme_models_give_finite_values():
    model = IsingModel().fit_params([50, -50, 50], 20 * (1 - np.eye(3)))
    results = [
        metrics.entropy(model),
        metrics.heat_capacity(model, temperatures=[1e-3, 1e3]),
        metrics.triplet_correlations(model),
        metrics.kl_divergence(model, IndependentModel().fit_params([-50, 50, 0])),
        metrics.conditional_probabilities(model, [[0, 1, 0]]),
    ]
    assert all(np.isfinite(result).all() for result in results)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda m: metrics.entropy(IsingModel()), NotFittedError, "not fitted"),
        (lambda m: metrics.z_scores(X, X), TypeError, "fitted skising model"),
        (lambda m: metrics.z_scores(m, X[:, :3]), ValueError, "3 features"),
        (lambda m: metrics.covariance_error(m, np.eye(2)), ValueError, "same units"),
        (lambda m: metrics.heat_capacity(m, temperatures=0), ValueError, "positive"),
        (lambda m: metrics.entropy(m, sample_weight=[1]), ValueError, "applies to data"),
        (lambda m: metrics.triplet_correlations(m, triplets=[[0, 1, 1]]), ValueError, "different"),
        (lambda m: metrics.triplet_correlations(np.eye(400)), ValueError, "limit"),
        (lambda m: metrics.count_distribution([[np.nan, 1]]), ValueError, "every row"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call(IsingModel().fit_params(H, J))
