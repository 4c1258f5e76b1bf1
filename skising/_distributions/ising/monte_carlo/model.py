"""All that the engine asks of a model."""

from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from skising._values import FloatArray, Rows

Schedule = tuple[NDArray[np.intp], FloatArray, FloatArray]
"""The `units`, `reference` and `betas` of `Model.temper`."""


class Model(Protocol):
    """An unnormalised distribution p over 0/1 rows."""

    @property
    def n_units(self) -> int: ...

    @property
    def sweep_cost(self) -> float:
        """About how many operations one chain's sweep takes."""

    def log_weights(self, rows: Rows) -> FloatArray:
        """log p of each row."""

    def sweep(self, states: Rows, n_records: int, thin: int, rng: np.random.Generator) -> Rows:
        """The states after every `thin` Gibbs sweeps: (n_records, n_chains, n_units)."""

    def temper(
        self, states: Rows, schedule: Schedule, rng: np.random.Generator
    ) -> tuple[Rows, FloatArray]:
        """Sweep `units` alone, in their order, under ``p^beta exp((1 - beta) reference·x[units])``.

        There is one sweep at each beta, and `reference` has a row for each chain. Return the last
        states, and by how much ``log p - reference·x[units]`` has risen after 0, 1, ... sweeps.
        """

    def disturb(self, states: Rows, rng: np.random.Generator) -> Rows:
        """Copies of `states` that may fall into other modes. Only the search relies on them."""


@runtime_checkable
class Tiltable(Model, Protocol):
    def tilted(self, potential: FloatArray) -> Model:
        """The model with ``potential[number of active units]`` added to log p."""
