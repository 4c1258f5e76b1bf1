import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit, log_expit, log_ndtr, ndtr
from scipy.stats import chisquare, multivariate_normal

from skising import CoxModel, DichotomizedGaussian
from skising._distributions.gaussian.integrals.propagation import Prior, Spectrum
from skising._kernels.gaussian.special import LOGISTIC
from skising._warnings import collect_warnings
from skising.exceptions import MonteCarloWarning
from tests.brute_force import all_spins
from tests.gaussian.blocks import Blocks
from tests.gaussian.one_factor import OneFactor

both_families = pytest.mark.parametrize("family", [DichotomizedGaussian, CoxModel])


def all_rows(n):
    return (all_spins(n) > 0).astype(np.int8)


def one_factor(family, n_units, level=-0.3, **options):
    exact = OneFactor.random(family is CoxModel, n_units, seed=n_units, level=level)
    model = family(**{"random_state": 0, **options}).fit_params(exact.mean, exact.covariance)
    return exact, model


def draw_rows(model, n_rows):
    return (model.sample(n_rows, random_state=0) > 0).astype(np.int8)


def random_gaussian(n_units, rank, seed):
    rng = np.random.default_rng(seed)
    root = rng.normal(0, 1.5 / np.sqrt(rank), (n_units, rank))
    return rng.normal(0, 0.7, n_units), root @ root.T


def test_the_normal_mixture_is_the_logistic():
    r, (variances, weights) = np.linspace(-15, 15, 3001), np.transpose(LOGISTIC)
    assert_allclose(ndtr(r[:, None] / np.sqrt(variances)) @ weights, expit(2 * r), atol=1.3e-6)


@both_families
def test_twelve_units_agree_with_quadrature_within_the_stated_errors(family):
    exact, model = one_factor(family, 12)
    rows = all_rows(12)[::7].copy()
    found = model._distribution.log_prob(rows)
    errors = found.values - exact.log_prob(rows)
    assert np.abs(errors).max() < 2e-3
    assert (
        0.9 < np.mean(np.abs(errors) < 2 * np.hypot(found.row_stderr, found.shared_stderr)) < 0.99
    )


@both_families
def test_many_units_agree_with_quadrature(family):
    exact, model = one_factor(family, 160, level=-1.7)
    rows = np.vstack([draw_rows(model, 40), np.zeros(160), np.ones(160)])
    assert_allclose(model.score_samples(rows), exact.log_prob(rows), atol=0.05)
    score = model.score_with_error(rows)
    assert abs(score.value - exact.log_prob(rows).mean()) < 4 * score.stderr < 0.01


@both_families
@pytest.mark.parametrize(
    ("sizes", "loading", "link"), [([30] * 5, 0.99, 0), ([10] * 15, 0.97, 0), ([15] * 6, 0.98, 0.5)]
)
def test_strong_blocks_agree_with_quadrature(family, sizes, loading, link):
    exact = Blocks(sizes, loading, 0.3, link=link, is_cox=family is CoxModel)
    model = family(random_state=0).fit_params(exact.mean, exact.covariance)
    rows = draw_rows(model, 40)
    score = model.score_with_error(rows)
    assert abs(score.value - exact.log_prob(rows).mean()) < 3 * score.stderr < 0.006


@both_families
def test_errors_of_the_mean_score_cover_over_seeds(family):
    exact, model = one_factor(family, 45)
    rows = draw_rows(model, 10)
    scores = np.array(
        [
            family(random_state=seed).fit_params(*model.latent_params_).score_with_error(rows)
            for seed in range(150)
        ]
    )
    z = (scores[:, 0] - exact.log_prob(rows).mean()) / scores[:, 1]
    assert abs(z.mean()) < 0.3
    assert 0.8 < z.std() < 1.25


def test_scipy_agrees_on_a_full_covariance():
    mean, covariance = random_gaussian(8, 12, seed=0)
    signs = all_spins(8)[::51]
    expected = [
        multivariate_normal(cov=covariance * np.outer(s, s), seed=0).cdf(s * mean) for s in signs
    ]
    found = DichotomizedGaussian(random_state=0).fit_params(mean, covariance).score_samples(signs)
    assert_allclose(np.exp(found), expected, rtol=2e-3, atol=2e-5)


