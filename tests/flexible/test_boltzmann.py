"""The restricted Boltzmann machine, against sums over its hidden units and against its peer."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit, log_expit, logsumexp, softmax
from sklearn.neural_network import BernoulliRBM

from skising import RestrictedBoltzmannMachine
from skising._distributions.flexible import boltzmann
from skising._distributions.flexible.layer import Layer
from tests.flexible.tempering import assert_tempers


def random_weights(n_hidden, n_units, seed, scale=0.5):
    rng = np.random.default_rng(seed)
    W = rng.normal(0, scale, (n_hidden, n_units))
    visible = rng.normal(-1, 1, n_units) - W.sum(axis=0) / 2
    return W, visible, -W @ expit(visible + W.sum(axis=0) / 2)


def as_mixture(W, visible, hidden):
    """The hidden states, the log weight of each, and the visible logits in each."""
    states = np.array(list(product((0, 1), repeat=len(hidden))))
    logits = visible + states @ W
    return states, states @ hidden + np.logaddexp(0, logits).sum(axis=1), logits


def expected(weights, X):
    """Scores, hidden rates and imputations."""
    states, log_weights, logits = as_mixture(*weights)
    joint = (X == 1) @ log_expit(logits).T + (X == 0) @ log_expit(-logits).T + log_weights
    posterior = softmax(joint, axis=1)
    imputed = np.where(np.isnan(X), posterior @ expit(logits), X)
    return logsumexp(joint, axis=1) - logsumexp(log_weights), posterior @ states, imputed


def with_holes(X, seed):
    rng = np.random.default_rng(seed)
    return np.where(rng.random(X.shape) < np.linspace(0, 1, len(X))[:, None], np.nan, X > 0)


@settings(max_examples=10)
@given(
    n_hidden=st.integers(1, 8),
    n_units=st.sampled_from([1, 3, 12, 100, 1500]),
    scale=st.sampled_from([0.3, 3]),
    seed=st.integers(0, 999),
)
def test_exact_sums_with_and_without_missing_entries(n_hidden, n_units, scale, seed):
    weights = random_weights(n_hidden, n_units, seed, scale)
    model = RestrictedBoltzmannMachine(missing="marginalize").fit_params(*weights)
    X = with_holes(np.vstack([weights[0][:1], model.sample(11, random_state=0)]), seed)
    found = model.score_samples(X), model.transform(X), model.impute(X)
    for ours, theirs in zip(found, expected(weights, X), strict=True):
        assert_allclose(ours, theirs, atol=1e-8)
    assert model.score_with_error(X).stderr == 0


def test_monte_carlo_agrees_with_enumeration_at_100_units():
    weights = random_weights(12, 100, 0, 0.7)
    _, log_weights, logits = as_mixture(*weights)
    model = RestrictedBoltzmannMachine(method="mcmc", random_state=0).fit_params(*weights)
    log_z, stderr = model.log_partition()
    assert 0 < stderr < 0.01
    assert abs(log_z - logsumexp(log_weights)) < 4 * stderr

    X, rates = model.sample(5000, random_state=0) > 0, softmax(log_weights) @ expit(logits)
    score = model.score_with_error(X[:50])
    assert abs(score.value - expected(weights, 1.0 * X[:50])[0].mean()) < 4 * score.stderr
    assert np.all(np.abs(X.mean(axis=0) - rates) < 4.5 * np.sqrt(rates * (1 - rates) / 5000))
    assert_allclose(model.moments_.rates, rates, atol=4 * 0.5 / 2**8)


def test_many_missing_entries_are_annealed_with_an_honest_error(monkeypatch):
    monkeypatch.setattr(boltzmann, "_MAX_LISTED_IN_A_ROW", 0)
    weights = random_weights(10, 40, 0)
    model = RestrictedBoltzmannMachine(missing="marginalize", random_state=0).fit_params(*weights)
    X = with_holes(model.sample(60, random_state=0), 0)[15:]
    scores, hidden, imputed = expected(weights, X)
    errors = np.array([model.score_with_error(row[None]).stderr for row in X])
    z = (model.score_samples(X) - scores)[errors > 0] / errors[errors > 0]
    assert len(z) > 40
    assert 0.6 < np.sqrt(np.mean(z**2)) < 1.5
    assert_allclose(model.transform(X), hidden, atol=0.15)
    assert_allclose(model.impute(X), imputed, atol=0.15)


def test_tempering():
    W, visible, hidden = random_weights(6, 9, 0, 1)
    assert_tempers(Layer(hidden, visible, W))


@pytest.mark.parametrize("missing", [0, 0.3])
def test_the_fit_weighs_modes_that_no_chain_crosses(missing):
    def draw(seed):
        rng = np.random.default_rng(seed)
        rates = np.repeat(np.where(rng.random((3000, 2)) < [0.05, 0.4], 0.9, 0.03), 15, axis=1)
        X = rng.random(rates.shape) < rates
        return X, np.where(rng.random(X.shape) < missing, np.nan, X)

    (_, X), (test, _) = draw(0), draw(1)
    truth = 0
    for part, share in zip(np.split(test, 2, axis=1), (0.05, 0.4), strict=True):
        on, off = (np.prod(np.where(part, p, 1 - p), axis=1) for p in (0.9, 0.03))
        truth += np.log(share * on + (1 - share) * off).mean()
    model = RestrictedBoltzmannMachine(max_iter=2500, missing="marginalize", random_state=0)
    assert model.fit(X).converged_
    assert model.score(test) == pytest.approx(truth, abs=0.1)
    if not missing:
        peer = BernoulliRBM(16, random_state=0).fit(X)
        weights = peer.components_, peer.intercept_visible_, peer.intercept_hidden_
        scored = RestrictedBoltzmannMachine().fit_params(*weights)
        assert_allclose(scored.transform(test), peer.transform(test), atol=1e-12)
        assert model.score(test) > scored.score(test)


def test_bad_weights_and_methods():
    W, visible, hidden = random_weights(21, 30, 0)
    for arguments, cause in [((W.T, visible, hidden), "shape"), ((99 * W, visible, hidden), "300")]:
        with pytest.raises(ValueError, match=cause):
            RestrictedBoltzmannMachine().fit_params(*arguments)
    with pytest.raises(ValueError, match="limit of 20"):
        RestrictedBoltzmannMachine(method="exact").fit_params(W, visible, hidden)
