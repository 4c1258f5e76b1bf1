"""What every estimator offers, and the rules that all of them keep."""

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import chisquare

import skising
from skising import Estimate, LatentParams, Moments
from skising.exceptions import BinarizationWarning, DataWarning
from tests.brute_force import all_spins, enumerate_ising
from tests.estimators.catalog import (
    comparable,
    each_model,
    fitted,
    has_fit_params,
    has_param,
    quietly,
    recorded_warnings,
    results,
    weak_data,
    weak_params,
)

pytestmark = pytest.mark.filterwarnings("ignore::skising.exceptions.ApproximationWarning")

X = weak_data()
STATES = all_spins(4)


@each_model()
@pytest.mark.parametrize("source", ["data", "params"])
def test_scores_samples_and_moments_describe_one_distribution(entry, source):
    if source == "params" and not has_fit_params(entry):
        pytest.skip("it has no fit_params")
    h, J = weak_params()
    model = fitted(entry) if source == "data" else entry.from_params(h, 3 * J)
    p = np.exp(model.score_samples(STATES))
    error = 4 * model.score_with_error(STATES, sample_weight=p).stderr + 1e-12
    assert error < 1e-3
    assert p.sum() == pytest.approx(1, abs=error)

    codes = (model.sample(40_000, random_state=0) > 0) @ [8, 4, 2, 1]
    assert chisquare(np.bincount(codes, minlength=16), 40_000 * p / p.sum()).pvalue > 1e-3
    assert abs(np.corrcoef(codes[:-1], codes[1:])[0, 1]) < 4 / 200

    mean, covariance = model.distribution_moments()
    assert_allclose(mean, p @ STATES, atol=5 * error)
    assert_allclose(covariance + np.outer(mean, mean), STATES.T * p @ STATES, atol=5 * error)


@each_model()
def test_types_and_shapes(entry):
    model = fitted(entry)
    assert model.converged_ is True
    assert model.n_iter_ >= 1
    assert model.n_features_in_ == 4
    assert isinstance(model.moments_, Moments)
    assert [part.shape for part in model.moments_] == [(4,), (4, 4)]
    assert model.sample().shape == (1, 4)
    estimate = model.score_with_error(X[:3])
    assert isinstance(estimate, Estimate)
    assert estimate.value == model.score(X[:3]) == pytest.approx(model.score_samples(X[:3]).mean())
    if entry.cls is skising.KPairwiseModel or not has_fit_params(entry):
        assert not hasattr(model, "latent_params_")
    else:
        assert isinstance(model.latent_params_, LatentParams)


@each_model(has_param("diagonal"))
def test_ising_parameters(entry):
    h, J = weak_params()
    model = entry.from_params(h, J + 2 * np.eye(4))
    assert_array_equal(model.h_, h)
    assert_array_equal(model.J_, J)
    L = model.latent_J_
    assert_allclose(L - np.diag(np.diag(L)), J, atol=1e-15)
    assert np.linalg.eigvalsh(L)[0] > 0
    assert np.linalg.cond(L) == pytest.approx(10, rel=1e-3)
    m, C = (model.estimator_ if entry.cls is skising.OptimalCox else model).moments_
    assert_allclose(model.latent_params_.mean, h + L @ m, atol=1e-9)
    assert_allclose(model.latent_params_.covariance, L + L @ C @ L, atol=1e-9)
    if hasattr(model, "log_partition"):
        assert model.log_partition() == (pytest.approx(enumerate_ising(h, J).log_z), 0)
    given = entry.from_params(h, J + 2 * np.eye(4), diagonal="given")
    assert_allclose(np.diag(given.latent_J_), 2)


@each_model(lambda entry: entry.fits_moments)
def test_a_fit_to_moments_is_the_fit_to_their_data(entry):
    spins = 2.0 * X - 1
    model = entry.new().fit_moments(spins.mean(axis=0), np.cov(spins.T, bias=True), len(X))
    for found, expected in zip(model.moments_, fitted(entry).moments_, strict=True):
        assert_allclose(found, expected, atol=1e-7)
    assert set(model.sample(50, random_state=0).flat) == {-1, 1}


@each_model()
def test_samples_are_coded_like_the_data(entry):
    binary = fitted(entry).sample(50, random_state=0)
    spins = entry.new().fit(2 * X - 1).sample(50, random_state=0)
    assert binary.dtype == spins.dtype == np.int8
    assert set(binary.flat) == {0, 1}
    assert_array_equal(spins, 2 * binary - 1)
    if has_fit_params(entry):
        assert set(entry.from_params(*weak_params()).sample(50, random_state=0).flat) == {-1, 1}


