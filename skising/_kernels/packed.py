"""Sums over pairs of units, at a cost that falls with the number of units in their rarer state."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from skising._kernels.jit import kernel
from skising._kernels.simd import lowest_bit
from skising._values import FloatArray, Rows

_SPARSE = 5
"""A row with fewer bits set than one in this many is walked pair by pair."""


class PackedRows(NamedTuple):
    """0/1 rows as bits that say where each differs from one common pattern."""

    words: NDArray[np.int64]
    common: Rows

    @classmethod
    def of(cls, rows: Rows) -> Self:
        some = rows[:: len(rows) // 64 + 1]
        common = (some.sum(axis=0) > 0.6 * len(some)).view(np.int8)
        return cls(_as_words(rows) ^ _as_words(common[None]), common)

    @property
    def counts(self) -> NDArray[np.intp]:
        """The number of active units in each row."""
        return self.against(np.zeros_like(self.common)).n_set

    @property
    def n_set(self) -> NDArray[np.intp]:
        return np.einsum("rw->r", np.bitwise_count(self.words.view(np.uint64)), dtype=np.intp)

    def against(self, common: Rows) -> "PackedRows":
        """The same rows, as differences from another pattern."""
        return PackedRows(self.words ^ _as_words((self.common ^ common)[None]), common)

    def rows(self, which: slice | NDArray[np.intp] = slice(None)) -> Rows:
        words = (self.words[which] ^ _as_words(self.common[None])).view(np.uint8)
        return np.unpackbits(words, 1, len(self.common), bitorder="little").view(np.int8)

    def quadratic_form(self, b: FloatArray, W: FloatArray) -> FloatArray:
        """``b·x + ½ x·W·x`` for each row. `W` is symmetric, with a zero diagonal."""
        if W.shape != (len(self.common),) * 2:
            raise ValueError(f"The rows have {len(self.common)} units, and the model {len(W)}.")
        constant = 0.0
        if self.common.any():
            signs, shift = 1.0 - 2 * self.common, W @ self.common
            constant = float(self.common @ (b + shift / 2))
            b, W = signs * (b + shift), W * signs * signs[:, None]
        values = np.empty(len(self.words))
        _sum_over_pairs(
            self.words, np.array(b, np.float64), np.require(W, np.float64, ["C", "W"]), values
        )
        return values + constant

    def coactivation(self, weights: FloatArray) -> FloatArray:
        """The weighted sum of ``x xᵀ``."""
        # In order of their bits set, the processor predicts the lengths of the rows' loops.
        order, n = (
            np.argsort(np.minimum(self.n_set, 255).astype(np.uint8), kind="stable"),
            len(self.common),
        )
        pairs, total, lower = (
            np.zeros(n * (n + 1) // 2),
            np.empty((n, n)),
            np.tri(n, dtype=np.bool_),
        )
        _add_to_pairs(
            self.words, np.array(weights, np.float64).reshape(len(order)), order, n, pairs
        )
        total[lower] = total.T[lower] = pairs
        if not self.common.any():
            return total
        signs = 1.0 - 2 * self.common
        cross = np.outer(self.common, signs * total.diagonal() + self.common * weights.sum() / 2)
        return total * signs * signs[:, None] + cross + cross.T


def _as_words(rows: Rows) -> NDArray[np.int64]:
    packed = np.zeros((len(rows), -(-rows.shape[1] // 64) * 8), np.uint8)
    packed[:, : -(-rows.shape[1] // 8)] = np.packbits(rows, axis=1, bitorder="little")
    return packed.view(np.int64)


@kernel
def _sum_over_pairs(
    words: NDArray[np.int64], b: FloatArray, W: FloatArray, values: FloatArray
) -> None:
    units, x = np.empty(len(b), np.uint32), np.zeros(len(b))
    for r in range(len(words)):
        n_set, total = _list_bits(words, r, units), 0.0
        if n_set * _SPARSE < len(b):
            for a in range(n_set):
                i = units[a]
                total += b[i]
                for c in range(a):
                    total += W[i, units[c]]
        else:
            x[:] = 0
            for a in range(n_set):
                x[units[a]] = 1
            for a in range(n_set):
                i = units[a]
                total += b[i]
                for j in range(np.uint64(i)):
                    total += W[i, j] * x[j]
        values[r] = total


@kernel
def _add_to_pairs(
    words: NDArray[np.int64],
    weights: FloatArray,
    order: NDArray[np.intp],
    n_units: int,
    pairs: FloatArray,
) -> None:
    units, x, one = np.empty(n_units, np.uint32), np.zeros(n_units), np.uint64(1)
    for r in order:
        n_set, weight = _list_bits(words, r, units), weights[r]
        if n_set * _SPARSE < n_units:
            for a in range(n_set):
                start = (units[a] + one) * units[a] >> one
                for c in range(a + 1):
                    pairs[start + units[c]] += weight
        else:
            x[:] = 0
            for a in range(n_set):
                x[units[a]] = weight
            for a in range(n_set):
                start = (units[a] + one) * units[a] >> one
                for j in range(units[a] + one):
                    pairs[start + j] += x[j]


@kernel
def _list_bits(words: NDArray[np.int64], r: int, units: NDArray[np.uint32]) -> int:
    n_set = 0
    for w in range(words.shape[1]):
        bits = words[r, w]
        while bits:
            units[n_set] = 64 * w + lowest_bit(bits)
            n_set += 1
            bits &= bits - 1
    return n_set
