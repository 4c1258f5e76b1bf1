"""What every distribution offers."""

from typing import NamedTuple, Protocol

import numpy as np

from skising._values import Estimate, FloatArray, Moments, Rows


class LogProb(NamedTuple):
    """Normalised log-probabilities of rows in nats, with their numerical errors."""

    values: FloatArray
    row_stderr: FloatArray
    """Errors that are independent from one distinct row to the next."""
    shared_stderr: float = 0.0
    """An error common to all rows, such as that of log Z."""

    def mean(self, weights: FloatArray) -> Estimate:
        """The weighted mean over distinct rows."""
        shares = weights / weights.sum()
        variance = np.sum((shares * self.row_stderr) ** 2) + self.shared_stderr**2
        return Estimate(float(shares @ self.values), float(np.sqrt(variance)))


class Distribution(Protocol):
    """A frozen dataclass of arrays, plus an integer seed where results are Monte Carlo.

    Every result is a function of those fields and of the arguments, `n_jobs` excepted.
    """

    @property
    def n_units(self) -> int: ...

    def sample(self, n_samples: int, seed: int, n_jobs: int | None = None) -> Rows:
        """Draw effectively independent 0/1 rows, or warn."""

    def log_prob(self, rows: Rows, n_jobs: int | None = None) -> LogProb:
        """Score each row by itself. MISSING entries are summed out, where that is supported."""

    def moments(self, n_jobs: int | None = None) -> Moments:
        """The moments of what `sample` draws."""
