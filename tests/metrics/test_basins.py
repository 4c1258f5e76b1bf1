from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from skising import DichotomizedGaussian, IndependentModel, IsingModel, KPairwiseModel
from skising.metrics import basins
from tests.brute_force import random_ising

STATES = np.array(list(product((0, 1), repeat=5)))


def check_against_a_plain_climb(model):
    log_p = dict(zip(map(tuple, STATES), model.score_samples(STATES), strict=True))

    def climb(state):
        best = max(map(tuple, state ^ np.eye(5, dtype=int)), key=log_p.get)
        return climb(best) if log_p[best] > log_p[tuple(state)] else state

    found = basins(model, STATES)
    assert_array_equal(found.maxima[found.labels], [climb(state) for state in STATES])
    assert_allclose(found.table.data_share, np.bincount(found.labels) / 32)
    shares = np.bincount(found.labels, np.exp(list(log_p.values())))
    assert_allclose(found.table.model_share, shares / shares.sum())
    return found


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.booleans())
def test_rows_climb_by_the_steepest_flip(seed, has_potential):
    potential = has_potential * np.random.default_rng(seed).normal(size=6)
    model = KPairwiseModel().fit_params(*random_ising(5, seed, coupling=1.0), potential)
    assert not check_against_a_plain_climb(model).table.model_stderr.any()


def test_other_families_climb_by_their_scores():
    model = DichotomizedGaussian(random_state=0).fit_params(
        np.linspace(-1, 0, 5), 0.7 + 0.3 * np.eye(5)
    )
    assert len(check_against_a_plain_climb(model).table) == 2
    assert basins(IndependentModel().fit_params([1, -1]), [[0, 1]]).maxima.tolist() == [[1, 0]]


@pytest.mark.parametrize("n_free", [2, 11])
def test_planted_assemblies_and_their_shares_are_recovered(n_free):
    rng, shares = np.random.default_rng(0), [0.7, 0.2, 0.1]
    members = np.zeros((3, 10 + n_free), dtype=bool)
    members[1, :5] = members[2, 5:10] = True
    state = rng.choice(3, size=5000, p=shares)
    X = pd.DataFrame(rng.random((5000, 10 + n_free)) < np.where(members[state], 0.9, 0.04))
    X = X.add_prefix("u")
    model = IsingModel(method="exact").fit(X)
    labels, maxima, table = basins(model, X, n_samples=5000, random_state=0)
    assert_array_equal(maxima[:3], members)
    assert table.units[2] == ("u5", "u6", "u7", "u8", "u9")
    assert np.mean(labels == state) > 0.98
    assert_allclose(table.data_share[:3], shares, atol=0.02)
    assert_allclose(table.model_share[:3], shares, atol=0.03)
    binomial = np.sqrt(table.model_share[0] * (1 - table.model_share[0]) / 5000)
    assert table.model_stderr[0] == pytest.approx(binomial if n_free > 2 else 0)


def test_a_basin_that_the_data_never_visit_is_listed():
    model = IsingModel().fit_params([0.1] * 3, 1 - np.eye(3))
    table = basins(model, [[0, 0, 0], [1, 1, 1]], sample_weight=[3, 0]).table
    assert table.data_share.tolist() == [1, 0]
    assert table.model_share[1] > 0.5


def test_what_cannot_be_climbed_is_refused():
    model = IsingModel(missing="marginalize").fit_params([0, 0], np.zeros((2, 2)))
    with pytest.raises(ValueError, match="missing entries"):
        basins(model, [[0, np.nan]])
    with pytest.raises(TypeError, match="too slow"):
        basins(DichotomizedGaussian().fit_params(np.zeros(30), np.eye(30)), np.zeros((1, 30)))
