"""Chains of logistic regressions: each unit is regressed on those before it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from skising._kernels.autoregressive import HiddenLayer, run_chains
from skising._kernels.lanes import Singles
from skising._kernels.noise import fill_logistic, new_streams
from skising._kernels.simd import WIDTH
from skising._runtime.parallel import stop_if_abandoned
from skising._values import FloatArray, Rows

_ROWS_PER_CALL = 1024


@dataclass(frozen=True, eq=False)
class LogisticChains:
    """Several chains over the same units, in the same order."""

    units: NDArray[np.intp]
    """The columns that the chains describe, in their order."""
    coefficients: Singles
    """Of shape (n_chains, K, 1 + K): each unit's intercept, then its weights on earlier ones."""
    layer: HiddenLayer | None = None
    """With one, a chain is a masked network, and its scores are normalised to float64 precision."""

    def log_probs(self, rows: Rows) -> FloatArray:
        """Each chain's log-probability of each row's `units`: (n_chains, n_rows)."""
        return self._run(np.require(rows, np.int8, ["C", "W"]), -1, None)

    def draw_into(self, rows: Rows, chain: int, rng: np.random.Generator) -> FloatArray:
        """Overwrite the rows' `units` with draws from one chain, and return their `log_probs`."""
        return self._run(rows, chain, rng)

    def _run(self, rows: Rows, source: int, rng: np.random.Generator | None) -> FloatArray:
        weights, bias = self._padded
        if not len(self.units) or not len(rows):
            return np.zeros((len(bias), len(rows)))
        if self.units.max() >= rows.shape[1]:
            raise ValueError(f"Rows of {rows.shape[1]} units lack some that the chains describe.")
        parts = []
        for start in range(0, len(rows), _ROWS_PER_CALL):
            stop_if_abandoned()
            part = rows[start : start + _ROWS_PER_CALL]
            size = 0 if rng is None else -(-len(part) // WIDTH) * WIDTH * bias.shape[1]
            noise = np.empty(size, np.float32)
            if rng is not None:
                fill_logistic(noise, new_streams(rng))
            parts.append(np.empty((len(bias), len(part))))
            run_chains(weights, bias, self.layer, self.units, source, noise, part, parts[-1])
        return np.hstack(parts)

    @cached_property
    def _padded(self) -> tuple[Singles, Singles]:
        n_chains, n_units = len(self.coefficients), len(self.units)
        size = -(-n_units // 4) * 4
        weights = np.zeros((n_chains, size, size), np.float32)
        weights[:, :n_units, :n_units] = np.tril(self.coefficients[:, :, 1:], -1)
        bias = np.full((n_chains, size), -100, np.float32)
        bias[:, :n_units] = self.coefficients[:, :, 0]
        return weights, bias
