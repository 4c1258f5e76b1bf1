"""Drawing from and scoring chains of logistic regressions, with one row in each vector lane.

``weights[i, j]`` is the effect on the i-th unit of the j-th, and is 0 unless ``j < i``. It is
padded to a multiple of 4 units, with a `bias` that keeps the padding off.

A hidden `layer` (start, inputs, outputs) adds to the logit of unit i
``sum_k outputs[i, k] * max(0, start[k] + sum_{j<i} x_j * inputs[j, k])``. Without one, the compiler
leaves that code out.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from skising._kernels.jit import kernel
from skising._kernels.lanes import Singles, aligned_zeros
from skising._kernels.simd import (
    WIDTH,
    above,
    add,
    exp,
    four_products,
    load,
    multiply_add,
    splat,
    store,
    where_positive,
)
from skising._values import FloatArray, Rows

HiddenLayer: TypeAlias = tuple[Singles, Singles, Singles]


@kernel
def run_chains(
    weights: Singles,
    bias: Singles,
    layer: HiddenLayer | None,
    units: NDArray[np.intp],
    source: int,
    noise: Singles,
    rows: Rows,
    log_probs: FloatArray,
) -> None:
    """Write each chain's log-probability of ``rows[:, units]``, of shape (n_chains, n_rows).

    Unless `source` is negative, those entries are first drawn from that chain, by logistic `noise`.
    """
    n_chains, size = bias.shape
    x, logits = aligned_zeros(size * WIDTH), aligned_zeros(size * WIDTH)
    summed = x
    if layer is not None:
        summed = np.empty(len(layer[0]) * WIDTH, np.float32)
    for first in range(0, len(rows), WIDTH):
        n_lanes = min(WIDTH, len(rows) - first)
        if source < 0:
            for lane in range(n_lanes):
                for i in range(len(units)):
                    x[np.uint64(i * WIDTH + lane)] = rows[first + lane, np.uint64(units[i])]
        for k in range(n_chains):
            chain = (max(source, 0) + k) % n_chains
            _fill_logits(
                weights[chain],
                bias[chain],
                layer,
                chain == source,
                noise[first * size :],
                x,
                summed,
                logits,
            )
            if layer is not None:
                _sum_precisely(x, logits, len(units), log_probs[chain, first : first + n_lanes])
                continue
            _replace_by_losses(x, logits)
            total = splat(0)
            for i in range(len(units)):
                total = add(total, load(logits, i * WIDTH))
            store(logits, 0, total)
            for lane in range(n_lanes):
                log_probs[chain, first + lane] = -logits[lane]
        if source >= 0:
            for lane in range(n_lanes):
                for i in range(len(units)):
                    rows[first + lane, np.uint64(units[i])] = x[np.uint64(i * WIDTH + lane)] > 0


@kernel
def _fill_logits(
    weights: Singles,
    bias: Singles,
    layer: HiddenLayer | None,
    draws: bool,
    noise: Singles,
    x: Singles,
    summed: Singles,
    logits: Singles,
) -> None:
    stride = weights.shape[1]
    for i in range(0, len(bias), 4):
        sums = splat(bias[i]), splat(bias[i + 1]), splat(bias[i + 2]), splat(bias[i + 3])
        f0, f1, f2, f3 = four_products(sums, weights, (i * stride, stride, 1), x, (0, WIDTH), i)
        for unit in range(i, i + 4):
            if layer is not None:
                f0 = add(f0, _hidden_logits(layer, unit, x, summed))
            store(logits, unit * WIDTH, f0)
            if draws:
                store(x, unit * WIDTH, above(f0, load(noise, unit * WIDTH)))
            state = load(x, unit * WIDTH)
            f0 = multiply_add(splat(weights[min(unit + 1, i + 3), unit]), state, f1)
            f1 = multiply_add(splat(weights[min(unit + 2, i + 3), unit]), state, f2)
            f2 = multiply_add(splat(weights[i + 3, unit]), state, f3)


@kernel
def _hidden_logits(layer: HiddenLayer, unit: int, x: Singles, summed: Singles) -> Singles:
    """Bring the hidden units' inputs, `summed`, up to this unit, and return their output."""
    (start, inputs, outputs), total = layer, splat(0)
    if unit < len(outputs):
        previous = load(x, max(unit - 1, 0) * WIDTH)
        for k in range(len(start)):
            value = splat(start[k])
            if unit:
                value = multiply_add(splat(inputs[unit - 1, k]), previous, load(summed, k * WIDTH))
            store(summed, k * WIDTH, value)
            total = multiply_add(splat(outputs[unit, k]), where_positive(value, value), total)
    return total


@kernel
def _sum_precisely(x: Singles, logits: Singles, n_units: int, log_probs: FloatArray) -> None:
    """In float64, so that the probabilities sum to 1 however the logits were rounded."""
    for lane in range(len(log_probs)):
        total, product = 0.0, 1.0
        for i in range(n_units):
            wrong = np.float64(logits[i * WIDTH + lane]) * (1 - 2 * np.float64(x[i * WIDTH + lane]))
            total, product = total + max(wrong, 0.0), product * (1 + np.exp(-abs(wrong)))
            if product > 1e300:
                total, product = total + np.log(product), 1.0
        log_probs[lane] = -total - np.log(product)


@kernel
def _replace_by_losses(x: Singles, logits: Singles) -> None:
    """``log(1 + exp(∓logit))``, by polynomials that vectorise."""
    one = np.float32(1)
    for k in range(len(logits)):
        wrong = logits[k] * (one - x[k] - x[k])
        small = exp(-abs(wrong))
        s = small / (np.float32(2) + small)
        u = s * s
        tail = np.float32(2 / 7) + u * (np.float32(2 / 9) + u * np.float32(2 / 11))
        series = np.float32(2) + u * (np.float32(2 / 3) + u * (np.float32(2 / 5) + u * tail))
        logits[k] = max(wrong, np.float32(0)) + s * series
