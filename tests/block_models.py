"""Ising models of a few blocks of like units, which sums over the blocks' counts solve exactly."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammaln, logsumexp

from skising import to_spin_params


class Solved(NamedTuple):
    h: np.ndarray
    J: np.ndarray
    log_z: float
    """Over ±1 spins."""
    coactivation: np.ndarray
    count_probabilities: np.ndarray


def solve_blocks(sizes, fields, couplings):
    """`fields` and `couplings` act on 0/1 units, and have one entry a block or pair of blocks."""
    sizes = np.array(sizes)
    counts = np.indices(sizes + 1).reshape(len(sizes), -1).T
    log_ways = np.sum(gammaln(sizes + 1) - gammaln(counts + 1) - gammaln(sizes - counts + 1), 1)
    pairwise = np.sum(counts * (counts @ couplings - np.diag(couplings)), axis=1) / 2
    log_weights = log_ways + counts @ fields + pairwise
    prob = np.exp(log_weights - logsumexp(log_weights))
    means, block = prob @ counts, np.repeat(np.arange(len(sizes)), sizes)
    pairs = ((counts.T * prob) @ counts - np.diag(means)) / (
        np.outer(sizes, sizes) - np.diag(sizes)
    )
    coactivation, W = pairs[np.ix_(block, block)], couplings[np.ix_(block, block)]
    np.fill_diagonal(coactivation, (means / sizes)[block])
    np.fill_diagonal(W, 0)
    h, J = to_spin_params(np.asarray(fields)[block], W)
    log_z = logsumexp(log_weights) + J.sum() / 2 - h.sum()
    return Solved(h, J, log_z, coactivation, np.bincount(counts.sum(axis=1), prob))


def with_rare_bursts(sizes, fields, shape, mass=0.002):
    """Scale the couplings `shape` until this share of the rows has over half the units active."""
    n_units = sum(sizes)

    def solve(strength):
        return solve_blocks(sizes, fields, strength * np.array(shape) / n_units)

    def excess(strength):
        return solve(strength).count_probabilities[n_units // 2 :].sum() - mass

    return solve(brentq(excess, 0, 30))
