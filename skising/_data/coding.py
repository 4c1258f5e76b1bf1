"""Deciding which values of the user's matrix mean active, and reading it in chunks."""

import numbers
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from skising._data.patterns import Patterns, row_slices
from skising._values import MISSING, Data, FloatArray, Rows
from skising._warnings import warn
from skising.exceptions import BinarizationWarning


class ValueRange(NamedTuple):
    """The values of a matrix, NaN aside."""

    low: float
    high: float
    two_valued: bool
    """Whether every value is `low` or `high`."""
    has_nan: bool

    @property
    def is_standard(self) -> bool:
        """Whether the values are 0/1 or ±1."""
        values = {self.low, self.high}
        return self.two_valued and (values <= {0, 1} or values <= {-1, 1})


@dataclass(frozen=True)
class Coding:
    """The mapping that a fit chose: a value is active when it is above `threshold`."""

    threshold: float = 0.0
    low: float = -1.0
    high: float = 1.0
    """`low` and `high` span the values that the fit saw."""
    expects_two_values: bool = True
    """Whether other values, met later, deserve a warning."""

    @property
    def is_spin(self) -> bool:
        """Whether samples are given as ±1."""
        return self.expects_two_values and self.low == -1 and abs(self.high) == 1

    def threshold_for(self, values: ValueRange, is_boolean: bool, name: str = "X") -> float:
        """The threshold for new data: the stored one, unless they are plainly 0/1 or ±1."""
        if is_boolean or (values.is_standard and 0 <= self.threshold < 1):
            return 0.0
        in_range = self.low <= values.low and values.high <= self.high
        if values.is_standard and not in_range:
            return 0.0
        has_fitted_codes = values.two_valued and {values.low, values.high} <= {self.low, self.high}
        if self.expects_two_values and not has_fitted_codes:
            warn(
                BinarizationWarning(
                    f"{name} holds values from {values.low:g} to {values.high:g}, unlike the "
                    f"data of the fit. Those above {self.threshold:g} were taken as active. "
                    f"Binarize {name} first to choose otherwise."
                )
            )
        return self.threshold


@dataclass(frozen=True, eq=False)
class BinaryMatrix:
    """A dense or CSR matrix whose values above `threshold` are active."""

    values: Data
    threshold: float
    has_missing: bool

    def __len__(self) -> int:
        return int(self.values.shape[0])

    @property
    def n_units(self) -> int:
        return int(self.values.shape[1])

    def rows(self) -> Rows:
        """All rows, in their order."""
        return np.concatenate(list(binary_chunks(self.values, self.threshold)))

    def patterns(self, weights: FloatArray | None = None) -> tuple[Patterns, NDArray[np.intp]]:
        """The distinct rows, and the index among them of each row."""
        chunks = binary_chunks(self.values, self.threshold)
        return Patterns.from_chunks(chunks, self.n_units, weights, self.has_missing)


def choose_coding(values: ValueRange, binarize: float | str, name: str = "X") -> Coding:
    """Apply the `binarize` parameter to the data of a fit."""
    low, high = values.low, values.high
    if isinstance(binarize, numbers.Real) and np.isfinite(float(binarize)):
        return Coding(float(binarize), low, high, values.is_standard and low == -1)
    if not (isinstance(binarize, str) and binarize == "auto"):
        raise ValueError(f"binarize must be 'auto' or a finite number; got {binarize!r}.")
    if values.is_standard:
        return Coding(0.0, low, high)
    if values.two_valued and low < high:
        threshold = 0.0 if low <= 0 < high else (low + high) / 2
        seen = f"{name} holds the two values {low:g} and {high:g}; {high:g} was taken as active."
        coding = Coding(threshold, low, high, expects_two_values=threshold != 0)
    else:
        seen = f"{name} holds values from {low:g} to {high:g}; those above 0 were taken as active."
        coding = Coding(0.0, low, high, expects_two_values=False)
    warn(
        BinarizationWarning(
            f"{seen} Pass binarize={coding.threshold:g} to confirm this, or another threshold."
        )
    )
    return coding


def scan_values(X: Data, name: str = "X") -> ValueRange:
    """Survey a dense or CSR matrix without copying it whole."""
    extremes: set[float] = set()
    two_valued, has_nan = True, False
    for chunk in _dense_chunks(X):
        low, high = chunk.min(), chunk.max()
        if np.isnan(low):
            has_nan, chunk = True, chunk[~np.isnan(chunk)]
            if not chunk.size:
                continue
            low, high = chunk.min(), chunk.max()
        if np.isinf(low) or np.isinf(high):
            raise ValueError(f"{name} contains infinity. Its entries must be binary or counts.")
        extremes |= {float(low), float(high)}
        # No value lies between neighbouring integers, so most data need no second pass.
        if two_valued and not (chunk.dtype.kind in "biu" and int(high) - int(low) <= 1):
            two_valued = bool(((chunk == low) | (chunk == high)).all())
    low, high = min(extremes, default=0.0), max(extremes, default=0.0)
    return ValueRange(low, high, two_valued and len(extremes) <= 2, has_nan)


def binary_chunks(X: Data, threshold: float) -> Iterator[Rows]:
    """Yield a dense or CSR matrix as 0/1 rows, with MISSING for NaN."""
    for chunk in _dense_chunks(X):
        # Against an integer, integer data are compared without a conversion to float.
        limit = int(np.floor(threshold)) if chunk.dtype.kind in "iu" else threshold
        rows = np.ascontiguousarray(chunk > limit).view(np.int8)
        if chunk.dtype.kind == "f":
            rows[np.isnan(chunk)] = MISSING
        yield rows


def _dense_chunks(X: Data) -> Iterator[Data]:
    for part in row_slices(*X.shape):
        yield X[part].toarray() if sparse.issparse(X) else np.asarray(X[part])
