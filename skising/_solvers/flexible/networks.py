"""Choosing the penalty and length of training on held-out rows, then training on all rows."""

import math
import sys
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from skising._data.patterns import Patterns
from skising._distributions.flexible.networks import Network, NetworkMixture
from skising._runtime.parallel import parallel_map
from skising._runtime.seeds import derive_seed
from skising._solvers.flexible.holdout import Split, at_most
from skising._solvers.flexible.network_training import BATCH, Penalty, Training, steps_per_pass
from skising._values import FloatArray, Rows

_MULTIPLICATIONS = 2.4e10
"""What the forward passes of one network's training may cost, if the data are not large."""
_HELD_OUT_ROWS = 4000
_NEGLIGIBLE = 2e-4
"""A gain in held-out score, as a share of it, that is not worth more steps or another trial."""
_SETTLED = 5e-3
"""The share of the score that the last quarter of a run may add, and the run count as converged."""
_PATIENCE = 100
"""Steps that a run may spend on a plateau before its first gain."""
_FACTOR = 3
_MAX_MOVES = 5


class NetworksFit(NamedTuple):
    distribution: NetworkMixture
    penalty: Penalty
    n_passes: int
    converged: bool


class _Task(NamedTuple):
    """What all trials share, their orders of units and their batches included."""

    split: Split
    n_hidden: int
    n_orders: int
    seed: int
    n_jobs: int | None

    def is_better(self, score: float, than: float, share: float = _NEGLIGIBLE) -> bool:
        """By more than a `share` of the score, and by more than a nat over the held-out rows."""
        return score - than > max(share * -score, 1 / self.split.held_out.total_weight)


class _Trial:
    """Two networks on the training rows, scored on the held-out ones at growing intervals.

    A mixture averages away part of its members' overfitting, so it wants a weaker penalty and
    longer training than one network would. Two members show by how much.
    """

    def __init__(self, task: _Task, penalty: Penalty) -> None:
        self.penalty, self._task = penalty, task
        self._trainings = [
            Training(task.split.training, task.n_hidden, penalty, derive_seed(task.seed, k))
            for k in range(min(task.n_orders, 2))
        ]
        self.scores: dict[int, float] = {}
        self.n_steps, self.best_step, self.score = 0, 0, -np.inf

    @property
    def has_stalled(self) -> bool:
        return self.n_steps >= 2 * self.best_step + _PATIENCE

    def run(self, max_steps: int) -> "_Trial":
        rows, weights = self._task.split.held_out.rows(), self._task.split.held_out.weights
        while self.n_steps < max_steps and not self.has_stalled:
            self.n_steps = min(max_steps, max(self.n_steps + 25, int(1.4 * self.n_steps)))
            tasks = [(training, self.n_steps, rows) for training in self._trainings]
            results = parallel_map(_advance, tasks, self._task.n_jobs)
            self._trainings, each = [r[0] for r in results], np.array([r[1] for r in results])
            alone = each.mean(axis=0)
            gain = logsumexp(each, axis=0) - np.log(len(each)) - alone
            # To second order, the gain from mixing K members is in proportion to 1 - 1 / K.
            expected = alone + 2 * (1 - 1 / self._task.n_orders) * gain
            self.scores[self.n_steps] = score = float(np.average(expected, weights=weights))
            if self._task.is_better(score, self.score):
                self.best_step, self.score = self.n_steps, score
        return self

    @property
    def has_converged(self) -> bool:
        earlier = [s for step, s in self.scores.items() if step <= self.n_steps / 1.35]
        is_rising = self._task.is_better(self.score, max(earlier, default=-np.inf), _SETTLED)
        return self.has_stalled or (self.n_steps >= _PATIENCE and not is_rising)


def automatic_width(patterns: Patterns) -> int:
    """Hidden units: more for more distinct rows, and fewer where each costs more."""
    wanted = min(len(patterns) / 12, max(128, 40_000 / patterns.n_units))
    return int(2 ** np.clip(np.round(np.log2(wanted)), 5, 9))


def fit_networks(
    patterns: Patterns,
    split: Split,
    *,
    n_hidden: int,
    n_orders: int,
    max_passes: int | None,
    seed: int,
    n_jobs: int | None,
    verbose: int,
) -> NetworksFit:
    """Tune on the `split`, and train one for each order on all `patterns`."""
    n_units, per_pass = patterns.n_units, steps_per_pass(patterns)
    if max_passes is None:
        affordable = _MULTIPLICATIONS / (BATCH * n_units * (n_hidden + n_units / 4 + 64))
        wanted = max(min(affordable, 10_000), 800, min(8 * per_pass, 20_000))
        max_steps = math.ceil(min(wanted, 1.5 * _PATIENCE + 2 * patterns.total_weight))
    else:
        max_steps = math.ceil(max_passes * per_pass)
    growth = per_pass / steps_per_pass(split.training)
    split = Split(split.training, at_most(split.held_out, _HELD_OUT_ROWS, seed))
    trial_steps = math.ceil(max_steps / growth)
    # Half the width costs half as much, and prefers nearly the same penalties.
    trial_width = max(n_hidden // 2, min(n_hidden, 64))
    task = _Task(split, trial_width, n_orders, derive_seed(seed, "trial"), n_jobs)
    best = _search(task, -(-trial_steps // 2), verbose).run(trial_steps)
    n_steps = min(max_steps, math.ceil(best.best_step * growth))
    tasks = [
        (patterns, n_hidden, best.penalty, derive_seed(seed, "order", k), n_steps)
        for k in range(n_orders)
    ]
    mixture = NetworkMixture(tuple(parallel_map(_train, tasks, n_jobs)), seed)
    return NetworksFit(mixture, best.penalty, math.ceil(n_steps / per_pass), best.has_converged)


def _search(task: _Task, max_steps: int, verbose: int) -> _Trial:
    """Climb along each penalty in turn."""

    def attempt(penalty: Penalty) -> _Trial:
        trial = _Trial(task, penalty).run(max_steps)
        if verbose:
            print(f"{penalty}: held-out {trial.score:.4f}, step {trial.best_step}", file=sys.stderr)
        return trial

    data = task.split.training
    best = attempt(Penalty(0.06 * math.sqrt(data.n_units) / data.total_weight, 0.7))
    for name in ("hidden", "direct") if task.n_hidden else ("direct",):
        first = best
        for factor in (_FACTOR, 1 / _FACTOR):
            for _ in range(_MAX_MOVES):
                moved = best.penalty._replace(**{name: getattr(best.penalty, name) * factor})
                if not task.is_better((trial := attempt(moved)).score, best.score):
                    break
                best = trial
            if best is not first:
                break
    return best


def _advance(training: Training, n_steps: int, rows: Rows) -> tuple[Training, FloatArray]:
    training = training.advanced(n_steps)
    return training, training.network().log_prob(rows)


def _train(patterns: Patterns, n_hidden: int, penalty: Penalty, seed: int, n_steps: int) -> Network:
    return Training(patterns, n_hidden, penalty, seed).advanced(n_steps).network()
