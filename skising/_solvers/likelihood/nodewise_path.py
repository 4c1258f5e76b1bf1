"""Each unit's logistic regression on the others, along a falling sequence of penalties."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.special import entr, logit

from skising._data.patterns import Patterns
from skising._kernels.ising import lasso
from skising._kernels.lanes import LANES
from skising._runtime.parallel import parallel_map
from skising._solvers.likelihood.pseudolikelihood import MAX_ITER, TOL
from skising._solvers.likelihood.regressions import Regressions, SparseRows, lane_zeros, padded
from skising._values import FloatArray

Summary = TypeVar("Summary")

_GLMNET_POINTS = 100
_GLMNET_THRESHOLD = 1e-7
_BLOCK_WIDTH = 32
_ENTRIES_PER_BLOCK = 1 << 23
_FEATURE_STEPS_PER_CALL = 512


class Block(NamedTuple):
    """The paths of the units from `first` on."""

    first: int
    path: FloatArray
    """Of shape (n_points, N + 1, width), each point as `Regressions` holds it."""
    losses: FloatArray
    """Mean log losses, of shape (n_points, width); infinite beyond the end of a path."""
    converged: bool
    n_iter: int
    error: float
    """What the tolerance bounds, at the end of the paths."""


@dataclass(frozen=True, eq=False)
class NodewisePath:
    """At point k, unit i has the penalty ``Σ_j l1[k, i] scales[j] |w_j| + ½ l2[k] w_j²``."""

    patterns: Patterns
    l1: FloatArray
    l2: FloatArray
    scales: FloatArray
    included: NDArray[np.bool_]
    """The other units stay independent."""
    free: NDArray[np.bool_]
    tol: float | None
    """Of the gradient. None stops where glmnet does, on each fit and on each path."""
    max_iter: int

    @classmethod
    def on_grid(
        cls,
        patterns: Patterns,
        l1: FloatArray,
        l2: FloatArray,
        allowed: NDArray[np.bool_] | None,
        tol: float | None,
        max_iter: int | None,
    ) -> Self:
        """One sequence of penalties for all units, on their 0/1 values."""
        scales, included = np.ones(patterns.n_units), ~patterns.statistics.constant_units
        free, l1 = _free_pairs(included, allowed), np.outer(l1, scales)
        return cls(patterns, l1, l2, scales, included, free, tol or TOL, max_iter or MAX_ITER)

    @classmethod
    def as_isingfit(
        cls, patterns: Patterns, allowed: NDArray[np.bool_] | None, max_iter: int | None
    ) -> Self:
        """glmnet's defaults: standardised predictors, and a grid of its own for each unit."""
        rates, n_samples = patterns.statistics.rates, patterns.total_weight
        # IsingFit leaves out a unit that has either state in fewer than two rows.
        included = np.minimum(rates, 1 - rates) * n_samples > 1 + 1e-6
        free = _free_pairs(included, allowed)
        scales = np.where(included, np.sqrt(rates * (1 - rates)), 1)
        slopes = free * np.abs(patterns.statistics.moments.covariance / 4) / scales
        eps = 1e-2 if n_samples < included.sum() - 1 else 1e-4
        l1 = np.outer(np.geomspace(1, eps, _GLMNET_POINTS), slopes.max(axis=1))
        # Rounding is no reason for an edge.
        free &= slopes.max(axis=1, keepdims=True) > 1e-12
        return cls(
            patterns, l1, np.zeros(len(l1)), scales, included, free, None, max_iter or MAX_ITER
        )

    @property
    def is_isingfit(self) -> bool:
        return self.tol is None

    def map(self, summarize: Callable[[Block], Summary], n_jobs: int | None) -> list[Summary]:
        """Follow the paths a block of units at a time, and keep a summary of each block."""
        n_features, rows = self.patterns.n_units + 1, Regressions.of(self.patterns, n_jobs).rows
        entries = n_features * (n_features // 2 + len(self.l2))
        width = int(np.clip(_ENTRIES_PER_BLOCK // (entries * LANES) * LANES, LANES, _BLOCK_WIDTH))
        blocks = [slice(first, first + width) for first in range(0, n_features - 1, width)]
        return parallel_map(_follow, [(self, rows, units, summarize) for units in blocks], n_jobs)


def _free_pairs(
    included: NDArray[np.bool_], allowed: NDArray[np.bool_] | None
) -> NDArray[np.bool_]:
    pairs = np.outer(included, included) & ~np.eye(len(included), dtype=np.bool_)
    return pairs if allowed is None else pairs & allowed


def _follow(
    spec: NodewisePath, rows: SparseRows, units: slice, summarize: Callable[[Block], Summary]
) -> Summary:
    rates = spec.patterns.statistics.with_pseudocounts().rates
    own, free, n_points = rates[units], spec.free[units].copy(), len(spec.l2)
    width, n_features = len(own), len(rates) + 1
    null_losses = entr(own) + entr(1 - own)
    thresholds = (
        _GLMNET_THRESHOLD * null_losses if spec.tol is None else np.full(width, spec.tol**2)
    )
    problem = lasso.Problem(
        spec.l1[:, units].copy(),
        spec.l2.copy(),
        spec.scales.copy(),
        free,
        rates.copy(),
        thresholds,
        spec.max_iter,
        spec.is_isingfit,
    )
    theta = np.zeros((n_features, width))
    theta[-1] = logit(own)
    is_alone = ~free.any(axis=1)
    state = lasso.Progress(
        position=np.where(is_alone, n_points, 0).astype(np.int64),
        n_steps=np.zeros(width, np.int64),
        converged=np.ones(width, np.bool_),
        error=np.zeros(width),
        objective=np.full(width, np.inf),
        earlier=theta.T.copy(),
        strong=np.zeros_like(free),
        entered=np.full(free.shape, -1, np.int64),
        path=np.repeat(theta[None], n_points, axis=0),
        losses=np.tile(np.where(is_alone, null_losses, np.inf), (n_points, 1)),
    )
    n_blocks, n_sums = -(-width // LANES), n_features * (n_features + 3) // 2 + 1
    blocks = padded(theta).reshape(n_features, n_blocks, LANES).transpose(1, 0, 2).copy()
    sums = lane_zeros(n_blocks * n_sums, LANES).reshape(n_blocks, n_sums, LANES)
    n_iter, is_wanted = 0, np.ones(n_blocks, np.bool_)
    first, n_parts = int(units.start), len(rows.cuts) - 1
    # A small problem takes many steps a call, or its threads would spend their time on the GIL.
    n_steps = max(1, _FEATURE_STEPS_PER_CALL // n_features) if n_parts == 1 else 1
    while is_wanted.any():
        for number, part in enumerate(rows.parts(), 1):
            if number < n_parts:
                lasso.add_derivatives(*part, blocks, first, is_wanted, sums)
            else:
                n_iter += lasso.take_steps(
                    *part, blocks, first, is_wanted, sums, problem, state, n_steps
                )
    converged = bool(state.converged.all())
    error = float(state.error.max() if spec.is_isingfit else np.sqrt(state.error.max()))
    return summarize(Block(units.start, state.path, state.losses, converged, n_iter, error))
