"""The distribution of maximum entropy, given the means of threshold features."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skising._distributions.base import LogProb
from skising._distributions.flexible.sums import (
    Listing,
    SummedDistribution,
    sums_of,
)
from skising._distributions.flexible.thresholds import Features, ThresholdEnergy
from skising._distributions.ising.monte_carlo.engine import Engine
from skising._values import FloatArray, Rows


@dataclass(frozen=True, eq=False)
class MaxEnt(SummedDistribution):
    features: Features
    coefficients: FloatArray
    seed: int
    method: str
    landmarks: Rows | None
    """Rows of the data, from which the search for modes also starts."""

    most_draws = 2**17

    @property
    def n_units(self) -> int:
        return self.features.n_units

    @cached_property
    def sums(self) -> Listing | Engine:
        energy = ThresholdEnergy(self.features, self.coefficients)
        return sums_of(energy, self.method, self.seed, self.landmarks)

    def sample(self, n_samples: int, seed: int, n_jobs: int | None = None) -> Rows:
        return self.sums.sample(n_samples, seed, n_jobs)

    def log_prob(self, rows: Rows, n_jobs: int | None = None) -> LogProb:
        log_z, stderr = self.sums.log_z(n_jobs)
        self.sums.check_rows(rows, n_jobs)
        return LogProb(self.sums.model.log_weights(rows) - log_z, np.zeros(len(rows)), stderr)
