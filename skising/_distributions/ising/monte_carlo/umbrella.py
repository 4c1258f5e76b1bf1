"""Umbrella sampling along the count of active units (Berg and Neuhaus 1992), for rare bursts.

Among hundreds of units, a burst can take more forms than a proposal can learn. A bias that makes
all counts about as likely lets Gibbs chains wander into bursts and back, and weights undo it.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple, Self, cast

import numpy as np
from scipy.special import log_softmax, softmax

from skising._distributions.ising.monte_carlo.learning import MAX_LEADING_UNITS
from skising._distributions.ising.monte_carlo.model import Model, Tiltable
from skising._distributions.ising.monte_carlo.sampler import Batch
from skising._distributions.ising.monte_carlo.search import Search, far_apart, gibbs_sampler
from skising._kernels.packed import PackedRows
from skising._runtime.parallel import parallel_map, thread_map
from skising._runtime.seeds import derive_seed, generator
from skising._values import Estimate, FloatArray, Indices, Rows

_BIN_WIDTH = 0.7
"""In the square root of the count, where independent units have a spread of a half."""
_LEVEL = 1 / 8
"""How often a rare bin is visited, beside the most likely one."""
_MAX_BIAS = 11.0
"""Past the counts at which the search ended. A mode that is growing there is seen in time."""
_THIN, _CHUNK = 4, 128
_N_CHAINS, _N_GROUPS, _N_RUNS = 32, 4, 32
_TUNING_RECORDS = np.geomspace(4, 1024, 26).astype(int)
_LONGEST_BURST = 2**14
"""In records. A mode that holds a chain for longer is not one that the bias opens."""


@dataclass(frozen=True, eq=False)
class UmbrellaSampler:
    model: Model
    states: Rows
    """At home, which is the mode that chains start from."""
    log_shares: FloatArray
    """The model's probability of each bin of counts, roughly. An error only wastes sweeps."""
    span: Indices
    """The lowest and the highest bin that chains are to reach, however rare."""

    @property
    def cost(self) -> float:
        return self.model.sweep_cost * (_THIN + 1)

    def starts(self, n_chains: int, rng: np.random.Generator) -> Rows:
        return self.states[rng.integers(len(self.states), size=n_chains)]

    def n_chains(self, n_rows: float) -> int:
        return 1

    def advance(self, states: Rows, n_rows: float, rng: np.random.Generator) -> tuple[Rows, Batch]:
        """Run until the rows' total weight is what `n_rows` have on average, and so end at home.

        The weights' divisor is then fixed, and by Wald's identity even a short run is unbiased.
        """
        model, weights = self._biased, np.exp(-self.bias)
        wanted = n_rows / (np.exp(self.log_shares) @ np.exp(self._bias_by_bin))
        parts: list[Rows] = []
        total, limit = 0.0, 2 * n_rows + _LONGEST_BURST
        while total < wanted and len(parts) * _CHUNK < limit:
            records = model.sweep(states, _CHUNK, _THIN, rng)[:, 0]
            totals = total + np.cumsum(weights[records.sum(axis=1, dtype=np.int32)])
            records = records[: np.searchsorted(totals, wanted) + 1]
            states, total = records[-1:], totals[-1]
            parts.append(records)
        rows = PackedRows.of(np.concatenate(parts))
        # Bursts change slowly and are costly to sum over, so fewer of their rows are kept.
        log_kept = np.maximum(-0.3 * self.bias, -2)[rows.counts]
        kept = np.log(rng.random(len(log_kept))) < log_kept - log_kept.max()
        log_weights = -self.bias[rows.counts] - log_kept
        return states, Batch.of(rows._replace(words=rows.words[kept]), log_weights[kept])

    def batch(self, n_rows: int, seed: int) -> Batch:
        rng = generator(seed)
        return self.advance(self.starts(1, rng), n_rows, rng)[1]

    def following(self, batches: list[Batch], gain: float) -> Self:
        """With shares that have moved this part of the way to those of `batches`."""
        rows, log_weights, *_ = Batch.joined(batches)
        return self._corrected(rows.counts, softmax(log_weights + self.bias[rows.counts]), gain)

    def _corrected(self, counts: Indices, visits: FloatArray, gain: float) -> Self:
        seen = np.bincount(_bins(self.model.n_units)[counts], visits, len(self.log_shares))
        expected = softmax(self.log_shares + self._bias_by_bin)
        excess = (seen - expected) / (expected + _LEVEL * expected.max() / 100)
        return replace(self, log_shares=log_softmax(self.log_shares + np.log1p(gain * excess)))

    @cached_property
    def bias(self) -> FloatArray:
        """What is added to the log weight of a row, for each count."""
        bins, counts = _bins(self.model.n_units), np.arange(self.model.n_units + 1)
        return np.interp(counts, np.bincount(bins, counts) / np.bincount(bins), self._bias_by_bin)

    @cached_property
    def _biased(self) -> Model:
        return cast(Tiltable, self.model).tilted(self.bias)

    @cached_property
    def _bias_by_bin(self) -> FloatArray:
        flat = np.maximum(self.log_shares.max() + np.log(_LEVEL) - self.log_shares, 0)
        nearest = np.clip(np.arange(len(flat)), *self.span)
        return np.asarray(np.minimum(flat, np.maximum(flat[nearest], _MAX_BIAS)))

    @cached_property
    def wall(self) -> FloatArray:
        """A log weight for each count, which is 0 near home and keeps chains there."""
        home, n_units = self._home, self.model.n_units
        room = 4 * np.sqrt(home * (1 - home / n_units) + 1)
        return -0.5 * np.maximum(np.abs(np.arange(n_units + 1) - home) - room, 0) ** 2

    @property
    def has_rare_bursts(self) -> bool:
        """Chains cross too seldom to weigh common modes well, and a run may not end at home."""
        at_home = np.unique(_bins(self.model.n_units)[self.wall == 0])
        return bool(np.exp(self.log_shares[at_home]).sum() > 0.9)

    @property
    def _home(self) -> float:
        return float(np.median(self.states.sum(axis=1)))

    def come_home(self, states: Rows, rng: np.random.Generator) -> bool:
        """Whether chains from all `states` do. If so, chains from home visit them as is due."""
        model, sides = self._biased, np.sign(states.sum(axis=1) - self._home)
        for _ in range(_LONGEST_BURST // _CHUNK):
            records = model.sweep(states, _CHUNK, _THIN, rng)
            is_away = np.all(sides * (records.sum(axis=2, dtype=np.int32) - self._home) > 0, axis=0)
            if not is_away.any():
                return True
            states, sides = records[-1, is_away], sides[is_away]
        return False

    def confined(self, states: Rows, rng: np.random.Generator) -> tuple[Model, Search]:
        """The model within the wall, and chains of it from `states`."""
        model = cast(Tiltable, self.model).tilted(self.wall)
        return model, Search.of(model, states, rng)


class Pool(NamedTuple):
    """One long run, from which rows are drawn: each burst takes too long to make afresh."""

    model: Model
    batch: Batch
    log_share: Estimate
    """Of the model within the umbrella's wall."""

    @classmethod
    def of(cls, sampler: UmbrellaSampler, n_rows: int, seed: int, n_jobs: int | None) -> Self:
        tasks = [(n_rows // _N_RUNS, derive_seed(seed, k)) for k in range(_N_RUNS)]
        batches = parallel_map(sampler.batch, tasks, n_jobs)
        shares = np.array(
            [np.exp(b.log_weights + sampler.wall[b.rows.counts]).sum() for b in batches]
        )
        stderr = shares.std(ddof=1) / shares.mean() / np.sqrt(_N_RUNS)
        rows, log_weights, *_ = Batch.joined(batches)
        batch = Batch.of(rows._replace(words=rows.words[::8].copy()), log_weights[::8])
        return cls(sampler.model, batch, Estimate(float(np.log(shares.mean())), float(stderr)))

    def independent_rows(self, n_rows: int, effort: int, rng: np.random.Generator) -> Rows:
        """`effort` sweeps then make each row at home a new one."""
        weights = softmax(self.batch.log_weights)
        starts = self.batch.rows.rows(rng.choice(len(weights), n_rows, p=weights))
        return self.model.sweep(starts, 1, effort, rng)[0]


def needs_an_umbrella(found: Search) -> bool:
    """Whether chains stay far apart in count, among more units than a proposal can learn."""
    if (n_units := found.states.shape[1]) <= MAX_LEADING_UNITS:
        return False
    bins = _bins(n_units)[found.settled.sum(axis=2, dtype=np.int16)]
    return bool(bins.min(axis=0).max() >= bins.max(axis=0).min() + 2)


def umbrella_sampler(
    model: Model, found: Search, seed: int, n_jobs: int | None, typical: Rows | None = None
) -> UmbrellaSampler | None:
    """None unless all the modes that the search found lie apart in count, and the bias opens them.

    Home is where `typical` states are, or else the most likely count.
    """
    if not isinstance(model, Tiltable):
        return None
    rng, counts = generator(seed), found.states.sum(axis=1)
    ranks = np.linspace(0, len(counts) - 1, _N_CHAINS).astype(int)
    sampler = _tuned(model, found.states[np.argsort(counts)[ranks]], seed, n_jobs)
    if typical is None:
        bins = _bins(model.n_units)
        typical = found.states[np.argsort(-sampler.log_shares[bins[counts]])[:1]]
    sampler = replace(sampler, states=typical)
    at_home = gibbs_sampler(*sampler.confined(found.states, rng), rng)
    if at_home is None:
        return None
    sampler = replace(sampler, states=at_home.starts(256, rng))
    suspects = far_apart(found.states, _N_CHAINS)
    tasks = [(suspects[k::_N_GROUPS], generator(seed, "home", k)) for k in range(_N_GROUPS)]
    return sampler if all(thread_map(sampler.come_home, tasks, n_jobs)) else None


def _tuned(model: Tiltable, starts: Rows, seed: int, n_jobs: int | None) -> UmbrellaSampler:
    """Short runs fill the valleys between modes, and ever longer ones settle their shares."""
    bins = _bins(model.n_units)
    span = bins[starts[[0, -1]].sum(axis=1)]
    sampler = UmbrellaSampler(model, starts, log_softmax(np.zeros(bins[-1] + 1)), span)
    groups = [starts[k::_N_GROUPS] for k in range(_N_GROUPS)]
    rngs = [generator(seed, k) for k in range(_N_GROUPS)]
    for n_records in _TUNING_RECORDS:
        tasks = [(g, int(n_records), _THIN, rng) for g, rng in zip(groups, rngs, strict=True)]
        runs = thread_map(sampler._biased.sweep, tasks, n_jobs)
        groups, counts = [run[-1] for run in runs], np.sum(runs, axis=3, dtype=np.intp).ravel()
        gain = 0.95 if n_records < _CHUNK else 0.6
        sampler = sampler._corrected(counts, np.full(len(counts), 1 / len(counts)), gain)
    return sampler


@cache
def _bins(n_units: int) -> Indices:
    """The bin of each count. The arcsine makes a binomial count's spread the same in all."""
    angles = np.arcsin(np.sqrt(np.arange(n_units + 1) / n_units))
    return np.unique(np.floor(np.sqrt(n_units) * angles / _BIN_WIDTH), return_inverse=True)[1]
