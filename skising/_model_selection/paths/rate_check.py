"""Noticing when a network of separate regressions is no model of its data's rates."""

import numpy as np
from scipy.special import expit

from skising._data.patterns import Patterns
from skising._distributions.ising.distribution import IsingDistribution
from skising._warnings import warn
from skising.exceptions import ApproximationWarning

_N_ROWS = 2048
_NOTABLE_Z = 2.0
_NOTABLE_SHIFT = 0.1
"""In a unit's standard deviations. Less matters little, and sampling `_N_ROWS` could give it."""


def warn_if_rates_miss(distribution: IsingDistribution, data: Patterns, n_jobs: int | None) -> None:
    """Warn if the rates are off by more than sampling error, and by enough to matter."""
    if distribution.is_exact:
        rates = distribution.moments(n_jobs).rates
    else:
        energy, rows = distribution.energy, distribution.rough_sample(_N_ROWS, n_jobs)
        rates = expit(energy.b + rows @ energy.W).mean(axis=0)
    active, inactive = data.state_weights()
    varying = (active > 0) & (inactive > 0)
    if not varying.any():
        return
    n_seen = (active + inactive)[varying]
    rates, observed = rates[varying], active[varying] / n_seen
    squares = (rates - observed) ** 2 / (observed * (1 - observed))
    if np.mean(squares) > _NOTABLE_SHIFT**2 and np.mean(squares * n_seen) > _NOTABLE_Z**2:
        warn(
            ApproximationWarning(
                f"The sparse model misses its data's rates (prevalences): its mean is "
                f"{rates.mean():.3g} against their {observed.mean():.3g}, and a unit is off by "
                f"{np.abs(rates - observed).mean():.2g} on average. Its separate regressions "
                "choose the edges, but do not add up to the data's distribution. To sample or "
                "score, pass refit=True, which fits the likelihood on the same graph."
            )
        )
