"""Threshold features ``Σ_i weight_i x_i > threshold``, with one row in each vector lane.

Weights are multiples of a power of two, so that sums in float32 are exact.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skising._kernels.jit import kernel
from skising._kernels.lanes import Singles, aligned_zeros
from skising._kernels.simd import (
    WIDTH,
    above,
    add,
    bits_above,
    load,
    multiply_add,
    splat,
    store,
    subtract,
    where_positive,
)
from skising._values import FloatArray, Rows

Words = NDArray[np.uint32]
"""Of shape (blocks of rows, features). Bit k stands for the k-th row of the block."""


class Links(NamedTuple):
    """A matrix in compressed sparse rows."""

    starts: NDArray[np.int32]
    columns: NDArray[np.int32]
    weights: Singles


@kernel
def fill_words(by_feature: Links, thresholds: Singles, rows: Rows, words: Words) -> None:
    x, sums = np.zeros(rows.shape[1] * WIDTH, np.float32), aligned_zeros(len(thresholds) * WIDTH)
    for block in range(len(words)):
        _start(by_feature, thresholds, rows[block * WIDTH : (block + 1) * WIDTH], x, sums)
        for k in range(len(thresholds)):
            words[block, k] = bits_above(load(sums, k * WIDTH), splat(np.float32(0)))


@kernel
def add_by_row(words: Words, coefficients: FloatArray, values: FloatArray) -> None:
    """``values += features @ coefficients``, where `values` has a row for each block."""
    for block in range(len(words)):
        for k in range(len(coefficients)):
            word, coefficient = np.int64(words[block, k]), coefficients[k]
            for lane in range(values.shape[1]):
                values[block, lane] += coefficient if (word >> lane) & 1 else 0.0


@kernel
def add_by_feature(words: Words, weights: FloatArray, totals: FloatArray) -> None:
    """``totals += weights @ features``, by tables of the weights' sums for each byte."""
    table = np.zeros((4, 256))
    for block in range(len(words)):
        for lane in range(WIDTH):
            byte, size = lane // 8, 1 << (lane % 8)
            for lower in range(size):
                table[byte, size + lower] = table[byte, lower] + weights[block, lane]
        for k in range(len(totals)):
            word = np.uint64(words[block, k])
            for byte in range(4):
                totals[k] += table[byte, (word >> np.uint64(8 * byte)) & np.uint64(255)]


@kernel
def temper(
    by_feature: Links,
    by_unit: Links,
    thresholds: Singles,
    coefficients: Singles,
    units: NDArray[np.intp],
    reference: Singles,
    betas: Singles,
    noise: Singles,
    states: Rows,
    records: Rows,
    gains: Singles,
) -> None:
    """`Model.temper` for one block of `states`, with evenly spaced `records`.

    The lanes are the last axis of `reference`, `gains` and the logistic `noise`.
    """
    x, sums = np.zeros(states.shape[1] * WIDTH, np.float32), aligned_zeros(len(thresholds) * WIDTH)
    _start(by_feature, thresholds, states, x, sums)
    (starts, features, weights), zero = by_unit, splat(np.float32(0))
    thin, gain = len(betas) // len(records), zero
    for step in range(len(betas)):
        for place in range(len(units)):
            i, pull = units[place], load(reference, place * WIDTH)
            state, field = load(x, i * WIDTH), subtract(zero, pull)
            links = range(np.uint64(starts[i]), np.uint64(starts[i + 1]))
            for link in links:
                k = np.int64(features[link])
                without = multiply_add(splat(-weights[link]), state, load(sums, k * WIDTH))
                coefficient = splat(coefficients[np.uint64(k)])
                with_it = where_positive(add(without, splat(weights[link])), coefficient)
                field = add(field, subtract(with_it, where_positive(without, coefficient)))
            drawn = load(noise, (step * len(units) + place) * WIDTH)
            new = above(multiply_add(splat(betas[step]), field, pull), drawn)
            change = subtract(new, state)
            gain = multiply_add(change, field, gain)
            store(x, i * WIDTH, new)
            if bits_above(multiply_add(change, change, zero), zero):
                for link in links:
                    at = np.int64(features[link]) * WIDTH
                    store(sums, at, multiply_add(splat(weights[link]), change, load(sums, at)))
        store(gains, (step + 1) * WIDTH, gain)
        if (step + 1) % thin == 0:
            for lane in range(len(states)):
                for i in range(states.shape[1]):
                    records[step // thin, lane, i] = x[i * WIDTH + lane] > 0


@kernel
def _start(by_feature: Links, thresholds: Singles, rows: Rows, x: Singles, sums: Singles) -> None:
    """Put the rows in the lanes of `x`, and each feature's sum less its threshold in `sums`."""
    starts, units, weights = by_feature
    for lane in range(len(rows)):
        for i in range(rows.shape[1]):
            x[i * WIDTH + lane] = rows[lane, i]
    for k in range(len(thresholds)):
        total = splat(-thresholds[k])
        for link in range(np.uint64(starts[k]), np.uint64(starts[k + 1])):
            total = multiply_add(splat(weights[link]), load(x, units[link] * WIDTH), total)
        store(sums, k * WIDTH, total)
