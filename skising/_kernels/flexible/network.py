"""The hidden layer of `_kernels.autoregressive`, forward and back over a batch of known rows.

The sizes of batches and layers are multiples of `simd.WIDTH`.
"""

import numpy as np

from skising._kernels.autoregressive import HiddenLayer
from skising._kernels.jit import kernel
from skising._kernels.lanes import Singles, aligned_zeros
from skising._kernels.simd import (
    WIDTH,
    add,
    load,
    multiply_add,
    splat,
    store,
    subtract,
    where_positive,
)
from skising._values import Rows

_INPUT, _OUTPUT, _BY_INPUT, _BY_OUTPUT, _STRIDE = range(0, 5 * WIDTH, WIDTH)


@kernel
def add_hidden_logits(
    x: Singles, start: Singles, inputs: Singles, outputs: Singles, logits: Singles
) -> None:
    """Add the hidden layer's part to `logits`, which like `x` has a column for each row.

    Four running sums stay in registers, which is why the loop is written out fourfold.
    """
    n_units, n_rows = x.shape
    for r in range(0, n_rows, WIDTH):
        for k in range(0, len(start), 4):
            a0, a1 = splat(start[k]), splat(start[k + 1])
            a2, a3 = splat(start[k + 2]), splat(start[k + 3])
            for i in range(n_units):
                z, active = load(logits, i * n_rows + r), load(x, i * n_rows + r)
                z = multiply_add(where_positive(a0, a0), splat(outputs[i, k]), z)
                z = multiply_add(where_positive(a1, a1), splat(outputs[i, k + 1]), z)
                z = multiply_add(where_positive(a2, a2), splat(outputs[i, k + 2]), z)
                z = multiply_add(where_positive(a3, a3), splat(outputs[i, k + 3]), z)
                store(logits, i * n_rows + r, z)
                a0 = multiply_add(active, splat(inputs[i, k]), a0)
                a1 = multiply_add(active, splat(inputs[i, k + 1]), a1)
                a2 = multiply_add(active, splat(inputs[i, k + 2]), a2)
                a3 = multiply_add(active, splat(inputs[i, k + 3]), a3)


@kernel
def set_hidden_gradients(
    x: Rows, errors: Singles, weights: HiddenLayer, gradients: HiddenLayer
) -> None:
    """Propagate the logits' `errors` back from the last unit, to (start, inputs, outputs).

    Between two active units the layer does not change, which halves the work on sparse rows.
    """
    (start, inputs, outputs), (by_start, by_inputs, by_outputs) = weights, gradients
    (n_rows, n_units), n_hidden = x.shape, len(start)
    active, n_active = np.empty((n_rows, n_units + 1), np.int32), np.zeros(n_rows, np.int32)
    for r in range(n_rows):
        for i in range(n_units):
            active[r, n_active[r]] = i
            n_active[r] += x[r, i]
    # One block of hidden units at a time, copied together so that it stays in the first cache.
    block, zero = aligned_zeros(n_units * _STRIDE), splat(np.float32(0))
    for k in range(0, n_hidden, WIDTH):
        for i in range(n_units):
            store(block, _STRIDE * i + _INPUT, load(inputs, i * n_hidden + k))
            store(block, _STRIDE * i + _OUTPUT, load(outputs, i * n_hidden + k))
            store(block, _STRIDE * i + _BY_INPUT, zero)
            store(block, _STRIDE * i + _BY_OUTPUT, zero)
        total = zero
        for r in range(n_rows):
            summed, by_summed, last = load(start, k), zero, n_units - 1
            for place in range(n_active[r]):
                summed = add(summed, load(block, _STRIDE * active[r, place] + _INPUT))
            for place in range(n_active[r] - 1, -2, -1):
                j = active[r, place] if place >= 0 else -1
                hidden, by_hidden = where_positive(summed, summed), zero
                for i in range(np.uint64(j + 1), np.uint64(last + 1)):
                    error, at = splat(errors[r, i]), _STRIDE * np.int64(i)
                    by_hidden = multiply_add(error, load(block, at + _OUTPUT), by_hidden)
                    at += _BY_OUTPUT
                    store(block, at, multiply_add(error, hidden, load(block, at)))
                by_summed, last = add(by_summed, where_positive(summed, by_hidden)), j
                if j >= 0:
                    by_input = add(load(block, _STRIDE * j + _BY_INPUT), by_summed)
                    store(block, _STRIDE * j + _BY_INPUT, by_input)
                    summed = subtract(summed, load(block, _STRIDE * j + _INPUT))
            total = add(total, by_summed)
        store(by_start, k, total)
        for i in range(n_units):
            store(by_inputs, i * n_hidden + k, load(block, _STRIDE * i + _BY_INPUT))
            store(by_outputs, i * n_hidden + k, load(block, _STRIDE * i + _BY_OUTPUT))
