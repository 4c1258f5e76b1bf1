"""Fitting a restricted Boltzmann machine: persistent chains, then the visible biases again.

Gibbs chains (Tieleman 2008) seldom cross between modes, so these also jump to states that the data
suggest. The modes' weights are too sensitive for noisy steps, and a last, convex stage sets them.
"""

import sys
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit, logit, logsumexp, softmax

from skising._data.patterns import Patterns
from skising._distributions.flexible.boltzmann import Machine
from skising._distributions.flexible.layer import Layer
from skising._distributions.flexible.mixture import mixed_coactivation
from skising._distributions.ising.monte_carlo.search import far_apart
from skising._kernels.flexible.adam import adam_step
from skising._kernels.lanes import Singles
from skising._runtime.parallel import stop_if_abandoned
from skising._runtime.seeds import derive_seed, generator
from skising._solvers.flexible.batches import Batches
from skising._solvers.newton import DenseCurvature, Expansion, minimize
from skising._values import MISSING, FloatArray, Rows

MAX_WEIGHT = 15
"""The kernels hold the exponential of a sum of 20 weights."""

_RATE = 0.02
_BATCH = 256
_STEPS_A_JUMP = 5
_N_TYPICAL_ROWS = 256
_MAX_ROUNDS = 5


class MachineFit(NamedTuple):
    distribution: Machine
    z: float
    """The root mean square of the rates' mismatch, in errors of the data and of the check."""
    converged: bool


def automatic_steps(patterns: Patterns) -> int:
    return int(min(300 + 2 * patterns.total_weight, 15_000))


