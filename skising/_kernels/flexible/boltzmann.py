"""Sums and Gibbs sweeps over one layer of a Boltzmann machine, with the other summed out.

That layer adds ``Σ_j log(1 + exp(input_j))`` to a state's log weight. The exponentials are kept as
products of the weights' exponentials, so that a state costs no exponential and one logarithm.
"""

import numpy as np
from numpy.typing import NDArray

from skising._kernels.jit import kernel
from skising._values import FloatArray, Rows

MAX_INPUT = 350.0
"""Inputs are clipped to this, where the sum is linear in them, so that the odds stay finite."""


@kernel
def fill_log_weights(
    bias: FloatArray, other_bias: FloatArray, W: FloatArray, rows: Rows, values: FloatArray
) -> None:
    odds, ones = np.empty(len(other_bias)), np.ones(len(other_bias))
    for r in range(len(rows)):
        values[r] = _start(bias, other_bias, W, rows[r], odds) + _log_product(odds, ones)


@kernel
def fill_pairings(first: FloatArray, second: FloatArray, values: FloatArray) -> None:
    """``values[a, b] = Σ_j log(1 + first[a, j] * second[b, j])``."""
    for a in range(len(first)):
        for b in range(len(second)):
            values[a, b] = _log_product(first[a], second[b])


@kernel
def temper(
    bias: FloatArray,
    other_bias: FloatArray,
    W: FloatArray,
    factors: FloatArray,
    units: NDArray[np.intp],
    reference: FloatArray,
    betas: FloatArray,
    rng: np.random.Generator,
    states: Rows,
    records: Rows,
    gains: FloatArray,
) -> None:
    """See `Model.temper`. `factors` is ``exp([W, -W])``, and `records` are evenly spaced sweeps."""
    odds, ones = np.empty(len(other_bias)), np.ones(len(other_bias))
    thin = len(betas) // len(records)
    for r in range(len(states)):
        _start(bias, other_bias, W, states[r], odds)
        current, gains[0, r] = _log_product(odds, ones), 0
        for step in range(len(betas)):
            gain = gains[step, r]
            for place in range(len(units)):
                i, state = units[place], np.int64(states[r, units[place]])
                flipped, pull = _log_product(odds, factors[state, i]), reference[r, place]
                rise = flipped - current + (1 - 2 * state) * (bias[i] - pull)
                if rng.random() * (1 + np.exp((2 * state - 1) * pull - betas[step] * rise)) < 1:
                    for j in range(len(odds)):
                        odds[j] *= factors[state, i, j]
                    states[r, i], current, gain = 1 - state, flipped, gain + rise
            gains[step + 1, r] = gain
            if (step + 1) % thin == 0:
                for i in range(len(bias)):
                    records[step // thin, r, i] = states[r, i]


@kernel
def _start(
    bias: FloatArray, other_bias: FloatArray, W: FloatArray, row: Rows, odds: FloatArray
) -> float:
    """Write the other layer's odds, and return the rest of the row's log weight."""
    total = 0.0
    for j in range(len(odds)):
        odds[j] = other_bias[j]
    for i in range(len(row)):
        if row[i]:
            total += bias[i]
            for j in range(len(odds)):
                odds[j] += W[i, j]
    for j in range(len(odds)):
        total += max(odds[j] - MAX_INPUT, 0)
        odds[j] = np.exp(min(max(odds[j], -MAX_INPUT), MAX_INPUT))
    return total


@kernel
def _log_product(odds: FloatArray, factors: FloatArray) -> float:
    product = 1.0
    for j in range(len(odds)):
        product *= 1 + odds[j] * factors[j]
    if product < np.inf:
        return float(np.log(product))
    total, product = 0.0, 1.0
    for j in range(len(odds)):
        term = 1 + odds[j] * factors[j]
        if product * term == np.inf:
            total, product = total + np.log(product), 1.0
        product *= term
    return float(total + np.log(product))
