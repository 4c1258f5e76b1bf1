"""One layer of a restricted Boltzmann machine, with the other summed out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit

from skising._data.patterns import row_slices
from skising._distributions.flexible.sums import Listable, checked
from skising._distributions.ising.monte_carlo.model import Schedule
from skising._distributions.ising.states import states_of
from skising._kernels.flexible.boltzmann import MAX_INPUT, fill_log_weights, fill_pairings, temper
from skising._runtime.parallel import stop_if_abandoned
from skising._values import FloatArray, Rows


@dataclass(frozen=True, eq=False)
class Layer(Listable):
    """``p(x) ∝ Σ_y exp(bias·x + other_bias·y + x·W·y)``, as a model for the Monte Carlo engine."""

    bias: FloatArray
    other_bias: FloatArray
    W: FloatArray

    @property
    def n_units(self) -> int:
        return len(self.bias)

    @property
    def sweep_cost(self) -> float:
        return self.n_units * (5.0 + len(self.other_bias))

    @property
    def other(self) -> "Layer":
        return Layer(self.other_bias, self.bias, np.ascontiguousarray(self.W.T))

    def other_rates(self, rows: Rows | FloatArray) -> FloatArray:
        return np.asarray(expit(self.other_bias + rows @ self.W))

    def draw_other(self, rows: Rows, rng: np.random.Generator) -> Rows:
        drawn = np.empty((len(rows), len(self.other_bias)), np.int8)
        for part in row_slices(len(rows), max(self.W.shape)):
            drawn[part] = rng.random(drawn[part].shape) < self.other_rates(rows[part])
        return drawn

    def log_weights(self, rows: Rows) -> FloatArray:
        values = np.empty(len(rows))
        fill_log_weights(self.bias, self.other_bias, self.W, checked(rows, self.n_units), values)
        return values

    def all_log_weights(self) -> FloatArray:
        n_low = self.n_units // 2
        high = states_of(np.arange(2 ** (self.n_units - n_low)) << n_low, self.n_units)
        low = states_of(np.arange(2**n_low), self.n_units)
        values = np.empty((len(high), len(low)))
        inputs = np.clip(self.other_bias, -2 * MAX_INPUT, MAX_INPUT)
        fill_pairings(np.exp(inputs + high @ self.W), np.exp(low @ self.W), values)
        values += np.maximum(self.other_bias - MAX_INPUT, 0).sum()
        return np.ravel(values + (high @ self.bias)[:, None] + low @ self.bias)

    def disturb(self, states: Rows, rng: np.random.Generator) -> Rows:
        """Flip some units, from one in a hundred to half, and let the other layer answer."""
        flips = rng.random(states.shape) < np.geomspace(0.01, 0.5, len(states))[:, None]
        return self.other.draw_other(self.draw_other(states ^ flips, rng), rng)

    def _run(
        self, states: Rows, schedule: Schedule, n_records: int, rng: np.random.Generator
    ) -> tuple[Rows, FloatArray]:
        (units, reference, betas), states, results = schedule, states.copy(), []
        model = self.bias, self.other_bias, self.W, self._factors, np.array(units)
        for part in row_slices(len(states), self.W.size * len(betas) // 32 + 1):
            stop_if_abandoned()
            records = np.empty((n_records, *states[part].shape), np.int8)
            gains = np.empty((len(betas) + 1, len(records[0])))
            pulls = np.array(reference[part], np.float64, order="C")
            temper(*model, pulls, np.array(betas), rng, states[part], records, gains)
            results.append((records, gains))
        all_records, all_gains = zip(*results, strict=True)
        return np.concatenate(all_records, axis=1), np.hstack(all_gains)

    @cached_property
    def _factors(self) -> FloatArray:
        return np.asarray(np.exp([self.W, -self.W]))
