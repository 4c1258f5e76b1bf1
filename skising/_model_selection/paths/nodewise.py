"""What is read off the paths of nodewise regressions: networks, held-out scores, and the EBIC."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skising._data.patterns import Patterns
from skising._kernels.ising.energy import Energy
from skising._model_selection.paths.penalty_path import Selection, warn_of_unconverged_path
from skising._solvers.likelihood.fit import Settings, Solution
from skising._solvers.likelihood.nodewise_path import Block, NodewisePath
from skising._solvers.likelihood.objective import LikelihoodFit, Penalty
from skising._solvers.likelihood.pseudolikelihood import symmetrized
from skising._solvers.likelihood.regressions import Regressions, SparseRows, block_gradient, padded
from skising._values import FloatArray


class _Choice(NamedTuple):
    theta: FloatArray
    position: NDArray[np.intp]
    ebic: FloatArray
    converged: bool
    n_iter: int
    error: float


def path_of(patterns: Patterns, penalties: Sequence[Penalty], settings: Settings) -> NodewisePath:
    l1, l2 = np.array([(penalty.l1, penalty.l2) for penalty in penalties]).T
    allowed = penalties[0].allowed
    return NodewisePath.on_grid(patterns, l1, l2, allowed, settings.tol, settings.max_iter)


def energies(
    patterns: Patterns, penalties: Sequence[Penalty], settings: Settings
) -> Iterator[Energy]:
    """The network at each penalty."""
    blocks = path_of(patterns, penalties, settings).map(_whole, settings.n_jobs)
    if not all(block.converged for block in blocks):
        warn_of_unconverged_path()
    for k in range(len(penalties)):
        theta = np.hstack([block.path[k] for block in blocks])
        yield symmetrized(theta, settings.rule, patterns.statistics.rates)


def held_out_scores(
    train: Patterns, test: Patterns, penalties: Sequence[Penalty], settings: Settings
) -> FloatArray:
    """For each penalty, the mean log-pseudolikelihood of `test`."""
    score = partial(_score, Regressions.of(test, settings.n_jobs).rows)
    path = path_of(train, penalties, settings)
    scores, converged = zip(*path.map(score, settings.n_jobs), strict=True)
    if not all(converged):
        warn_of_unconverged_path()
    return np.asarray(np.sum(scores, axis=0))


def least_ebic(
    path: NodewisePath, n_samples: FloatArray, gamma: float, settings: Settings
) -> Selection:
    """Let each unit take the point of its least extended BIC, given its number of observations."""
    n_predictors = (path.included.sum() if path.is_isingfit else len(n_samples)) - 1
    costs = np.log(np.maximum(n_samples, 1)) + 2 * gamma * np.log(max(n_predictors, 1))
    choices = path.map(partial(_choose, n_samples, costs), settings.n_jobs)
    theta, position, ebic, converged, n_iter, error = map(np.hstack, zip(*choices, strict=True))
    energy = symmetrized(theta, settings.rule, path.patterns.statistics.rates)
    if path.is_isingfit:
        energy = energy._replace(b=theta[-1].copy())
    history = np.array([[n_iter.max(), error.max()]])
    fit = LikelihoodFit(energy, bool(converged.all()), int(n_iter.max()), history)
    return Selection(Solution(fit, theta), position, ebic)


def _whole(block: Block) -> Block:
    return block


def _score(test: SparseRows, block: Block) -> tuple[list[float], bool]:
    width = block.path.shape[2]
    losses = (block_gradient(test, padded(theta), block.first)[0] for theta in block.path)
    return [-loss[:width].sum() for loss in losses], block.converged


def _choose(n_samples: FloatArray, costs: FloatArray, block: Block) -> _Choice:
    columns = np.arange(block.path.shape[2])
    units, n_weights = block.first + columns, np.count_nonzero(block.path[:, :-1], axis=1)
    # A unit that was never observed must not turn the infinite losses to NaN.
    ebic = 2 * np.maximum(n_samples[units], 1e-300) * block.losses + costs[units] * n_weights
    position = ebic.argmin(axis=0)
    theta = np.ascontiguousarray(block.path[position, :, columns].T)
    return _Choice(theta, position, ebic, block.converged, block.n_iter, block.error)
