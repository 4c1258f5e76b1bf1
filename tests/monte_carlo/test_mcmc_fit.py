import numpy as np
import pytest

from skising import IsingModel, KPairwiseModel
from skising.exceptions import ConvergenceWarning
from skising.io import read_binary
from tests.brute_force import draw_ising, random_ising

pytestmark = pytest.mark.filterwarnings("error::skising.exceptions.RunawayModeWarning")


def rms_z(coactivation, X):
    """Of rates, and of pairs."""
    data = X.T.astype(float) @ X / len(X)
    z = (coactivation - data) / np.sqrt(np.maximum(data * (1 - data), 1 / len(X)) / len(X))
    return np.sqrt(np.mean(np.diag(z) ** 2)), np.sqrt(np.mean(z[np.triu_indices_from(z, 1)] ** 2))


@pytest.fixture(scope="module")
def X():
    h, J = random_ising(10, 0, coupling=0.25)
    return draw_ising(h - 0.3, J, 10_000, seed=0)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"alpha": 0.5},
        {"alpha": 0.05, "l1_ratio": 1.0},
        {"mask": np.eye(10, k=1) + np.eye(10, k=-1)},
    ],
    ids=["default", "ridge", "lasso", "mask"],
)
def test_fit_is_well_within_a_standard_error_of_the_exact_one(X, options):
    exact = IsingModel(method="exact", **options).fit(X)
    model = IsingModel(method="mcmc", random_state=0, **options).fit(X)
    h_error, J_error = IsingModel().fit(X).standard_errors()
    pairs = np.triu_indices(10, 1)
    assert model.converged_
    assert np.sqrt(np.mean(((model.J_ - exact.J_)[pairs] / J_error[pairs]) ** 2)) < 0.4
    assert np.sqrt(np.mean(((model.h_ - exact.h_) / h_error) ** 2)) < 0.4
    assert np.sum((model.J_ == 0)[pairs] != (exact.J_ == 0)[pairs]) <= 1


def test_count_potential_reaches_the_exact_likelihood(X):
    exact = KPairwiseModel(method="exact").fit(X)
    model = KPairwiseModel(method="mcmc", random_state=0).fit(X)
    as_exact = KPairwiseModel().fit_params(model.h_, model.J_, model.count_potential_)
    assert model.converged_
    assert as_exact.score(X) == pytest.approx(exact.score(X), abs=5 / len(X))


def test_fit_that_runs_out_of_steps_warns_and_can_be_continued(X):
    model = IsingModel(method="mcmc", max_iter=10, warm_start=True, random_state=0)
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        model.fit(X)
    assert (model.converged_, model.n_iter_) == (False, 10)
    assert model.set_params(max_iter=None).fit(X).converged_


def test_fit_does_not_depend_on_n_jobs(X):
    one, two = (IsingModel(method="mcmc", n_jobs=n, random_state=0).fit(X) for n in (1, 2))
    np.testing.assert_array_equal(one.J_, two.J_)


def test_fit_weighs_modes_that_chains_do_not_cross():
    truth = IsingModel().fit_params(np.full(20, 0.02), np.full((20, 20), 2.2 / 20))
    X = (truth.sample(2000, random_state=0) > 0).astype(np.int8)
    model = IsingModel(method="mcmc", random_state=0).fit(X)
    enumerated = IsingModel().fit_params(model.h_, model.J_).moments_
    assert model.converged_
    assert max(rms_z(enumerated.coactivation, X)) < 1


def test_forty_retina_cells_are_matched_without_a_runaway_mode(real_data):
    X = read_binary(real_data / "bint_fishmovie32_100.mat").data[:, :40]
    model = IsingModel(random_state=0).fit(X)
    assert model.converged_
    assert max(rms_z(model.moments_.coactivation, X)) < 1


def test_a_fit_that_stalls_says_so_and_keeps_its_best_model(X, monkeypatch):
    monkeypatch.setattr(
        "skising._solvers.likelihood.monte_carlo.ascent._Progress.has_stalled",
        property(lambda progress: progress.z < np.inf),
    )
    with pytest.warns(ConvergenceWarning, match="stalled.*fewer units"):
        model = IsingModel(method="mcmc", tol=0.3, random_state=0).fit(X)
    enumerated = IsingModel().fit_params(model.h_, model.J_).moments_
    assert not model.converged_
    assert model.history_[-1, 1] <= 1.2 * model.history_[:-1, 1].min()
    assert max(rms_z(enumerated.coactivation, X)) < model.history_[-1, 1]


@pytest.mark.parametrize("rates", [(0.005, 0.1), (0.3, 0.8)], ids=["sparse", "dense"])
def test_a_strong_ridge_does_not_slow_the_fit_of_units_that_share_a_drive(rates):
    rng = np.random.default_rng(0)
    X = rng.random((3000, 16)) < np.where(rng.random((3000, 1)) < 0.2, rates[1], rates[0])
    exact = IsingModel(method="exact", alpha=1.0).fit(X)
    model = IsingModel(method="mcmc", alpha=1.0, random_state=0).fit(X)
    assert model.converged_
    assert model.n_iter_ < 600
    assert model.score(X) == pytest.approx(exact.score(X), abs=0.005)


def test_a_fit_goes_on_while_its_likelihood_climbs(real_data):
    """Many pairs never occur together. With this seed, z passes early, at a score of -26.66."""
    with np.load(real_data / "density" / "accidents.npz") as rows:
        model = IsingModel(random_state=12).fit(rows["train"])
        assert model.score(rows["test"]) > -26.6
