"""Refusals and warnings about the data of a fit."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.utils import check_array

from skising._data.containers import unmasked
from skising._data.patterns import Patterns, Statistics
from skising._parameters import MAX_UNITS
from skising._values import FloatArray
from skising._warnings import abridged, warn
from skising.exceptions import DataWarning

_LOG2_MAX_WEIGHT = 50
_ORIENTATION = "rows must be time bins or respondents, and columns units"


def refuse_too_many_columns(X: object) -> None:
    """Stop before anything of size n_units² is allocated."""
    shape: tuple[int, ...] = getattr(X, "shape", ())
    if len(shape) == 2 and shape[1] > MAX_UNITS:
        raise ValueError(
            f"X has {shape[0]:,} rows and {shape[1]:,} columns, above the limit of {MAX_UNITS:,} "
            f"units. It may be transposed: {_ORIENTATION}. Pass X.T, or select fewer units."
        )


def check_weights(sample_weight: ArrayLike | None, n_rows: int) -> FloatArray | None:
    """Return non-negative frequencies, one a row."""
    if sample_weight is None:
        return None
    if np.isscalar(sample_weight):
        sample_weight = np.full(n_rows, sample_weight)
    weights = check_array(
        unmasked(sample_weight),
        ensure_2d=False,
        dtype=np.float64,
        ensure_non_negative=True,
        input_name="sample_weight",
    )
    if weights.shape != (n_rows,):
        raise ValueError(f"sample_weight must have shape ({n_rows},); got {weights.shape}.")
    if not weights.any():
        raise ValueError("Every sample weight is zero, so there are no data.")
    # Beyond this total the data are exact to rounding, and sums and squares would overflow.
    excess = np.log2(weights.max()) + np.log2((weights / weights.max()).sum()) - _LOG2_MAX_WEIGHT
    return np.ldexp(weights, -max(int(np.ceil(excess)), 0))


def shared_labels(arguments: Iterable[object]) -> NDArray[np.object_] | None:
    """The units' names, if the columns of frames or the indexes of series give them as strings."""
    axes = [getattr(item, "columns", getattr(item, "index", None)) for item in arguments]
    labels = {tuple(axis) for axis in axes if isinstance(axis, Iterable)}
    names = [axis for axis in labels if all(isinstance(label, str) for label in axis)]
    if len(names) > 1:
        raise ValueError(
            f"The arguments label the units differently: [{abridged(names[0])}] and "
            f"[{abridged(names[1])}]. Put them in one order, or pass arrays."
        )
    return np.array(names[0], dtype=object) if names else None


def warn_about_data(patterns: Patterns, n_rows: int, names: Sequence[object]) -> None:
    """Give one warning for all that is degenerate in the data."""
    findings = []
    total, n_units = patterns.total_weight, patterns.n_units
    if n_rows > 1 and total < 1.5:
        findings.append(
            f"The weights sum to {total:.3g}, but they count as frequencies, so the prior will "
            "outweigh the data: scale them to sum to the number of observations."
        )
    elif max(n_rows, total) < n_units:
        findings.append(
            f"X has fewer rows ({n_rows}) than units ({n_units}). If it is transposed, pass X.T: "
            f"{_ORIENTATION}."
        )
    if patterns.has_missing:
        active, inactive = patterns.state_weights()
        findings += _constant_findings(active == 0, (inactive == 0) & (active > 0), names)
    else:
        findings += _unit_findings(patterns.statistics, names)
    _warn_once(findings)


def warn_about_statistics(statistics: Statistics, names: Sequence[object]) -> None:
    """Give one warning for all that is degenerate in a set of moments."""
    _warn_once(_unit_findings(statistics, names))


def _warn_once(findings: list[str]) -> None:
    if findings:
        warn(DataWarning(" ".join(findings)))


def _unit_findings(statistics: Statistics, names: Sequence[object]) -> list[str]:
    rates, both, constant = statistics.rates, statistics.coactivation, statistics.constant_units
    findings = _constant_findings(constant & (rates < 0.5), constant & (rates > 0.5), names)
    if statistics.n_units == 1:
        findings.append(f"There is only one unit ({names[0]}), so there is no pair to model.")
    varying = np.triu(np.outer(~constant, ~constant), 1)
    disagreement = rates[:, None] + rates - 2 * both
    pairs = {
        "Duplicate units": varying & (disagreement < 1e-13),
        "Pairs never active together": varying & (both < 1e-13),
    }
    found = [f"{kind}: {_named_pairs(mask, names)}." for kind, mask in pairs.items() if mask.any()]
    if found:
        found.append(
            "The data do not bound the interaction of such a pair, so regularisation sets it; "
            "drop one unit of the pair or add data if it matters."
        )
    return findings + found


def _constant_findings(
    silent: NDArray[np.bool_], always_active: NDArray[np.bool_], names: Sequence[object]
) -> list[str]:
    findings = [
        f"{kind} units: [{abridged([names[i] for i in np.flatnonzero(mask).tolist()])}]."
        for kind, mask in (("Silent", silent), ("Always-active", always_active))
        if mask.any()
    ]
    if findings:
        findings.append(
            "A constant unit gets half a pseudo-count; UnitSelector can drop it instead."
        )
    return findings


def _named_pairs(mask: NDArray[np.bool_], names: Sequence[object], limit: int = 6) -> str:
    pairs = np.argwhere(mask)
    shown = ", ".join(f"({names[i]}, {names[j]})" for i, j in pairs[:limit])
    return shown if len(pairs) <= limit else f"{shown} and {len(pairs) - limit:,} more"
