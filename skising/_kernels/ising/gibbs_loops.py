"""The two inner loops of the Gibbs sampler. `gibbs.sweep` prepares their arguments.

Both sample ``reference·x + beta * excess(x)``, where
``excess(x) = b·x + ½ x·W·x + sum(steps[held + 1 : held + sum(x) + 1])``. `b`, `reference` and
`held` have one row a chain, or one for all. A unit turns on when its field exceeds a logistic
variate, which needs no exponential. Arrays over units are padded to a multiple of `WIDTH` with
units that never turn on. With no `steps`, the potential's code is not compiled.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from skising._kernels.jit import kernel
from skising._kernels.lanes import Singles, aligned_zeros
from skising._kernels.noise import fill_logistic, next_logistic
from skising._kernels.simd import (
    WIDTH,
    above,
    add,
    bits_above,
    four_products,
    load,
    lowest_bit,
    multiply_add,
    splat,
    store,
    subtract,
)
from skising._values import FloatArray, Rows

_SWEEPS_PER_REFRESH = 64
"""Running sums are recomputed this often, before float32 rounding can build up."""
_TINY = np.float32(1e-20)


@kernel
def sweep_by_flips(
    b: Singles,
    W: Singles,
    steps: Singles | None,
    reference: Singles,
    held: NDArray[np.int64],
    betas: Singles,
    streams: Singles,
    thin: int,
    states: Rows,
    excess: FloatArray,
    records: Rows,
) -> None:
    """One chain at a time, touching the fields only when a unit flips. Best when few do."""
    size = len(W)
    fields, active = aligned_zeros(size), np.zeros(size // WIDTH, np.int64)
    count, total, noise = 0, 0.0, next_logistic(streams)
    for chain in range(len(states)):
        _pack(states[chain], active)
        until_record, n_records, own = thin, 0, chain % len(b)
        for t in range(len(betas)):
            if t % _SWEEPS_PER_REFRESH == 0:
                count, total = _refresh_chain(b[own], W, steps, held[own], active, fields)
                excess[t, chain] = total
            temperature = splat(1 / max(betas[t], _TINY))
            for start in range(0, size, WIDTH):
                bits, ahead, field = active[start // WIDTH], -1, load(fields, start)
                threshold = subtract(noise, load(reference, own * size + start))
                threshold = multiply_add(temperature, threshold, splat(0))
                noise = next_logistic(streams)  # Drawn early, while the flips are awaited.
                while True:
                    if steps is not None:
                        k, one = np.uint32(count), np.uint32(1)
                        turns_on = bits_above(field, subtract(threshold, splat(steps[k + one])))
                        stays_on = bits_above(field, subtract(threshold, splat(steps[k])))
                        flips = ((turns_on & ~bits) | (~stays_on & bits)) & ahead
                    else:
                        flips = (bits_above(field, threshold) ^ bits) & ahead
                    if flips == 0:
                        break
                    lane = lowest_bit(flips)
                    unit, was_on = start + lane, (bits >> lane) & 1
                    change = 1 - 2 * was_on
                    gain = fields[np.uint32(unit)]
                    if steps is not None:
                        gain += steps[np.uint32(count + 1 - was_on)]
                    total, count = total + change * gain, count + change
                    bits, ahead, sign = bits ^ (1 << lane), -2 << lane, splat(change)
                    # The next comparison needs only this block, so it need not wait for the rest.
                    field = multiply_add(sign, load(W, unit * size + start), field)
                    for j in range(0, size, WIDTH):
                        row = load(W, unit * size + j)
                        store(fields, j, multiply_add(sign, row, load(fields, j)))
                active[start // WIDTH] = bits
            until_record -= 1
            excess[t + 1, chain] = total
            if until_record == 0:
                _unpack(active, records[n_records, chain])
                until_record, n_records = thin, n_records + 1
        _unpack(active, states[chain])


@kernel
def _pack(row: Rows, active: NDArray[np.int64]) -> None:
    for block in range(len(active)):
        bits, part = np.int64(0), row[block * WIDTH : (block + 1) * WIDTH]
        for lane in range(len(part)):
            bits |= (np.int64(part[lane]) & 1) << lane
        active[block] = bits


@kernel
def _unpack(active: NDArray[np.int64], row: Rows) -> None:
    row[:] = 0
    for block in range(len(active)):
        bits = active[block]
        while bits:
            row[block * WIDTH + lowest_bit(bits)] = 1
            bits &= bits - 1


@kernel
def _refresh_chain(
    b: Singles,
    W: Singles,
    steps: Singles | None,
    held: int,
    active: NDArray[np.int64],
    fields: Singles,
) -> tuple[int, float]:
    for j in range(0, len(b), WIDTH):
        store(fields, j, load(b, j))
    count, total = held, 0.0
    for block in range(len(active)):
        bits = active[block]
        while bits:
            unit = block * WIDTH + lowest_bit(bits)
            count += 1
            total += fields[unit]
            if steps is not None:
                total += steps[count]
            for j in range(0, len(b), WIDTH):
                store(fields, j, add(load(W, unit * len(b) + j), load(fields, j)))
            bits &= bits - 1
    return count, total


@kernel
def sweep_by_lanes(
    b: Singles,
    W: Singles,
    steps: Singles | None,
    reference: Singles,
    held: NDArray[np.int64],
    betas: Singles,
    streams: Singles,
    thin: int,
    states: Rows,
    excess: FloatArray,
    records: Rows,
) -> None:
    """`WIDTH` chains at once, one a vector lane. Best when many units flip."""
    n_units = states.shape[1]
    n_padded = (n_units + 3) // 4 * 4
    x, noise = aligned_zeros(n_padded * WIDTH), aligned_zeros(n_padded * WIDTH)
    # Each chain's count of active units, its step of the potential, and its change of excess.
    lanes, totals = aligned_zeros(3 * WIDTH), np.zeros(WIDTH)
    own_b, own_reference = aligned_zeros(len(x)), aligned_zeros(len(x))
    own_held = np.zeros(WIDTH, np.int64)
    for first in range(0, len(states), WIDTH):
        n_lanes = min(WIDTH, len(states) - first)
        for lane in range(WIDTH):
            for i in range(n_units):
                x[i * WIDTH + lane] = states[first + lane % n_lanes, i]
            if first < len(b):
                own = (first + lane % n_lanes) % len(b)
                own_held[lane] = held[own]
                for i in range(n_padded):
                    own_b[i * WIDTH + lane] = b[own, i]
                    own_reference[i * WIDTH + lane] = reference[own, i]
        for t in range(len(betas)):
            if t % _SWEEPS_PER_REFRESH == 0:
                _refresh_lanes(own_b, W, steps, own_held, x, lanes, totals)
                for lane in range(n_lanes):
                    excess[t, first + lane] = totals[lane]
            fill_logistic(noise, streams)
            _sweep_lanes(own_b, W, steps, own_reference, betas[t], noise, x, lanes)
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
    steps: Singles | None,
    reference: Singles,
    beta: np.float32,
    noise: Singles,
    x: Singles,
    lanes: Singles,
) -> None:
    n_units, gain = len(x) // WIDTH, splat(0)
    for i in range(0, n_units, 4):
        f0, f1 = load(b, i * WIDTH), load(b, (i + 1) * WIDTH)
        f2, f3 = load(b, (i + 2) * WIDTH), load(b, (i + 3) * WIDTH)
        rows = i * W.shape[1], W.shape[1], 1
        f0, f1, f2, f3 = four_products((f0, f1, f2, f3), W, rows, x, (0, WIDTH), n_units)
        for unit in range(i, i + 4):  # Each field is corrected for the flips just before it.
            if steps is not None:
                f0 = add(f0, _potential_steps(steps, x, unit, lanes))
            field = multiply_add(splat(beta), f0, load(reference, unit * WIDTH))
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
    b: Singles,
    W: Singles,
    steps: Singles | None,
    held: NDArray[np.int64],
    x: Singles,
    lanes: Singles,
    totals: FloatArray,
) -> None:
    count = splat(0)
    totals[:] = 0
    for i in range(len(x) // WIDTH):
        field = load(b, i * WIDTH)
        for j in range(i):
            field = multiply_add(splat(W[i, j]), load(x, j * WIDTH), field)
        store(lanes, WIDTH, multiply_add(field, load(x, i * WIDTH), splat(0)))
        count = add(count, load(x, i * WIDTH))
        for lane in range(WIDTH):
            totals[lane] += lanes[WIDTH + lane]
    store(lanes, 0, count)
    if steps is not None:
        for lane in range(WIDTH):
            for k in range(int(lanes[lane])):
                totals[lane] += steps[held[lane] + k + 1]
            lanes[lane] += held[lane]


@kernel
def _copy_lanes(target: Rows, x: Singles) -> None:
    for lane in range(len(target)):
        for i in range(target.shape[1]):
            target[lane, i] = x[np.uint64(i * WIDTH + lane)] > 0
