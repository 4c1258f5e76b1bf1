"""Gibbs sweeps over many chains, by whichever inner loop is faster for their states."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skising._kernels.ising.energy import Energy
from skising._kernels.ising.gibbs_loops import sweep_by_flips, sweep_by_lanes
from skising._kernels.lanes import Singles, zero_lanes
from skising._kernels.noise import new_streams
from skising._kernels.simd import WIDTH
from skising._runtime.parallel import stop_if_abandoned
from skising._values import FloatArray, Rows

NEVER_ON = -1e30
"""The field of a spare lane."""
_CYCLES_PER_CALL = 5e8
"""Python regains control this often, so that Ctrl-C works."""


class Target(NamedTuple):
    """An energy laid out for the inner loops, with independent units as its limit at beta = 0."""

    b: Singles
    W: Singles
    steps: Singles | None
    """The potential's gain from the k-th active unit, with a 0 at each end; None if flat."""
    reference: Singles
    held: NDArray[np.int64]
    """How many units are active outside the sweep. It, `b` and `reference` have a row a chain, or
    one for all."""
    n_units: int

    @classmethod
    def of(cls, energy: Energy, reference: FloatArray | None = None) -> "Target":
        n = energy.n_units
        if energy.W.shape != (n, n) or energy.potential.shape != (n + 1,):
            raise ValueError("The arrays of an energy must agree in their number of units.")
        fields = np.zeros((1, n)) if reference is None else reference[None]
        return cls._padded(energy.b[None], energy.W, energy.potential, fields, np.zeros(1))

    @classmethod
    def on_units(
        cls, energy: Energy, units: NDArray[np.intp], states: Rows, reference: FloatArray
    ) -> "Target":
        """For `units` alone, while each chain holds the others as they are in `states`."""
        others = np.setdiff1d(np.arange(energy.n_units), units)
        held = states[:, others]
        b = energy.b[units] + held @ energy.W[np.ix_(others, units)]
        W = energy.W[np.ix_(units, units)]
        return cls._padded(b, W, energy.potential, reference, held.sum(axis=1))

    @classmethod
    def _padded(
        cls,
        b: FloatArray,
        W: FloatArray,
        potential: FloatArray,
        reference: FloatArray,
        held: FloatArray,
    ) -> "Target":
        n = len(W)
        padded_b, padded_reference = (zero_lanes(len(b), n, np.float32) for _ in range(2))
        padded_W = zero_lanes(padded_b.shape[1], n, np.float32)
        padded_reference[:, :n], padded_reference[:, n:] = reference, NEVER_ON
        padded_b[:, :n], padded_W[:n, :n] = b - padded_reference[:, :n], W
        steps = np.zeros(len(potential) + 1, np.float32)
        steps[1:-1] = np.diff(potential)
        gains = steps if steps.any() else None
        return cls(padded_b, padded_W, gains, padded_reference, held.astype(np.int64), n)


class Sweeps(NamedTuple):
    states: Rows
    excess: FloatArray
    """Shape (n_sweeps + 1, n_chains): the log weight less ``reference·x + potential[0]``, before
    the first sweep and after each."""
    records: Rows
    """Shape (n_sweeps // thin, n_chains, n_units)."""


def sweep(
    target: Target, states: Rows, betas: int | FloatArray, rng: np.random.Generator, thin: int = 0
) -> Sweeps:
    """Sweep copies of `states` once at each of `betas`, or that many times at beta = 1.

    With `thin`, the states after every `thin` sweeps are recorded.
    """
    n_chains, n_units = states.shape
    if n_units != target.n_units or states.view(np.uint8).max() > 1:
        raise ValueError(f"Chains must hold 0/1 states of {target.n_units} units.")
    schedule = np.ones(betas, np.float32) if isinstance(betas, int) else betas.astype(np.float32)
    states = np.array(states, np.int8, order="C")
    excess = np.empty((len(schedule) + 1, n_chains))
    records = np.empty((len(schedule) // thin if thin else 0, n_chains, n_units), np.int8)
    lane_cycles = (2.5 + n_units / 22) * max(1, WIDTH / n_chains)
    period = max(thin, 1)
    per_call = period * max(1, int(_CYCLES_PER_CALL / (lane_cycles * states.size * period)))
    for start in range(0, len(schedule), per_call):
        stop_if_abandoned()
        loop = sweep_by_flips if _flip_cycles(states) < lane_cycles else sweep_by_lanes
        loop(
            *target[:5],
            schedule[start : start + per_call],
            new_streams(rng),
            thin,
            states,
            excess[start:],
            records[start // period :],
        )
    return Sweeps(states, excess, records)


def _flip_cycles(states: Rows) -> float:
    """Rough processor cycles an update, for chains that are about as varied as these."""
    some = states[:64]
    rates = np.add.reduce(some, axis=0, dtype=np.int8) / len(some)
    flips_per_sweep = 2 * float(rates @ (1 - rates))
    return 1.5 + (40 + flips_per_sweep * (45 + len(rates) / 8)) / len(rates)
