"""Gibbs chains that keep their states while a fit moves the parameters."""

import numpy as np

from skising._distributions.ising.monte_carlo.annealing import Particles
from skising._kernels.ising.energy import Energy
from skising._kernels.ising.gibbs import Target, sweep
from skising._values import FloatArray, Rows

_LEAST_EFFICIENCY = 0.7


class Chains:
    def __init__(self, states: Rows, rng: np.random.Generator) -> None:
        self.states, self._rng = states, rng

    def advance(self, energy: Energy, n_sweeps: int) -> Rows:
        """Sweep under the latest parameters, and return the states after each sweep."""
        run = sweep(Target.of(energy), self.states, n_sweeps, self._rng, thin=1)
        self.states = run.states
        return run.records.reshape(-1, energy.n_units)


class WeightedChains(Chains):
    """Chains that cannot cross between modes follow the modes' changing weights by reweighting.

    Each is weighted by how the steps have changed its state's probability (Jarzynski 1997).
    """

    def __init__(self, states: Rows, rng: np.random.Generator) -> None:
        super().__init__(states, rng)
        self._log_weights = np.zeros(len(states))
        self._last_excess: FloatArray | None = None

    def advance(self, energy: Energy, n_sweeps: int) -> Rows:
        run = sweep(Target.of(energy), self.states, n_sweeps, self._rng, thin=1)
        if self._last_excess is not None:
            self._log_weights += run.excess[0] - self._last_excess
        self.states, self._last_excess = run.states, run.excess[-1]
        particles = Particles(run.states, self._log_weights)
        chosen = particles.choose(len(run.states), self._rng)
        if particles.effective_size < _LEAST_EFFICIENCY * len(chosen):
            self.states, self._last_excess = run.states[chosen], run.excess[-1, chosen]
            self._log_weights = np.zeros(len(chosen))
        return run.records.take(chosen, axis=1).reshape(-1, energy.n_units)
