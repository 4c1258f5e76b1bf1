"""Logistic variates for kernels, from one xoshiro128++ generator in each lane.

That generator (Blackman and Vigna, prng.di.unimi.it) only adds and shifts 32-bit words, which every
processor does in vectors. After an edit here, delete numba's cache.
"""

import math

import numpy as np

from skising._kernels.formulas import Lanes, formula
from skising._kernels.jit import bare_kernel
from skising._kernels.lanes import Singles, zero_lanes
from skising._kernels.simd import WIDTH, load, store


def new_streams(rng: np.random.Generator) -> Singles:
    """The four words of each lane's state. Formulas pass floats, so they are held as such."""
    streams = zero_lanes(1, 4 * WIDTH, np.float32)[0]
    streams.view(np.uint64)[:] = rng.bit_generator.random_raw(2 * WIDTH)
    return streams


def _rotated(word: Lanes, n_bits: int) -> Lanes:
    return (word << n_bits) ^ ((word >> (32 - n_bits)) & (2**n_bits - 1))


def _logistic(word: Lanes) -> Lanes:
    """``±log(v / u)``, with u + v fixed: take out a power of two, then sum the series of atanh."""
    u = (word & (2**31 - 1)).astype(np.float32) + 0.5
    v = 2.0**32 - u
    power = (v.view(np.int32) - u.view(np.int32) + 2**22) >> 23
    u = (u.view(np.int32) + (power << 23)).view(np.float32)
    s = (v - u) / (v + u)
    t = s * s
    size = power.astype(np.float32) * math.log(2) + s * (
        2 + t * (2 / 3 + t * (2 / 5 + t * (2 / 7)))
    )
    return (size.view(np.int32) ^ (word & -(2**31))).view(np.float32)


@formula
def _step(*state: Lanes) -> tuple[Lanes, ...]:
    a, b, c, d = (part.view(np.int32) for part in state)
    word, c, d = _rotated(a + d, 7) + a, c ^ a, d ^ b
    following = a ^ d, b ^ c, c ^ (b << 9), _rotated(d, 11)
    return _logistic(word), *(part.view(np.float32) for part in following)


@bare_kernel
def next_logistic(streams: Singles) -> Lanes:
    """A vector of standard logistic variates. `streams` move on."""
    value, a, b, c, d = _step(
        load(streams, 0), load(streams, WIDTH), load(streams, 2 * WIDTH), load(streams, 3 * WIDTH)
    )
    store(streams, 0, a)
    store(streams, WIDTH, b)
    store(streams, 2 * WIDTH, c)
    store(streams, 3 * WIDTH, d)
    return value


@bare_kernel
def fill_logistic(noise: Singles, streams: Singles) -> None:
    """`noise` must be whole vectors."""
    for at in range(0, len(noise), WIDTH):
        store(noise, at, next_logistic(streams))
