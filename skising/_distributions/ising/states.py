"""Tables over all the states of a few units. Unit i of a state is bit i of its index."""

import numpy as np
from numpy.typing import NDArray

from skising._values import FloatArray, Rows


def states_of(indices: NDArray[np.intp], n_units: int) -> Rows:
    words = indices.astype("<u4").view(np.uint8).reshape(-1, 4)
    return np.unpackbits(words, 1, n_units, bitorder="little").view(np.int8)


def all_states(n_units: int) -> Rows:
    return states_of(np.arange(1 << n_units), n_units)


def all_log_weights(b: FloatArray, W: FloatArray) -> FloatArray:
    """``b·x + ½ x·W·x`` of every state, along the last axis, for one model or a stack of them."""
    table = np.zeros((*b.shape[:-1], 1 << b.shape[-1]))
    for k in range(b.shape[-1]):
        on = subset_sums(b[..., k], W[..., k, :k], table[..., 1 << k : 2 << k])
        on += table[..., : 1 << k]
    return table


def subset_sums(first: np.ndarray, terms: np.ndarray, out: np.ndarray) -> np.ndarray:
    """Fill the last axis of `out` with `first` plus the sum of every subset of `terms`."""
    out[..., 0] = first
    for k in range(terms.shape[-1]):
        np.add(out[..., : 1 << k], terms[..., k, None], out=out[..., 1 << k : 2 << k])
    return out


def normalise(table: FloatArray) -> FloatArray:
    """Turn log weights into probabilities along the last axis, in place, and return log Z."""
    table -= (peak := table.max(axis=-1, keepdims=True))
    # The floor keeps clear of subnormal numbers, on which arithmetic is slow.
    np.exp(np.maximum(table, -600, out=table), out=table)
    table /= (total := table.sum(axis=-1, keepdims=True))
    return np.asarray(peak + np.log(total))[..., 0]


def coactivation_of_table(joint: FloatArray, first: FloatArray, second: FloatArray) -> FloatArray:
    """From the weights of each of the `first` units' states with each of the `second` units'."""
    between = first.T @ joint @ second
    among_first = (first.T * joint.sum(axis=-1)[..., None, :]) @ first
    among_second = (second.T * joint.sum(axis=-2)[..., None, :]) @ second
    return np.block([[among_first, between], [between.swapaxes(-1, -2), among_second]])
