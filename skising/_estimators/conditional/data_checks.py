"""Refusals and warnings about patterns that come with covariates."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from skising._solvers.conditional.glm import GlmFit
from skising._warnings import abridged, warn
from skising.exceptions import ConvergenceWarning, DataWarning

MAX_WEIGHTS = 50_000_000
_WIDEST_SCALES = 1e3


def check_lengths(n_covariate_rows: int, n_rows: int, names: tuple[str, str]) -> None:
    if n_covariate_rows != n_rows:
        raise ValueError(
            f"Found inconsistent numbers of samples: {names[0]} has {n_covariate_rows:,} rows, and "
            f"{names[1]} has {n_rows:,}. Each pattern needs one row of covariates; repeat those "
            "of a trial for each of its bins."
        )


def refuse_too_many_weights(n_covariates: int, n_units: int) -> None:
    if n_covariates * n_units > MAX_WEIGHTS:
        raise ValueError(
            f"{n_covariates:,} covariates for {n_units:,} units make more than the limit of "
            f"{MAX_WEIGHTS:,} weights. Use fewer levels, or a basis of a few functions."
        )


def refuse_swapped(covariates: sparse.csr_array, y: sparse.csr_array) -> None:
    """Stop if the covariates look like patterns, and the patterns like covariates."""
    if covariates.shape[1] < 2 or not _is_binary(covariates) or _is_one_hot(covariates):
        return
    if _is_one_hot(y):
        looks = "one-hot rows" if y.shape[1] > 2 else None
    else:
        is_counts = y.shape[1] > 1 and ((y.data > 0) & (y.data < 50) & (y.data % 1 == 0)).all()
        values = np.unique(y.data[np.isfinite(y.data)])
        looks = None if is_counts or len(values) <= 2 else "many values"
    if looks:
        raise ValueError(
            f"X is binary and y holds {looks}, so they seem to be swapped: the covariates come "
            "first, as in fit(covariates, patterns). If they are right, pass binarize=0, or "
            "another threshold."
        )


def _is_binary(matrix: sparse.csr_array) -> bool:
    return bool((np.abs(matrix.data) == 1).all())


def _is_one_hot(matrix: sparse.csr_array) -> bool:
    return bool((np.diff(matrix.indptr) == 1).all() and (matrix.data == 1).all())


def warn_about_fit(
    fit: GlmFit, covariate_names: Sequence[object], unit_names: Sequence[object]
) -> None:
    """Name what makes a fit of the fields unsound."""
    design = fit.design
    if fit.unbounded.any():
        units = abridged([unit_names[i] for i in np.flatnonzero(fit.unbounded).tolist()])
        warn(
            ConvergenceWarning(
                f"The covariates perfectly separate the active rows of the units [{units}] from "
                "some others, so without a penalty their weights grow without bound. Use "
                "covariate_alpha='auto', or a positive number."
            )
        )
    elif not fit.converged:
        warn(
            ConvergenceWarning(
                f"The fit of the fields stopped after {fit.n_iter} Newton steps, short of its "
                "tolerance. Raise max_iter or covariate_alpha."
            )
        )
    varying = np.flatnonzero(np.bincount(design.indices, np.abs(design.data) > 1e-9))
    scales = design.scale[varying]
    typical = np.sort(scales)[(len(scales) - 1) // 2] if len(scales) else 0
    if fit.alphas.any() and len(scales) and scales.max() > _WIDEST_SCALES * typical:
        widest = varying[scales.argmax()]
        warn(
            DataWarning(
                f"The covariate {covariate_names[widest]} spans over {_WIDEST_SCALES:,.0f} times "
                "the range of others. One ridge serves them all, so it may silence those others: "
                "rescale the columns, as with StandardScaler."
            )
        )
