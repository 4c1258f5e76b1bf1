"""Refusals of rows that cannot be what a model of the past needs."""

import numpy as np
from numpy.typing import ArrayLike

from skising._values import Data, Indices

_IN_ORDER = "The rows must be in time order, and folds must keep whole trials or long stretches"


def refuse_target(y: Data) -> None:
    """A table in place of `y` is the calling convention of the regressions."""
    if np.ndim(y) == 2 and np.shape(y)[1] > 1:
        raise ValueError(
            "KineticModel takes the patterns as X, and no y. Give covariates by name, as in "
            "fit(patterns, covariates=covariates)."
        )


def check_trials(groups: ArrayLike | None, positions: Indices, n_lags: int) -> None:
    """Refuse shuffled rows, and lags that no row has behind it."""
    n_runs, longest = np.count_nonzero(positions == 0), int(positions.max()) + 1
    if groups is not None and n_runs > max(0.4 * len(positions), 10):
        import pandas as pd

        if n_runs > 2 * len(pd.unique(np.asarray(groups))):
            raise ValueError(
                f"groups changes label at {n_runs:,} of {len(positions):,} rows, and its labels "
                f"keep returning, so the rows seem shuffled. {_IN_ORDER}."
            )
    if longest <= n_lags:
        found = (
            f"X has only n_samples={longest:,} rows"
            if groups is None
            else f"the longest trial has only {longest:,}"
        )
        raise ValueError(
            f"{n_lags:,} lags need a trial of more rows than that, but {found}. Use fewer lags, "
            f"or shorter bins. {_IN_ORDER}."
        )
