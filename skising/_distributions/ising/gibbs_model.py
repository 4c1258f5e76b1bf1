"""An Ising energy, as the Monte Carlo engine takes it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from skising._distributions.ising.monte_carlo.model import Schedule
from skising._kernels.ising.energy import Energy
from skising._kernels.ising.gibbs import Target, sweep
from skising._kernels.ising.pair_flips import flip_pairs
from skising._values import FloatArray, Rows

_STIFF, _RIGID, _SWEEPS_A_PAIR_FLIP = 3.5, 8.0, 8


@dataclass(frozen=True, eq=False)
class GibbsModel:
    """See `monte_carlo.model.Model`."""

    energy: Energy

    @property
    def n_units(self) -> int:
        return self.energy.n_units

    @property
    def sweep_cost(self) -> float:
        return self.n_units * (2 + self.n_units / 100)

    def log_weights(self, rows: Rows) -> FloatArray:
        return self.energy.log_weights(rows)

    def sweep(self, states: Rows, n_records: int, thin: int, rng: np.random.Generator) -> Rows:
        if not len(self._stiff_pairs):
            return sweep(self.target, states, n_records * thin, rng, thin).records
        parts, n_sweeps, step = [], n_records * thin, math.gcd(thin, _SWEEPS_A_PAIR_FLIP)
        for done in range(0, n_sweeps, _SWEEPS_A_PAIR_FLIP):
            length = min(n_sweeps - done, _SWEEPS_A_PAIR_FLIP)
            states, _, records = sweep(
                self.target, self._flip_pairs(states, length, rng), length, rng, step
            )
            parts.append(records[(-done - step) % thin // step :: thin // step])
        return np.concatenate(parts)

    def temper(
        self, states: Rows, schedule: Schedule, rng: np.random.Generator
    ) -> tuple[Rows, FloatArray]:
        units, reference, betas = schedule
        target = Target.on_units(self.energy, units, states, reference)
        run = sweep(target, states.take(units, axis=1), betas, rng)
        states = states.copy()
        states[:, units] = run.states
        return states, run.excess - run.excess[0]

    def tilted(self, potential: FloatArray) -> "GibbsModel":
        return GibbsModel(self.energy._replace(potential=self.energy.potential + potential))

    def disturb(self, states: Rows, rng: np.random.Generator) -> Rows:
        return align_clusters(self.energy.W, states, rng)

    def _flip_pairs(self, states: Rows, n_sweeps: int, rng: np.random.Generator) -> Rows:
        (b, _, potential), pairs = self.energy, self._stiff_pairs
        n_tries = min(len(pairs), self.n_units // 2) * (1 + n_sweeps // 4)
        states, scratch = np.array(states, np.int8, order="C"), np.empty(len(b), np.float32)
        tried = pairs[rng.integers(len(pairs), size=len(states) + n_tries)]
        thresholds = rng.standard_exponential((len(states), n_tries), np.float32)
        flip_pairs(
            np.array(b), self.target.W, np.array(potential), tried, thresholds, states, scratch
        )
        return states

    @cached_property
    def _stiff_pairs(self) -> NDArray[np.intp]:
        """As among one-hot columns, or units of which a fixed number are active.

        A few pairs that are short of rigid still mix, and are not worth breaking the sweeps for.
        """
        strengths = np.abs(self.target.W)
        rows, columns = np.divmod(np.flatnonzero(strengths > _STIFF), len(strengths))
        is_worthwhile = 2 * len(rows) > self.n_units or strengths.max() > _RIGID
        return np.column_stack([rows, columns])[(rows < columns) & is_worthwhile]

    @cached_property
    def target(self) -> Target:
        return Target.of(self.energy)

    def __getstate__(self) -> dict[str, Energy]:
        return {"energy": self.energy}


def align_clusters(couplings: FloatArray, states: Rows, rng: np.random.Generator) -> Rows:
    """Flip one unit of each state, and set the units most strongly coupled to it as it wants them.

    One state in eight gets a random density of active units instead, from none to all.
    """
    n_rows, n_units = states.shape
    hubs = np.resize(rng.permutation(n_units), n_rows)
    flipped = 1 - states[np.arange(n_rows), hubs]
    pulls = couplings[hubs] * (2 * flipped[:, None] - 1)
    # Units that agree already need no flip, so they do not set the scale.
    strongest = np.max(pulls * (1 - 2 * states), axis=1, keepdims=True)
    is_near = np.abs(pulls) > np.maximum(strongest, 0) * rng.random((n_rows, 1)) ** 2
    disturbed = np.where(is_near, pulls > 0, states).astype(np.int8)
    disturbed[np.arange(n_rows), hubs] = flipped
    densities = np.linspace(-0.1, 1.1, len(disturbed[::8]))[:, None]
    disturbed[::8] = rng.random((len(densities), n_units)) < densities
    return disturbed
