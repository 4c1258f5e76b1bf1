"""EM for a mixture of independent units, which grows from one component by splitting."""

import sys
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import entr, log_expit

from skising._data.patterns import Patterns, row_slices
from skising._distributions.flexible.mixture import Mixture
from skising._runtime.parallel import parallel_results
from skising._runtime.seeds import generator
from skising._solvers.flexible.holdout import Split
from skising._values import FloatArray

_MAX_AUTOMATIC_COMPONENTS = 1024
_FIRST_ALPHA, _LEAST_ALPHA = 3.0, 0.1
_GROWING_TOL, _GROWING_STEPS = 0.01, 50
_SPLITTING_STEPS = 6
_PATIENCE = 2


class MixtureFit(NamedTuple):
    distribution: Mixture
    alpha: float
    n_iter: int
    converged: bool


@dataclass(frozen=True, eq=False)
class _EM:
    """The data, and the prior: `alpha` rows at the overall rates in each component.

    Its states are counts: for each component, its rows, their active and their missing entries.
    """

    patterns: Patterns
    overall: FloatArray
    """The prior's shares of active and of inactive entries, as two rows."""
    alpha: float
    n_jobs: int | None

    def mixture(self, counts: FloatArray) -> Mixture:
        sizes = counts[:, 0] + 1 / len(counts)
        active, inactive = _states(counts) + self.alpha * self.overall[:, None]
        return Mixture(sizes / sizes.sum(), np.log(active) - np.log(inactive))

    def expect(self, mixture: Mixture) -> tuple[float, FloatArray]:
        """The log posterior of `mixture`, and the counts that it expects."""
        parts = row_slices(len(self.patterns), max(mixture.logits.shape))
        tasks = [(mixture, self.patterns, part) for part in parts]
        log_rates = log_expit([mixture.logits, -mixture.logits]).sum(axis=1)
        total = self.alpha * np.sum(self.overall * log_rates) + np.log(mixture.weights).mean()
        counts = np.zeros((len(mixture.weights), 1 + 2 * mixture.n_units))
        for log_likelihood, found in parallel_results(_count, tasks, self.n_jobs):
            total, counts = total + log_likelihood, counts + found
        return float(total), counts

    def run(self, mixture: Mixture, tol: float, max_iter: int) -> tuple[FloatArray, int, bool]:
        """Step until the gain over all rows is below `tol` nats a parameter."""
        enough = tol * mixture.logits.size + 1e-10 * self.patterns.total_weight
        before, counts = self.expect(mixture)
        for step in range(1, max_iter + 1):
            after, counts = self.expect(self.mixture(counts))
            if after - before < enough:
                return counts, step, True
            before = after
        return counts, max_iter, False

    def grow(self, counts: FloatArray, size: int, rng: np.random.Generator) -> FloatArray:
        """Split every component, let the halves part, and rejoin those that have parted least."""
        mixture, n = self.mixture(counts), len(counts)
        shift = rng.normal(0, 0.5, mixture.logits.shape)
        logits = np.vstack([mixture.logits + shift, mixture.logits - shift])
        doubled = Mixture(np.tile(mixture.weights / 2, 2), logits)
        first, second = np.split(self.run(doubled, -np.inf, _SPLITTING_STEPS)[0], 2)
        gains = _entropy(first + second) - _entropy(first) - _entropy(second)
        rejoined, parted = np.split(np.argsort(gains, kind="stable"), [2 * n - size])
        counts = np.vstack([(first + second)[rejoined], first[parted], second[parted]])
        return self.run(self.mixture(counts), _GROWING_TOL, _GROWING_STEPS)[0]


def fit_mixture(
    patterns: Patterns,
    split: Split | None,
    *,
    n_components: int | None,
    alpha: float | None,
    tol: float,
    max_iter: int,
    seed: int,
    n_jobs: int | None,
    verbose: int,
) -> MixtureFit:
    """Grow on the `split`, which chooses whatever is None, and then converge on all `patterns`."""
    training, rng = split.training if split else patterns, generator(seed, "splits")
    em = _EM(training, _overall(training), alpha or _FIRST_ALPHA, n_jobs)
    counts = em.expect(Mixture(np.ones(1), np.zeros((1, patterns.n_units))))[1]
    largest = n_components or min(_MAX_AUTOMATIC_COMPONENTS, len(training))
    best, best_scores, n_failures = (em, counts), np.empty(0), 0
    while True:
        if split:
            weights = split.held_out.weights
            em, scores = _best_alpha(em, counts, split.held_out, may_move=alpha is None)
            if verbose:
                mean = np.average(scores, weights=weights)
                message = f"{len(counts)} components, alpha {em.alpha:.3g}: held-out {mean:.4f}"
                print(message, file=sys.stderr)
            if len(counts) == 1 or _is_clear(scores - best_scores, weights):
                best, best_scores, n_failures = (em, counts), scores, 0
            else:
                n_failures += 1
        if len(counts) == largest or (n_failures == _PATIENCE and not n_components):
            break
        size = len(counts) + 1 if len(counts) < 14 else round(1.5 * len(counts))
        counts = em.grow(counts, min(size, largest), rng)
    em, counts = (em, counts) if n_components else best
    final = replace(em, patterns=patterns, overall=_overall(patterns))
    counts, n_iter, converged = final.run(em.mixture(counts), tol, max_iter)
    mixture = final.mixture(counts[np.argsort(-counts[:, 0], kind="stable")])
    return MixtureFit(mixture, em.alpha, n_iter, converged)


def _best_alpha(
    em: _EM, counts: FloatArray, held_out: Patterns, *, may_move: bool
) -> tuple[_EM, FloatArray]:
    """The best of a few nearby priors, and its score of each held-out pattern."""
    factors = (1 / 3, 3, 9) if may_move and len(counts) > 1 else ()
    options = [em, *(replace(em, alpha=max(em.alpha * f, _LEAST_ALPHA)) for f in factors)]
    scores = [
        np.hstack([mixture.log_prob(rows).values for rows, _ in held_out.chunks()])
        for mixture in (option.mixture(counts) for option in options)
    ]
    best = int(np.argmax(np.array(scores) @ held_out.weights))
    return options[best], scores[best]


def _is_clear(gains: FloatArray, weights: FloatArray) -> bool:
    """Whether the total gain is beyond chance: above its standard error, and two nats more."""
    deviations = gains - np.average(gains, weights=weights)
    return bool(weights @ gains > np.sqrt(weights @ deviations**2) + 2)


def _overall(patterns: Patterns) -> FloatArray:
    states = np.array(patterns.state_weights()) + 0.5
    return np.asarray(states / states.sum(axis=0))


def _states(counts: FloatArray) -> FloatArray:
    """Active and inactive entries, of shape (2, n_components, n_units)."""
    active, missing = np.split(counts[:, 1:], 2, axis=1)
    return np.array([active, np.maximum(counts[:, :1] - active - missing, 0)])


def _entropy(counts: FloatArray) -> FloatArray:
    """What each component's rows cost in nats, at its own rates."""
    states = _states(counts)
    return np.asarray(np.sum(entr(states).sum(axis=0) - entr(states.sum(axis=0)), axis=1))


def _count(mixture: Mixture, patterns: Patterns, part: slice) -> tuple[float, FloatArray]:
    return mixture.expected_counts(patterns.rows(part), patterns.weights[part])
