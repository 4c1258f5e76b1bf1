"""Ising models with several modes whose log Z and shares are known exactly.

Groups of like 0/1 units are summed over their counts. Flipping and shuffling the units then hides
the groups, and changes neither log Z nor the shares.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammaln, logsumexp

from skising import to_spin_params

KINDS = ("uncoupled", "competing", "frozen", "fixed count", "ferromagnet")


class Part(NamedTuple):
    """Units that are coupled to no others, over 0/1 states."""

    b: np.ndarray
    W: np.ndarray
    log_z: float
    sizes: list
    """Of its groups, which come first."""
    shares: list
    """How often over half of each group is active."""


class Multimodal(NamedTuple):
    h: np.ndarray
    J: np.ndarray
    log_z: float
    """Over ±1 spins."""
    groups: np.ndarray
    """(n_groups, n_units): +1 or -1 at a group's units, as they are when it is on."""
    shares: np.ndarray

    def shares_in(self, rows):
        return np.mean(np.where(rows > 0, 1.0, -1.0) @ self.groups.T > 0, axis=0)


def _log_terms(n, b, w):
    k = np.arange(n + 1)
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1) + b * k + w * k * (k - 1) / 2


def group(n, w, share):
    """`n` units with all couplings `w`, and the field that keeps them on for this share."""

    def log_odds(b):
        terms = _log_terms(n, b, w)
        return logsumexp(terms[n // 2 + 1 :]) - logsumexp(terms[: n // 2 + 1])

    reach = abs(w) * n + 20
    b = brentq(lambda b: log_odds(b) - np.log(share / (1 - share)), -reach, reach, xtol=1e-13)
    return Part(np.full(n, b), w * (1 - np.eye(n)), logsumexp(_log_terms(n, b, w)), [n], [share])


def free(fields):
    return Part(fields, np.zeros((len(fields),) * 2), np.logaddexp(0, fields).sum(), [], [])


def competing(sizes, couplings, shares, inhibition):
    """Groups with a coupling of ``-inhibition`` between any two units of different groups.

    That is ``-inhibition`` among all units, which depends on the total count alone, and more within
    each group. So the sum over counts is a convolution.
    """

    def solve(fields):
        terms = [
            _log_terms(n, b, w + inhibition)
            for n, b, w in zip(sizes, fields, couplings, strict=True)
        ]
        total = np.arange(sum(sizes) + 1)

        def log_sum(parts):
            joint = parts[0]
            for part in parts[1:]:
                table = np.full((len(part), len(joint) + len(part) - 1), -np.inf)
                for k, value in enumerate(part):
                    table[k, k : k + len(joint)] = joint + value
                joint = np.logaddexp.reduce(table, axis=0)
            return logsumexp(joint - inhibition * total * (total - 1) / 2)

        log_z = log_sum(terms)
        on = [np.where(np.arange(len(t)) > (len(t) - 1) // 2, t, -np.inf) for t in terms]
        return log_z, np.array(
            [log_sum([*terms[:g], on[g], *terms[g + 1 :]]) - log_z for g in range(len(sizes))]
        )

    fields = np.array([group(*args).b[0] for args in zip(sizes, couplings, shares, strict=True)])
    for _ in range(100):
        log_z, log_shares = solve(fields)
        found = np.exp(log_shares)
        if np.abs(log_shares - np.log(shares)).max() < 0.02:
            break
        off = np.log(max(1 - found.sum(), 1e-3) / (1 - sum(shares))) if found.sum() < 1 else 0
        fields = fields + 0.7 * (np.log(shares) - log_shares + off) / sizes
    else:
        log_z, found = solve(fields)[0], np.exp(solve(fields)[1])
    member = np.repeat(np.arange(len(sizes)), sizes)
    W = np.where(member[:, None] == member, np.asarray(couplings)[member], -inhibition)
    return Part(fields[member], W * (1 - np.eye(len(W))), log_z, list(sizes), list(found))


def fixed_count(n, count, stiffness):
    """``-stiffness (sum(x) - count)² / 2``: chains can hardly move one unit at a time."""
    b, w = stiffness * (count - 0.5), -stiffness
    return Part(np.full(n, b), w * (1 - np.eye(n)), logsumexp(_log_terms(n, b, w)), [], [])


def assemble(parts, rng=None):
    """Join the parts. With `rng`, flip and shuffle the units."""
    n_units = sum(len(part.b) for part in parts)
    W, groups, first = np.zeros((n_units, n_units)), [], 0
    for part in parts:
        own = slice(first, first + len(part.b))
        W[own, own] = part.W
        for end, size in zip(first + np.cumsum(part.sizes), part.sizes, strict=True):
            groups.append((np.arange(n_units) >= end - size) & (np.arange(n_units) < end))
        first = own.stop
    h, J = to_spin_params(np.concatenate([part.b for part in parts]), W)
    log_z = sum(part.log_z for part in parts) + J.sum() / 2 - h.sum()
    signs = np.ones(n_units) if rng is None else rng.choice([-1.0, 1.0], n_units)
    order = np.arange(n_units) if rng is None else rng.permutation(n_units)
    h, J = (signs * h)[order], (np.outer(signs, signs) * J)[np.ix_(order, order)]
    shares = np.array([share for part in parts for share in part.shares])
    return Multimodal(h, J, log_z, (signs * np.reshape(groups, (-1, n_units)))[:, order], shares)


def two_rare_groups():
    return assemble([group(20, 0.6, 0.004), group(40, 0.3, 0.004), free(np.full(30, -3.0))])


def make_multimodal(seed, max_units=300):
    """A model of the kind ``KINDS[seed % 5]``: 2 to 10 groups, with shares of 0.001 to 0.5."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    n_units, n_groups = rng.integers(60, max_units + 1), rng.integers(2, 11)
    shares = np.exp(rng.uniform(np.log(0.001), np.log(0.5), n_groups))
    n_apart = int(
        n_units * (rng.uniform(0.3, 0.45) if kind == "fixed count" else rng.uniform(0, 0.3))
    )
    portions = rng.dirichlet(np.full(n_groups, 3.0))
    if kind == "ferromagnet":
        portions = (portions + 3 * np.eye(n_groups)[0]) / 4
    sizes = 3 + rng.multinomial(n_units - n_apart - 3 * n_groups, portions)
    depths = rng.uniform(
        *{"frozen": (30, 80), "ferromagnet": (10, 25)}.get(kind, (7, 16)), n_groups
    )
    couplings = depths / (sizes - 1)
    if kind == "competing":
        shares *= min(1, 0.9 / shares.sum())
        inhibition = rng.uniform(0.2, 1) * couplings.min()
        parts = [competing(sizes, couplings, np.maximum(shares, 0.00103), inhibition)]
    else:
        parts = [group(*args) for args in zip(sizes, couplings, shares, strict=True)]
    if kind == "fixed count":
        parts.append(fixed_count(n_apart, rng.integers(2, n_apart // 2), rng.uniform(4, 30)))
    else:
        parts.append(free(rng.uniform(-4, 1, n_apart)))
    return assemble(parts, rng)
