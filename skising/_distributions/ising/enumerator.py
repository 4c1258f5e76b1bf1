"""Exact sums over the states of few units, for many conditions that share their couplings.

The units are cut in two halves. A state's weight is then ``left[a] * cross[a, b] * right[b]``, in
which only the two vectors depend on the fields, so all conditions take one matrix product.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from skising._data.patterns import row_slices
from skising._distributions.ising.states import all_states, coactivation_of_table
from skising._runtime.parallel import stop_if_abandoned
from skising._values import FloatArray, Indices, Rows

MAX_ENUMERATED_UNITS = 20
_SMALLEST_SUM = 1e-200
_FLOOR = -650.0
"""Factors are kept above its exponential, and so add under 1e-76 of the smallest sum."""


class Sums(NamedTuple):
    log_z: FloatArray
    """Of ``exp(b·x + ½ x·W·x)`` over 0/1 states, for each condition."""
    rates: FloatArray
    coactivation: FloatArray
    by_count: FloatArray
    """These two are weighted sums over the conditions: of each pair, and each number active."""


class _Factors(NamedTuple):
    conditions: Indices
    left: FloatArray
    cross: FloatArray
    right: FloatArray
    right_marginal: FloatArray
    """Its rows sum to 1."""
    total: FloatArray
    log_z: FloatArray


class Enumerator:
    """For the couplings `W` of 0/1 units, and any `potential` on the number that are active."""

    def __init__(self, W: FloatArray, potential: FloatArray | None = None) -> None:
        self.cut = cut = len(W) // 2
        self.halves = [all_states(n).astype(float) for n in (cut, len(W) - cut)]
        first, second = self.halves
        # Centred, so that its range is as narrow as can be. The halves make up the difference.
        between = W[:cut, cut:]
        self.log_cross = (first - 0.5) @ between @ (second - 0.5).T - between.sum() / 4
        self.counts = np.add.outer(first.sum(axis=1), second.sum(axis=1)).astype(np.intp)
        self.log_cross += 0 if potential is None else potential[self.counts]
        self.own = [
            np.sum(first * (first @ W[:cut, :cut] + between.sum(axis=1)), axis=1) / 2,
            np.sum(second * (second @ W[cut:, cut:] + between.sum(axis=0)), axis=1) / 2,
        ]
        self.cross, self.cross_shift = _scaled_exp(self.log_cross, None)

    def log_z(self, b: FloatArray) -> FloatArray:
        log_z = np.empty(len(b))
        for factors in self._factors(b):
            log_z[factors.conditions] = factors.log_z
        return log_z

    def sums(self, b: FloatArray, weights: FloatArray) -> Sums:
        (first, second), log_z, rates = self.halves, np.empty(len(b)), np.empty(b.shape)
        joint = np.zeros(self.cross.shape)
        for conditions, left, cross, right, right_marginal, total, own_log_z in self._factors(b):
            left = left / total[:, None]
            log_z[conditions] = own_log_z
            left_marginal = left * (right @ cross.T)
            rates[conditions] = np.hstack([left_marginal @ first, right_marginal @ second])
            joint += cross * ((left.T * weights[conditions]) @ right)
        by_count = np.bincount(self.counts.ravel(), joint.ravel()).astype(np.float64)
        return Sums(log_z, rates, coactivation_of_table(joint, first, second), by_count)

    def sample(self, b: FloatArray, condition: Indices, rng: np.random.Generator) -> Rows:
        """Draw the second half from its marginal, and then the first given it."""
        rows = np.empty((len(condition), b.shape[1]), np.int8)
        uniforms = rng.random((2, len(condition)))
        for factors in self._factors(b):
            place = np.full(len(b), -1)
            place[factors.conditions] = np.arange(len(factors.conditions))
            members = np.flatnonzero(place[condition] >= 0)
            for part in row_slices(len(members), 4 * len(self.halves[1])):
                chosen = members[part]
                own = place[condition[chosen]]
                second = _choose(factors.right_marginal[own], uniforms[0, chosen])
                first = _choose(factors.left[own] * factors.cross.T[second], uniforms[1, chosen])
                rows[chosen] = np.hstack([self.halves[0][first], self.halves[1][second]])
        return rows

    def _factors(self, b: FloatArray) -> Iterator[_Factors]:
        for part in row_slices(len(b), 16 * len(self.halves[1])):
            stop_if_abandoned()
            log_left = b[part, : self.cut] @ self.halves[0].T + self.own[0]
            log_right = b[part, self.cut :] @ self.halves[1].T + self.own[1]
            (left, left_shift), (right, right_shift) = (
                _scaled_exp(x, 1) for x in (log_left, log_right)
            )
            shift = left_shift + right_shift + self.cross_shift
            conditions = np.arange(part.start, part.stop)
            factors = _multiply(conditions, left, self.cross, right, shift)
            is_sound = factors.total > _SMALLEST_SUM
            if is_sound.all():
                yield factors
                continue
            # Huge fields that oppose huge couplings: such a condition gets a table of its own.
            yield _multiply(
                conditions[is_sound], left[is_sound], self.cross, right[is_sound], shift[is_sound]
            )
            for k in np.flatnonzero(~is_sound):
                table, top = _scaled_exp(log_left[k, :, None] + self.log_cross + log_right[k], None)
                ones = np.ones((1, table.shape[0])), np.ones((1, table.shape[1]))
                yield _multiply(conditions[[k]], ones[0], table, ones[1], top)


def _multiply(
    conditions: Indices, left: FloatArray, cross: FloatArray, right: FloatArray, shift: FloatArray
) -> _Factors:
    marginal = (left @ cross) * right
    total = marginal.sum(axis=1) + 1e-300
    marginal /= total[:, None]
    return _Factors(conditions, left, cross, right, marginal, total, np.log(total) + shift)


def _scaled_exp(logs: FloatArray, axis: int | None) -> tuple[FloatArray, FloatArray]:
    top = logs.max(axis=axis, keepdims=True)
    return np.exp(np.maximum(logs - top, _FLOOR)), top[:, 0]


def _choose(weights: FloatArray, uniforms: FloatArray) -> Indices:
    edges = np.cumsum(weights, axis=1)
    return np.asarray(np.sum(edges < edges[:, -1:] * uniforms[:, None], axis=1))
