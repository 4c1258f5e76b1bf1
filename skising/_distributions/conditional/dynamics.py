"""Running a model on its own past."""

from collections.abc import Callable

import numpy as np

from skising._data.patterns import row_slices
from skising._distributions.conditional.base import Response
from skising._runtime.parallel import stop_if_abandoned
from skising._values import FloatArray, Indices, Rows


def run_freely(
    response: Response,
    drive: Callable[[Indices], FloatArray],
    filters: FloatArray,
    rates: FloatArray,
    positions: Indices,
    rng: np.random.Generator,
) -> Rows:
    """Draw every trial bin by bin, and many trials side by side.

    `drive` gives the fields of rows after a silent past, and ``filters[i, j, k]`` is what an
    active unit j adds to field i, k + 1 bins later. Before a trial, units stand at their `rates`.
    """
    n_units, _, n_lags = filters.shape
    starts = np.flatnonzero(positions == 0)
    lengths = np.diff(starts, append=len(positions))
    order = np.argsort(-lengths, kind="stable")
    rows = np.empty((len(positions), n_units), np.int8)
    effects = np.ascontiguousarray(filters.transpose(1, 2, 0)).reshape(n_units, -1)
    inherited = np.cumsum((rates @ effects).reshape(n_lags, n_units)[::-1], axis=0)[::-1]
    draw = response.sampler(drive(rng.integers(len(rows), size=1024)) + inherited[0])
    for part in row_slices(len(starts), 8 * n_lags * n_units):
        first, length = starts[order[part]], lengths[order[part]]
        # What the past adds to the next bins of each trial.
        ahead = np.tile(inherited, (len(first), 1, 1))
        for steps in row_slices(int(length[0]), 4 * len(first) * n_units):
            stop_if_abandoned()
            times = np.arange(steps.start, steps.stop)[:, None]
            is_running = times < length
            chosen = (first + times)[is_running]
            fields, done = drive(chosen), 0
            for n in is_running.sum(axis=1).tolist():
                drawn = draw(fields[done : done + n] + ahead[:n, 0], rng)
                rows[chosen[done : done + n]], done = drawn, done + n
                added = (drawn @ effects).reshape(n, n_lags, n_units)
                added[:, :-1] += ahead[:n, 1:]
                ahead = added
    return rows
