"""Properties that hold for any data or parameters."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

import skising
from tests.brute_force import all_spins
from tests.estimators.catalog import (
    comparable,
    each_model,
    has_fit_params,
    ising,
    weak_data,
    weak_params,
    with_potential,
)

pytestmark = [
    pytest.mark.filterwarnings("ignore::skising.exceptions.SkisingWarning"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]

few = settings(max_examples=4)
seeds = st.integers(0, 2**16)
sizes = st.integers(2, 5)


def assert_related(model, other, order, signs):
    """`other` is `model` with unit i in the place of unit order[i], times signs[i]."""
    for get in (lambda m: m.moments_, lambda m: m.distribution_moments()):
        (mean, covariance), moved = get(model), get(other)
        assert_allclose(moved.mean, signs * mean[order], atol=1e-5)
        expected = np.outer(signs, signs) * covariance[np.ix_(order, order)]
        assert_allclose(moved.covariance, expected, atol=1e-5)
    row = all_spins(len(order))[1:2]
    first, second = model.score_with_error(row), other.score_with_error(signs * row[:, order])
    assert abs(first.value - second.value) < 1e-5 + 5 * np.hypot(first.stderr, second.stderr)


def relabelling(entry, n_units, seed):
    rng = np.random.default_rng(seed)
    signs = rng.choice([-1, 1], n_units)
    # Flipping some of the units changes the count of active ones, so only all may be flipped.
    is_counted = entry.cls is skising.KPairwiseModel
    return rng.permutation(n_units), np.full(n_units, signs[0]) if is_counted else signs


@each_model(lambda entry: not entry.starts_at_random)
@few
@given(n_units=sizes, seed=seeds)
def test_permuting_and_flipping_units_in_data(entry, n_units, seed):
    spins = 2 * weak_data(n_units, seed=seed) - 1
    order, signs = relabelling(entry, n_units, seed)
    model, other = entry.new().fit(spins), entry.new().fit(signs * spins[:, order])
    assert_related(model, other, order, signs)


@each_model(has_fit_params)
@few
@given(n_units=sizes, seed=seeds)
def test_permuting_and_flipping_units_in_parameters(entry, n_units, seed):
    h, J = weak_params(n_units, seed)
    order, signs = relabelling(entry, n_units, seed)
    other = entry.from_params(signs * h[order], np.outer(signs, signs) * J[np.ix_(order, order)])
    assert_related(entry.from_params(h, J), other, order, signs)


FORMS = [
    lambda X: 2 * X - 1,
    lambda X: X.astype(bool),
    lambda X: X + 1,
    lambda X: 255 * X.astype(np.uint8),
    lambda X: X * np.arange(1, len(X) + 1)[:, None],
    lambda X: np.asfortranarray(X, np.float32)[::1],
    lambda X: X.tolist(),
    pd.DataFrame,
    sparse.csr_array,
    sparse.csc_matrix,
    lambda X: sparse.coo_array(X.astype(bool)),
]
small_matrices = st.builds(
    lambda shape, rate, seed: (np.random.default_rng(seed).random(shape) < rate).astype(np.int8),
    st.tuples(st.integers(10, 60), st.integers(1, 6)),
    st.sampled_from([0.3, 0.5, 0.1, 0.9]),
    seeds,
).filter(lambda X: 0 < X.mean() < 1)


def outcome(model, rows):
    return comparable([model.moments_, model.score_samples(rows)])


@each_model()
@few
@given(X=small_matrices, seed=seeds)
def test_codings_and_containers_change_nothing(entry, X, seed):
    row = X[[X.sum(axis=1).argmin()]]  # A row of ones is silence to a model of 1/2 codes.
    expected = outcome(entry.new().fit(X), row)
    for chosen in np.random.default_rng(seed).choice(len(FORMS), 3, replace=False):
        assert outcome(entry.new().fit(FORMS[chosen](X)), row) == expected


@each_model()
@few
@given(X=small_matrices, seed=seeds)
def test_weights_are_repeated_rows_in_any_order(entry, X, seed):
    rng = np.random.default_rng(seed)
    weights = np.append(1, rng.integers(0, 4, len(X) - 1))
    repeated = rng.permutation(np.repeat(X, weights, axis=0))
    # Folds are stretches of rows, so a model that cross-validates is told not to.
    weighted = entry.new(criterion="ebic").fit(X, sample_weight=weights)
    assert outcome(weighted, X[:1]) == outcome(entry.new(criterion="ebic").fit(repeated), X[:1])


@each_model(lambda entry: entry.arguments in (ising, with_potential))
@few
@given(seed=seeds, diagonal=st.lists(st.floats(-100, 100), min_size=4, max_size=4))
def test_the_diagonal_of_the_couplings_changes_nothing(entry, seed, diagonal):
    h, J = weak_params(seed=seed)
    assert comparable(entry.from_params(h, J + np.diag(diagonal))) == comparable(
        entry.from_params(h, J)
    )


def assert_no_nan(entry, n_units, seed, field, coupling):
    rng = np.random.default_rng(seed)
    J = np.triu(coupling * rng.choice([-1.0, 1.0], (n_units, n_units)), 1)
    model = entry.from_params(field * rng.choice([-1.0, 1.0], n_units), J + J.T, max_iter=100)
    rows = np.vstack([model.sample(1, random_state=0), rng.choice([-1, 1], (1, n_units))])
    scores = model.score_with_error(rows)
    found = [*scores, *model.moments_, *model.distribution_moments()]
    assert not any(np.isnan(part).any() for part in [*found, *getattr(model, "latent_params_", ())])
    assert scores.value <= 5 * scores.stderr + 1e-9


@each_model(has_fit_params)
@settings(max_examples=6)
@given(n_units=sizes, seed=seeds, scales=st.sampled_from([(50, 20), (0, 20), (50, 0.1), (50, 0)]))
def test_extreme_parameters_give_no_nan(entry, n_units, seed, scales):
    assert_no_nan(entry, n_units, seed, *scales)


@each_model(lambda entry: has_fit_params(entry) and entry.cls is not skising.IsingModelCV)
def test_extreme_parameters_give_no_nan_beyond_enumeration(entry):
    assert_no_nan(entry, 30, 0, 50, 20)
