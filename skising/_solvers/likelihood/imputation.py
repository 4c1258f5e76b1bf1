"""Multiple imputation, for the methods that need complete rows.

Several copies of each row are filled in by stochastic expectation-maximisation: a dense
pseudolikelihood fit alternates with Gibbs sweeps over the missing entries. Dropping incomplete rows
would leave few, and filling in means would link a unit's neighbours to one another.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from skising._data.patterns import Patterns
from skising._runtime.parallel import stop_if_abandoned
from skising._runtime.seeds import generator
from skising._solvers.likelihood.objective import Penalty
from skising._solvers.likelihood.pseudolikelihood import fit_pseudolikelihood
from skising._values import MISSING, FloatArray, Rows

_COPIES = 10
_ENTRIES = 1 << 23
"""Large data get fewer copies."""
_SWEEPS = 2
_ROUNDS = (3, 30)


class Completion(NamedTuple):
    patterns: Patterns
    n_samples: FloatArray
    """For each unit, how many rows show it together with another unit, on average over those."""


def complete(patterns: Patterns, seen: FloatArray, seed: int, n_jobs: int | None) -> Completion:
    """Fill in the rows. Their total weight becomes that behind an average pair."""
    n_samples = seen.sum(axis=1) / np.maximum(np.count_nonzero(seen, axis=1), 1)
    total = float(seen[seen > 0].mean()) if seen.any() else patterns.total_weight
    rows, weights = _copies(patterns)
    weights *= total / weights.sum()
    gaps = [np.flatnonzero(column == MISSING) for column in rows.T]
    active, inactive = patterns.state_weights()
    rates, rng = active / np.maximum(active + inactive, 1e-300), generator(seed, "imputation")
    for unit, gap in enumerate(gaps):
        rows[gap, unit] = rng.random(len(gap)) < rates[unit]
    # Each round leaves about the share of a coupling's error that its missing rows carry.
    lost = np.clip(1 - seen[seen > 0].min(initial=total) / patterns.total_weight, 0.01, 0.99)
    n_rounds = int(np.clip(np.ceil(np.log(0.01) / np.log(lost)), *_ROUNDS))
    penalty, theta = Penalty(0, 1 / total, seen > 0), None
    varying = np.flatnonzero((active > 0) & (inactive > 0))
    for _ in range(n_rounds):
        filled = Patterns.from_rows(rows, weights)
        theta = fit_pseudolikelihood(
            filled, penalty, joint=True, tol=1e-4, start=theta, n_jobs=n_jobs
        ).point
        for unit in np.tile(varying, _SWEEPS):
            stop_if_abandoned()
            gap = gaps[unit]
            log_odds = rows[gap] @ theta[:-1, unit] + theta[-1, unit]
            rows[gap, unit] = rng.random(len(gap)) < expit(log_odds)
    return Completion(Patterns.from_rows(rows, weights), n_samples)


def _copies(patterns: Patterns) -> tuple[Rows, FloatArray]:
    """Repeat each incomplete row in proportion to its weight, which the copies share."""
    rows, weights = patterns.rows(), patterns.weights
    has_gap = (rows == MISSING).any(axis=1)
    affordable = _ENTRIES / (weights[has_gap].sum() * patterns.n_units)
    counts = np.where(has_gap, np.ceil(min(_COPIES, affordable) * weights), 1).astype(np.intp)
    return np.repeat(rows, counts, axis=0), np.repeat(weights / counts, counts)
