import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GroupKFold, KFold, cross_val_score

from skising import IsingModel, IsingModelCV, OptimalCox, ising_path, to_binary_params
from tests.brute_force import draw_ising

pytestmark = pytest.mark.filterwarnings("error")

METHODS = ["nodewise", "pseudolikelihood", "exact"]
RING = np.roll(np.diag([0.4, -0.4, 0.3, 0.5, -0.3, 0.4, 0.3, -0.5]), 1, axis=1)
J = RING + RING.T
X = draw_ising(np.linspace(-0.4, 0.2, 8), J, 1500, 0)


@pytest.mark.parametrize("method", METHODS)
def test_path_starts_empty_and_equals_separate_fits(method):
    alphas, h, couplings = ising_path(X, alphas=5, eps=0.01, method=method)
    assert not couplings[0].any()
    assert IsingModel(method=method, alpha=0.99 * alphas[0], l1_ratio=1).fit(X).J_.any()
    alone = IsingModel(method=method, alpha=alphas[3], l1_ratio=1).fit(X)
    assert_allclose(couplings[3], alone.J_, atol=1e-6)
    assert_allclose(h[3], alone.h_, atol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_extended_bic_recovers_a_ring(method):
    found = IsingModelCV(criterion="ebic", gamma=0.5, method=method).fit(X).J_
    assert_array_equal(np.sign(found[J != 0]), np.sign(J[J != 0]))
    # A nodewise fit is judged with its shrinkage, as in IsingFit, which lets in faint false edges.
    assert np.abs(found[J == 0]).max() <= (0.05 if method == "nodewise" else 0)


def test_the_chosen_graph_is_refitted_and_judged_by_its_likelihood():
    model = IsingModelCV(criterion="ebic", method="exact", alphas=15).fit(X)
    assert_allclose(model.J_, IsingModel(mask=J != 0).fit(X).J_, atol=1e-8)
    assert model.ebic_.min() == pytest.approx(-3000 * model.score(X) + 8 * np.log(1500 * 8))


def test_each_unit_minimises_the_extended_bic_of_its_own_regression():
    model = IsingModelCV(criterion="ebic", alphas=12).fit(X)
    W, (b, symmetric) = 4 * model.nodewise_J_, to_binary_params(model.h_, model.J_)
    b += (symmetric - W) @ X.mean(axis=0)
    deviance = 2 * np.logaddexp(0, (1 - 2 * X) * (X @ W.T + b)).sum(axis=0)
    ebic = deviance + np.count_nonzero(W, axis=1) * (np.log(1500) + 2 * 0.25 * np.log(7))
    assert_allclose(model.ebic_.min(axis=0), ebic)
    assert len(set(model.alpha_)) > 1


@pytest.mark.parametrize("grouped", [False, True])
def test_cross_validation_agrees_with_scikit_learn(grouped):
    groups = np.arange(1500) % 7 if grouped else None
    alphas = [0.3, 0.02, 1e-4]
    model = IsingModelCV(method="exact", alphas=alphas, cv=3).fit(X, groups=groups)
    folds = GroupKFold(3) if grouped else KFold(3)
    for alpha, scores in zip(alphas, model.cv_scores_, strict=True):
        plain = IsingModel(alpha=alpha, l1_ratio=1)
        assert_allclose(scores, cross_val_score(plain, X, groups=groups, cv=folds), atol=1e-8)
    assert model.alpha_ == 0.02
    assert model.score(X) == pytest.approx(IsingModel(alpha=0.02, l1_ratio=1).fit(X).score(X))


def test_cross_validated_pseudolikelihood_keeps_the_ring_for_any_n_jobs():
    one, two = (IsingModelCV(alphas=8, cv=3, n_jobs=n).fit(X) for n in (1, 2))
    assert one.J_[J != 0].all()
    assert one.alphas_[-1] < one.alpha_ < one.alphas_[0]
    assert_array_equal(one.cv_scores_, two.cv_scores_)


def test_missing_entries_and_a_mask():
    holed = np.where(np.random.default_rng(0).random(X.shape) < 0.1, np.nan, X)
    model = IsingModelCV(method="auto", missing="marginalize", alphas=3, cv=2, mask=J > 0)
    assert_array_equal(model.fit(holed).J_ > 0, J > 0)


def test_it_can_be_the_inner_estimator_of_a_cox_model():
    outer = OptimalCox(estimator=IsingModelCV(alphas=5, cv=2), random_state=0).fit(X)
    assert_allclose(outer.J_, J, atol=0.15)


def test_symptom_network_is_sparse_and_positive(real_data):
    symptoms = pd.read_csv(real_data / "adhd_symptoms.csv").drop(columns="group")
    edges = IsingModelCV(criterion="ebic").fit(symptoms).J_[np.triu_indices(18, 1)]
    assert 20 < np.count_nonzero(edges) < 90
    assert edges.min() >= 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"criterion": "aic"}, "criterion must be"),
        ({"l1_ratio": 0}, "pass alphas as an array"),
        ({"alphas": [0.1, -1]}, "alphas must be"),
        ({"alphas": 0}, "alphas must be"),
        ({"criterion": "ebic", "gamma": -1}, "gamma must be"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        IsingModelCV(**options).fit(X)
