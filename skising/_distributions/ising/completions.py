"""Every completion of the missing entries of rows, with its exact probability."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skising._data.patterns import row_slices
from skising._distributions.ising.states import (
    all_log_weights,
    all_states,
    coactivation_of_table,
    normalise,
)
from skising._kernels.ising.energy import Energy
from skising._runtime.parallel import stop_if_abandoned
from skising._values import MISSING, FloatArray, Rows


class Completions(NamedTuple):
    """For a batch of n rows that each lack m entries."""

    which: NDArray[np.intp]
    """The rows' positions, of shape (n,)."""
    units: NDArray[np.intp]
    """The missing units, of shape (n, m)."""
    log_sums: FloatArray
    """The log of each row's weight, summed over its completions."""
    probabilities: FloatArray
    """Of shape (n, 2^m). Bit k of a column's index is the state of missing unit k."""

    def coactivations(self) -> FloatArray:
        """Of the missing units, with their rates on the diagonal: shape (n, m, m)."""
        n_rows, n_missing = self.units.shape
        sizes = n_missing // 2, n_missing - n_missing // 2
        low, high = (all_states(k).astype(np.float64) for k in sizes)
        joint = self.probabilities.reshape(n_rows, len(high), len(low)).swapaxes(1, 2)
        return coactivation_of_table(joint, low, high)


def enumerate_completions(energy: Energy, rows: Rows) -> Iterator[Completions]:
    """Cover all rows, in batches of a few megabytes. A complete row has one completion."""
    n_missing = np.count_nonzero(rows == MISSING, axis=1)
    for count in np.unique(n_missing).tolist():
        alike = np.flatnonzero(n_missing == count)
        for part in row_slices(len(alike), 4 * (2**count + energy.n_units**2)):
            stop_if_abandoned()
            yield _complete(energy, rows[alike[part]], alike[part], count)


def _complete(energy: Energy, rows: Rows, which: NDArray[np.intp], n_missing: int) -> Completions:
    units = np.nonzero(rows == MISSING)[1].reshape(len(rows), n_missing)
    seen = np.maximum(rows, 0)
    fields = np.take_along_axis(energy.b + seen @ energy.W, units, axis=1)
    table = all_log_weights(fields, energy.W[units[:, :, None], units[:, None, :]])
    if energy.potential.any():
        counts = seen.sum(axis=1, keepdims=True)
        added = np.bitwise_count(np.arange(1 << n_missing))
        table += energy.potential[counts + added] - energy.potential[counts]
    return Completions(which, units, energy.log_weights(seen) + normalise(table), table)
