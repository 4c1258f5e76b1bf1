import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skising import TAP, AdaptiveTAP, BetheApprox, IndependentModel
from skising.datasets import make_spike_trains
from skising.exceptions import ApproximationWarning, DataWarning, RunawayModeWarning, SkisingWarning
from skising.io import read_binary
from tests.brute_force import draw_ising, enumerate_ising, random_ising
from tests.mean_field.methods import each_estimator, random_tree

quiet = pytest.mark.filterwarnings("ignore::skising.exceptions.SkisingWarning")


@pytest.fixture(scope="module")
def spikes():
    return make_spike_trains(30, n_trials=20).data


@each_estimator
def test_the_direct_problem_undoes_the_inverse(estimator):
    exact = enumerate_ising(*random_ising(6, 0, coupling=0.12))
    inverse = estimator(shrinkage=0).fit_moments(exact.mean, exact.covariance)
    direct = estimator().fit_params(inverse.h_, inverse.J_)
    assert_allclose(direct.moments_.mean, exact.mean, atol=1e-9)
    error = np.linalg.inv(direct.moments_.covariance) - np.linalg.inv(exact.covariance)
    assert_allclose(np.triu(error, 1), 0, atol=1e-8)
    assert_allclose(inverse.moments_.covariance, direct.moments_.covariance, atol=1e-8)
    assert inverse.free_energy_ == pytest.approx(direct.free_energy_, abs=1e-8)


def test_the_bethe_inverse_recovers_a_tree():
    h, J = random_tree(8, 1)
    exact = enumerate_ising(h, J)
    model = BetheApprox().fit_moments(exact.mean, exact.covariance)
    assert model.shrinkage_ == 0
    assert_allclose(model.h_, h, atol=1e-10)
    assert_allclose(model.J_, J, atol=1e-10)


def test_shrinkage_scales_the_covariances():
    exact = enumerate_ising(*random_ising(5, 0))
    model = AdaptiveTAP(shrinkage=0.3).fit_moments(exact.mean, exact.covariance)
    expected = 0.7 * exact.covariance + 0.3 * np.diag(np.diag(exact.covariance))
    assert_allclose(model.moments_.covariance, expected, atol=1e-12)


@each_estimator
@pytest.mark.filterwarnings("error")
def test_weakly_coupled_data_are_not_shrunk(estimator):
    h, J = random_ising(8, 0, coupling=0.1, field=0.3)
    model = estimator().fit(draw_ising(h, J, 50_000, 0))
    assert model.shrinkage_ == 0
    assert_allclose(model.J_, J, atol=0.03)


@each_estimator
@quiet
def test_automatic_shrinkage_makes_samples_resemble_spikes(estimator, spikes):
    train, test = np.split(spikes, 2)
    model = estimator(random_state=0).fit(train)
    assert model.sample(3000, random_state=0).mean() == pytest.approx(train.mean(), rel=0.15)
    assert model.score(test) > IndependentModel().fit(train).score(test) + 0.03
    assert_array_equal(estimator(random_state=1).fit(train).J_, model.J_)


@pytest.mark.filterwarnings("ignore::skising.exceptions.DataWarning")
def test_a_large_shrinkage_warns_also_when_rows_are_scarce():
    rng = np.random.default_rng(0)
    X = 0.6 * rng.normal(size=(200, 1)) + rng.normal(size=(200, 60)) > 1.2
    with pytest.warns(ApproximationWarning, match="shrinkage of 0"):
        assert BetheApprox().fit(X).shrinkage_ > 0.5


def test_shrinking_mere_noise_is_no_cause_for_a_warning():
    X = np.random.default_rng(0).normal(size=(30, 40)) > 1.2
    with pytest.warns(DataWarning) as caught:
        assert BetheApprox().fit(X).shrinkage_ > 0.5
    assert len(caught) == 1


def test_large_or_too_little_shrinkage_warns(spikes):
    with pytest.warns(ApproximationWarning, match="shrinkage of 0"):
        model = AdaptiveTAP().fit(spikes)
    with pytest.warns(RunawayModeWarning, match="shrinkage"):
        AdaptiveTAP(shrinkage=model.shrinkage_ / 2, random_state=0).fit(spikes)


@quiet
def test_moments_alone_give_the_same_fit(spikes):
    spins = 2.0 * spikes - 1
    moments = spins.mean(axis=0), np.cov(spins.T, bias=True)
    from_moments = BetheApprox().fit_moments(*moments, n_samples=len(spins))
    assert_allclose(from_moments.J_, BetheApprox().fit(spikes).J_, atol=1e-9)


@pytest.mark.parametrize("estimator", [TAP, BetheApprox])
@quiet
def test_pairs_without_an_inverse_are_clipped(estimator):
    X = np.repeat(np.eye(5, 4, dtype=int), [30, 20, 10, 40, 400], axis=0)
    model = estimator(shrinkage=0).fit(X)
    assert model.n_clipped_pairs_ == 6
    assert (model.J_[np.triu_indices(4, 1)] < 0).all()
    assert np.isfinite(model.score(X))
    assert_allclose(model.moments_.rates, X.mean(axis=0))


@each_estimator
@pytest.mark.parametrize(
    "degrade",
    [
        lambda X: X * [1, 0, 1, 1, 1, 1],
        lambda X: X | [1, 0, 0, 0, 0, 0],
        lambda X: X[:, [0, 0, 1, 2]],
        lambda X: np.column_stack([X, 1 - X[:, 0]]),
        lambda X: X[:, :1],
        lambda X: X[:4],
    ],
    ids=["silent", "always active", "duplicate", "opposite", "one unit", "few rows"],
)
def test_degenerate_data_give_one_warning(estimator, degrade):
    X = degrade((np.random.default_rng(0).random((300, 6)) < 0.2).astype(int))
    with pytest.warns(DataWarning) as caught:
        model = estimator().fit(X)
    assert len(caught) == 1
    assert np.isfinite(model.score(X))
    with pytest.warns(SkisingWarning):
        textbook = estimator(shrinkage=0).fit(X)
    assert np.isfinite(textbook.score(X))


@quiet
def test_the_defaults_beat_independence_on_held_out_retina_repeats(real_data):
    X = read_binary(real_data / "bint_fishmovie32_100.mat").data
    train, test = X[: 60 * 953], X[-10 * 953 :]
    baseline = IndependentModel().fit(train).score(test)
    for estimator in (AdaptiveTAP, BetheApprox):
        assert estimator(random_state=0).fit(train).score(test) > baseline + 1
