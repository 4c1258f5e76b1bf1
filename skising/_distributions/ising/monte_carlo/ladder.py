"""Weighing rare bursts, by chains that are spread over every count of active units.

A fit to units with shared input often owes much of its covariance to one row in a thousand, in
which most of them are active. Plain chains and annealing both weigh such rows poorly. Here a
potential on the count lifts the rare counts (multicanonical sampling; Berg and Neuhaus 1992). The
odds of neighbouring counts come from the flow between them (de Oliveira, Penna and Herrmann 1996),
so the chains need only mix among the states of each count, and never cross from end to end.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from skising._distributions.ising.monte_carlo.annealing import Particles
from skising._kernels.ising.count_flows import add_count_flows
from skising._kernels.ising.energy import Energy
from skising._kernels.ising.gibbs import Target, sweep
from skising._kernels.ising.gibbs_loops import Singles
from skising._runtime.parallel import stop_if_abandoned
from skising._runtime.seeds import generator
from skising._values import FloatArray, Rows

_N_CHAINS = 512
_LIFT = 0.7
"""The weight that is spread evenly over all counts, beside a weight of 1 for the model's own."""
_SETTLING_ROUNDS = 32
_RECORDS_PER_RUN = 64


@dataclass(frozen=True, eq=False)
class Ladder:
    """Chains at every count, and what they last told of the counts' probabilities."""

    energy: Energy
    states: Rows
    log_odds: FloatArray
    """``log P(k + 1) - log P(k)`` for each count k below the number of units."""
    lag: int = 8
    """Sweeps over which a chain forgets all but its count."""

    @classmethod
    def settle(cls, energy: Energy, seeds: Rows, rng: np.random.Generator) -> "Ladder":
        """Start from `seeds` and from states of every density, and learn the odds."""
        densities = np.linspace(0, 1, _N_CHAINS - len(seeds))[:, None]
        scattered = rng.random((len(densities), energy.n_units)) < densities
        states = np.vstack([seeds, scattered.view(np.int8)])
        ladder = cls(energy, states, _measure_odds(energy, states, np.zeros(energy.n_units)))
        for _ in range(_SETTLING_ROUNDS):
            ladder, _ = ladder.advance(4, rng)
        return ladder

    @property
    def log_probabilities(self) -> FloatArray:
        log_weights = np.append(0, np.cumsum(self.log_odds))
        return np.asarray(log_weights - np.logaddexp.reduce(log_weights))

    @property
    def _lift(self) -> FloatArray:
        share = _LIFT / (self.energy.n_units + 1)
        return np.asarray(np.logaddexp(0, np.log(share) - self.log_probabilities))

    def shifted(self, field: float, coupling: float) -> "Ladder":
        """With these added to every field and every coupling, which moves the odds exactly."""
        (b, W, potential), n_units = self.energy, self.energy.n_units
        energy = Energy(b + field, W + coupling * (1 - np.eye(n_units)), potential)
        log_odds = self.log_odds + field + coupling * np.arange(n_units)
        return replace(self, energy=energy, log_odds=log_odds)

    def advance(
        self, n_records: int, rng: np.random.Generator, thin: int = 1
    ) -> tuple["Ladder", Rows]:
        """Sweep, and measure the odds again from the rows that were recorded."""
        lift = self._lift
        lifted = self.energy._replace(potential=self.energy.potential + lift)
        run = sweep(Target.of(lifted), self.states, n_records * thin, rng, thin)
        rows = run.records.reshape(-1, lifted.n_units)
        log_odds = _measure_odds(lifted, rows, self.log_odds + np.diff(lift)) - np.diff(lift)
        return replace(self, states=run.states, log_odds=log_odds), rows

    def at_rest(self, rng: np.random.Generator, n_rounds: int) -> "Ladder":
        """Deal the chains out among the counts afresh: a drift between counts biases the odds."""
        ladder = self
        for _ in range(n_rounds):
            ladder, rows = ladder.advance(16, rng, thin=ladder.lag // 8)
            weights = _shared_out(np.exp(ladder.log_probabilities + ladder._lift), rows)
            chosen = Particles(rows, np.log(weights)).choose(_N_CHAINS, rng, by_count=True)
            ladder = replace(ladder, states=rows[chosen])
        return ladder

    def weights(self, rows: Rows) -> FloatArray:
        return _shared_out(np.exp(self.log_probabilities), rows)

    def coactivation(self, rows: Rows) -> FloatArray:
        """The model's, as the weighted rows estimate it."""
        roots = np.sqrt(self.weights(rows)).astype(np.float32)
        coactivation = np.zeros(self.energy.W.shape)
        for part in _parts(rows):
            scaled = rows[part].astype(np.float32) * roots[part, None]
            coactivation += scaled.T @ scaled
        return coactivation

    def draw(self, seed: int) -> Particles:
        ladder, rows = self._run_afresh(generator(seed, "draw"))
        return Particles(rows, np.log(np.maximum(ladder.weights(rows), 1e-300)))

    def tally(self, n_rows: int, seed: int) -> tuple[FloatArray, FloatArray]:
        """Coactivations and count probabilities, from at least this many rows."""
        rng, ladder = generator(seed, "tally"), self
        n_runs = max(-(-n_rows // (_N_CHAINS * _RECORDS_PER_RUN)), 1)
        coactivation, probabilities = np.zeros(self.energy.W.shape), 0 * self.energy.potential
        for _ in range(n_runs):
            ladder, rows = ladder._run_afresh(rng)
            coactivation += ladder.coactivation(rows) / n_runs
            probabilities += np.exp(ladder.log_probabilities) / n_runs
        return coactivation, probabilities

    def _run_afresh(self, rng: np.random.Generator) -> tuple["Ladder", Rows]:
        """Rows and odds that owe nothing to those held now, which other tasks share."""
        return self.at_rest(rng, 1).advance(_RECORDS_PER_RUN, rng, thin=max(self.lag // 16, 1))


def _shared_out(masses: FloatArray, rows: Rows) -> FloatArray:
    """Each count's mass, shared among its rows, or those of the nearest count that has any."""
    seen, which, n_rows = np.unique(_counts(rows), return_inverse=True, return_counts=True)
    nearest = np.interp(range(len(masses)), seen, range(len(seen))).round().astype(np.intp)
    return np.asarray((np.bincount(nearest, masses) / n_rows)[which])


def _counts(rows: Rows) -> NDArray[np.intp]:
    return np.asarray(rows.sum(axis=1, dtype=np.int16), np.intp)


def _measure_odds(energy: Energy, rows: Rows, expected: FloatArray) -> FloatArray:
    """By detailed balance. Counts with no rows are as far from `expected` as their neighbours."""
    n_rows, up, down = _flows(energy, rows)
    seen = np.flatnonzero((n_rows[:-1] > 0) & (n_rows[1:] > 0))
    if not len(seen):
        return expected
    measured = np.log(up[seen] / n_rows[seen]) - np.log(down[seen + 1] / n_rows[seen + 1])
    return np.asarray(expected + np.interp(range(len(expected)), seen, measured - expected[seen]))


def _flows(energy: Energy, rows: Rows) -> FloatArray:
    """For each count: its rows, and their summed chances of turning a unit on, and off."""
    b, W = energy.b.astype(np.float32), energy.W.astype(np.float32)
    factors = _odds(np.pad(np.diff(energy.potential), 1).astype(np.float32))
    flows = np.zeros((3, energy.n_units + 1))
    for part in _parts(rows):
        x = rows[part].astype(np.float32)
        add_count_flows(x, _odds(x @ W + b), factors, flows)
    return flows


def _odds(log_odds: Singles) -> Singles:
    """In place, and bounded so that a product of two fits in float32."""
    return np.exp(np.clip(log_odds, -40, 40, out=log_odds), out=log_odds)


def _parts(rows: Rows) -> Iterator[slice]:
    """Few enough rows at a time to stay in cache as floats."""
    for start in range(0, len(rows), _N_CHAINS):
        stop_if_abandoned()
        yield slice(start, start + _N_CHAINS)
