"""Testing parameters on fresh rows, drawn after a search for modes."""

from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Self

import numpy as np

from skising._distributions.ising.monte_carlo.learning import learn
from skising._distributions.ising.monte_carlo.sampler import GibbsSampler, JumpSampler
from skising._distributions.ising.monte_carlo.search import Search, gibbs_sampler, search
from skising._distributions.ising.monte_carlo.umbrella import (
    UmbrellaSampler,
    needs_an_umbrella,
    umbrella_sampler,
)
from skising._runtime.parallel import parallel_map
from skising._runtime.seeds import derive_seed, generator
from skising._solvers.likelihood.monte_carlo.family import Family, Metric
from skising._values import FloatArray, Rows

Chains = GibbsSampler | JumpSampler | UmbrellaSampler

_N_GROUPS = 12
_BATCH_ENTRIES = 2**24


@dataclass(frozen=True, eq=False)
class Point:
    """Parameters, with a sampler of their model."""

    family: Family
    theta: FloatArray
    target: FloatArray
    sampler: Chains
    search: Search
    misses_a_mode: bool

    @classmethod
    def at(
        cls,
        family: Family,
        theta: FloatArray,
        seed: int,
        n_jobs: int | None,
        states: Rows | None = None,
        earlier: "Point | None" = None,
        is_far: bool = False,
    ) -> Self:
        """`states` are near the model's equilibrium, and `earlier` is a model like it.

        A fit that `is_far` from the data does not wait for plain chains to come upon a burst.
        """
        model, target = family.model(theta), family.target(theta)
        no_rows = np.empty((0, model.n_units), np.int8)
        rng, before = generator(seed), earlier.sampler if earlier else None
        found = search(model, no_rows, rng, states, earlier.search if earlier else None)
        plain = cache(partial(gibbs_sampler, model, found, rng))
        if isinstance(before, UmbrellaSampler) or (
            not isinstance(before, JumpSampler)
            and needs_an_umbrella(found)
            and (is_far or not plain())
        ):
            typical = before.states if before else None
            umbrella = umbrella_sampler(
                model, found, derive_seed(seed, "umbrella"), n_jobs, typical
            )
            # A stage may overshoot their weight, but bursts that stay common are left to jumps.
            if umbrella and (umbrella.has_rare_bursts or not (earlier and earlier.misses_a_mode)):
                return cls(family, theta, target, umbrella, found, not umbrella.has_rare_bursts)
        if gibbs := plain():
            gibbs = gibbs if states is None else replace(gibbs, states=states)
            return cls(family, theta, target, gibbs, found, False)
        known = before.proposal if isinstance(before, JumpSampler) else None
        learned = learn(model, no_rows, found, seed, n_jobs, known, family.norms)
        return cls(family, theta, target, learned.sampler, learned.search, learned.misses_a_mode)

    @property
    def mixes(self) -> bool:
        return isinstance(self.sampler, GibbsSampler)

    @property
    def has_bursts(self) -> bool:
        return isinstance(self.sampler, UmbrellaSampler)

    def test(self, n_rows: float, seed: int, n_jobs: int | None) -> "Test":
        tasks = [
            (self.family, self.sampler, n_rows / _N_GROUPS, derive_seed(seed, k))
            for k in range(_N_GROUPS)
        ]
        return Test(self, n_rows, np.array(parallel_map(_mean_features, tasks, n_jobs)))

    def gradient(self, mean: FloatArray) -> FloatArray:
        """The shortest subgradient of the penalised likelihood, given the model's mean features."""
        smooth, l1 = self.target - mean - self.family.ridge(self.theta), self.family.l1
        if l1 is None:
            return smooth
        return smooth - np.where(
            self.theta == 0, np.clip(smooth, -l1, l1), l1 * np.sign(self.theta)
        )


@dataclass(frozen=True, eq=False)
class Test:
    point: Point
    n_rows: float
    means: FloatArray
    """The mean features of independent groups of rows, whose scatter measures their noise."""

    def extended(self, n_rows: float, seed: int, n_jobs: int | None) -> "Test":
        more, total = self.point.test(n_rows, seed, n_jobs), self.n_rows + n_rows
        return Test(self.point, total, (self.n_rows * self.means + n_rows * more.means) / total)

    @cached_property
    def mean(self) -> FloatArray:
        return np.asarray(self.means.mean(axis=0))

    @cached_property
    def metric(self) -> Metric:
        return self.point.family.metric(self.mean, self.point.mixes)

    @property
    def noise(self) -> FloatArray:
        """The mean square of z that Monte Carlo noise accounts for, in each of its blocks."""
        return np.asarray(np.trace(self._products[0], axis1=1, axis2=2)) / (
            _N_GROUPS * (_N_GROUPS - 1)
        )

    @property
    def signal(self) -> FloatArray:
        """The rest of it."""
        return self._products[2] - self.noise

    @property
    def stderr(self) -> FloatArray:
        """Of `signal`. It is small beside `noise` if the noise is spread over many directions."""
        gram, along, _ = self._products
        k, trace = _N_GROUPS - 1, np.trace(gram, axis1=1, axis2=2)
        spread = (np.sum(gram**2, axis=(1, 2)) - trace**2 / k) / ((k + 2) * (k - 1) * _N_GROUPS**2)
        linear = 4 * np.sum(along**2, axis=1) / (k * _N_GROUPS)
        return np.asarray(np.sqrt(np.maximum(linear - 2 * spread, 2 * np.abs(spread))))

    @cached_property
    def _products(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """In z: of the groups' deviations with each other and with the gradient, and its square."""
        gradient = self.point.gradient(self.mean)
        vectors = [*((mean - self.mean) * (gradient != 0) for mean in self.means), gradient]
        blocks = map(np.array, zip(*map(self.metric.z, vectors), strict=True))
        gram = np.array([block @ block.T / max(block.shape[1], 1) for block in blocks])
        return gram[:, :-1, :-1], gram[:, -1, :-1], gram[:, -1, -1]

    def slope(self, direction: FloatArray) -> float:
        """Of the penalised likelihood along `direction`."""
        return float(self.point.gradient(self.mean) @ direction)

    def least_slope(self, direction: FloatArray) -> float:
        """`slope`, less two standard errors."""
        stderr = np.std(self.means @ direction, ddof=1) / np.sqrt(_N_GROUPS)
        return float(self.slope(direction) - 2 * stderr)

    def mean_squares(self, gradient: FloatArray) -> FloatArray:
        return np.array([z @ z / max(len(z), 1) for z in self.metric.z(gradient)])


def _mean_features(family: Family, sampler: Chains, n_rows: float, seed: int) -> FloatArray:
    n_batches = 1 + int(n_rows * sampler.model.n_units / _BATCH_ENTRIES)
    batches = (
        sampler.batch(int(n_rows / n_batches), derive_seed(seed, k)) for k in range(n_batches)
    )
    return (
        np.asarray(sum(family.mean(sampler.model, b.rows, np.exp(b.log_weights)) for b in batches))
        / n_batches
    )