@both_families
@pytest.mark.parametrize("rank", [1, 2, 8])
def test_scores_sum_to_one_and_describe_the_samples(family, rank):
    model = family(random_state=0).fit_params(*random_gaussian(5, rank, seed=rank))
    with collect_warnings():
        p = np.exp(model.score_samples(all_rows(5)))
    assert_allclose(p.sum(), 1, atol=1e-3 if rank < 5 else 1e-4)
    counts = np.bincount(draw_rows(model, 100_000) @ 2 ** np.arange(5)[::-1], minlength=32)
    common = p > 1e-4
    assert counts[p < 1e-12].sum() == 0
    assert chisquare(counts[common], p[common] / p[common].sum() * counts[common].sum())[1] > 1e-3
    spins = all_spins(5).astype(float)
    m, C = model.moments_
    assert_allclose(p @ spins, m, atol=1e-3)
    assert_allclose((spins.T * p) @ spins, C + np.outer(m, m), atol=1e-3)


@both_families
@pytest.mark.parametrize("n_units", [3, 11, 37])
def test_a_score_depends_on_the_seed_and_the_row_alone(family, n_units):
    _, model = one_factor(family, n_units)
    rows = draw_rows(model, 300 if n_units > 11 else 12)
    scores, fields = model.score_samples(rows), model.transform(rows[:5])
    assert_array_equal(scores[:5], [model.score_samples([row])[0] for row in rows[:5]])
    assert_array_equal(fields, [model.transform([row])[0] for row in rows[:5]])
    assert_array_equal(scores, one_factor(family, n_units, n_jobs=2)[1].score_samples(rows))
    assert (scores != one_factor(family, n_units, random_state=1)[1].score_samples(rows)).any()


@both_families
def test_samples_do_not_depend_on_n_jobs(family):
    serial, parallel = (one_factor(family, 50, n_jobs=k)[1].sample(90_000, 0) for k in (1, 2))
    assert_array_equal(serial, parallel)


@both_families
def test_a_mean_over_many_rows_takes_fewer_particles_and_states_its_error(family):
    exact, model = one_factor(family, 40)
    rows = np.unique(draw_rows(model, 2000), axis=0)
    found, weights = model._distribution.log_prob_among(rows, None, len(rows)), np.ones(len(rows))
    errors = found.values - exact.log_prob(rows)
    assert found.row_stderr.mean() > 2 * model._distribution.log_prob(rows).row_stderr.mean()
    assert abs(errors.mean()) < 3 * found.mean(weights).stderr < 1e-3
    assert errors.std() == pytest.approx(np.sqrt(np.mean(found.row_stderr**2)), rel=0.25)


@both_families
@pytest.mark.parametrize("n_units", [1, 30, 33, 70])
@pytest.mark.parametrize("rank", [3, 200])
def test_the_gaussian_of_the_sites_is_that_of_linear_algebra(family, n_units, rank):
    mean, covariance = random_gaussian(n_units, rank, seed=0)
    deviations = np.sqrt(np.diag(covariance) + 0.01)
    correlation = (covariance + 0.01 * np.eye(n_units)) / np.outer(deviations, deviations)
    prior = Prior.of(Spectrum.of(correlation), family is CoxModel)
    signs = np.sign(np.random.default_rng(0).multivariate_normal(mean, correlation, 3))
    sites = prior.guess(np.tile(mean, (3, 1)), signs)
    found = prior.precision.condition(sites)
    for r, order in enumerate(found.orders):
        tau, slope, centre = (
            part[r, :n_units].astype(float)
            for part in (sites.tau, sites.force + sites.residual, sites.shift)
        )
        expected = np.linalg.inv(np.linalg.inv(correlation) + np.diag(tau))
        root = found.roots[r][:, np.argsort(order)[:n_units]]
        assert_allclose(root.T @ root, expected, atol=1e-5)
        assert_allclose(found.variances[r, :n_units], expected.diagonal(), atol=1e-5)
        assert_allclose(
            found.sites.shift[r, :n_units], expected @ (slope + tau * centre), atol=1e-4
        )


