"""Noticing when an Ising model puts its weight far from the data it was fitted to."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from skising._data.patterns import Patterns, Statistics
from skising._distributions.ising.distribution import IsingDistribution
from skising._values import FloatArray, Rows
from skising._warnings import warn
from skising.exceptions import RunawayModeWarning

_N_ROWS = 2048
_NOTABLE_MASS = 0.01
_CLEAR_MASS = 0.03
"""Rough rows come in runs, so a smaller share may be a few lucky draws, and is measured again."""


def runaway_mass(
    distribution: IsingDistribution, data: Patterns | Statistics, n_jobs: int | None = None
) -> float:
    """The model's probability of patterns well outside the range of the data."""
    return float(_Range.of(data).excludes(distribution.rough_sample(_N_ROWS, n_jobs)).mean())


def warn_if_runaway(
    distribution: IsingDistribution,
    data: Patterns | Statistics,
    remedy: str,
    n_jobs: int | None = None,
) -> None:
    """Warn if more of the model lies far from the data than a sample of their size could miss."""
    if (usual := _Range.of(data)).holds_every_pattern:
        return
    rows = distribution.rough_sample(_N_ROWS, n_jobs)
    far, statistics = usual.excludes(rows), _statistics(data)
    notable = max(_NOTABLE_MASS, min(5 * statistics.resolution, 0.5))
    if notable < far.mean() < _CLEAR_MASS:
        rows = distribution.rough_sample(8 * _N_ROWS, n_jobs)
        far = usual.excludes(rows)
    if far.mean() > notable:
        warn(
            RunawayModeWarning(
                f"The model has a runaway mode: {far.mean():.0%} of its probability lies on "
                f"patterns far from the data, with {rows[far].sum(axis=1).mean():.0f} of "
                f"{distribution.n_units} units active, against {statistics.rates.sum():.3g} on "
                f"average in the data. Its samples and scores include that mode. {remedy}"
            )
        )


def _statistics(data: Patterns | Statistics) -> Statistics:
    return data.statistics if isinstance(data, Patterns) else data


class _Range(NamedTuple):
    """Of the count of active units, and of the distance from the data's majority pattern."""

    directions: FloatArray
    low: FloatArray
    high: FloatArray

    @classmethod
    def of(cls, data: Patterns | Statistics) -> Self:
        rates = _statistics(data).rates
        directions = np.column_stack([np.ones(len(rates)), np.where(rates > 0.5, -1.0, 1.0)])
        return cls(directions, *_range_along(directions, data))

    @property
    def holds_every_pattern(self) -> bool:
        extremes = np.hstack([self.directions > 0, self.directions < 0]).T
        return not self.excludes(extremes.astype(np.int8)).any()

    def excludes(self, rows: Rows) -> NDArray[np.bool_]:
        projections = rows @ self.directions
        return np.asarray(((projections < self.low) | (projections > self.high)).any(axis=1))


def _range_along(
    directions: FloatArray, data: Patterns | Statistics
) -> tuple[FloatArray, FloatArray]:
    moments = _statistics(data).moments
    variances = np.einsum("ik,ij,jk->k", directions, moments.covariance / 4, directions)
    spread = np.sqrt(np.maximum(variances, 0))
    if isinstance(data, Statistics):
        # By Chebyshev's inequality, data with these moments put at most 1% so far out.
        centre = moments.rates @ directions
        return centre - 10 * spread - 2, centre + 10 * spread + 2
    low, high = np.full(2, np.inf), np.full(2, -np.inf)
    for rows, _ in data.chunks():
        least = most = np.matmul(rows == 1, directions, dtype=np.float32)
        if data.has_missing:
            least = least + (rows < 0) @ np.minimum(directions, 0)
            most = most + (rows < 0) @ np.maximum(directions, 0)
        low, high = np.minimum(low, least.min(axis=0)), np.maximum(high, most.max(axis=0))
    return low - spread - 2, high + spread + 2
