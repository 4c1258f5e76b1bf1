"""The penalised maximum-likelihood problem that the exact and Monte Carlo fits both solve.

It is posed over 0/1 units, with log weight ``b·x + ½ x·W·x + potential[sum(x)]``.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skising._data.patterns import Statistics
from skising._kernels.ising.energy import Energy
from skising._values import FloatArray


@dataclass(frozen=True, eq=False)
class Penalty:
    """``Σ_{i<j} [l1 |W_ij| + ½ l2 W_ij²]``, with ``W_ij = 0`` wherever `allowed` is False."""

    l1: float = 0.0
    l2: float = 0.0
    allowed: NDArray[np.bool_] | None = None

    @classmethod
    def on_spin_couplings(
        cls, alpha: float, l1_ratio: float, allowed: NDArray[np.bool_] | None = None
    ) -> "Penalty":
        """Convert the estimators' penalty, which is on ``J = W / 4``."""
        return cls(alpha * l1_ratio / 4, alpha * (1 - l1_ratio) / 16, allowed)


@dataclass(frozen=True, eq=False)
class LikelihoodProblem:
    """Minimise the mean negative log-likelihood plus the penalties."""

    statistics: Statistics
    """The moments to match. No unit is constant: pseudo-counts are already in."""
    penalty: Penalty
    count_frequencies: FloatArray | None = None
    """The share of rows with 0..N active units. With it, a count potential is fitted too."""
    potential_penalty: FloatArray = field(default_factory=lambda: np.empty((0, 0)))
    """With counts, a positive definite R of shape (N + 1, N + 1): ``½ potential·R·potential``."""


class LikelihoodFit(NamedTuple):
    energy: Energy
    converged: bool
    n_iter: int
    history: FloatArray
    """Rows of (iteration, value of the stopping criterion)."""
    has_stalled: bool = False
    """Whether a Monte Carlo fit gave up because more work no longer helped."""
