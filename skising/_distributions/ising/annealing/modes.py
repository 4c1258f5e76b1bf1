"""The modes of many conditions, as solutions of the naive mean-field equations."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import qr

from skising._data.patterns import row_slices
from skising._kernels.conditional.chains import solve_mean_field
from skising._kernels.lanes import Singles, in_lanes
from skising._runtime.parallel import stop_if_abandoned
from skising._values import FloatArray, Rows

_NEGLIGIBLE = -9.0
"""In nats below the best mode. This leaves a few for the slack of the bounds."""
_DIFFERENT = 0.25


class Rivals(NamedTuple):
    """One condition's other modes. Those that merely combine several of these are left out."""

    moves: Singles
    """Each one's means less those of the best mode."""
    gaps: FloatArray
    """Each one's bound on its log weight, less that of the best mode."""

    @property
    def sizes(self) -> FloatArray:
        """Roughly the number of units that differ."""
        return np.asarray(np.sum(self.moves**2, axis=1), np.float64)

    def blend(self, best: Singles, shares: FloatArray) -> Singles:
        """Means that go these shares of the way to each rival."""
        moves = self.moves * shares[:, None].astype(np.float32)
        return np.asarray(best + moves.max(axis=0, initial=0) + moves.min(axis=0, initial=0))

    def hold(self, best: Singles, states: Rows) -> NDArray[np.bool_]:
        """Shape (n_states, n_rivals): whether a state is nearer to that rival than to the best."""
        return np.asarray((states - best) @ self.moves.T > self.sizes / 2)


class Modes(NamedTuple):
    best: Singles
    """The means of each condition's best mode."""
    rivals: dict[int, Rivals]
    """For the conditions that have any."""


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
    # A second pass meets each group with the others already at their best.
    starts += starts[4:]
    return in_lanes(np.array(starts, float), np.float32, 0).astype(np.int8)


def find_modes(b: Singles, W: Singles, starts: Rows, n_units: int) -> Modes:
    """For fields and couplings in lanes, whose spare fields are far below 0."""
    modes = Modes(np.empty((len(b), n_units), np.float32), {})
    for part in row_slices(len(b), 8 * starts.size):
        stop_if_abandoned()
        n = part.stop - part.start
        means, bounds = np.empty((n, *starts.shape), np.float32), np.empty((n, len(starts)))
        solve_mean_field(b[part], W, starts, means, bounds)
        best = modes.best[part] = means[np.arange(n), bounds.argmax(axis=1), :n_units]
        moves, gaps = means[..., :n_units] - best[:, None], bounds - bounds.max(axis=1)[:, None]
        is_rival = (gaps > _NEGLIGIBLE) & (np.abs(moves).max(axis=2) > 2 * _DIFFERENT)
        for row in np.flatnonzero(is_rival.any(axis=1)).tolist():
            own = is_rival[row]
            modes.rivals[part.start + row] = _elementary(moves[row, own], gaps[row, own])
    return modes


def _elementary(moves: Singles, gaps: FloatArray) -> Rivals:
    """Drop repeats, and modes made of smaller ones that already account for their weight."""
    differs, kept = np.abs(moves) > _DIFFERENT, list[int]()
    for k in np.lexsort((-gaps, differs.sum(axis=1))).tolist():
        overlap = moves[kept] @ moves[k]
        is_part = overlap > 0.7 * np.sum(moves[kept] ** 2, axis=1)
        is_covered = overlap[is_part].sum() > 0.8 * (moves[k] @ moves[k])
        if not (is_covered and gaps[k] < gaps[kept][is_part].sum() + 2):
            kept.append(k)
    return Rivals(moves[kept], gaps[kept])
