import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skising import IsingModel, IsingModelCV
from skising.network import centrality, stability
from tests.brute_force import draw_ising

CHAIN = np.diag([0.1, 0.2, 0.4, 0.6], 1)
X = draw_ising(np.zeros(5), CHAIN + CHAIN.T, 2000, 0)


def test_the_coefficient_is_the_largest_drop_that_keeps_the_correlation():
    options = {"drop": [0.1, 0.5, 0.98], "n_resamples": 30, "random_state": 0}
    result = stability(IsingModel(), X, **options)
    assert result.coefficient.to_dict() == {"strength": 0.5, "expected_influence": 0.5, "edge": 0.5}
    assert result.correlations.groupby("dropped").size().tolist() == [10, 10, 10]
    assert result.correlations.groupby("dropped").edge.mean().is_monotonic_decreasing
    again = stability(IsingModel(), pd.DataFrame(X, columns=list("abcde")), n_jobs=2, **options)
    pd.testing.assert_frame_equal(again.correlations, result.correlations)


def test_groups_are_dropped_whole():
    groups = np.arange(2000) // 1000
    result = stability(IsingModel(), X, groups=groups, drop=[0.5], n_resamples=8, random_state=0)
    whole, *halves = (centrality(IsingModel().fit(X)).strength for X in (X, X[:1000], X[1000:]))
    assert_allclose(np.unique(result.correlations.strength), sorted(map(whole.corr, halves)))


def test_an_empty_network_is_not_stable():
    noise = draw_ising(np.zeros(4), np.zeros((4, 4)), 300, 0)
    result = stability(IsingModelCV(criterion="elasso"), noise, n_resamples=10, random_state=0)
    assert result.correlations.strength.isna().all()
    assert not result.coefficient.any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"drop": [0.5, 1]}, "between 0 and 1"),
        ({"n_resamples": 9}, "at least 10"),
        ({"n_resamples": 10**10}, "is above"),
        ({"correlation": 70}, "correlation must be"),
        ({"groups": np.zeros(2000)}, "at least two groups"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        stability(IsingModel(), X, **options)
