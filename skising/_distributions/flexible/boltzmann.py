"""A restricted Boltzmann machine. Every sum runs over the smaller of its two layers."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, logsumexp, softmax

from skising._distributions.base import LogProb
from skising._distributions.flexible.layer import Layer
from skising._distributions.flexible.sums import (
    Listing,
    SummedDistribution,
    sums_of,
    weighted_states,
)
from skising._distributions.ising.monte_carlo.engine import Engine
from skising._runtime.parallel import parallel_map, stop_if_abandoned
from skising._runtime.seeds import derive_seed, generator
from skising._values import MISSING, Estimate, FloatArray, Rows

_MAX_LISTED_IN_A_ROW = 16
_PARTICLES = 256
_ROWS_PER_TASK = 256


class _Completed(NamedTuple):
    """A sum over the missing entries of a row, and the means of both layers in it."""

    log_weight: float
    stderr: float
    visible: FloatArray
    hidden: FloatArray


@dataclass(frozen=True, eq=False)
class Machine(SummedDistribution):
    """``P(x) ∝ Σ_y exp(visible_bias·x + hidden_bias·y + x·W·y)``, for 0/1 units."""

    visible_bias: FloatArray
    hidden_bias: FloatArray
    W: FloatArray
    seed: int
    method: str = "auto"
    landmarks: Rows | None = None
    """Rows of the data, from which the search for modes also starts."""

    most_draws = 2**16

    @property
    def n_units(self) -> int:
        return len(self.visible_bias)

    @cached_property
    def visible(self) -> Layer:
        return Layer(self.visible_bias, self.hidden_bias, np.ascontiguousarray(self.W))

    @cached_property
    def smaller(self) -> Layer:
        return self.visible if self.n_units < len(self.hidden_bias) else self.visible.other

    @cached_property
    def sums(self) -> Listing | Engine:
        landmarks = None if self.landmarks is None else self._in_smaller(self.landmarks)
        return sums_of(self.smaller, self.method, self.seed, landmarks)

    def sample(self, n_samples: int, seed: int, n_jobs: int | None = None) -> Rows:
        states = self.sums.sample(n_samples, derive_seed(seed, "states"), n_jobs)
        if self.smaller is self.visible:
            return states
        return self.smaller.draw_other(states, generator(seed, "visible"))

    def log_prob(self, rows: Rows, n_jobs: int | None = None) -> LogProb:
        log_z, stderr = self.sums.log_z(n_jobs)
        if isinstance(self.sums, Engine) and (is_whole := (rows != MISSING).all(axis=1)).any():
            self.sums.check_rows(self._in_smaller(rows[is_whole]), n_jobs)
        values, row_stderr = self.visible.log_weights(np.maximum(rows, 0)), np.zeros(len(rows))
        for r, found in self._completions(rows, n_jobs, with_means=False).items():
            values[r], row_stderr[r] = found.log_weight, found.stderr
        return LogProb(values - log_z, row_stderr, stderr)

    def impute(self, rows: Rows, n_jobs: int | None = None) -> FloatArray:
        rates = rows.astype(np.float64)
        for r, found in self._completions(rows, n_jobs, with_means=True).items():
            rates[r, rows[r] == MISSING] = np.minimum(found.visible, 1)
        return rates

    def hidden_rates(self, rows: Rows, n_jobs: int | None = None) -> FloatArray:
        rates = self.visible.other_rates(rows)
        for r, found in self._completions(rows, n_jobs, with_means=True).items():
            rates[r] = np.minimum(found.hidden, 1)
        return rates

    def _rates_given(self, states: Rows) -> FloatArray:
        is_visible = self.smaller is self.visible
        return states.astype(np.float64) if is_visible else self.smaller.other_rates(states)

    def _in_smaller(self, rows: Rows) -> Rows:
        """States of the smaller layer that go with these rows."""
        if self.smaller is self.visible:
            return rows
        return self.visible.draw_other(rows, generator(self.seed, "hidden"))

    def _completions(
        self, rows: Rows, n_jobs: int | None, *, with_means: bool
    ) -> dict[int, _Completed]:
        """By the index of each row that has missing entries."""
        holed = np.flatnonzero((rows == MISSING).any(axis=1))
        parts = np.split(rows[holed], np.arange(_ROWS_PER_TASK, len(holed), _ROWS_PER_TASK))
        tasks = [(self.visible, part, self.seed, with_means) for part in parts]
        found = [row for part in parallel_map(_complete_each, tasks, n_jobs) for row in part]
        return dict(zip(holed.tolist(), found, strict=True))


def _complete_each(visible: Layer, rows: Rows, seed: int, with_means: bool) -> list[_Completed]:
    """Given its observed entries, a row's missing and hidden units are a machine of their own."""
    found = []
    for row in rows:
        stop_if_abandoned()
        missing, active = row == MISSING, row == 1
        hidden_bias = visible.other_bias + visible.W[active].sum(axis=0)
        digest = int.from_bytes(hashlib.blake2b(row.tobytes(), digest_size=8).digest())
        rest = Machine(visible.bias[missing], hidden_bias, visible.W[missing], seed ^ digest)
        (log_z, stderr), states, weights = _sum_out(rest.smaller, rest.seed, with_means)
        means = [weights @ states, weights @ rest.smaller.other_rates(states)]
        if rest.smaller is not rest.visible:
            means.reverse()
        found.append(_Completed(log_z + visible.bias[active].sum(), stderr, *means))
    return found


def _sum_out(layer: Layer, seed: int, with_states: bool) -> tuple[Estimate, Rows, FloatArray]:
    """Log Z and weighted states, by the cheapest way that serves: the engine takes seconds."""
    if layer.n_units > _MAX_LISTED_IN_A_ROW and (annealed := _anneal(layer, generator(seed))):
        return annealed
    sums = sums_of(layer, "auto", seed, None)
    if not with_states:
        return sums.log_z(), np.empty((0, layer.n_units), np.int8), np.empty(0)
    return sums.log_z(), *next(weighted_states(sums, 4096, 1, None))


def _anneal(layer: Layer, rng: np.random.Generator) -> tuple[Estimate, Rows, FloatArray] | None:
    """Anneal from independent units that cover scattered chains. None if weights stay uneven."""
    noise = rng.random((64, layer.n_units)) < np.linspace(0, 1, 64)[:, None]
    settled = layer.sweep(noise.view(np.int8), 4, 2, rng)[2:]
    fields = np.tile(logit(0.02 + 0.96 * settled.mean(axis=(0, 1))), (_PARTICLES, 1))
    for n_sweeps in (4, 16, 64):
        starts = (rng.random(fields.shape) < expit(fields)).view(np.int8)
        betas = np.linspace(0, 1, n_sweeps + 1)[1:]
        states, gains = layer.temper(starts, (np.arange(layer.n_units), fields, betas), rng)
        log_weights = layer.log_weights(starts) + gains[:-1].mean(axis=0)
        log_weights -= np.sum(fields * starts - np.logaddexp(0, fields), axis=1)
        if log_weights.var() < 0.5:
            shares = softmax(log_weights)
            variance = (_PARTICLES * shares @ shares - 1) / (_PARTICLES - 1)
            # The logarithm of a noisy mean is too low by half its variance.
            log_z = logsumexp(log_weights) - np.log(_PARTICLES) + variance / 2
            return Estimate(float(log_z), float(np.sqrt(abs(variance)))), states, shares
    return None
