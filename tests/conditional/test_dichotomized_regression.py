import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize
from scipy.special import log_ndtr
from scipy.stats import multivariate_normal

from skising import DichotomizedGaussian, DichotomizedRegression
from skising.exceptions import ConvergenceWarning, DataWarning
from tests.brute_force import all_spins
from tests.gaussian.blocks import Blocks

pytestmark = pytest.mark.filterwarnings("error")

NOISE = np.array([[1, 0.6, -0.3, 0], [0.6, 1, 0, 0], [-0.3, 0, 1, 0.2], [0, 0, 0.2, 1]])
COEF = np.array([[1.0, 0.2], [-0.8, 0.3], [0.9, 0], [1.2, -0.5]])
INTERCEPT = np.array([-1.0, 0.3, -1.5, -0.5])


def planted(n_rows, correlation=NOISE, coef=COEF, intercept=INTERCEPT):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_rows, coef.shape[1]))
    return X, X @ coef.T + rng.multivariate_normal(intercept, correlation, n_rows) > 0


def test_a_noise_correlation_comes_back_where_the_static_model_finds_the_signal():
    X, y = planted(40_000)
    model = DichotomizedRegression().fit(X, y)
    assert_allclose(model.correlation_, NOISE, atol=0.04)
    assert_allclose(model.coef_, COEF, atol=0.04)
    assert_allclose(model.intercept_, INTERCEPT, atol=0.04)
    assert np.abs(DichotomizedGaussian().fit(y).tetrachoric_ - NOISE).max() > 0.5


@pytest.mark.parametrize("rho", [-0.9, 0.98])
def test_a_strong_correlation_comes_back(rho):
    X, y = planted(20_000, [[1, rho], [rho, 1]], COEF[[0, 2]] / 3, np.array([-0.2, -0.3]))
    assert DichotomizedRegression().fit(X, y).correlation_[0, 1] == pytest.approx(rho, abs=0.008)


def test_few_repeats_of_a_stimulus_give_the_noise_correlation():
    rng = np.random.default_rng(0)
    time = np.tile(np.arange(300), 20)
    drive = rng.normal(size=(300, 1)) * rng.choice([-1, 1], 10) - 0.5
    y = drive[time] + rng.multivariate_normal(np.zeros(10), 0.3 + 0.7 * np.eye(10), len(time)) > 0
    model = DichotomizedRegression().fit(np.eye(300)[time], y)
    assert model.correlation_[np.triu_indices(10, 1)].mean() == pytest.approx(0.3, abs=0.03)


def test_the_fields_minimise_the_stated_objective():
    X, y = planted(500)
    model = DichotomizedRegression(covariate_alpha=0.05).fit(X, y)

    def objective(w):
        return 0.05 / 2 * w[1:] @ w[1:] - log_ndtr((2 * y[:, 0] - 1) * (w[0] + X @ w[1:])).mean()

    best = minimize(objective, np.zeros(3), tol=1e-9).x
    assert_allclose([model.intercept_[0], *model.coef_[0]], best, atol=1e-5)


def test_a_constant_covariate_gives_the_tetrachoric_correlations():
    _, y = planted(20_000)
    model = DichotomizedRegression().fit(np.ones((len(y), 1)), y)
    assert_allclose(model.correlation_, DichotomizedGaussian().fit(y).tetrachoric_, atol=1e-3)


@settings(max_examples=10)
@given(x=st.tuples(*[st.floats(-2, 2)] * 2))
def test_scores_sum_to_one_for_every_covariate_row(x):
    model = DichotomizedRegression(random_state=0).fit_params(COEF, INTERCEPT, NOISE)
    spins = all_spins(4)
    p = np.exp(model.score_samples([x] * 16, spins))
    assert p.sum() == pytest.approx(1, abs=1e-4)
    assert_allclose(p @ (spins > 0), model.predict_proba([x])[0], atol=1e-4)
    assert_allclose(np.exp(model.given(x).score_samples(spins)), p, atol=1e-4)


def test_scipy_and_the_samples_agree_with_the_scores():
    model = DichotomizedRegression(random_state=0).fit_params(COEF, INTERCEPT, NOISE)
    x, spins = np.array([0.7, -0.4]), all_spins(4)
    p, mean = np.exp(model.score_samples([x] * 16, spins)), INTERCEPT + COEF @ x
    normals = (multivariate_normal(cov=NOISE * np.outer(s, s), seed=0) for s in spins)
    assert_allclose(p, [n.cdf(s * mean) for n, s in zip(normals, spins, strict=True)], atol=5e-5)
    drawn = model.sample(np.tile(x, (40_000, 1)), random_state=0)
    assert_allclose((drawn[:, None] == spins).all(axis=2).mean(axis=0), p, atol=0.008)


def test_a_hundred_units_in_blocks_agree_with_quadrature():
    exact, rng = Blocks([10] * 10, (0.5, 0.98), 0.15), np.random.default_rng(0)
    coef, X = rng.normal(0, 0.5, (100, 2)), rng.normal(size=(30, 2))
    model = DichotomizedRegression(random_state=0).fit_params(coef, exact.mean, exact.covariance)
    y = (model.sample(X, random_state=0) > 0).astype(int)
    truth = [exact.log_prob(y[[t]], exact.mean + coef @ X[t]) for t in range(len(X))]
    score = model.score_with_error(X, y)
    assert abs(score.value - np.mean(truth)) < 3 * score.stderr < 0.01
    assert_array_equal(model.score_samples(X, y)[:3], model.score_samples(X[:3], y[:3]))


def test_degenerate_units_and_few_rows_leave_every_pattern_possible():
    X, y = planted(60)
    y = np.column_stack([y, y[:, 0], ~y[:, 1], np.zeros(60, bool), X[:, 0] > 0])
    with pytest.warns(DataWarning):
        model = DichotomizedRegression(random_state=0).fit(X, y)
    assert np.linalg.eigvalsh(model.correlation_)[0] > 1e-3
    assert model.correlation_[0, 4] > 0.4
    assert abs(model.correlation_[6, :6]).max() < 0.05
    assert model.score_samples(X[:1], [[1, 1, 1, 1, 0, 1, 1, 1]])[0] > -100


def test_separation_without_a_ridge_is_named():
    X, y = planted(300)
    with pytest.warns(ConvergenceWarning, match="perfectly separate"):
        DichotomizedRegression(covariate_alpha=0).fit(np.column_stack([X, y[:, 0]]), y)


@pytest.mark.parametrize(
    ("correlation", "message"),
    [(2 * NOISE, "ones on its diagonal"), (2 * NOISE - np.eye(4), "correlation must be positive")],
)
def test_an_invalid_correlation_is_refused(correlation, message):
    with pytest.raises(ValueError, match=message):
        DichotomizedRegression().fit_params(COEF, INTERCEPT, correlation)
