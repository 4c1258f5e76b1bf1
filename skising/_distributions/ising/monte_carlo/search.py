"""Searching for modes, with Gibbs chains from scattered starts."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dpstrf

from skising._distributions.ising.monte_carlo.model import Model
from skising._distributions.ising.monte_carlo.sampler import GibbsSampler
from skising._distributions.ising.monte_carlo.weights import resample
from skising._kernels.packed import PackedRows
from skising._values import FloatArray, Rows

_BURN_IN, _N_RECORDS = 6, 24
_COOLING = np.geomspace(1e-3, 1, 20)
_LEAST_VARIANCE = 0.01
_UNIT_PERSISTENCE, _CHAIN_PERSISTENCE = 0.25, 7.0
"""Far above what chance gives, as a correlation and as a z."""
_SLOWER_CHAINS = ((1, 16), (4, 64), (16, 64))
"""Sweeps between records, and the burn-in of chains whose records then show no modes."""
_N_SUSPECTS, _N_OTHERS = 48, 208
_UPDATES_A_ROW = 2048


class Search(NamedTuple):
    """Chains that settle in the modes, in no particular proportions."""

    records: Rows
    """After each sweep: (n_sweeps, n_chains, n_units)."""
    log_attention: FloatArray
    """How much of the proposal each chain is to get."""

    @classmethod
    def of(cls, model: Model, starts: Rows, rng: np.random.Generator, thin: int = 1) -> "Search":
        return cls(model.sweep(starts, _BURN_IN + _N_RECORDS, thin, rng), np.zeros(len(starts)))

    @property
    def states(self) -> Rows:
        return self.records[-1]

    @property
    def settled(self) -> Rows:
        return self.records[-_N_RECORDS:]

    @property
    def finds_modes(self) -> bool:
        """Whether some unit or some chain stays as it was, over the settled records."""
        by_unit, by_chain = self.persistence()
        return bool(by_unit.max() > _UNIT_PERSISTENCE or by_chain.max() > _CHAIN_PERSISTENCE)

    def persistence(self) -> tuple[FloatArray, FloatArray]:
        """How far late records repeat early ones: a correlation a unit, and a z a chain."""
        early, _, late = (_mean_state(part) for part in np.split(self.settled, 3))
        noise = np.mean((early - late) ** 2, axis=0) / 2 + _LEAST_VARIANCE
        products = (early - early.mean(axis=0)) * (late - late.mean(axis=0)) / noise
        return products.mean(axis=0), products.sum(axis=1) / np.sqrt(len(noise))

    def telling_units(self) -> NDArray[np.intp]:
        """All units, each the one that tells the most about the mode, given those before it."""
        means = _mean_state(self.settled)
        signal = (means - means.mean(axis=0)) / np.sqrt(
            np.mean(means * (1 - means), axis=0) + _LEAST_VARIANCE
        )
        _, pivots, _, _ = dpstrf(np.eye(signal.shape[1]) + signal.T @ signal / len(signal))
        return np.asarray(pivots - 1, np.intp)

    def rows(
        self, n_rows: int, rng: np.random.Generator, log_tilts: FloatArray | float = 0.0
    ) -> Rows:
        """Records, drawn by their chains' attention. `log_tilts` are added, one to each record."""
        chosen = resample(np.tile(self.log_attention, len(self.records)) + log_tilts, n_rows, rng)
        return self.records.reshape(-1, self.records.shape[2]).take(chosen, axis=0)


def search(
    model: Model,
    landmarks: Rows,
    rng: np.random.Generator,
    typical: Rows | None = None,
    earlier: Search | None = None,
) -> Search:
    """Start from noise, from `landmarks`, from near `typical` states, and from `earlier` ends."""
    n_chains = int(np.clip(model.n_units, 384, 1024))
    noise = rng.integers(2, size=(n_chains, model.n_units), dtype=np.int8)
    scattered = np.vstack([model.disturb(noise, rng), rng.permutation(landmarks)[: n_chains // 3]])
    if typical is None:
        typical = model.sweep(scattered, 1, _BURN_IN, rng)[0]
    starts = [scattered, model.disturb(typical[rng.integers(len(typical), size=n_chains)], rng)]
    log_attention = np.zeros(sum(map(len, starts)))
    if earlier is not None:
        kept = np.argsort(-earlier.log_attention - rng.gumbel(size=len(earlier.states)))[:n_chains]
        starts.append(earlier.states[kept])
        log_attention = np.append(log_attention, earlier.log_attention[kept])
    return Search.of(model, np.vstack(starts), rng)._replace(log_attention=log_attention)


def gibbs_sampler(model: Model, found: Search, rng: np.random.Generator) -> GibbsSampler | None:
    """Follow the chains that seem stuck for some hundreds of sweeps. None if any stays so."""
    for thin, burn_in in _SLOWER_CHAINS:
        if thin > 1:
            order = np.argsort(-found.persistence()[1])
            kept = np.append(order[:_N_SUSPECTS], rng.permutation(order[_N_SUSPECTS:])[:_N_OTHERS])
            found = Search.of(model, found.states[kept], rng, thin)
        if not found.finds_modes:
            # Most of a large model's noise is in its many pairs, which forget at once.
            affordable = max(_UPDATES_A_ROW // model.n_units, 2)
            return GibbsSampler(model, found.states, burn_in, min(burn_in // 8, affordable))
    return None


def far_apart(rows: Rows, n_rows: int) -> Rows:
    return rows[np.unique(nearest_of_far_apart(PackedRows.of(rows), n_rows))]


def nearest_of_far_apart(rows: PackedRows, n_centres: int) -> NDArray[np.intp]:
    """Cluster rows around centres, each the farthest from the others: rare modes get their own."""
    words = rows.words.view(np.uint64).T.copy()
    nearest, least = np.zeros(len(rows.words), np.intp), np.full(len(rows.words), 2**31)
    for _ in range(n_centres):
        centre = least.argmax()
        distances = np.bitwise_count(words ^ words[:, centre, None]).sum(axis=0, dtype=np.int32)
        nearest[distances < least] = centre
        least = np.minimum(distances, least)
    return nearest


def cool(model: Model, n_chains: int, rng: np.random.Generator) -> Rows:
    """Anneal from noise. That loses modes, but unlike a quench fills evenly those it reaches."""
    noise = rng.integers(2, size=(n_chains, model.n_units), dtype=np.int8)
    return model.temper(noise, (np.arange(model.n_units), np.zeros(noise.shape), _COOLING), rng)[0]


def _mean_state(records: Rows) -> FloatArray:
    return np.add.reduce(records, axis=0, dtype=np.int8) / len(records)
