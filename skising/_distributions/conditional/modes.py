"""The modes of many conditions, as solutions of the naive mean-field equations."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import qr

from skising._data.patterns import row_slices
from skising._kernels.conditional.chains import solve_mean_field
from skising._kernels.conditional.lanes import Singles, in_lanes, zero_lanes
from skising._runtime.parallel import stop_if_abandoned
from skising._values import FloatArray, Rows

_SMALL_GROUP = 5
"""A mode that differs from the best in no more units than this is within reach of annealing."""
_NEGLIGIBLE = -9.0
"""In nats below the best mode. This leaves a few for the slack of the bounds."""


class Modes(NamedTuple):
    means: Singles
    """Independent units that cover each condition's best mode, and those close to it."""
    has_rival: NDArray[np.bool_]
    """Whether a distant mode may matter, which chains from `means` would miss."""


def scattered_starts(W: FloatArray) -> Rows:
    """Starts for `solve_mean_field`: each group of units that can hold itself up, both ways.

    The equations have one solution unless an eigenvalue of ``W / 4`` exceeds 1. The columns of
    the projection on such eigenvectors, at its pivots, pick the groups apart.
    """
    values, vectors = np.linalg.eigh(W / 4)
    starts: list[FloatArray] = [np.zeros(len(W))]
    strong = vectors[:, values > 1]
    if strong.size:
        pivots = qr(strong.T, mode="r", pivoting=True)[1][: strong.shape[1]]
        starts += [np.ones(len(W)), *(np.heaviside(side * strong[:, -1], 0) for side in (1, -1))]
        for column in (strong[pivots] * values[values > 1]) @ strong.T:
            members = np.abs(column) > 0.3 * np.abs(column).max()
            if np.linalg.eigvalsh(W[np.ix_(members, members)])[-1] > 4:
                starts += [np.where(members, side * column > 0, -1) for side in (1, -1)]
    return in_lanes(np.array(starts, float), np.float32, 0).astype(np.int8)


def find_modes(b: Singles, W: Singles, starts: Rows) -> Modes:
    """For fields and couplings in lanes, whose spare fields are far below 0."""
    modes = Modes(zero_lanes(len(b), len(W), np.float32), np.zeros(len(b), bool))
    for part in row_slices(len(b), 8 * starts.size):
        stop_if_abandoned()
        n = part.stop - part.start
        means, bounds = np.empty((n, *starts.shape), np.float32), np.empty((n, len(starts)))
        solve_mean_field(b[part], W, starts, means, bounds)
        best = means[np.arange(n), bounds.argmax(axis=1)]
        gaps = bounds - bounds.max(axis=1, keepdims=True)
        row, start = np.nonzero(gaps > _NEGLIGIBLE)
        differences = means[row, start] - best[row]
        n_differing = np.count_nonzero(np.abs(differences) > 0.5, axis=1)
        modes.has_rival[part.start + row[n_differing > _SMALL_GROUP]] = True
        # Move towards each near mode, until independent units would visit it as often as is due.
        near = (n_differing > 0) & (n_differing <= _SMALL_GROUP)
        shares = np.minimum(np.exp(gaps[row, start][near] / n_differing[near]), 0.5)
        moves, (up, down) = differences[near] * shares[:, None], np.zeros((2, *best.shape))
        np.maximum.at(up, row[near], moves)
        np.minimum.at(down, row[near], moves)
        modes.means[part] = best + up + down
    return modes
