"""The two inner loops of the Gibbs sampler. `gibbs.sweep` prepares their arguments.

Both sample ``reference·x + beta * excess(x)``, where
``excess(x) = b·x + ½ x·W·x + sum(steps[:sum(x) + 1])``. A unit turns on when its field exceeds a
logistic variate, which needs no exponential. Arrays over units are padded to a multiple of
`WIDTH` with units that never turn on.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from skising._kernels.jit import kernel
from skising._kernels.simd import (
    WIDTH,
    above,
    add,
    bits_above,
    load,
    lowest_bit,
    multiply_add,
    splat,
    store,
    subtract,
)
from skising._values import FloatArray, Rows

Singles: TypeAlias = NDArray[np.float32]

_SWEEPS_PER_REFRESH = 64
"""Running sums are recomputed this often, before float32 rounding can build up."""
_LINE = 16
"""Floats in a cache line."""


@kernel
def aligned_zeros(size: int) -> Singles:
    """Zeros that start on a cache line, so that no vector straddles two."""
    spare = np.zeros(size + _LINE, np.float32)
    start = (_LINE - np.int64(spare.ctypes.data // 4) % _LINE) % _LINE
    return spare[start : start + size]


@kernel
def _fill_logistic(noise: Singles, words: NDArray[np.uint64], counter: np.uint64) -> np.uint64:
    """Fill `noise` with standard logistic variates, and return the advanced counter.

    The bits are SplitMix64 (Steele, Lea and Flood 2014), which is counter-based and so vectorises.
    """
    for k in range(len(words)):
        counter += np.uint64(0x9E3779B97F4A7C15)
        z = (counter ^ (counter >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        words[k] = z ^ (z >> np.uint64(31))
    halves = words.view(np.uint32)
    for k in range(len(noise)):
        # log(u / v), with u + v fixed: take out a power of two, then sum the series of atanh.
        u = np.float32(halves[k]) + np.float32(0.5)
        v = np.float32(np.uint32(~halves[k])) + np.float32(0.5)
        u_bits, v_bits = np.float32(u).view(np.int32), np.float32(v).view(np.int32)
        power = np.int32(np.int32(u_bits - v_bits + (1 << 22)) >> 23)
        u = np.int32(u_bits - (power << 23)).view(np.float32)
        s = (u - v) / (u + v)
        t = s * s
        series = np.float32(2 / 3) + t * (np.float32(2 / 5) + t * np.float32(2 / 7))
        noise[k] = np.float32(power) * np.float32(np.log(2)) + s * (np.float32(2) + t * series)
    return counter


@kernel
def sweep_by_flips(
    b: Singles,
    W: Singles,
    steps: Singles,
    reference: Singles,
    betas: Singles,
    counter: np.uint64,
    thin: int,
    states: Rows,
    excess: FloatArray,
    records: Rows,
) -> None:
    """One chain at a time, touching the fields only when a unit flips. Best when few do."""
    n_units, size = states.shape[1], len(b)
    fields, noise, words = aligned_zeros(size), aligned_zeros(size), np.empty(size // 2, np.uint64)
    active, x = np.zeros(size // WIDTH, np.int64), np.zeros(size, np.int8)
    count, total = 0, 0.0
    for chain in range(len(states)):
        for i in range(n_units):
            x[i] = states[chain, i]
        for t in range(len(betas)):
            if t % _SWEEPS_PER_REFRESH == 0:
                count, total = _refresh_chain(b, W, steps, x, fields, active)
                excess[t, chain] = total
            counter = _fill_logistic(noise, words, counter)
            beta = splat(betas[t])
            for block in range(len(active)):
                start, ahead, bits = block * WIDTH, -1, active[block]
                threshold = subtract(load(noise, start), load(reference, start))
                while True:
                    field = load(fields, start)
                    if_off = multiply_add(beta, add(field, splat(steps[count + 1])), splat(0))
                    if_on = multiply_add(beta, add(field, splat(steps[count])), splat(0))
                    turns_on, stays_on = bits_above(if_off, threshold), bits_above(if_on, threshold)
                    flips = ((turns_on & ~bits) | (~stays_on & bits)) & ahead
                    if flips == 0:
                        break
                    lane = lowest_bit(flips)
                    unit, was_on = start + lane, (bits >> lane) & 1
                    change = 1 - 2 * was_on
                    total += change * (fields[unit] + steps[count + 1 - was_on])
                    count, bits, ahead = count + change, bits ^ (1 << lane), -2 << lane
                    x[unit] = 1 - was_on
                    _add_row(fields, W, unit, np.float32(change))
                active[block] = bits
            excess[t + 1, chain] = total
            if thin > 0 and (t + 1) % thin == 0:
                _copy(records[t // thin, chain], x)
        _copy(states[chain], x)


@kernel
def _add_row(fields: Singles, W: Singles, unit: int, factor: np.float32) -> None:
    for j in range(0, len(fields), WIDTH):
        row = load(W, unit * len(fields) + j)
        store(fields, j, multiply_add(splat(factor), row, load(fields, j)))


@kernel
def _copy(target: Rows, source: Rows) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@kernel
def _refresh_chain(
    b: Singles, W: Singles, steps: Singles, x: Rows, fields: Singles, active: NDArray[np.int64]
) -> tuple[int, float]:
    for j in range(0, len(b), WIDTH):
        store(fields, j, load(b, j))
    count, total = 0, 0.0
    for block in range(len(active)):
        bits = 0
        for lane in range(WIDTH):
            bits |= np.int64(x[block * WIDTH + lane]) << lane  # type: ignore[assignment]
        active[block] = bits
        while bits:
            unit = block * WIDTH + lowest_bit(bits)
            count += 1
            total += fields[unit] + steps[count]
            _add_row(fields, W, unit, np.float32(1))
            bits &= bits - 1
    return count, total


@kernel
def sweep_by_lanes(
    b: Singles,
    W: Singles,
    steps: Singles,
    reference: Singles,
    betas: Singles,
    counter: np.uint64,
    thin: int,
    states: Rows,
    excess: FloatArray,
    records: Rows,
) -> None:
    """`WIDTH` chains at once, one a vector lane. Best when many units flip."""
    n_units = states.shape[1]
    n_padded = (n_units + 3) // 4 * 4
    x, noise = aligned_zeros(n_padded * WIDTH), aligned_zeros(n_padded * WIDTH)
    words = np.empty(len(noise) // 2, np.uint64)
    # Each chain's count of active units, its step of the potential, and its change of excess.
    lanes, totals = aligned_zeros(3 * WIDTH), np.zeros(WIDTH)
    has_potential = steps.any()
    for first in range(0, len(states), WIDTH):
        n_lanes = min(WIDTH, len(states) - first)
        for lane in range(WIDTH):
            for i in range(n_units):
                x[i * WIDTH + lane] = states[first + lane % n_lanes, i]
        for t in range(len(betas)):
            if t % _SWEEPS_PER_REFRESH == 0:
                _refresh_lanes(b, W, steps, x, lanes, totals)
                for lane in range(n_lanes):
                    excess[t, first + lane] = totals[lane]
            counter = _fill_logistic(noise, words, counter)
            _sweep_lanes(b, W, steps, has_potential, reference, betas[t], noise, x, lanes)
            for lane in range(n_lanes):
                totals[lane] += lanes[2 * WIDTH + lane]
                excess[t + 1, first + lane] = totals[lane]
            if thin > 0 and (t + 1) % thin == 0:
                _copy_lanes(records[t // thin, first : first + n_lanes], x)
        _copy_lanes(states[first : first + n_lanes], x)


@kernel
def _sweep_lanes(
    b: Singles,
    W: Singles,
    steps: Singles,
    has_potential: bool,
    reference: Singles,
    beta: np.float32,
    noise: Singles,
    x: Singles,
    lanes: Singles,
) -> None:
    n_units, gain = len(x) // WIDTH, splat(0)
    for i in range(0, n_units, 4):
        # Four fields share each load of x. Each is then corrected for the flips just before it.
        f0, f1, f2, f3 = splat(b[i]), splat(b[i + 1]), splat(b[i + 2]), splat(b[i + 3])
        for j in range(n_units):
            x_j = load(x, j * WIDTH)
            f0 = multiply_add(splat(W[i, j]), x_j, f0)
            f1 = multiply_add(splat(W[i + 1, j]), x_j, f1)
            f2 = multiply_add(splat(W[i + 2, j]), x_j, f2)
            f3 = multiply_add(splat(W[i + 3, j]), x_j, f3)
        for unit in range(i, i + 4):
            if has_potential:
                f0 = add(f0, _potential_steps(steps, x, unit, lanes))
            field = multiply_add(splat(beta), f0, splat(reference[unit]))
            new = above(field, load(noise, unit * WIDTH))
            change = subtract(new, load(x, unit * WIDTH))
            store(x, unit * WIDTH, new)
            store(lanes, 0, add(load(lanes, 0), change))
            gain = multiply_add(change, f0, gain)
            f0 = multiply_add(splat(W[unit, min(unit + 1, i + 3)]), change, f1)
            f1 = multiply_add(splat(W[unit, min(unit + 2, i + 3)]), change, f2)
            f2 = multiply_add(splat(W[unit, i + 3]), change, f3)
    store(lanes, 2 * WIDTH, gain)


@kernel
def _potential_steps(steps: Singles, x: Singles, unit: int, lanes: Singles) -> Any:
    for lane in range(WIDTH):
        lanes[WIDTH + lane] = steps[np.uint32(lanes[lane] - x[unit * WIDTH + lane] + 1)]
    return load(lanes, WIDTH)


@kernel
def _refresh_lanes(
    b: Singles, W: Singles, steps: Singles, x: Singles, lanes: Singles, totals: FloatArray
) -> None:
    count = splat(0)
    totals[:] = 0
    for i in range(len(x) // WIDTH):
        field = splat(b[i])
        for j in range(i):
            field = multiply_add(splat(W[i, j]), load(x, j * WIDTH), field)
        store(lanes, WIDTH, multiply_add(field, load(x, i * WIDTH), splat(0)))
        count = add(count, load(x, i * WIDTH))
        for lane in range(WIDTH):
            totals[lane] += lanes[WIDTH + lane]
    store(lanes, 0, count)
    for lane in range(WIDTH):
        for k in range(int(lanes[lane])):
            totals[lane] += steps[k + 1]


@kernel
def _copy_lanes(target: Rows, x: Singles) -> None:
    for lane in range(len(target)):
        for i in range(target.shape[1]):
            target[lane, i] = x[np.uint64(i * WIDTH + lane)] > 0
