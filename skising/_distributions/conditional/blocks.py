"""Units that fall into blocks with no couplings between them, as under a mask."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.sparse.csgraph import connected_components

from skising._distributions.base import LogProb
from skising._distributions.conditional.base import Response, Sampler
from skising._distributions.conditional.ising import IsingResponse
from skising._distributions.ising.enumerator import MAX_ENUMERATED_UNITS
from skising._runtime.seeds import derive_seed
from skising._values import FloatArray, Indices, Rows

_QUICK_UNITS = 12
"""Smaller blocks are enumerated together, up to this size."""


def ising_response(J: FloatArray, seed: int, method: str) -> Response:
    """Enumerate the blocks that are small enough, and simulate only the others."""
    labels = connected_components(J != 0)[1]
    if method != "auto" or len(J) <= MAX_ENUMERATED_UNITS or not labels.any():
        return IsingResponse(J, seed, method)
    blocks: list[Indices] = []
    for label in np.argsort(np.bincount(labels), kind="stable"):
        units = np.flatnonzero(labels == label)
        if blocks and len(blocks[-1]) + len(units) <= _QUICK_UNITS:
            units = np.concatenate([blocks.pop(), units])
        blocks.append(units)
    parts = [IsingResponse(J[np.ix_(u, u)], derive_seed(seed, k)) for k, u in enumerate(blocks)]
    return BlockResponse(list(zip(blocks, parts, strict=True)))


@dataclass(frozen=True, eq=False)
class BlockResponse(Response):
    """The product of independent responses, each on its own units."""

    blocks: list[tuple[Indices, Response]]

    errs_by_condition: ClassVar[bool] = True

    def log_prob(
        self, fields: FloatArray, condition: Indices, rows: Rows, n_jobs: int | None = None
    ) -> LogProb:
        parts = [r.log_prob(fields[:, u], condition, rows[:, u], n_jobs) for u, r in self.blocks]
        values, stderr, shared = zip(*parts, strict=True)
        return LogProb(np.sum(values, axis=0), np.linalg.norm(stderr, axis=0), sum(shared))

    def rates(self, fields: FloatArray, n_jobs: int | None = None) -> FloatArray:
        return np.hstack([r.rates(fields[:, u], n_jobs) for u, r in self.blocks])[:, self._order]

    def sample(
        self, fields: FloatArray, condition: Indices, seed: int, n_jobs: int | None = None
    ) -> Rows:
        parts = [
            response.sample(fields[:, units], condition, derive_seed(seed, k), n_jobs)
            for k, (units, response) in enumerate(self.blocks)
        ]
        return np.hstack(parts)[:, self._order]

    def sampler(self, typical_fields: FloatArray) -> Sampler:
        draws, order = [(u, r.sampler(typical_fields[:, u])) for u, r in self.blocks], self._order
        return lambda fields, rng: np.hstack([draw(fields[:, u], rng) for u, draw in draws])[
            :, order
        ]

    @property
    def _order(self) -> Indices:
        return np.argsort(np.concatenate([units for units, _ in self.blocks]))
