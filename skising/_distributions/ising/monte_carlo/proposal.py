"""The proposal q: a learned law of the leading units, then annealing of the rest given those."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from skising._distributions.autoregressive.chain import LogisticChains
from skising._distributions.ising.monte_carlo.model import Model
from skising._kernels.lanes import Singles
from skising._values import FloatArray, Rows

SHARES = np.array([0.6, 0.25, 0.15])
"""Of the chain that follows the model, the one halfway, and the one that follows the search."""

_PILOT_PARTICLES = 128
_LOG_WEIGHT_VARIANCE = 0.6
"""Annealing is lengthened until it adds no more than this."""
_MAX_SWEEPS, _MAX_UPDATES = 4096, 700_000
"""For one particle."""


class Draws(NamedTuple):
    rows: Rows
    log_ratios: FloatArray
    """log(p / q). With annealing it is that of the whole path, as in Neal (2001)."""
    log_search_ratios: FloatArray
    """The same for the chain that follows the search, in place of p."""


@dataclass(frozen=True, eq=False)
class Proposal:
    chains: LogisticChains
    rest: NDArray[np.intp]
    """The units that the chains leave out."""
    reference: Singles
    """Their regressions on the leading units, where annealing starts."""
    betas: FloatArray
    """0, then one inverse temperature a sweep."""

    @property
    def n_annealing_sweeps(self) -> int:
        return len(self.betas) - 1 if len(self.rest) else 0

    def draw(self, model: Model, n_rows: int, rng: np.random.Generator) -> Draws:
        rows, log_probs = self._draw_leading(model.n_units, n_rows, rng)
        if not len(self.rest):
            return _draws(rows, model.log_weights(rows), log_probs)
        rows, log_weights, gains = self._anneal(model, rows, rng)
        return _draws(rows, log_weights + np.diff(self.betas) @ gains[:-1], log_probs)

    def weigh(self, model: Model, rows: Rows, rng: np.random.Generator) -> Draws:
        """The ratios that `draw` would have given, by annealing backward if it anneals."""
        log_weights = model.log_weights(rows)
        if len(self.rest):
            fields = self._fields(rows)
            # The time reversal of a sweep visits the units in the opposite order.
            _, gains = model.temper(
                rows, (self.rest[::-1], fields[:, ::-1], self.betas[:0:-1]), rng
            )
            log_weights += np.diff(self.betas) @ gains[:0:-1] - self._log_reference(rows, fields)
        return _draws(rows, log_weights, self.chains.log_probs(rows))

    def tuned(self, model: Model, rng: np.random.Generator) -> Self:
        """With as many temperatures as the weights need, spaced by thermodynamic length."""
        proposal, longest = self, min(_MAX_SWEEPS, max(_MAX_UPDATES // model.n_units, 512))
        while len(self.rest):
            rows, _ = self._draw_leading(model.n_units, _PILOT_PARTICLES // 2, rng)
            # Two particles share their leading units, so that those add nothing to the variance.
            _, log_weights, gains = proposal._anneal(model, np.tile(rows, (2, 1)), rng)
            first, second = np.split(log_weights + gains, 2, axis=1)
            steps, n_sweeps = np.diff(proposal.betas), proposal.n_annealing_sweeps
            shortfall = np.mean((steps @ (first - second)[:-1]) ** 2) / 2 / _LOG_WEIGHT_VARIANCE
            wanted = int(np.clip(n_sweeps * min(1.2 * shortfall, 8), 8, longest))
            spread = np.std((first - second)[:-1], axis=1)
            lengths = np.append(0, np.cumsum(steps * (spread + spread @ steps / 2 + 1e-9)))
            betas = np.interp(np.linspace(0, lengths[-1], wanted + 1), lengths, proposal.betas)
            proposal = replace(proposal, betas=betas)
            if wanted < 2 * n_sweeps:
                break
        return proposal

    def _draw_leading(
        self, n_units: int, n_rows: int, rng: np.random.Generator
    ) -> tuple[Rows, FloatArray]:
        rows = np.zeros((n_rows, n_units), np.int8)
        parts = np.split(rows, np.cumsum(rng.multinomial(n_rows, SHARES))[:-1])
        log_probs = np.hstack([self.chains.draw_into(p, k, rng) for k, p in enumerate(parts)])
        order = rng.permutation(n_rows)
        return rows.take(order, axis=0), log_probs.take(order, axis=1)

    def _anneal(
        self, model: Model, rows: Rows, rng: np.random.Generator
    ) -> tuple[Rows, FloatArray, FloatArray]:
        """The last states, the first states' log(p / reference), and its gains on the way."""
        fields = self._fields(rows)
        rows[:, self.rest] = rng.random(fields.shape) < expit(fields)
        log_weights = model.log_weights(rows) - self._log_reference(rows, fields)
        rows, gains = model.temper(rows, (self.rest, fields, self.betas[1:]), rng)
        return rows, log_weights, gains

    def _fields(self, rows: Rows) -> FloatArray:
        inputs = rows[:, self.chains.units].astype(np.float32)
        return np.asarray(self.reference[:, 0] + inputs @ self.reference[:, 1:].T, np.float64)

    def _log_reference(self, rows: Rows, fields: FloatArray) -> FloatArray:
        softplus = np.maximum(fields, 0) + np.log1p(np.exp(-np.abs(fields)))
        return np.sum(fields * rows[:, self.rest] - softplus, axis=1)


def _draws(rows: Rows, log_weights: FloatArray, log_probs: FloatArray) -> Draws:
    peak = log_probs.max(axis=0)
    log_mixture = peak + np.log(SHARES @ np.exp(log_probs - peak))
    return Draws(rows, log_weights - log_mixture, log_probs[-1] - log_mixture)
