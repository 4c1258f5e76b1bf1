"""The Ising distribution, with an optional potential on the count of active units."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from skising._distributions.base import LogProb
from skising._distributions.ising.enumeration import (
    MAX_ENUMERATED_UNITS,
    Enumeration,
    enumerate_states,
    sample_exactly,
)
from skising._distributions.ising.missing import completed_log_weights, conditional_rates
from skising._distributions.ising.monte_carlo.annealing import Annealer, Particles, tune_annealer
from skising._distributions.ising.monte_carlo.chains import MomentEstimate, Sampler
from skising._distributions.ising.monte_carlo.partition import estimate_log_z
from skising._kernels.ising.energy import Energy
from skising._parameters import to_binary_params
from skising._runtime.seeds import derive_seed, generator
from skising._values import MISSING, Estimate, FloatArray, Moments, Rows, spin_moments
from skising._warnings import warn
from skising.exceptions import MonteCarloWarning

Value = TypeVar("Value")

AUTO_ENUMERATED_UNITS = 24
_POPULATION = 1024
_LEAST_EFFICIENCY = 0.05


@dataclass(frozen=True, eq=False)
class IsingDistribution:
    """``P(s) ∝ exp(h·s + ½ s·J·s + count_potential[number of active units])``."""

    h: FloatArray
    J: FloatArray
    """Symmetric, with a zero diagonal."""
    count_potential: FloatArray | None = None
    seed: int = 0
    method: str = "auto"
    """"exact" enumerates, "mcmc" simulates, and "auto" chooses by the number of units."""

    def __post_init__(self) -> None:
        if self.method == "exact" and self.n_units > MAX_ENUMERATED_UNITS:
            raise ValueError(
                f"Enumeration is limited to {MAX_ENUMERATED_UNITS} units, and this model has "
                f"{self.n_units}. Use method='mcmc' or 'auto'."
            )

    @property
    def n_units(self) -> int:
        return len(self.h)

    @property
    def is_exact(self) -> bool:
        is_small = self.n_units <= AUTO_ENUMERATED_UNITS
        return self.method == "exact" or (self.method != "mcmc" and is_small)

    @cached_property
    def energy(self) -> Energy:
        no_potential = self.count_potential is None
        potential = np.zeros(self.n_units + 1) if no_potential else self.count_potential
        return Energy(*to_binary_params(self.h, self.J), np.asarray(potential))

    def sample(self, n_samples: int, seed: int, n_jobs: int | None = None) -> Rows:
        if self.is_exact:
            return sample_exactly(
                self.energy, self._enumeration, n_samples, generator(seed, "rows")
            )
        sampler = self._sampler(n_jobs)
        rows, worth = sampler.sample(n_samples, derive_seed(seed, "rows"), n_jobs)
        if worth < 0.8 * n_samples:
            _warn_of_rugged_landscape(
                f"The {n_samples:,} rows are worth only about {worth:,.0f} independent ones"
            )
        elif not sampler.is_reliable:
            _warn_of_rugged_landscape("The rows may miss some modes")
        return rows

    def log_prob(self, rows: Rows, n_jobs: int | None = None) -> LogProb:
        log_z, stderr = self._log_z(n_jobs)
        if (rows == MISSING).any():
            log_weights, row_stderr = completed_log_weights(self.energy, rows, self.seed, n_jobs)
        else:
            log_weights, row_stderr = self.energy.log_weights(rows), np.zeros(len(rows))
        return LogProb(log_weights - log_z, row_stderr, stderr)

    def impute(self, rows: Rows, n_jobs: int | None = None) -> FloatArray:
        """The probability that each entry is active, given the observed entries of its row."""
        return conditional_rates(self.energy, rows, self.seed, n_jobs)

    def moments(self, n_jobs: int | None = None) -> Moments:
        return self.moment_estimate(n_jobs).moments

    def moment_estimate(
        self, n_jobs: int | None = None, n_sweeps: int | None = None
    ) -> MomentEstimate:
        """Moments with their errors. `n_sweeps` is the total over all chains."""
        if self.is_exact:
            moments = spin_moments(self._enumeration.coactivation)
            zero = Moments(*(np.zeros_like(part) for part in moments))
            counts = self._enumeration.count_probabilities
            return MomentEstimate(moments, zero, counts, 1.0, np.inf, moments.mean[None])
        sampler, seed = self._sampler(n_jobs), derive_seed(self.seed, "moments")
        is_degenerate = sampler.population.effective_size < _LEAST_EFFICIENCY * _POPULATION
        if (is_degenerate and not sampler.mixes) or not sampler.is_reliable:
            _warn_of_rugged_landscape("The moments may be off by more than their standard errors")
        return self._once(
            f"moments {n_sweeps}", lambda: sampler.estimate_moments(seed, n_jobs, n_sweeps)
        )

    def log_partition(self, n_jobs: int | None = None) -> Estimate:
        """log Z over ±1 spins."""
        return self._over_spins(self._log_z(n_jobs))

    def rough_log_partition(self, n_jobs: int | None = None) -> Estimate:
        """`log_partition` to a few hundredths of a nat, without warnings."""
        if self.is_exact:
            return self.log_partition()
        return self._over_spins(self._population(n_jobs).log_z)

    def rough_sample(self, n_samples: int, n_jobs: int | None = None) -> Rows:
        """Rows with the right mode weights, but worth only several hundred independent ones."""
        if self.is_exact:
            return self.sample(n_samples, self.seed)
        return self._population(n_jobs).resample(n_samples, generator(self.seed, "rough"))

    def _over_spins(self, log_z: Estimate) -> Estimate:
        silence = self.J.sum() / 2 - self.h.sum()
        return Estimate(float(log_z.value + silence), log_z.stderr)

    def _log_z(self, n_jobs: int | None) -> Estimate:
        """log Z of `energy`."""
        if self.is_exact:
            return Estimate(self._enumeration.log_z, 0.0)
        sampler, seed = self._sampler(n_jobs), derive_seed(self.seed, "log_z")
        log_z, efficiency = self._once("log_z", lambda: estimate_log_z(sampler, seed, n_jobs))
        if efficiency < _LEAST_EFFICIENCY or not sampler.is_reliable:
            _warn_of_rugged_landscape(
                f"log Z may be too low, and scores too high, by more than the stated "
                f"{log_z.stderr:.2g} nat"
            )
        return log_z

    @cached_property
    def _enumeration(self) -> Enumeration:
        return enumerate_states(self.energy)

    def _annealer(self, n_jobs: int | None) -> Annealer:
        seed = derive_seed(self.seed, "annealer")
        return self._once("annealer", lambda: tune_annealer(self.energy, seed, n_jobs))

    def _population(self, n_jobs: int | None) -> Particles:
        annealer, seed = self._annealer(n_jobs), derive_seed(self.seed, "population")
        return self._once("population", lambda: annealer.draw(_POPULATION, seed, n_jobs))

    def _sampler(self, n_jobs: int | None) -> Sampler:
        annealer, population = self._annealer(n_jobs), self._population(n_jobs)
        return self._once("sampler", lambda: Sampler.tune(annealer, population, self.seed))

    def _once(self, name: str, compute: Callable[[], Value]) -> Value:
        """Like `cached_property`, for results that take `n_jobs` but do not depend on it."""
        results: dict[str, Any] = vars(self).setdefault("_results", {})
        if name not in results:
            results[name] = compute()
        value: Value = results[name]
        return value


def _warn_of_rugged_landscape(finding: str) -> None:
    warn(
        MonteCarloWarning(
            f"{finding}. The couplings are strong enough to split the model into many modes, which "
            "annealing weighs poorly. Compare a few values of random_state, or weaken the "
            "couplings; with few units, IsingModel(method='exact') is exact."
        )
    )
