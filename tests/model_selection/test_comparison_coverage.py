"""Intervals against a truth that is known by enumeration."""

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import t
from sklearn.frozen import FrozenEstimator

from skising import IndependentModel, IsingModel, compare_models
from skising._model_selection.comparison.sampling_error import block_mean
from tests.brute_force import draw_ising, enumerate_ising, random_ising

H, J = random_ising(3, seed=0, coupling=0.5)
N_ROWS, N_REPEATS = 2000, 100


def sticky_rows(stay, seed):
    """Each row repeats the last with probability `stay`, which leaves their law unchanged."""
    is_new = np.random.default_rng([seed, 1]).random(N_ROWS) >= stay
    return draw_ising(H, J, N_ROWS + 1, seed)[np.cumsum(is_new)]


@pytest.mark.parametrize("dependence", ["none", "in time", "in interleaved groups"])
def test_paired_intervals_cover_the_true_difference(dependence):
    exact = enumerate_ising(H, J)
    fields = np.arctanh(exact.mean)
    truth = exact.prob @ (enumerate_ising(fields, 0 * J).log_prob - exact.log_prob)
    models = {
        "ising": FrozenEstimator(IsingModel().fit_params(H, J)),
        "independent": FrozenEstimator(IndependentModel().fit_params(fields)),
    }
    z, covered = [], []
    for seed in range(N_REPEATS):
        X, groups = sticky_rows(0.9 if dependence == "in time" else 0, seed), None
        if dependence == "in interleaved groups":
            groups = np.arange(N_ROWS) % 200
            X = X[groups]
        result = compare_models(models, X, cv=2, groups=groups)
        scores, stderr = result.table.score, result.table.difference_stderr.max()
        z.append((scores["independent"] - scores["ising"] - truth) / stderr)
        covered.append(abs(z[-1]) < t.ppf(0.975, result.degrees_of_freedom))
    # Errors that ignored the dependence would give a spread above 3.
    assert 0.8 < np.std(z) < 1.25
    assert np.mean(covered) >= 0.89


@pytest.mark.parametrize(("n_blocks", "correlation"), [(5, 0), (40, 0), (40, 0.5), (256, 0.8)])
def test_block_errors_cover_at_the_nominal_rate(n_blocks, correlation):
    noise = np.random.default_rng(0).normal(size=(1500, n_blocks + 50))
    series = lfilter([1], [1, -correlation], noise)[:, 50:]
    value, stderr, freedom, _ = np.transpose([block_mean(s, np.ones(n_blocks)) for s in series])
    assert 0.92 < np.mean(abs(value) < t.ppf(0.975, freedom) * stderr) < 0.975


def test_errors_cover_where_blocks_stay_correlated_for_a_whole_fold():
    noise = np.random.default_rng(0).normal(size=(400, 256 + 500))
    series = lfilter([1], [1, -np.exp(-5 / 256)], noise)[:, 500:]
    value, stderr, freedom, reliable = np.transpose([block_mean(s, np.ones(256)) for s in series])
    assert np.mean(abs(value) < t.ppf(0.975, freedom) * stderr) > 0.92
    assert reliable.mean() < 0.2


def test_drift_through_the_whole_recording_is_reported():
    rates = np.linspace(0.02, 0.5, 5000)[:, None]
    X = np.random.default_rng(0).random((5000, 6)) < rates
    assert "Scores drift" in str(compare_models([IndependentModel()], X))


def test_rounding_is_not_taken_for_drift():
    assert "drift" not in str(compare_models([IndependentModel(), IsingModel()], np.zeros((50, 3))))


class FailsOnOneFold(IndependentModel):
    def fit(self, X, y=None):
        return super().fit(X if X[0].all() else X * (np.arange(len(X)) % 9 == 0)[:, None])


def test_an_unstable_fit_is_named_and_steady_models_are_not():
    X = np.random.default_rng(0).integers(0, 2, (2000, 6))
    X[0], X[400] = 1, 0
    notes = compare_models([IndependentModel(), FailsOnOneFold()], X).notes
    assert any("too small for: FailsOnOneFold. " in note for note in notes)


def test_a_tiny_difference_does_not_print_as_zero():
    X = np.random.default_rng(0).random((500, 2)) < 0.3
    fitted = IndependentModel().fit(X)
    nearby = IndependentModel().fit_params(fitted.h_ + 1e-3)
    result = compare_models({"a": FrozenEstimator(fitted), "b": FrozenEstimator(nearby)}, X)
    assert f"{result.table.difference['b']:.0e} ± " in str(result)