def fit_machine(
    patterns: Patterns,
    *,
    n_hidden: int,
    alpha: float,
    n_steps: int,
    method: str,
    seed: int,
    n_jobs: int | None,
    verbose: int,
) -> MachineFit:
    rng, total = generator(seed, "training"), patterns.total_weight
    layer, rows = _train(patterns, n_hidden, alpha, n_steps, rng)
    shares = patterns.weights / total
    typical = rows[rng.choice(len(rows), _N_TYPICAL_ROWS, p=shares)]
    landmarks = np.vstack([typical, far_apart(rows[:: len(rows) // 2**14 + 1], 64)])
    active = _completed_counts(layer, patterns, rows, rng)
    rates = np.clip(active, 0.5 * total / (total + 1), total - 0.5 * total / (total + 1)) / total
    n_draws = int(np.clip(8 * total, 2**11, min(2**15, max(2**23 / len(rates), 2**11))))
    errors = np.sqrt(rates * (1 - rates) * (1 / total + 2 / n_draws) + (2 / n_draws) ** 2)
    machine = Machine(layer.bias, layer.other_bias, layer.W, seed, method, landmarks)
    for round_ in range(_MAX_ROUNDS + 1):
        expand = partial(_expand, rates, *_pool(machine, n_draws, n_jobs))
        none = np.zeros(len(rates))
        z = float(np.sqrt(np.mean((expand(none).gradient / errors) ** 2)))
        if verbose:
            print(f"round {round_} on the visible biases: z = {z:.3g}", file=sys.stderr)
        if (round_ and z <= 1.5) or round_ == _MAX_ROUNDS:
            break
        shift = minimize(expand, [none], none, none == 0, tol=0.1 / n_draws, max_iter=30).point
        bias = machine.visible_bias + shift
        machine = replace(machine, visible_bias=bias, seed=derive_seed(seed, round_))
    return MachineFit(machine, z, z <= 1.5)


def _train(
    patterns: Patterns, n_hidden: int, alpha: float, n_steps: int, rng: np.random.Generator
) -> tuple[Layer, Rows]:
    """Adam on centred units (Montavon and Müller 2012). Also return the rows, completed.

    A missing entry is part of a chain that takes one step whenever its row comes up.
    """
    active, inactive = patterns.state_weights()
    rates = ((active + 0.5) / (active + inactive + 1)).astype(np.float32)
    rows = patterns.rows()
    holes = rows == MISSING if patterns.has_missing else None
    if holes is not None:
        rows[holes] = rng.random(holes.sum()) < np.broadcast_to(rates, holes.shape)[holes]
    # The first row and column hold the biases, as the weights of a unit that is always 1.
    state = np.zeros((5, (1 + len(rates)) * (1 + n_hidden)), np.float32)
    point, gradient = state[:2].reshape(2, 1 + len(rates), -1)
    visible_bias, hidden_bias, W = point[1:, 0], point[0, 1:], point[1:, 1:]
    visible_bias[:], W[:] = logit(rates), rng.normal(0, 0.05, W.shape)
    # Units that start mostly off are less apt to be all taken by the commonest feature.
    hidden_bias[:] = np.linspace(-1, -4, n_hidden)
    batches, nothing = Batches(patterns, int(rng.integers(2**63))), np.zeros_like(state[0])
    size, centre = min(_BATCH, 32 + batches.pass_length), _expit(hidden_bias)
    # The data's rows lie above the chains'.
    x, y = (np.ones((2 * size, length), np.float32) for length in point.shape)
    x[:, 1:], shares = 0, np.full((2 * size, 1), 1 / size, np.float32)

    def draw(chances: Singles) -> Rows:
        return (rng.random(chances.shape, np.float32) < chances).view(np.int8)

    def answer(hidden: Rows) -> Rows:
        return draw(_expit(visible_bias + (hidden - centre) @ W.T))

    def layer() -> Layer:
        weights = W.astype(np.float64)
        return Layer(visible_bias - weights @ centre, hidden_bias - rates @ weights, weights)

    chosen = (batch for several in batches.between(0, n_steps, size) for batch in several)
    for step, batch in enumerate(chosen, 1):
        stop_if_abandoned()
        x[:size, 1:], shares[:size, 0] = rows[batch] - rates, batches.weights[batch] / -size
        hidden_rates = _expit(hidden_bias + x[:, 1:] @ W)
        y[:, 1:] = hidden_rates - centre
        np.matmul(x.T, shares * y, out=gradient)
        gradient[1:, 1:] += np.float32(alpha) * W
        hidden = draw(hidden_rates[size:])
        if step % _STEPS_A_JUMP == 0:
            hidden = _jumped(layer().other, hidden, hidden_rates[:size], rng)
        x[size:, 1:] = answer(hidden) - rates
        if holes is not None:
            rows[batch] = np.where(holes[batch], answer(draw(hidden_rates[:size])), rows[batch])
        rate = _RATE * min(1, step / 50, 1.5 * (1 - step / n_steps) + 0.01)
        adam_step(state, nothing, nothing, rate, step)
        np.clip(W, -MAX_WEIGHT, MAX_WEIGHT, out=W)
        # Follow the hidden units' means, and leave the model as it is.
        move = 0.02 * (shares[:size, 0] @ y[:size, 1:]) / shares[:size].sum()
        centre += move
        visible_bias += W @ move
    return layer(), rows


def _jumped(hidden: Layer, states: Rows, given: Singles, rng: np.random.Generator) -> Rows:
    """A Metropolis step to states drawn from `given`, the hidden rates of some rows of data."""
    chances = np.clip(given[:64], 0.5 / (given.shape[1] + 4), 1 - 0.5 / (given.shape[1] + 4))
    drawn = rng.random(states.shape) < chances[rng.integers(len(chances), size=len(states))]
    both = np.vstack([states, drawn])
    log_q = logsumexp(both @ logit(chances).T + np.log1p(-chances).sum(axis=1), axis=1)
    current, proposed = np.split(hidden.log_weights(both) - log_q, 2)
    return np.where(
        (current - proposed > rng.exponential(size=len(states)))[:, None], states, drawn
    )


def _expit(values: Singles) -> Singles:
    """NumPy's tanh is vectorised, and SciPy's expit is not."""
    return np.asarray(np.tanh(values / 2) / 2 + 0.5, np.float32)


def _completed_counts(
    layer: Layer, patterns: Patterns, completed: Rows, rng: np.random.Generator
) -> FloatArray:
    """The weight of the rows where each unit is active. A missing entry counts by its chance."""
    counts, first = np.zeros(patterns.n_units), 0
    for rows, weights in patterns.chunks():
        holes, filled = rows == MISSING, completed[first : first + len(rows)]
        counts, first = counts + weights @ (rows == 1), first + len(rows)
        for _ in range(8 * holes.any()):
            chances = layer.other.other_rates(layer.draw_other(filled, rng))
            filled = np.where(holes, rng.random(rows.shape) < chances, rows)
            counts += weights @ (holes * chances) / 8
    return counts


def _pool(machine: Machine, n_draws: int, n_jobs: int | None) -> tuple[FloatArray, FloatArray]:
    """Hidden states that stand for the model: the visible logits in each, and its log weight.

    Some are drawn given the data's rows, so that a mode is there however little it weighs.
    """
    assert machine.landmarks is not None
    rng, visible, hidden = generator(machine.seed, "pool"), machine.visible, machine.visible.other
    drawn = machine.sums.rough_sample(n_draws, n_jobs)
    if machine.smaller is visible:
        drawn = visible.draw_other(drawn, rng)
    given = visible.draw_other(np.tile(machine.landmarks, (4, 1)), rng)
    pool = Patterns.from_rows(np.vstack([drawn, given]))
    states, fields = pool.rows(), visible.other_bias + machine.landmarks @ visible.W
    log_p = hidden.log_weights(states) - machine.sums.rough_log_z(n_jobs).value
    each = (part @ fields.T + log_expit(-fields).sum(axis=1) for part in np.array_split(states, 4))
    log_given = np.hstack([logsumexp(part, axis=1) for part in each]) + np.log(4)
    log_weights = np.log(pool.weights) + log_p - np.logaddexp(log_p + np.log(n_draws), log_given)
    return hidden.other_bias + states @ hidden.W, log_weights


def _expand(
    rates: FloatArray, logits: FloatArray, log_weights: FloatArray, shift: FloatArray
) -> Expansion:
    """The loss as the visible biases `shift`, which is convex. A slight ridge bounds it."""
    moved, ridge = logits + shift, 1e-5
    log_weights = log_weights + np.sum(log_expit(-logits) - log_expit(-moved), axis=1)
    shares, chances = softmax(log_weights), expit(moved)
    mean = shares @ chances

    def curvature() -> DenseCurvature:
        covariance = mixed_coactivation(chances, shares) - np.outer(mean, mean)
        return DenseCurvature(covariance + ridge * np.eye(len(mean)))

    value = logsumexp(log_weights) + shift @ (ridge * shift / 2 - rates)
    return Expansion(float(value), mean - rates + ridge * shift, curvature)
