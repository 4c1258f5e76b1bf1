"""Integer seeds, and independent streams derived from them by name."""

import numbers
import zlib

import numpy as np

from skising._values import RandomState


def draw_seed(random_state: RandomState) -> int:
    """Reduce any accepted `random_state` to one integer. None gives a fresh one each time."""
    if isinstance(random_state, numbers.Integral) and int(random_state) >= 0:
        return int(random_state)
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**63))
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**63, dtype=np.int64))
    raise ValueError(
        "random_state must be None, a non-negative integer, a NumPy Generator or a RandomState; "
        f"got {random_state!r}."
    )


def derive_seed(seed: int, *labels: int | str) -> int:
    """A 63-bit seed for the stream that `labels` name, independent of every other stream."""
    key = [zlib.crc32(label.encode()) if isinstance(label, str) else label for label in labels]
    state = np.random.SeedSequence(seed, spawn_key=key).generate_state(1, np.uint64)
    return int(state[0]) >> 1


def generator(seed: int, *labels: int | str) -> np.random.Generator:
    """A NumPy generator for the stream that `labels` name."""
    return np.random.default_rng(derive_seed(seed, *labels))