def test_frequent_rows_get_more_particles():
    _, model = one_factor(DichotomizedGaussian, 60, level=-2.5)
    rows = np.vstack([np.zeros(60, np.int8), np.eye(60, dtype=np.int8)[:20]])
    rows[1:, -3:] = 1
    stderr = model._distribution.log_prob(rows).row_stderr
    assert stderr[0] < np.median(stderr[1:]) / 5


@both_families
def test_posterior_means_agree_with_quadrature(family):
    exact, model = one_factor(family, 10)
    rows = draw_rows(model, 20)
    assert_allclose(model.transform(rows), exact.posterior_mean(rows), atol=0.02)


@both_families
def test_missing_entries_are_summed_out(family):
    exact, model = one_factor(family, 13)
    rows, distribution = draw_rows(model, 30), model._distribution
    rows[np.random.default_rng(0).random(rows.shape) < 0.3] = -1
    rows[0] = -1
    assert_allclose(distribution.log_prob(rows).values, exact.log_prob(rows), atol=1e-3)
    assert_allclose(distribution.impute(rows), exact.impute(rows), atol=3e-3)
    assert_allclose(distribution.posterior_mean(rows), exact.posterior_mean(rows), atol=0.02)


def test_constant_fields_are_exact():
    mean, rows = np.array([0.4, -50, 0]), all_rows(3)
    cox = CoxModel().fit_params(mean, np.zeros((3, 3)))
    assert_allclose(cox.score_samples(rows), log_expit(2 * all_spins(3) * mean).sum(axis=1))
    assert_array_equal(cox.transform(rows), np.tile(mean, (8, 1)))
    signs = DichotomizedGaussian().fit_params(mean, np.diag([0, 0, 1]))
    assert_allclose(np.exp(signs.score_samples(rows)), [0, 0, 0, 0, 0.5, 0.5, 0, 0], atol=1e-6)
    assert_array_equal(signs.sample(5)[:, :2], [[1, -1]] * 5)


@pytest.mark.parametrize("mean", [-3.0, -12.0, -50.0, -1000.0])
def test_far_tails(mean):
    signs = DichotomizedGaussian().fit_params([mean], [[1]])
    assert_allclose(signs.score([[1]]), log_ndtr(mean), rtol=1e-6)
    exact = OneFactor(True, np.array([max(mean, -300)]), np.ones(1), np.zeros(1))
    cox = CoxModel().fit_params(exact.mean, exact.covariance)
    assert_allclose(cox.score([[1]]), exact.log_prob(np.ones((1, 1))), rtol=2e-6)


@both_families
@given(
    seed=st.integers(0, 999),
    rank=st.integers(1, 6),
    size=st.sampled_from([0, 1, 50]),
    scale=st.sampled_from([1e-12, 1, 400, 1e6]),
)
def test_extreme_parameters_give_no_nan(family, seed, rank, size, scale):
    mean, covariance = random_gaussian(4, rank, seed)
    model = family(random_state=0).fit_params(size * mean, scale * covariance)
    rows = np.vstack([draw_rows(model, 1), all_rows(4)[seed % 16]])
    with collect_warnings():
        scores, fields = model.score_samples(rows), model.transform(rows)
    assert -10 < scores[0] <= 0
    assert scores[1] <= 0
    assert np.isfinite(fields).all()
    assert np.isfinite(model.moments_.covariance).all()


def test_a_row_that_only_rounding_makes_possible_warns():
    twins = DichotomizedGaussian(random_state=0).fit_params([0.3, 0.3], np.ones((2, 2)))
    assert_allclose(twins.score([[1, 1]]), log_ndtr(0.3), atol=1e-4)
    with pytest.warns(MonteCarloWarning, match="all but impossible"):
        assert twins.score([[0, 1]]) < -10


def test_poor_weights_warn():
    mean, covariance = random_gaussian(30, 3, seed=0)
    model = DichotomizedGaussian(random_state=0).fit_params(mean, covariance)
    with pytest.warns(MonteCarloWarning, match="importance weights"):
        assert model.score([[0, 1] * 15]) < -100
