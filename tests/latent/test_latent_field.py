import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp
from scipy.stats import multivariate_normal
from sklearn.pipeline import make_pipeline

from skising import IndependentModel, IsingModel
from skising.datasets import make_couplings
from skising.exceptions import MonteCarloWarning
from skising.latent import LatentField
from tests.brute_force import all_spins, draw_ising, enumerate_ising, random_ising

TWO_SPINS = [0.2, 0.0], np.array([[1.0, 0.9], [0.9, 1.0]])


def test_density_integrates_to_one_and_z_has_the_reference_value():
    field, axis = LatentField(*TWO_SPINS), np.arange(-12, 12, 0.1)
    grid = np.stack(np.meshgrid(axis, axis), axis=-1)
    assert np.exp(field.log_density(grid)).sum() * 0.1**2 == pytest.approx(1, abs=1e-9)
    assert field.log_partition() == pytest.approx((1.76599286 + 1, 0), abs=1e-8)


@given(st.integers(2, 5), st.integers(0, 1000))
def test_joint_density_factorises_both_ways(n, seed):
    h, J = random_ising(n, seed)
    field, exact = LatentField(h, J), enumerate_ising(h, J)
    r = np.random.default_rng(seed).normal(size=n)
    joint = field.log_density(r, spins=exact.states)
    means, covariance = field.fields_given_spins(exact.states)
    given_spins = [multivariate_normal(mean, covariance).logpdf(r) for mean in means]
    np.testing.assert_allclose(joint, exact.log_prob + given_spins, rtol=1e-7)
    up = field.spins_given_fields(r)
    given_field = np.log(np.where(exact.states > 0, up, 1 - up)).sum(axis=1)
    np.testing.assert_allclose(joint, field.log_density(r) + given_field, rtol=1e-7)
    assert logsumexp(joint) == pytest.approx(field.log_density(r))


def _assert_joint_moments(spins, fields, field):
    """The first axis runs over independent batches."""
    exact, L = enumerate_ising(field.h, field.J), field.J
    m, C = exact.mean, exact.covariance
    values = np.concatenate([spins - m, fields - (field.h + L @ m)], axis=-1)
    products = np.einsum("bti,btj->bij", values, values) / values.shape[1]
    expected = np.block([[C, C @ L], [L @ C, L + L @ C @ L]])
    for errors in (values.mean(axis=1), products - expected):
        stderr = errors.std(axis=0, ddof=1) / np.sqrt(len(errors))
        assert np.all(np.abs(errors.mean(axis=0)) < 4.5 * stderr)
        assert stderr.max() < 0.03


def test_independent_draws_have_the_joint_moments():
    field = LatentField(*random_ising(6, 0))
    draws = field.sample(100_000, random_state=0)
    _assert_joint_moments(*(part.reshape(100, -1, 6) for part in draws), field)


def test_chains_reach_the_enumerated_distribution_from_a_fixed_start():
    h, J = random_ising(6, 1)
    field = LatentField(h, J)
    spins, fields = field.run_chains(1100, n_chains=200, start=np.ones(6), random_state=0)
    _assert_joint_moments(spins[:, 100:], fields[:, 100:], field)
    states = (spins[:, 100:] > 0) @ 2 ** np.arange(5, -1, -1)
    frequencies = np.bincount(states.ravel(), minlength=64) / states.size
    assert np.abs(frequencies - enumerate_ising(h, J).prob).sum() < 0.02


def test_results_do_not_depend_on_n_jobs():
    field = LatentField(*random_ising(5, 2))
    chains = [field.run_chains(5, n_chains=150, random_state=1, n_jobs=n) for n in (1, 2)]
    assert chains[0].fields.shape == (150, 5, 5)
    assert np.array_equal(chains[0].fields, chains[1].fields)
    integrals = {field.log_partition_integral(n_steps=9, random_state=1, n_jobs=n) for n in (1, 2)}
    assert len(integrals) == 1


