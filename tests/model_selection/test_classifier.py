from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.naive_bayes import BernoulliNB
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

from skising import IndependentModel, IsingModel, LikelihoodClassifier, load, save
from skising.exceptions import BinarizationWarning, DataWarning
from skising.preprocessing import UnitSelector
from tests.brute_force import draw_ising, random_ising

# Without fields, every unit is active half the time in both classes.
COUPLINGS = [random_ising(6, seed, coupling=0.3)[1] for seed in (0, 1)]
X = np.vstack([draw_ising(np.zeros(6), J, 1000, k) for k, J in enumerate(COUPLINGS)])
Y = np.repeat(["first", "second"], 1000)


@pytest.mark.filterwarnings("ignore::skising.exceptions.SkisingWarning")
def test_scikit_learns_checks():
    check_estimator(LikelihoodClassifier(), on_skip=None)


def test_it_nears_the_bayes_accuracy_where_only_couplings_differ():
    states = np.array(list(product((0, 1), repeat=6)))
    weights = np.exp([np.sum((2 * states - 1) @ J * (2 * states - 1), 1) / 2 for J in COUPLINGS])
    joint = weights / weights.sum(axis=1, keepdims=True) / 2

    def accuracy(classifier):
        return joint[(classifier.fit(X, Y).predict(states) == "second") * 1, np.arange(64)].sum()

    assert accuracy(LikelihoodClassifier()) > joint.max(axis=0).sum() - 0.02 > 0.6
    assert accuracy(LogisticRegression()) < 0.55


@pytest.mark.parametrize("priors", [None, [0.9, 0.1]])
def test_independent_models_make_it_naive_bayes(priors):
    weights = np.arange(2000) % 3 + (Y == "first")
    ours = LikelihoodClassifier(IndependentModel(), priors=priors).fit(X, Y, weights)
    theirs = BernoulliNB(alpha=1e-9, class_prior=priors).fit(X, Y, weights)
    assert_allclose(ours.predict_joint_log_proba(X), theirs.predict_joint_log_proba(X))


def test_a_trial_adds_up_the_evidence_of_its_bins():
    trials, labels = X.reshape(100, 20, 6), Y[::20]
    by_trial, by_bin = LikelihoodClassifier().fit(trials, labels), LikelihoodClassifier().fit(X, Y)
    evidence = np.diff(by_bin.predict_log_proba(X))
    assert_allclose(
        np.diff(by_trial.predict_log_proba(trials)), evidence.reshape(100, 20, 1).sum(1)
    )
    ragged = by_trial.predict_log_proba([X[:3], X[3:10]])
    assert_allclose(np.diff(ragged).ravel(), [evidence[:3].sum(), evidence[3:10].sum()])
    assert cross_val_score(LikelihoodClassifier(), trials, labels, cv=2).min() > 0.95


def test_priors_count_trials_and_not_their_bins():
    model = LikelihoodClassifier().fit([X[:900], X[1000:1100], X[1100:1200]], [0, 1, 1])
    assert_allclose(model.class_prior_, [1 / 3, 2 / 3])


def test_all_classes_share_one_coding_and_keep_names_through_a_file(tmp_path):
    answers = pd.DataFrame(np.where(Y[:, None] == "first", 1, X + 1), columns=list("abcdef"))
    with pytest.warns(BinarizationWarning), pytest.warns(DataWarning, match="class first: Silent"):
        model = LikelihoodClassifier().fit(answers, pd.Series(Y))
    save(model, tmp_path / "model.skising")
    loaded = load(tmp_path / "model.skising")
    assert loaded.estimators_[1].feature_names_in_.tolist() == list("abcdef")
    assert_array_equal(loaded.predict_proba(answers), model.predict_proba(answers))
    assert loaded.predict(answers[:1]).tolist() == ["first"]
    assert loaded.score(answers, Y) > 0.95


def test_missing_entries_are_summed_out():
    model = LikelihoodClassifier(IsingModel(missing="marginalize"), priors=[0.2, 0.8]).fit(X, Y)
    assert_allclose(model.predict_proba([[np.nan] * 6]), [[0.2, 0.8]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": [1.0]}, "length 2"),
        ({"priors": [0.5, 0.6]}, "sum to 1"),
        ({"estimator": LogisticRegression()}, "model of patterns"),
        ({"estimator": make_pipeline(UnitSelector(n_units=2), IsingModel())}, "different units"),
    ],
)
def test_bad_options_are_named_and_keep_the_earlier_fit(options, message):
    model = LikelihoodClassifier().fit(X, Y)
    earlier = model.predict_proba(X[:5])
    with pytest.raises((ValueError, TypeError), match=message):
        model.set_params(**options).fit(X, Y)
    assert_array_equal(model.predict_proba(X[:5]), earlier)
