"""One stage of preconditioned stochastic gradient ascent, on chains that follow the parameters."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skising._distributions.ising.monte_carlo.sampler import Batch
from skising._distributions.ising.monte_carlo.search import nearest_of_far_apart
from skising._distributions.ising.monte_carlo.umbrella import UmbrellaSampler
from skising._kernels.packed import PackedRows
from skising._runtime.parallel import thread_map
from skising._runtime.seeds import derive_seed, generator
from skising._solvers.likelihood.monte_carlo.family import Family, Preconditioner
from skising._solvers.likelihood.monte_carlo.point import Chains, Test
from skising._values import FloatArray, Rows

_WARM_UP_STEPS = 8
_MAX_STEP_LENGTH = 0.3
"""About the spread, in nats, of the change that one step may make to the rows' log weights."""
_FAR = 3.7
"""The largest change in a row's log weight that is put down to scatter."""
_N_CLUSTERS, _CLUSTERED_ROWS = 24, 16384
_N_RECENT, _STEPS_A_REFRESH = 24, 16
"""Bursts change their form as a stage sets out, and its steps follow this many batches."""
_UPDATES_A_TASK = 2**19

_Weigher = Callable[[PackedRows], FloatArray]


class Effort(NamedTuple):
    n_steps: int
    rows_a_step: float
    step_size: float
    has_settled: bool = False
    """Whether the parameters have at some time stopped travelling."""

    @property
    def n_rows(self) -> float:
        return self.n_steps * self.rows_a_step


class Stage(NamedTuple):
    theta: FloatArray
    """Averaged over the last two thirds of the steps."""
    drift: FloatArray
    """The mean gradient over those steps."""
    states: Rows


def run_stage(test: Test, effort: Effort, seed: int, n_jobs: int | None) -> Stage:
    point, (n_steps, rows_a_step, step_size, has_settled) = test.point, effort
    family, theta, sampler = point.family, point.theta, point.sampler
    n_tasks = rows_a_step * sampler.model.n_units / (_UPDATES_A_TASK + 8 * len(theta))
    n_groups = 2 * int(np.clip(n_tasks, 1, 4))
    if rows_a_step * sampler.model.n_units < _UPDATES_A_TASK / 2:
        n_jobs = 1  # Starting threads would take longer than the step.
    rngs = [generator(seed, k) for k in range(n_groups)]
    n_rows = rows_a_step / n_groups
    groups = thread_map(sampler.starts, [(sampler.n_chains(n_rows), rng) for rng in rngs], n_jobs)
    damping = 3 * step_size / rows_a_step
    recent = [sampler.batch(_CLUSTERED_ROWS, derive_seed(seed, "modes"))]
    preconditioner = _preconditioner(test, damping, recent[0])
    l1 = family.l1
    pull = (
        np.zeros_like(theta)
        if l1 is None
        else point.target - test.mean - family.ridge(theta) - point.gradient(test.mean)
    )
    totals, first = np.zeros((3, len(theta))), n_steps // 3
    for step in range(n_steps):
        sampler = replace(sampler, model=family.model(theta))
        weigh = None
        if (k := step - first) > 0:  # Welford's factor makes these add up to the final scatter.
            scatter = (theta - totals[0] / k) * np.sqrt(k / (k + 1))
            weigh = _against_scatter(family, scatter, point.target, has_settled)
        tasks = [(family, sampler, n_rows, weigh, *g) for g in zip(groups, rngs, strict=True)]
        groups, means, batches = map(list, zip(*thread_map(_advance, tasks, n_jobs), strict=True))
        gradient = point.target - sum(means) / n_groups - family.ridge(theta) - pull
        if step >= first:
            for total, part in zip(totals, (theta, pull, gradient), strict=True):
                total += part
        if isinstance(sampler, UmbrellaSampler):
            sampler = sampler.following(batches, step_size)
            recent = [*recent, *batches][-_N_RECENT:]
            if step < first and step % _STEPS_A_REFRESH == _STEPS_A_REFRESH - 1:
                preconditioner = _preconditioner(test, damping, Batch.joined(recent))
        direction = preconditioner.solve(gradient)
        size = step_size * min(1, (step + 1) / _WARM_UP_STEPS)
        size = min(size, _MAX_STEP_LENGTH / float(np.sqrt(abs(direction @ gradient) + 1e-30)))
        if point.has_bursts:
            size = min(size, _longest_step(family, direction, point.target, recent))
        theta = theta + size * direction
        if l1 is not None:
            theta, pull = _shrunk(theta, pull, l1, size * preconditioner.diagonal)
    theta, pull, drift = totals / (n_steps - first)
    if l1 is not None:
        theta = _shrunk(theta, pull, l1, preconditioner.diagonal)[0]
    return Stage(theta, drift, np.vstack(groups))