def test_the_integral_covers_the_sum_over_spins():
    h, J = random_ising(8, 3)
    field = LatentField(h, J)
    truth = enumerate_ising(h, J).log_z + field.J.trace() / 2
    runs = [
        field.log_partition_integral(n_chains=256, n_steps=30, random_state=s) for s in range(50)
    ]
    z = np.array([(value - truth) / stderr for value, stderr in runs])
    assert abs(z.mean()) < 0.5
    assert 0.7 < z.std() < 1.3


def test_the_integral_works_beyond_enumeration():
    blocks = [random_ising(10, seed, coupling=0.15) for seed in range(4)]
    J = sum(np.kron(np.diag(np.arange(4) == k), block[1]) for k, block in enumerate(blocks))
    field = LatentField(np.concatenate([block[0] for block in blocks]), J)
    truth = sum(enumerate_ising(*block).log_z for block in blocks) + field.J.trace() / 2
    value, stderr = field.log_partition_integral(random_state=0)
    assert abs(value - truth) < 4 * stderr < 0.1


def test_a_poor_integral_warns():
    field = LatentField(np.zeros(12), make_couplings(12, J=4, random_state=0))
    with pytest.warns(MonteCarloWarning, match="Raise n_steps"):
        field.log_partition_integral(n_steps=1, random_state=0)


def test_an_integral_that_misses_a_mode_warns():
    field = LatentField(np.full(16, 0.05), make_couplings(16, J0=4, J=0))
    with pytest.warns(MonteCarloWarning, match="missed part of the field"):
        field.log_partition_integral(random_state=0)


def test_from_estimator_agrees_with_transform():
    X = draw_ising(*random_ising(4, 4), 500, 0)
    pipeline = make_pipeline(IsingModel()).fit(X)
    field = LatentField.from_estimator(pipeline)
    np.testing.assert_allclose(field.J, pipeline[-1].latent_J_)
    np.testing.assert_allclose(field.fields_given_spins(X).mean, pipeline.transform(X))
    with pytest.raises(TypeError, match="no Ising latent field"):
        LatentField.from_estimator(IndependentModel().fit(X))


def test_the_diagonal_shapes_the_field_alone():
    h, J = TWO_SPINS
    assert np.array_equal(LatentField(h, J).J, J)
    np.testing.assert_allclose(LatentField(h, J - np.eye(2)).J.diagonal(), 1.1, atol=1e-5)
    narrow, wide = (LatentField(h, J, diagonal=[d, d]).sample(50, 0) for d in (1, 5))
    assert np.array_equal(narrow.spins, wide.spins)
    assert wide.fields.std() > 2 * narrow.fields.std()


def test_extreme_parameters_stay_finite():
    field = LatentField([50, -50, 0], 20 * np.array([[0, 1, -1], [1, 0, 1], [-1, 1, 0]]))
    spins, fields = field.run_chains(5, random_state=0)
    assert np.isfinite(field.log_density(fields, spins=spins)).all()
    assert np.isfinite(field.log_density(fields)).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: f.log_density([1, 2, 3]), "2 units"),
        (lambda f: f.log_density([1, np.nan]), "NaN"),
        (lambda f: f.fields_given_spins([[-1, 0], [1, 1]]), "coded"),
        (lambda f: f.run_chains(10**9), "limit"),
        (lambda f: LatentField(f.h, f.J, diagonal=[0.1, 0.1]), "positive definite"),
        (lambda f: LatentField([0], [[0]], diagonal="given").log_density([0]), "singular"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(LatentField(*TWO_SPINS))


def test_both_codings_of_spins_are_read():
    field, spins = LatentField(*TWO_SPINS), all_spins(2)
    expected = TWO_SPINS[0] + spins @ TWO_SPINS[1]
    np.testing.assert_allclose(field.fields_given_spins(spins > 0).mean, expected)
