"""The masked networks, against a plain forward pass, finite differences and known laws."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit
from scipy.stats import chisquare

from skising import AutoregressiveModel
from skising._data.patterns import Patterns
from skising._kernels.flexible.network import add_hidden_logits, set_hidden_gradients
from skising._solvers.flexible.batches import Batches
from skising._solvers.flexible.holdout import hold_out
from skising.exceptions import ConvergenceWarning
from tests.brute_force import all_spins


def hidden_logits(x, start, inputs, outputs):
    layers = [np.maximum(start + x[:, :i] @ inputs[:i], 0) for i in range(x.shape[1])]
    return np.einsum("irk,ik->ri", layers, outputs)


@settings(max_examples=8)
@given(seed=st.integers(0, 999), n_units=st.integers(1, 9), rate=st.sampled_from([0, 0.3, 1]))
def test_the_kernels_give_the_logits_and_their_gradient(seed, n_units, rate):
    rng = np.random.default_rng(seed)
    rows = (rng.random((32, n_units)) < rate).astype(np.int8)
    shapes = [64, (n_units, 64), (n_units, 64)]
    weights = tuple(rng.standard_normal(shape, np.float32) for shape in shapes)
    logits, errors = np.zeros((n_units, 32), np.float32), rng.standard_normal(rows.shape, "f")
    add_hidden_logits(np.ascontiguousarray(rows.T, np.float32), *weights, logits)
    assert_allclose(logits.T, hidden_logits(rows, *weights), atol=1e-4)

    gradients = tuple(np.full_like(part, np.nan) for part in weights)
    set_hidden_gradients(rows, errors, weights, gradients)
    steps = [1e-8 * rng.normal(size=shape) for shape in shapes]
    ahead, behind = (
        np.sum(errors * hidden_logits(rows, *map(np.add, weights, (sign * s for s in steps))))
        for sign in (1, -1)
    )
    slope = sum(np.sum(g * step) for g, step in zip(gradients, steps, strict=True))
    assert slope == pytest.approx((ahead - behind) / 2, rel=1e-3, abs=1e-11)


def noisy_parities(n_rows, seed):
    """Six fair units, and three that each give the parity of two, but for 5% of errors."""
    rng = np.random.default_rng(seed)
    free = rng.random((n_rows, 6)) < 0.5
    return np.hstack([free, free[:, :3] ^ free[:, 3:] ^ (rng.random((n_rows, 3)) < 0.05)])


def test_it_learns_what_no_pair_shows():
    X, test = noisy_parities(4000, 0), noisy_parities(4000, 1)
    right = np.mean(test[:, 6:] == test[:, :3] ^ test[:, 3:6])
    truth = -6 * np.log(2) + 3 * (right * np.log(0.95) + (1 - right) * np.log(0.05))
    model = AutoregressiveModel(n_orders=2, max_iter=250, random_state=0).fit(X)
    assert model.score(test) == pytest.approx(truth, abs=0.04)
    p = np.exp(model.score_samples(all_spins(9)))
    assert p.sum() == pytest.approx(1, abs=1e-12)
    codes = model.sample(50_000, random_state=0) @ 2 ** np.arange(9)[::-1]
    assert chisquare(np.bincount(codes, minlength=512), 50_000 * p).pvalue > 1e-3
    linear = AutoregressiveModel(0, n_orders=2, random_state=0).fit(X)
    assert linear.score(test) == pytest.approx(-9 * np.log(2), abs=0.02)


def test_without_hidden_units_it_is_a_chain_of_logistic_regressions():
    rng = np.random.default_rng(0)
    X = rng.random((3000, 5)) < expit(rng.normal(size=(3000, 1)) * 2)
    model = AutoregressiveModel(0, n_orders=1, random_state=0).fit(X)
    states = all_spins(5)
    for place in range(1, 5):
        *earlier, unit = model.orders_[0, : place + 1]
        p, cell = (
            np.exp(model.score_samples(states)),
            (states[:, earlier] > 0) @ 2 ** np.arange(place),
        )
        odds = np.log(np.bincount(cell, p * (states[:, unit] > 0)))
        odds -= np.log(np.bincount(cell, p * (states[:, unit] < 0)))
        design = np.column_stack([np.ones(2**place), all_spins(place)[:, ::-1]])
        coefficients = np.linalg.lstsq(design, odds)[0]
        assert_allclose(design @ coefficients, odds, atol=1e-5)
        assert np.all(coefficients[1:] > 0.2)


@pytest.mark.filterwarnings("ignore::skising.exceptions.ConvergenceWarning")
def test_groups_keep_it_from_memorising_repeated_rows():
    X = np.repeat(np.random.default_rng(0).random((60, 12)) < 0.5, 10, axis=0)
    model = AutoregressiveModel(n_orders=1, random_state=0)
    assert model.fit(X).score(X) > -6
    assert model.fit(X, groups=np.arange(600) // 10).score(X) < -7.5


def test_too_few_passes_warn():
    with pytest.warns(ConvergenceWarning, match="max_iter=6"):
        model = AutoregressiveModel(max_iter=2, random_state=0).fit(noisy_parities(2000, 0))
    assert not model.converged_


@given(seed=st.integers(0, 999), n_rows=st.integers(2, 300), scale=st.sampled_from([1, 0.3, 1e18]))
def test_a_split_keeps_every_weight_and_batches_can_be_resumed(seed, n_rows, scale):
    rng = np.random.default_rng(seed)
    rows = (rng.random((n_rows, 6)) < 0.3).astype(np.int8)
    patterns = Patterns.from_rows(rows, scale * rng.integers(1, 9, n_rows))
    training, held_out = hold_out(patterns, seed)
    if training is not held_out:
        both = np.add(training.state_weights(), held_out.state_weights())
        assert_allclose(both, patterns.state_weights())

    batches = Batches(patterns, seed)
    whole = np.vstack(list(batches.between(0, 300, 32)))
    assert np.array_equal(whole[77:200], np.vstack(list(batches.between(77, 200, 32))))
    shares = np.bincount(whole.ravel(), batches.weights[whole.ravel()]) / whole.size
    assert_allclose(shares, patterns.weights / patterns.total_weight, rtol=0.1)
