"""Markov chains that alternate Gibbs sweeps with Metropolis jumps to draws of the proposal.

Jumps carry chains between modes, and sweeps take them where the proposal is thin (Gabrié, Rotskoff
and Vanden-Eijnden 2022). A model with one mode needs no jumps.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import log_expit, log_softmax

from skising._distributions.ising.monte_carlo.model import Model
from skising._distributions.ising.monte_carlo.proposal import Draws, Proposal
from skising._distributions.ising.monte_carlo.weights import bridge, resample
from skising._kernels.packed import PackedRows
from skising._runtime.seeds import generator
from skising._values import FloatArray, Rows

_MAX_CHAINS = 1024
_LEAST_RECORDS = 4
_BURN_IN_JUMPS = 2
_SETTLING_SWEEPS = 6
_SWEEPS_A_JUMP = 2
_SWEEPS_AN_ANNEALED_JUMP = 16


class Batch(NamedTuple):
    """Weighted rows that stand for the model, independent of those of any other batch."""

    rows: PackedRows
    log_weights: FloatArray
    """Their exponentials sum to 1."""
    log_tilts: FloatArray
    """What to add to those for the distribution halfway between the model and the search's."""
    log_ratios: FloatArray
    """log(p / q) of the proposal's draws and of the chains' states, as two rows; or none."""

    @classmethod
    def of(cls, rows: PackedRows, log_weights: FloatArray) -> "Batch":
        """Of rows that no proposal drew."""
        return cls(rows, log_softmax(log_weights), np.zeros(len(log_weights)), np.empty((2, 0)))

    @classmethod
    def joined(cls, batches: list["Batch"]) -> "Batch":
        common = batches[0].rows.common
        words = np.vstack([batch.rows.against(common).words for batch in batches])
        log_weights = np.concatenate([batch.log_weights for batch in batches])
        return cls.of(PackedRows(words, common), log_weights)


class Sampler(Protocol):
    @property
    def model(self) -> Model: ...

    def batch(self, n_rows: int, seed: int) -> Batch: ...


