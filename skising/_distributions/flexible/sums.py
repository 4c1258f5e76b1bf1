"""Log Z, samples and weighted states of an energy: from a list of all states, or by the engine."""

from abc import abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.special import logsumexp

from skising._data.patterns import row_slices
from skising._distributions.base import Distribution
from skising._distributions.flexible.mixture import mixed_coactivation
from skising._distributions.ising.monte_carlo.engine import Engine
from skising._distributions.ising.monte_carlo.model import Model, Schedule
from skising._distributions.ising.states import states_of
from skising._runtime.seeds import derive_seed, generator
from skising._values import Estimate, FloatArray, Moments, Rows, spin_moments

MAX_LISTED_UNITS = 20


class Listable(Model):
    """A `Model` whose states can be listed, and that sweeps and tempers by one kernel."""

    @abstractmethod
    def all_log_weights(self) -> FloatArray:
        """Of every state, in the order of `states_of`."""

    @abstractmethod
    def _run(
        self, states: Rows, schedule: Schedule, n_records: int, rng: np.random.Generator
    ) -> tuple[Rows, FloatArray]:
        """`temper`, with evenly spaced records of the states."""

    def sweep(self, states: Rows, n_records: int, thin: int, rng: np.random.Generator) -> Rows:
        schedule = np.arange(self.n_units), np.zeros(states.shape), np.ones(n_records * thin)
        return self._run(checked(states, self.n_units), schedule, n_records, rng)[0]

    def temper(
        self, states: Rows, schedule: Schedule, rng: np.random.Generator
    ) -> tuple[Rows, FloatArray]:
        records, gains = self._run(checked(states, self.n_units), schedule, 1, rng)
        return records[0], gains


def checked(rows: Rows, n_units: int) -> Rows:
    if rows.shape[1] != n_units:
        raise ValueError(f"The rows have {rows.shape[1]} units, and the model {n_units}.")
    return np.require(rows, np.int8, ["C", "W"])


class Listing:
    """Exact sums, with the methods of the Monte Carlo engine."""

    def __init__(self, model: Listable, seed: int) -> None:
        self.model, self.seed = model, seed
        log_weights = model.all_log_weights()
        self._log_z = float(logsumexp(log_weights))
        self.probabilities = np.exp(log_weights - self._log_z)

    def log_z(self, n_jobs: int | None = None) -> Estimate:
        return Estimate(self._log_z, 0.0)

    rough_log_z = log_z

    def check_rows(self, rows: Rows, n_jobs: int | None = None) -> None:
        """A list misses no mode."""

    def sample(self, n_samples: int, seed: int, n_jobs: int | None = None) -> Rows:
        drawn = generator(seed).random(n_samples) * self._edges[-1]
        return states_of(np.searchsorted(self._edges[:-1], drawn, "right"), self.model.n_units)

    def rough_sample(self, n_samples: int, n_jobs: int | None = None) -> Rows:
        return self.sample(n_samples, self.seed)

    @cached_property
    def _edges(self) -> FloatArray:
        return np.cumsum(self.probabilities)


class SummedDistribution(Distribution):
    """A distribution whose sums run over the states of a `Listable`, which may not be its units."""

    most_draws: ClassVar[int]

    @property
    @abstractmethod
    def sums(self) -> Listing | Engine: ...

    def log_partition(self, n_jobs: int | None = None) -> Estimate:
        return self.sums.log_z(n_jobs)

    @property
    def n_moment_draws(self) -> float:
        return np.inf if isinstance(self.sums, Listing) else self.most_draws

    def moments(self, n_jobs: int | None = None) -> Moments:
        width, total = max(self.n_units, self.sums.model.n_units), np.zeros((self.n_units,) * 2)
        for states, weights in weighted_states(self.sums, self.most_draws, width, n_jobs):
            total += mixed_coactivation(self._rates_given(states), weights)
        return spin_moments(np.minimum(total, 1))

    def _rates_given(self, states: Rows) -> FloatArray:
        return states.astype(np.float64)


def sums_of(model: Listable, method: str, seed: int, landmarks: Rows | None) -> Listing | Engine:
    if method == "mcmc" or model.n_units > MAX_LISTED_UNITS:
        return Engine(model, seed, landmarks)
    return Listing(model, seed)


def weighted_states(
    sums: Listing | Engine, n_draws: int, width: int, n_jobs: int | None
) -> Iterator[tuple[Rows, FloatArray]]:
    """Yield states with weights that sum to 1, in chunks with room for `width` floats each."""
    if isinstance(sums, Listing):
        codes = np.flatnonzero(sums.probabilities > 1e-20)
        for part in row_slices(len(codes), width):
            yield states_of(codes[part], sums.model.n_units), sums.probabilities[codes[part]]
    else:
        rows = sums.sample(n_draws, derive_seed(sums.seed, "states"), n_jobs)
        for part in row_slices(n_draws, width):
            yield rows[part], np.full(len(rows[part]), 1 / n_draws)
