"""Training one masked network, by Adam with averaged iterates."""

import copy
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
from scipy.special import logit

from skising._data.patterns import Patterns
from skising._distributions.flexible.networks import Network
from skising._kernels.flexible.adam import adam_step
from skising._kernels.flexible.network import add_hidden_logits, set_hidden_gradients
from skising._kernels.lanes import Singles
from skising._kernels.simd import WIDTH
from skising._runtime.parallel import stop_if_abandoned
from skising._runtime.seeds import derive_seed, generator
from skising._solvers.flexible.batches import Batches
from skising._values import Rows

BATCH = 128
_RATE = 0.01
_DECAY = 18
"""Times the root of the hidden layer's L1 penalty, so that one number sets both."""


class Penalty(NamedTuple):
    hidden: float
    """L1 on the hidden layer's weights, beside the mean loss of a row."""
    direct: float
    """L1 on direct weights, in standard errors of their gradients for independent units."""


class Training:
    """A run that can be continued. `seed` sets its order of units, start and batches."""

    def __init__(self, patterns: Patterns, n_hidden: int, penalty: Penalty, seed: int) -> None:
        self._patterns, self._n_steps = patterns, 0
        rng, n_units, total = generator(seed), patterns.n_units, patterns.total_weight
        active, inactive = patterns.state_weights()
        self._usual = (active > inactive).astype(np.int8)
        self._order = rng.permutation(n_units)
        self._rates = (np.minimum(active, inactive)[self._order] + 0.5) / (total + 1)
        self._batches = Batches(patterns, derive_seed(seed, "batches"))
        self._n_hidden, self._width = n_hidden, _rounded_up(n_hidden)
        size = (2 * n_units + 1) * self._width + (n_units + 1) * n_units
        self._state = np.zeros((5, size), np.float32)
        self._l1, self._decay = np.zeros((2, size), np.float32)

        (start, inputs, _), direct = self._parts(self._state[0])
        # Units that only pad the layer have no input, so they never switch on.
        start[:] = -0.1
        inputs[:, :n_hidden] = rng.normal(0, 0.3 / np.sqrt(n_units), (n_units, n_hidden))
        direct[0] = logit(self._rates)
        (_, *layers), direct = self._parts(self._l1)
        spread = np.sqrt(self._rates * (1 - self._rates))
        direct[1:] = penalty.direct / np.sqrt(total) * np.outer(spread, spread)
        for l1, decay in zip(layers, self._parts(self._decay)[0][1:], strict=True):
            l1[:], decay[:] = min(penalty.hidden, 1), _DECAY * np.sqrt(min(penalty.hidden, 1))

    def advanced(self, n_steps: int) -> Self:
        """A copy that has done `n_steps` in all."""
        run = copy.copy(self)
        run._state, run._n_steps = self._state.copy(), n_steps
        (hidden, direct), (by_hidden, by_direct) = map(self._parts, run._state[:2])
        allowed = np.triu(np.ones_like(direct))
        for step, batch in enumerate(self._read_batches(n_steps), self._n_steps + 1):
            rows, x, centred, targets, shares = batch
            logits = direct.T @ centred
            add_hidden_logits(x, *hidden, logits)
            logits *= 0.5
            errors = np.ascontiguousarray(((np.tanh(logits, out=logits) - targets) * shares).T)
            set_hidden_gradients(rows, errors, hidden, by_hidden)
            np.matmul(centred, errors, out=by_direct)
            by_direct *= allowed
            adam_step(run._state, self._l1, self._decay, _RATE, step)
        return run

    def network(self) -> Network:
        """The average of recent iterates."""
        hidden, direct = self._parts(self._state[2].copy())
        direct[0] -= self._rates @ direct[1:]
        kept = (part[..., : self._n_hidden].copy() for part in hidden)
        return Network(self._order, self._usual, direct.copy(), *kept)

    def _parts(self, flat: Singles) -> tuple[tuple[Singles, Singles, Singles], Singles]:
        """Views of the hidden layer's (start, inputs, outputs), and of the direct weights."""
        n, width = len(self._order), self._width
        end = (2 * n + 1) * width
        layers, direct = flat[:end].reshape(2 * n + 1, width), flat[end:]
        return (layers[0], layers[1 : n + 1], layers[n + 1 :]), direct.reshape(n + 1, n)

    def _read_batches(self, stop: int) -> Iterator[tuple[Rows, Singles, Singles, Singles, Singles]]:
        """Yield rows; the same as columns, centred below a 1, and as ±1; and their weights."""
        size = min(BATCH, _rounded_up(self._batches.pass_length))
        total = self._patterns.total_weight
        # Half a pseudo-count of each state keeps every logit finite.
        certainty, rates = np.float32(total / (total + 1)), self._rates.astype(np.float32)[:, None]
        for chosen in self._batches.between(self._n_steps, stop, size):
            stop_if_abandoned()
            rows = np.take(self._patterns.rows(chosen.ravel()) ^ self._usual, self._order, axis=1)
            rows = rows.reshape(*chosen.shape, -1)
            x = np.ascontiguousarray(rows.transpose(0, 2, 1), np.float32)
            centred = np.concatenate([np.ones_like(x[:, :1]), x - rates], axis=1)
            shares = (self._batches.weights[chosen] / (2 * size)).astype(np.float32)
            yield from zip(rows, x, centred, x * (2 * certainty) - certainty, shares, strict=True)


def steps_per_pass(patterns: Patterns) -> float:
    return max(1, Batches(patterns, 0).pass_length / BATCH)


def _rounded_up(size: int) -> int:
    return -(-size // WIDTH) * WIDTH