@dataclass(frozen=True, eq=False)
class GibbsSampler:
    """For a model whose chains mix by themselves."""

    model: Model
    states: Rows
    """Near equilibrium."""
    burn_in: int = 16
    thin: int = 2
    """Sweeps between the rows of a batch."""

    @property
    def cost(self) -> float:
        """About how many operations a row of a batch takes."""
        return self.model.sweep_cost * (self.thin + 1)

    def starts(self, n_chains: int, rng: np.random.Generator) -> Rows:
        states = self.states[rng.integers(len(self.states), size=n_chains)]
        return self.model.sweep(states, 1, self.burn_in, rng)[0]

    def n_chains(self, n_rows: float) -> int:
        """For advances of this many rows. Few chains go far in each, and so forget the last."""
        return 32

    def advance(self, states: Rows, n_rows: float, rng: np.random.Generator) -> tuple[Rows, Batch]:
        """Continue chains of a model that may have changed a little, and make a batch of them."""
        records = self.model.sweep(states, max(round(n_rows / len(states)), 1), self.thin, rng)
        return records[-1], _unweighted(records)

    def independent_rows(self, n_rows: int, effort: int, rng: np.random.Generator) -> Rows:
        """Keep the chains' states after every `effort` sweeps."""
        n_chains = min(n_rows, _MAX_CHAINS)
        records = self.model.sweep(self.starts(n_chains, rng), -(-n_rows // n_chains), effort, rng)
        return np.concatenate(records)[:n_rows]

    def batch(self, n_rows: int, seed: int) -> Batch:
        rng, n_chains = generator(seed), int(np.clip(n_rows // 256, 32, _MAX_CHAINS))
        starts = self.starts(n_chains, rng)
        return _unweighted(self.model.sweep(starts, -(-n_rows // n_chains), self.thin, rng))


@dataclass(frozen=True, eq=False)
class JumpSampler:
    model: Model
    proposal: Proposal

    @property
    def sweeps_a_jump(self) -> float:
        """How many sweeps take as long as a draw, a visit and their weights."""
        return (
            self._n_sweeps
            + len(self.proposal.chains.units) / self.model.n_units * 8
            + 2 * self.proposal.n_annealing_sweeps
        )

    @property
    def cost(self) -> float:
        return self.model.sweep_cost * (2 + self.sweeps_a_jump / (2 * self.rows_a_draw))

    def starts(self, n_chains: int, rng: np.random.Generator) -> Rows:
        return self.independent_rows(n_chains, 2, rng)

    def n_chains(self, n_rows: float) -> int:
        return 16 * max(round(n_rows / (32 * self.rows_a_draw)), 1)

    def advance(self, states: Rows, n_rows: float, rng: np.random.Generator) -> tuple[Rows, Batch]:
        current = self.proposal.weigh(self.model, states, rng)
        draws = self.proposal.draw(self.model, len(states), rng)
        ends, batch = self._pooled(draws, current, self.rows_a_draw, rng)
        stays = current.log_ratios - draws.log_ratios > rng.exponential(size=len(states))
        return ends[np.arange(len(states)) + stays * len(states)], batch

    def independent_rows(self, n_rows: int, effort: int, rng: np.random.Generator) -> Rows:
        """Resample `effort` times as many draws. Sweeps then fill in where the proposal is thin."""
        size = max(n_rows, 256)
        draws = _joined([self.proposal.draw(self.model, size, rng) for _ in range(effort)])
        rows = draws.rows[resample(draws.log_ratios, size, rng)[:n_rows]]
        return self.model.sweep(rows, 1, _SETTLING_SWEEPS, rng)[0]

    def batch(self, n_rows: int, seed: int, thinning: int = 1) -> Batch:
        """With `thinning`, fewer rows come from each draw."""
        rng, length = generator(seed), self.rows_a_draw // thinning
        return self._pooled(
            *self.draw_and_visit(max(n_rows // (2 * length), 64), rng), length, rng
        )[1]

    @property
    def rows_a_draw(self) -> int:
        """A draw is costly, above all an annealed one, so Gibbs sweeps make several rows of it."""
        return int(np.clip(self.proposal.n_annealing_sweeps // 2, _LEAST_RECORDS, 64))

    def draw_and_visit(self, n_draws: int, rng: np.random.Generator) -> tuple[Draws, Draws]:
        """About this many draws of the proposal, and as many states of chains in equilibrium."""
        anneals = self.proposal.n_annealing_sweeps > 0
        n_chains = n_draws if anneals else int(np.clip(n_draws // 4, 64, _MAX_CHAINS))
        burn_in = 0 if anneals else _BURN_IN_JUMPS
        draws = self.proposal.draw(self.model, n_chains, rng)
        states = self._sweep(draws.rows[resample(draws.log_ratios, n_chains, rng)], rng)
        proposed, visited = [draws], [self.proposal.weigh(self.model, states, rng)]
        for _ in range(burn_in + -(-n_draws // n_chains) - 1):
            draws, current = self._jump(visited[-1], rng)
            proposed.append(draws)
            visited.append(self.proposal.weigh(self.model, self._sweep(current.rows, rng), rng))
        return _joined(proposed[burn_in:]), _joined(visited[burn_in:])

    def _pooled(
        self, proposed: Draws, visited: Draws, n_records: int, rng: np.random.Generator
    ) -> tuple[Rows, Batch]:
        """Weigh draws and states as one sample of their mixture, then sweep on. Give the ends too.

        No weight is large, and yet the rare modes that the proposal favours get many rows.
        """
        both = _joined([proposed, visited])
        log_z = bridge(proposed.log_ratios[None], visited.log_ratios[None]).log_z
        log_weights = log_expit(both.log_ratios - log_z)
        log_weights -= np.logaddexp.reduce(log_weights) + np.log(n_records)
        log_tilts = (both.log_search_ratios - both.log_ratios + log_z) / 2
        records = self.model.sweep(both.rows, n_records, 2, rng)
        return records[-1], Batch(
            PackedRows.of(records.reshape(-1, self.model.n_units)),
            np.tile(log_weights, n_records),
            np.tile(log_tilts, n_records),
            both.log_ratios.reshape(2, -1),
        )

    def _jump(self, current: Draws, rng: np.random.Generator) -> tuple[Draws, Draws]:
        """What was proposed to each chain, and where it then is."""
        draws = self.proposal.draw(self.model, len(current.rows), rng)
        stays = current.log_ratios - draws.log_ratios > rng.exponential(size=len(current.rows))
        both = _joined([draws, current])
        chosen = np.arange(len(stays)) + stays * len(stays)
        return draws, Draws(
            both.rows[chosen], both.log_ratios[chosen], both.log_search_ratios[chosen]
        )

    def _sweep(self, states: Rows, rng: np.random.Generator) -> Rows:
        return self.model.sweep(states, 1, self._n_sweeps, rng)[0]

    @property
    def _n_sweeps(self) -> int:
        return _SWEEPS_AN_ANNEALED_JUMP if self.proposal.n_annealing_sweeps else _SWEEPS_A_JUMP


def _unweighted(records: Rows) -> Batch:
    """Without the softmax of `Batch.of`, whose overhead a fit would pay at every step."""
    rows = records.reshape(-1, records.shape[2])
    zeros = np.zeros(len(rows))
    return Batch(PackedRows.of(rows), zeros - np.log(len(rows)), zeros, np.empty((2, 0)))


def _joined(parts: list[Draws]) -> Draws:
    return Draws(*map(np.concatenate, zip(*parts, strict=True)))


def resample_batches(
    batches: list[Batch], n_rows: int, rng: np.random.Generator, log_tilts: FloatArray | float = 0
) -> Rows:
    """Unweighted rows, in random order. `log_tilts` are added to all the batches' log weights."""
    log_weights = np.concatenate([batch.log_weights for batch in batches]) + log_tilts
    chosen = np.sort(resample(log_weights, n_rows, rng))
    offsets = np.cumsum([0] + [len(batch.log_weights) for batch in batches])
    parts = np.split(chosen, np.searchsorted(chosen, offsets[1:-1]))
    rows = [
        b.rows.rows(part - offset) for b, part, offset in zip(batches, parts, offsets, strict=False)
    ]
    return np.vstack(rows).take(rng.permutation(n_rows), axis=0)
