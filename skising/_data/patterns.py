"""Data as a distribution: distinct rows with their weights, and their pairwise statistics."""

import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import joblib
import numpy as np
from numpy.typing import NDArray

from skising._kernels.packed import PackedRows
from skising._values import MISSING, FloatArray, Moments, Rows, spin_moments

_ENTRIES_PER_CHUNK = 1 << 22
_NOMINAL_SAMPLES = 1e6
_SHORT_ROW = 32
"""In bytes."""


def row_slices(n_rows: int, n_units: int) -> list[slice]:
    """Cut rows into chunks that are small enough to hold as floats."""
    step = max(1, _ENTRIES_PER_CHUNK // n_units)
    return [slice(start, min(start + step, n_rows)) for start in range(0, n_rows, step)]


@dataclass(frozen=True, eq=False)
class Statistics:
    """All that a pairwise model needs from data."""

    coactivation: FloatArray
    """P(x_i = x_j = 1), with the rates on the diagonal."""
    n_samples: float | None
    """The total weight behind these frequencies, or None if they are exact."""

    @property
    def n_units(self) -> int:
        return len(self.coactivation)

    @property
    def rates(self) -> FloatArray:
        return np.diag(self.coactivation)

    @property
    def moments(self) -> Moments:
        return spin_moments(self.coactivation)

    @property
    def resolution(self) -> float:
        """The frequency of one observation; a nominal small one for exact moments."""
        return 1 / (self.n_samples or _NOMINAL_SAMPLES)

    @property
    def constant_units(self) -> NDArray[np.bool_]:
        return np.minimum(self.rates, 1 - self.rates) < 1e-13

    def with_pseudocounts(self) -> "Statistics":
        """Give each constant unit half an observation of its other state, independent of all."""
        constant = self.constant_units
        rare = 0.5 / (1 / self.resolution + 1)
        rates = np.where(constant, np.where(self.rates < 0.5, rare, 1 - rare), self.rates)
        independent = constant[:, None] | constant
        coactivation = np.where(independent, np.outer(rates, rates), self.coactivation)
        np.fill_diagonal(coactivation, rates)
        return Statistics(coactivation, self.n_samples)


@dataclass(frozen=True, eq=False)
class Patterns:
    """Distinct rows, bit-packed and sorted, so that the order of the input leaves no trace."""

    packed: NDArray[np.uint8]
    """Bits of the active entries, followed by those of the missing ones if there are any."""
    weights: FloatArray
    n_units: int

    @classmethod
    def from_rows(cls, rows: Rows, weights: FloatArray | None = None) -> Self:
        has_missing = bool((rows == MISSING).any())
        return cls.from_chunks([rows], rows.shape[1], weights, has_missing)[0]

    @classmethod
    def from_chunks(
        cls, chunks: Iterable[Rows], n_units: int, weights: FloatArray | None, has_missing: bool
    ) -> tuple[Self, NDArray[np.intp]]:
        """Merge equal rows. Also return, for each input row, the index of its pattern."""
        planes = (1, MISSING) if has_missing else (1,)
        packed = np.concatenate(
            [np.hstack([np.packbits(rows == v, axis=1) for v in planes]) for rows in chunks]
        )
        distinct, inverse = _distinct_rows(np.ascontiguousarray(packed))
        return cls(distinct, np.bincount(inverse, weights).astype(np.float64), n_units), inverse

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def total_weight(self) -> float:
        return float(self.weights.sum())

    @property
    def has_missing(self) -> bool:
        return self.packed.shape[1] > self._row_bytes

    @property
    def _row_bytes(self) -> int:
        return (self.n_units + 7) // 8

    def rows(self, which: slice | NDArray[np.intp] = slice(None)) -> Rows:
        """Unpack the chosen patterns."""
        packed = self.packed[which]
        rows = np.unpackbits(packed, axis=1, count=self.n_units).view(np.int8)
        if self.has_missing:
            missing = np.unpackbits(packed[:, self._row_bytes :], axis=1, count=self.n_units)
            rows[missing.view(np.bool_)] = MISSING
        return np.ascontiguousarray(rows)

    def chunks(self) -> Iterator[tuple[Rows, FloatArray]]:
        """Yield all rows with their weights, a few megabytes at a time."""
        for part in row_slices(len(self), self.n_units):
            yield self.rows(part), self.weights[part]

    def reweighted(self, weights: FloatArray) -> "Patterns":
        """The same patterns with other weights; those of weight 0 are dropped."""
        kept = weights > 0
        packed = self.packed if kept.all() else self.packed[kept]
        if not packed[:, self._row_bytes :].any():
            packed = np.ascontiguousarray(packed[:, : self._row_bytes])
        return Patterns(packed, weights[kept], self.n_units)

    def count_frequencies(self) -> FloatArray:
        """The share of rows with 0, 1, ..., n_units active units."""
        counts = np.bitwise_count(self.packed[:, : self._row_bytes]).sum(axis=1, dtype=np.intp)
        return np.bincount(counts, self.weights, self.n_units + 1) / self.total_weight

    def fingerprint(self) -> str:
        """A digest that is equal for equal data."""
        digest = hashlib.sha256(f"{self.n_units} {self.packed.shape}".encode())
        digest.update(np.ascontiguousarray(self.packed).data)
        digest.update(np.ascontiguousarray(self.weights).data)
        return digest.hexdigest()

    @cached_property
    def statistics(self) -> Statistics:
        """Rates and coactivations. A missing entry counts as inactive."""
        total, none = np.zeros((self.n_units, self.n_units)), np.zeros(self.n_units, np.int8)
        for rows, weights in self.chunks():
            total += PackedRows.of(rows == 1).against(none).coactivation(weights)
        return Statistics(np.minimum(total / self.total_weight, 1), self.total_weight)

    def seen_together(self) -> FloatArray:
        """For each pair of units, the total weight of the rows that show both."""
        seen = np.zeros((self.n_units, self.n_units))
        for rows, weights in self.chunks():
            seen += ((rows != MISSING).T * weights) @ (rows != MISSING)
        return (seen + seen.T) / 2

    def state_weights(self) -> tuple[FloatArray, FloatArray]:
        """For each unit, the total weight of the rows where it is active, and where inactive."""
        totals, n_bytes = np.empty((2, self._row_bytes, 8)), self._row_bytes
        bits = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1)
        for k in range(n_bytes):  # Eight units at a time, by how often each byte occurs.
            active = self.packed[:, k]
            inactive = ~(active | self.packed[:, n_bytes + k] if self.has_missing else active)
            totals[:, k] = [np.bincount(b, self.weights, 256) @ bits for b in (active, inactive)]
        return totals[0].ravel()[: self.n_units], totals[1].ravel()[: self.n_units]

    def log_odds(self) -> FloatArray:
        """Of each unit's observed entries. A constant unit gets half a pseudo-count."""
        active, inactive = self.state_weights()
        pseudocount = 0.5 * ((active == 0) | (inactive == 0))
        return np.log((active + pseudocount) / (inactive + pseudocount))

    def pairs_with(self, unit: int) -> FloatArray:
        """The weight of the rows in which `unit` and both units of each pair are active."""
        given = self.reweighted(self.weights * (self.packed[:, unit // 8] >> 7 - unit % 8 & 1))
        if not len(given):
            return np.zeros((self.n_units, self.n_units))
        return given.statistics.coactivation * given.total_weight


def _distinct_rows(packed: NDArray[np.uint8]) -> tuple[NDArray[np.uint8], NDArray[np.intp]]:
    """As `np.unique` along the first axis, but with a radix sort for short rows."""
    keys = packed.view(f"S{packed.shape[1]}").ravel()
    order = np.lexsort(packed.T[::-1]) if packed.shape[1] <= _SHORT_ROW else np.argsort(keys)
    keys, is_first = keys[order], np.ones(len(order), np.bool_)
    is_first[1:] = keys[1:] != keys[:-1]
    inverse = np.empty_like(order)
    inverse[order] = np.cumsum(is_first) - 1
    return packed.take(order[is_first], axis=0), inverse


def all_patterns(n_units: int) -> Patterns:
    """Every pattern, in the order of the binary numbers."""
    n_bytes = (n_units + 7) // 8
    words = (np.arange(2**n_units, dtype=np.uint32) << (32 - n_units)).astype(">u4")
    packed = words.view(np.uint8).reshape(-1, 4)[:, :n_bytes]
    return Patterns(np.ascontiguousarray(packed), np.ones(len(packed)), n_units)


@dataclass(frozen=True, eq=False)
class Observations:
    """Rows in their given order, for a fit that holds some of them out."""

    distinct: Patterns
    """Every distinct row, those of weight 0 too."""
    index: NDArray[np.intp]
    """The place of each row among them."""
    weights: FloatArray | None
    groups: NDArray[np.generic] | None

    def __len__(self) -> int:
        return len(self.index)

    @property
    def n_units(self) -> int:
        return self.distinct.n_units

    @cached_property
    def patterns(self) -> Patterns:
        """The distinct rows that have weight."""
        return self.distinct.reweighted(self.distinct.weights)

    def take(self, rows: NDArray[np.intp] | NDArray[np.bool_]) -> Patterns:
        """The patterns of the chosen rows."""
        weights = None if self.weights is None else self.weights[rows]
        totals = np.bincount(self.index[rows], weights, len(self.distinct))
        return self.distinct.reweighted(totals.astype(np.float64))

    def fingerprint(self) -> str:
        """A digest that is equal for equal data."""
        return str(joblib.hash((self.distinct.packed, self.index, self.weights, self.groups)))
