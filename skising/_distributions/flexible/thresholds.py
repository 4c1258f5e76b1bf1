"""Threshold features of 0/1 rows, and the energy that is linear in them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from skising._data.patterns import row_slices
from skising._distributions.flexible.sums import Listable, checked
from skising._distributions.ising.monte_carlo.model import Schedule
from skising._distributions.ising.states import all_states
from skising._kernels.flexible import thresholds as kernels
from skising._kernels.flexible.thresholds import Links, Words
from skising._kernels.lanes import Singles
from skising._kernels.noise import fill_logistic, new_streams
from skising._kernels.simd import WIDTH
from skising._runtime.parallel import stop_if_abandoned
from skising._values import FloatArray, Rows


@dataclass(frozen=True, eq=False)
class Features:
    """The units themselves, followed by ``projections @ x > thresholds``."""

    projections: Singles
    thresholds: Singles

    def __len__(self) -> int:
        return sum(self.projections.shape)

    @property
    def n_units(self) -> int:
        return self.projections.shape[1]

    def of(self, rows: Rows) -> Rows:
        """Each row's features."""
        parts = self._words(rows).astype("<u4").T.copy().view(np.uint8)
        return np.unpackbits(parts, 1, len(rows), bitorder="little").view(np.int8).T.copy()

    def times(self, rows: Rows, coefficients: FloatArray) -> FloatArray:
        """``of(rows) @ coefficients``."""
        values = np.zeros((-(-len(rows) // WIDTH), WIDTH))
        for part in row_slices(len(values), len(self)):
            words = self._words(rows[part.start * WIDTH : part.stop * WIDTH])
            kernels.add_by_row(words, np.array(coefficients).reshape(len(self)), values[part])
        return values.ravel()[: len(rows)]

    def total(self, rows: Rows, weights: FloatArray) -> FloatArray:
        """``weights @ of(rows)``."""
        totals, blocks = np.zeros(len(self)), np.zeros((-(-len(rows) // WIDTH), WIDTH))
        blocks.flat[: len(rows)] = weights
        for part in row_slices(len(blocks), len(self)):
            words = self._words(rows[part.start * WIDTH : part.stop * WIDTH])
            kernels.add_by_feature(words, blocks[part], totals)
        return totals

    @cached_property
    def links(self) -> tuple[Links, Links, Singles]:
        """By feature, by unit, and the thresholds."""
        matrix = np.vstack([np.eye(self.n_units, dtype=np.float32), self.projections])
        by_feature, by_unit = (
            Links(m.indptr.astype(np.int32), m.indices.astype(np.int32), m.data)
            for m in (csr_array(matrix), csr_array(matrix.T))
        )
        return by_feature, by_unit, np.append(np.full(self.n_units, 0.5, "f"), self.thresholds)

    def _words(self, rows: Rows) -> Words:
        stop_if_abandoned()
        words = np.empty((-(-len(rows) // WIDTH), len(self)), np.uint32)
        kernels.fill_words(self.links[0], self.links[2], checked(rows, self.n_units), words)
        return words


@dataclass(frozen=True, eq=False)
class ThresholdEnergy(Listable):
    """``p(x) ∝ exp(coefficients·features(x))``, as a model for the Monte Carlo engine."""

    features: Features
    coefficients: FloatArray

    @property
    def n_units(self) -> int:
        return self.features.n_units

    @property
    def sweep_cost(self) -> float:
        return 2.0 * self.n_units + 0.25 * len(self.features.links[0][1])

    def log_weights(self, rows: Rows) -> FloatArray:
        return self.features.times(rows, self.coefficients)

    def all_log_weights(self) -> FloatArray:
        return self.log_weights(all_states(self.n_units))

    def disturb(self, states: Rows, rng: np.random.Generator) -> Rows:
        """Switch on, or off, a random share of each state's units."""
        chosen = rng.random(states.shape) < rng.random((len(states), 1)) ** 2
        return np.where(chosen, rng.integers(2, size=(len(states), 1), dtype=np.int8), states)

    def _run(
        self, states: Rows, schedule: Schedule, n_records: int, rng: np.random.Generator
    ) -> tuple[Rows, FloatArray]:
        (units, reference, betas), n_blocks = schedule, -(-len(states) // WIDTH)
        padded = np.zeros((n_blocks * WIDTH, len(units)), np.float32)
        padded[: len(states)] = reference
        pulls = padded.reshape(n_blocks, WIDTH, -1).transpose(0, 2, 1).copy()
        records = np.empty((n_blocks, n_records, WIDTH, self.n_units), np.int8)
        gains = np.zeros((n_blocks, len(betas) + 1, WIDTH), np.float32)
        noise = np.empty(len(betas) * len(units) * WIDTH, np.float32)
        streams, steps = new_streams(rng), betas.astype(np.float32)
        model = *self.features.links, self.coefficients.astype(np.float32), np.array(units)
        for k in range(n_blocks):
            stop_if_abandoned()
            fill_logistic(noise, streams)
            block = states[k * WIDTH : (k + 1) * WIDTH]
            kernels.temper(*model, pulls[k], steps, noise, block, records[k], gains[k])
        joined, gains = np.concatenate(records, axis=1), np.hstack(list(gains))[:, : len(states)]
        return np.ascontiguousarray(joined[:, : len(states)]), gains.astype(np.float64)