@each_model()
def test_seeds(entry):
    model = fitted(entry)
    assert not np.array_equal(model.sample(50), model.sample(50))
    for seed in (lambda: 1, lambda: np.random.default_rng(1), lambda: np.random.RandomState(1)):
        assert_array_equal(model.sample(50, seed()), model.sample(50, seed()))
    first, second = (entry.new(random_state=np.random.default_rng(1)).fit(X) for _ in range(2))
    assert first.score(X[:1]) == second.score(X[:1])


@each_model()
def test_a_score_depends_on_its_row_alone(entry):
    model = entry.new(random_state=None).fit(X)
    alone = model.score_samples(STATES[5:6])[0]
    model.sample(5)
    model.distribution_moments()
    assert model.score_samples(STATES[[9, 5, 0, 5]])[[1, 3]].tolist() == [alone, alone]
    assert model.score_samples(STATES[5:6] > 0)[0] == alone


@each_model(has_param("n_jobs"))
def test_workers_do_not_change_a_result(entry):
    def outcome(n_jobs):
        method = "nodewise" if entry.cls is skising.IsingModelCV else "mcmc"
        with quietly():
            return results(entry.new(n_jobs=n_jobs, method=method, n_init=2).fit(X), X[:2])

    expected = outcome(1)
    assert outcome(2) == expected
    with joblib.parallel_config(backend="loky"):
        assert outcome(2) == expected


@each_model()
@pytest.mark.parametrize(("low", "high", "threshold"), [(1, 2, "1.5"), (0, [1, 2, 3, 4], "0")])
def test_other_codes_warn_once_and_are_remembered(entry, low, high, threshold):
    coded = np.where(X, high, low)
    with recorded_warnings() as caught:
        model = entry.new().fit(coded)
        scores = model.score_samples(coded[:2])
        explicit = entry.new(binarize=float(threshold)).fit(coded)
    (warning,) = (w for w in caught if w.category is BinarizationWarning)
    assert f"binarize={threshold}" in str(warning.message)
    assert warning.filename == __file__
    assert_array_equal(scores, fitted(entry).score_samples(X[:2]))
    assert comparable(explicit.moments_) == comparable(fitted(entry).moments_)


@each_model()
def test_weights_are_frequencies(entry):
    model = fitted(entry)
    weighted = model.score(X[:3], sample_weight=[2, 0, 1])
    assert weighted == pytest.approx(model.score(X[[0, 0, 2]]), rel=1e-12)
    with pytest.warns(DataWarning, match="weights sum to 1"):
        entry.new().fit(X, sample_weight=np.full(len(X), 1 / len(X)))


@each_model()
def test_a_refit_forgets_the_earlier_fit(entry):
    model = entry.new().fit(weak_data(3))
    results(model, weak_data(3)[:1])
    assert results(model.fit(X), X[:1]) == results(fitted(entry), X[:1])
    if has_fit_params(entry):
        model.fit_params(*entry.arguments(*weak_params()))
        assert comparable(model) == comparable(entry.from_params(*weak_params()))


@each_model()
def test_changing_the_arrays_given_or_returned_does_not_change_the_model(entry):
    options = {"mask": np.ones((4, 4)), "diagonal": np.ones(4), "init": np.zeros((1, 4))}
    options |= {"latent_variance": np.ones(4), "alphas": np.array([0.1, 0.01])}
    fits = {"fit": (X, None, np.ones(len(X)))}
    if has_fit_params(entry):
        fits["fit_params"] = entry.arguments(*weak_params())
    if entry.fits_moments:
        fits["fit_moments"] = tuple(fitted(entry).distribution_moments())
    for method, arguments in fits.items():
        expected = results(getattr(entry.new(**options), method)(*arguments), X[:1])
        own_options = {name: array.copy() for name, array in options.items()}
        own_arguments = [None if array is None else array.copy() for array in arguments]
        model = getattr(entry.new(**own_options), method)(*own_arguments)
        state = comparable({k: v for k, v in vars(model).items() if k not in options})
        returned = [model.sample(50, random_state=3), model.score_samples(X[:1])]
        for array in [*own_options.values(), *own_arguments, *returned]:
            if array is not None:
                array[...] = 7
        assert comparable({k: v for k, v in vars(model).items() if k not in options}) == state
        assert results(model, X[:1]) == expected
