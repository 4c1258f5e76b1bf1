"""Slow, plain references that share no code with the package."""

import itertools
from types import SimpleNamespace

import numpy as np
from scipy.special import logsumexp


def all_spins(n):
    return np.array(list(itertools.product([-1, 1], repeat=n)), dtype=np.int8)


def random_ising(n, seed, coupling=0.3, field=0.5):
    rng = np.random.default_rng(seed)
    J = np.triu(rng.normal(0, coupling, (n, n)), 1)
    return rng.normal(0, field, n), J + J.T


def enumerate_ising(h, J, count_potential=None):
    """States, their log-probabilities, log Z (diagonal of J dropped), mean and covariance."""
    states = all_spins(len(h))
    s = states.astype(float)
    log_weights = s @ h + 0.5 * (np.sum((s @ J) * s, axis=1) - np.trace(J))
    if count_potential is not None:
        log_weights += np.asarray(count_potential)[(states > 0).sum(axis=1)]
    log_z = logsumexp(log_weights)
    p = np.exp(log_weights - log_z)
    mean = p @ s
    return SimpleNamespace(
        states=states,
        log_prob=log_weights - log_z,
        prob=p,
        log_z=log_z,
        mean=mean,
        covariance=(s.T * p) @ s - np.outer(mean, mean),
    )


def draw_ising(h, J, n_samples, seed, count_potential=None):
    """Exact 0/1 samples."""
    exact = enumerate_ising(h, J, count_potential)
    chosen = np.random.default_rng(seed).choice(len(exact.prob), n_samples, p=exact.prob)
    return (exact.states[chosen] > 0).astype(np.int8)
