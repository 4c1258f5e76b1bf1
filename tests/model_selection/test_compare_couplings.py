from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import make_pipeline

from skising import (
    IndependentModel,
    IsingModel,
    IsingModelCV,
    IsingRegression,
    KineticModel,
    compare_couplings,
)
from skising.exceptions import DataWarning, SkisingWarning
from skising.preprocessing import SpikeBinner, UnitSelector
from tests.brute_force import draw_ising, random_ising

H, J = random_ising(4, 0, coupling=0.2)
PLANTED = J + 0.5 * np.array([[0, 0, 1, 0], [0, 0, 0, 0], [1, 0, 0, 0], [0, 0, 0, 0]])
X1, X2 = draw_ising(H, PLANTED, 400, 1), draw_ising(H, J, 300, 2)


class Covariances(BaseEstimator):
    """A fit that is cheap enough to repeat for every split."""

    def fit(self, X, y=None):
        self.J_ = np.cov(X.T) * (1 - np.eye(X.shape[1]))
        return self


def test_a_planted_edge_is_found_by_name():
    first, second = (pd.DataFrame(X, columns=list("abcd")) for X in (X1, X2))
    estimator = IsingModelCV(criterion="elasso")
    result = compare_couplings(
        estimator, first, second[list("dcba")], n_permutations=39, coding="binary", random_state=0
    )
    top = result.edges.iloc[0]
    assert (top.source, top.target) == ("a", "c")
    assert top.difference == 4 * (estimator.fit(X1).J_[0, 2] - estimator.fit(X2).J_[0, 2])
    assert result.statistic == top.difference > 1
    assert result.pvalue == top.pvalue_adjusted == 1 / 40
    assert (result.edges.pvalue_adjusted[1:] > 0.05).all()


@pytest.mark.parametrize("paired", [False, True])
def test_pvalues_are_those_of_every_split_of_the_trials(paired):
    trials = np.concatenate([X1[:150], X2[:150]]).reshape(12, 25, 4)
    if paired:
        splits = [np.arange(6) + 6 * np.array(swap) for swap in product((0, 1), repeat=6)]
    else:
        splits = list(map(list, combinations(range(12), 6)))
    pairs, differences, strengths = np.triu_indices(4, 1), [], []
    for split in splits:
        halves = trials[split], np.delete(trials, split, axis=0)
        one, two = (np.cov(half.reshape(-1, 4).T)[pairs] for half in halves)
        differences.append(np.abs(one - two))
        strengths.append(abs(np.abs(one).sum() - np.abs(two).sum()))
    sizes = np.array(differences)[:, np.argsort(-differences[0])]
    stepwise = [np.mean(sizes[:, k:].max(axis=1) >= sizes[0, k] - 1e-12) for k in range(6)]

    # The second sample's trials come in another order, which pairing must undo.
    order = np.array([3, 1, 5, 0, 2, 4])
    groups = np.arange(6).repeat(25), order.repeat(25)
    samples = trials[:6].reshape(-1, 4), trials[6:][order].reshape(-1, 4)
    result = compare_couplings(
        Covariances(), *samples, groups=groups, paired=paired, random_state=0
    )
    assert_allclose(result.edges.pvalue, np.mean(sizes >= sizes[0] - 1e-12, axis=0), atol=0.05)
    assert_allclose(result.edges.pvalue_adjusted, np.maximum.accumulate(stepwise), atol=0.05)
    expected = np.mean(np.array(strengths) >= strengths[0] - 1e-12)
    assert result.strength_pvalue == pytest.approx(expected, abs=0.05)
    assert np.isin(result.null_statistics.round(9), sizes.max(axis=1).round(9)).all()


def test_trials_give_one_result_in_every_form_and_for_any_n_jobs():
    def run(estimator, first, second, **options):
        options.update(n_permutations=10, random_state=0)
        return compare_couplings(estimator, first, second, **options).null_statistics

    cubes = X1.reshape(8, 50, 4), X2.reshape(6, 50, 4)
    groups = np.arange(400) // 50, np.arange(300) // 50
    expected = run(IsingModel(), X1, X2, groups=groups)
    assert len(set(expected)) > 5
    assert_array_equal(run(IsingModel(), *cubes, n_jobs=2), expected)
    assert_array_equal(run(IsingModel(), sparse.csr_array(X1), X2, groups=groups), expected)
    spikes = [[[np.flatnonzero(unit) + 0.5 for unit in trial.T] for trial in c] for c in cubes]
    assert_allclose(run(make_pipeline(SpikeBinner(1, t_stop=50), IsingModel()), *spikes), expected)


def test_equal_samples_do_not_differ():
    result = compare_couplings(IsingModel(), X1, X1, paired=True, n_permutations=5)
    assert result.pvalue == result.strength_pvalue == 1


def test_doubtful_pvalues_warn():
    with pytest.warns(DataWarning, match="Successive rows are correlated"):
        compare_couplings(Covariances(), X1.repeat(3, axis=0), X2, n_permutations=1)
    with pytest.warns(DataWarning, match="no p-value can be below about 1"):
        compare_couplings(Covariances(), X1, X2, groups=([0] * 400, [1] * 300), n_permutations=1)
    with pytest.warns(SkisingWarning) as caught:
        compare_couplings(IsingModel(max_iter=1), X1, X2, n_permutations=3)
    assert [str(w.message)[:6] for w in caught] == ["In X1:", "In X2:", "3 of 3"]


@pytest.mark.filterwarnings("ignore::skising.exceptions.DataWarning")
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"X2": X2[:, :3]}, "same units; got 4 and 3"),
        ({"X1": pd.DataFrame(X1), "X2": pd.DataFrame(X2).rename(columns={0: "z"})}, "only one has"),
        ({"groups": np.arange(700)}, "must be a pair"),
        ({"groups": (np.arange(400), None)}, "both samples must have groups"),
        ({"paired": True}, "equally long"),
        (
            {"paired": True, "groups": (np.arange(400) // 100, np.arange(300) // 100)},
            "only one has 3",
        ),
        ({"n_permutations": 0}, "n_permutations must be"),
        ({"n_permutations": 10**12}, "is above"),
        ({"estimator": IndependentModel()}, "couplings J_"),
        ({"estimator": KineticModel(IsingRegression())}, "order of the rows"),
        ({"estimator": FrozenEstimator(IsingModel())}, "frozen"),
        (
            {"estimator": make_pipeline(UnitSelector(n_units=2), IsingModel()), "X2": 1 - X1},
            "select them once",
        ),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        compare_couplings(**{"estimator": IsingModel(), "X1": X1, "X2": X2} | change)