def _against_scatter(
    family: Family, scatter: FloatArray, target: FloatArray, has_settled: bool
) -> _Weigher:
    """Weights that undo the bias of averaging parameters which are `scatter` off their average.

    That raises a row's log weight by some s. Since e^s is convex, the rarest rows are inflated.
    Weighed by sech s, a row counts for 1 + tanh s instead, and the scatter cancels. Until the fit
    settles, a row that is very far off lies in a new mode, and must push back in full.
    """
    along, centre = family.along(scatter), scatter @ target

    def weigh(rows: PackedRows) -> FloatArray:
        s = np.abs(along(rows) - centre)
        return np.asarray(1 / np.cosh(np.where(s < _FAR, s, _FAR * has_settled)))

    return weigh


def _advance(
    family: Family,
    sampler: Chains,
    n_rows: float,
    weigh: _Weigher | None,
    states: Rows,
    rng: np.random.Generator,
) -> tuple[Rows, FloatArray, Batch]:
    states, batch = sampler.advance(states, n_rows, rng)
    weights = np.exp(batch.log_weights) * (weigh(batch.rows) if weigh else 1)
    return states, family.mean(sampler.model, batch.rows, weights / weights.sum()), batch


def _longest_step(
    family: Family, direction: FloatArray, target: FloatArray, batches: list[Batch]
) -> float:
    """That changes the log weights of the rarest rows by about a nat. They are too rare to count
    in the step's length."""
    rarest = np.vstack([b.rows.rows(np.argsort(b.log_weights)[:256:16]) for b in batches])
    changes = family.along(direction)(PackedRows.of(rarest)) - direction @ target
    return float(np.mean(changes**2) ** -0.5)


def _preconditioner(test: Test, damping: float, batch: Batch) -> Preconditioner:
    """The family's, slowed along the differences between modes, whose weights are very sensitive.

    The covariance between clusters of rows is part of the Hessian, and is added by Woodbury's
    identity. `damping` bounds how far one sighting of a rare feature or mode moves its weight.
    """
    rows, weights, family = batch.rows, np.exp(batch.log_weights) + 1e-300, test.point.family
    plain = test.metric.preconditioner(damping, (rows, weights) if test.point.has_bursts else None)
    clusters = nearest_of_far_apart(rows, _N_CLUSTERS)
    offsets = []
    for members in (clusters == centre for centre in np.unique(clusters)):
        share = weights[members].sum()
        mean = family.mean(
            test.point.sampler.model,
            rows._replace(words=rows.words[members]),
            weights[members] / share,
        )
        offsets.append(np.sqrt(share + damping) * (mean - test.mean))
    solved = np.array([plain.solve(offset) for offset in offsets])
    values, vectors = np.linalg.eigh(solved @ np.transpose(offsets))
    stiff = (vectors[:, values > 1] / np.sqrt(1 + values[values > 1])).T @ solved
    return plain._replace(solve=lambda gradient: plain.solve(gradient) - stiff @ gradient @ stiff)


def _shrunk(
    theta: FloatArray, pull: FloatArray, l1: FloatArray, scale: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Soft thresholding, for a step that already held the L1 penalty's `pull`. Both are updated."""
    free = theta / scale + pull
    pull = np.clip(free, -l1, l1)
    return (free - pull) * scale, pull
