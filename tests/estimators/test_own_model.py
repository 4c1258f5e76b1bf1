"""A user's subclass of BinaryModel gets everything, and check_model finds its mistakes."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

import skising
from skising import Estimate, IndependentModel, load, metrics, plot, save
from skising.base import BinaryModel, check_model
from skising.preprocessing import UnitSelector
from tests.estimators.catalog import weak_data

pytestmark = pytest.mark.filterwarnings("ignore::skising.exceptions.SkisingWarning")

X = weak_data()


class Coins(BinaryModel):
    """The independent model again, so that it has a reference."""

    def __init__(self, *, flaw=None):
        self.flaw = flaw

    def fit_patterns(self, patterns, weights, rng):
        rates = np.average(patterns, axis=0, weights=None if self.flaw == "weights" else weights)
        self.rates_ = np.clip(rates, 1e-3, 1 - 1e-3)
        self._notes = {"shape": patterns.shape}

    def log_probability(self, patterns):
        values = np.log(np.where(patterns, self.rates_, 1 - self.rates_)).sum(axis=1)
        shift = {"sum": 0.001, "other rows": 1 / len(patterns) - 1 / 32}.get(self.flaw, 0)
        return Estimate(values + 0.01, 0.01) if self.flaw == "estimated" else values + shift

    def draw(self, n_samples, rng):
        rng = np.random.default_rng() if self.flaw == "seed" else rng
        rates = self.rates_ + 0.01 * (self.flaw == "follow")
        rows = rng.random((n_samples, len(rates))) < rates
        if self.flaw == "correlated":
            rows[1::20] = rows[:-1:20]
        return 2 * rows - 1 if self.flaw == "spins" else rows


@pytest.mark.parametrize("model", [Coins(), Coins(flaw="estimated"), skising.CoxModel()], ids=str)
def test_a_sound_model_passes(model):
    check_model(model)


@pytest.mark.parametrize("flaw", ["sum", "other rows", "follow", "correlated", "seed", "weights"])
def test_each_flaw_is_named_alone(flaw):
    with pytest.raises(AssertionError, match=f"not sound: [^;]*{flaw}[^;]*$"):
        check_model(Coins(flaw=flaw))


def test_rare_patterns_raise_no_false_alarm():
    sparse = np.random.default_rng(0).random((500, 12)) < 0.05
    for seed in range(5):
        check_model(Coins(), sparse, random_state=seed)


def test_mistakes_in_use_are_named():
    with pytest.raises(ValueError, match="draw must return 0/1"):
        Coins(flaw="spins").fit(X).sample(9, 0)
    with pytest.raises(NotFittedError):
        Coins().sample()
    with pytest.raises(ValueError, match="at most 16 units"):
        check_model(Coins(), np.eye(17))


def test_it_is_at_home_in_scikit_learn():
    check_estimator(Coins(), on_skip=None)


def test_it_gets_the_results_of_the_same_model_from_skising():
    own, ours = Coins().fit(X), IndependentModel().fit(X)
    for use in (
        lambda model: model.score_samples(2 * X - 1),
        lambda model: model.moments_.covariance,
        metrics.entropy,
        metrics.count_distribution,
        lambda model: metrics.z_scores(model, X).pairs,
        lambda model: metrics.conditional_probabilities(model, X[:5]),
        lambda model: skising.compare_models([model], X).table.iloc[0, :7].astype(float),
        lambda model: plot.PopulationCountDisplay.from_estimator(model, X).model_counts.value,
    ):
        assert_allclose(use(own), use(ours), atol=1e-9)
    spread = skising.bootstrap(Coins(), X, n_resamples=50, random_state=0)
    assert list(spread.stderr) == ["rates_"]
    assert_allclose(spread.stderr.rates_, X.std(axis=0) / np.sqrt(len(X)), rtol=0.35)
    assert Coins(flaw="estimated").fit(X).score_with_error(X).stderr == 0.01


def test_moments_beyond_enumeration_carry_their_error():
    wide = np.random.default_rng(0).random((300, 40)) < 0.2
    own, ours = Coins().fit(wide), IndependentModel().fit(wide)
    error, stated = metrics.covariance_error(own, ours)
    # The mean absolute value of a Gaussian error is 0.8 of its standard deviation.
    assert error == pytest.approx(0.8 * stated, rel=0.15)


def test_it_is_stored_and_opens_only_with_its_class(tmp_path):
    path, frame = tmp_path / "model", pd.DataFrame(X + 1, columns=list("abcd"))
    pipeline = make_pipeline(UnitSelector(), Coins()).set_output(transform="pandas").fit(frame)
    save(pipeline, path)
    for copy in (load(path, classes=[Coins]), pickle.loads(pickle.dumps(pipeline))):
        assert_array_equal(copy.score_samples(frame), pipeline.score_samples(frame))
        assert vars(copy[-1]).keys() == vars(pipeline[-1]).keys()
        assert copy[-1]._notes == {"shape": (16, 4)}
    with pytest.raises(ValueError, match=r"'Coins'.*classes="):
        load(path)
    with pytest.raises(TypeError, match="subclasses of"):
        load(path, classes=[dict])
    save(Coins(flaw="seed"), path)
    assert vars(load(path, classes=[Coins])) == {"flaw": "seed"}
