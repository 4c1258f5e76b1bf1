"""The Ising distribution, with an optional potential on the count of active units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skising._distributions.base import LogProb
from skising._distributions.ising.enumeration import MAX_ENUMERATED_UNITS, Enumeration
from skising._distributions.ising.gibbs_model import GibbsModel
from skising._distributions.ising.missing import sum_out
from skising._distributions.ising.monte_carlo.engine import Engine
from skising._distributions.ising.monte_carlo.moments import MomentEstimate
from skising._kernels.ising.energy import Energy
from skising._parameters import to_binary_params
from skising._runtime.seeds import derive_seed
from skising._values import MISSING, Estimate, FloatArray, Moments, Rows

AUTO_ENUMERATED_UNITS = 24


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
    landmarks: Rows | None = None
    """Rows of the data, from which the search for modes also starts."""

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
        return self._sums.sample(n_samples, derive_seed(seed, "rows"), n_jobs)

    def log_prob(self, rows: Rows, n_jobs: int | None = None) -> LogProb:
        log_z, stderr = self._sums.log_z(n_jobs)
        if (rows == MISSING).any():
            log_weights, row_stderr, _ = sum_out(self.energy, rows, self.seed, n_jobs)
        else:
            log_weights, row_stderr = self.energy.log_weights(rows), np.zeros(len(rows))
        self._sums.check_rows(np.maximum(rows, 0), n_jobs)
        return LogProb(log_weights - log_z, row_stderr, stderr)

    def impute(self, rows: Rows, n_jobs: int | None = None) -> FloatArray:
        """The probability that each entry is active, given the observed entries of its row."""
        return sum_out(self.energy, rows, self.seed, n_jobs, with_rates=True).rates

    def moments(self, n_jobs: int | None = None) -> Moments:
        return self.moment_estimate(n_jobs).moments

    def moment_estimate(
        self, n_jobs: int | None = None, n_rows: int | None = None
    ) -> MomentEstimate:
        """Moments with their errors. `n_rows` is how many to average, if not the default."""
        return self._sums.moments(n_jobs, n_rows)

    def log_partition(self, n_jobs: int | None = None) -> Estimate:
        """log Z over ±1 spins."""
        return self._over_spins(self._sums.log_z(n_jobs))

    def rough_log_partition(self, n_jobs: int | None = None) -> Estimate:
        """`log_partition` to a few hundredths of a nat, without warnings."""
        return self._over_spins(self._sums.rough_log_z(n_jobs))

    def rough_sample(self, n_samples: int, n_jobs: int | None = None) -> Rows:
        """Rows with the right weights of modes, but neither independent nor checked."""
        return self._sums.rough_sample(n_samples, n_jobs)

    def _over_spins(self, log_z: Estimate) -> Estimate:
        silence = self.J.sum() / 2 - self.h.sum()
        return Estimate(float(log_z.value + silence), log_z.stderr)

    @cached_property
    def _sums(self) -> Enumeration | Engine:
        if self.is_exact:
            return Enumeration(self.energy, self.seed)
        return Engine(GibbsModel(self.energy), self.seed, self.landmarks)
