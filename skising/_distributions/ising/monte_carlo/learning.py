"""Learning a proposal from its own sampler's rows, until no searched-for state contradicts it."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skising._distributions.autoregressive.chain import LogisticChains
from skising._distributions.autoregressive.regression import regress
from skising._distributions.ising.monte_carlo.model import Model
from skising._distributions.ising.monte_carlo.proposal import SHARES, Proposal
from skising._distributions.ising.monte_carlo.sampler import Batch, JumpSampler, resample_batches
from skising._distributions.ising.monte_carlo.search import Search, cool, search
from skising._distributions.ising.monte_carlo.weights import (
    Bridge,
    bridge,
    draws_a_row,
    effective_size,
)
from skising._kernels.packed import PackedRows
from skising._runtime.parallel import parallel_map
from skising._runtime.seeds import derive_seed, generator
from skising._values import FloatArray, Rows

MAX_LEADING_UNITS = 320
"""The rows needed to learn a chain grow with the square of its length."""
LEAST_OVERLAP, _AMPLE_OVERLAP = 0.1, 0.9

_USABLE_DRAWS = 4
"""If a known proposal needs more for a row, learning afresh is quicker than unlearning."""
_MAX_ROUNDS = 10
_N_BATCHES = 4
_LEAST_EFFICIENCY = 0.3
_NEGLECTED, MISSED = np.log(20), np.log(1000)
"""Values of log(p / (Z q)). A chain there waits about that many jumps to leave."""
_MAX_ATTENTION = np.log(30)


class Learned(NamedTuple):
    sampler: JumpSampler
    search: Search
    bridge: Bridge
    excess: float
    """The largest log(p / (Z q)) that a chain of the search kept up."""
    visited: FloatArray
    """log(p / (Z q)) of states of the model."""

    @property
    def misses_a_mode(self) -> bool:
        return self.excess > MISSED


def learn(
    model: Model,
    landmarks: Rows,
    found: Search,
    seed: int,
    n_jobs: int | None,
    known: Proposal | None = None,
    emphasis: Callable[[PackedRows], FloatArray] | None = None,
) -> Learned:
    """Learn the law of as many units as can be learned. The others are left to annealing.

    `known` is a proposal for a model like this one. Rows are drawn more often by their `emphasis`.
    """
    n_leading = min(model.n_units, MAX_LEADING_UNITS)
    sampler = JumpSampler(model, known) if known else first_sampler(model, found, n_leading, seed)
    n_rows, overlap = 2 * _n_training_rows(n_leading) // _N_BATCHES, 0.0
    for round_ in range(_MAX_ROUNDS):
        rng, round_seed = generator(seed, round_), derive_seed(seed, round_)
        tasks = [(n_rows, derive_seed(round_seed, k), 2) for k in range(_N_BATCHES)]
        batches = parallel_map(sampler.batch, tasks, n_jobs)
        if round_ or not known:
            found = search(model, landmarks, rng, resample_batches(batches, 256, rng), found)
        learned = _confront(sampler, found, batches, round_seed)
        if known and draws_a_row(learned.visited, 0.1) > _USABLE_DRAWS:
            return learn(model, landmarks, learned.search, seed, n_jobs, None, emphasis)
        found, earlier, overlap = learned.search, overlap, learned.bridge.overlap
        has_levelled = overlap > _AMPLE_OVERLAP or (round_ >= 2 and overlap < 1.15 * earlier)
        is_ripe = known is not None or (round_ > 0 and has_levelled)
        is_good = is_ripe and learned.excess < 1.5 * _NEGLECTED
        if is_good and round_:
            break
        tilts = np.log(np.concatenate([emphasis(b.rows) for b in batches])) if emphasis else 0.0
        sampler = _refit(learned, batches, round_seed, n_jobs, tilts)
        if is_good:
            return learned._replace(sampler=sampler)
    return learned


def first_sampler(model: Model, found: Search, n_leading: int, seed: int) -> JumpSampler:
    """A proposal that follows the search alone."""
    rng = generator(seed)
    order = found.telling_units() if n_leading else np.arange(model.n_units)
    leading, rest = order[:n_leading], np.sort(order[n_leading:])
    rows = found.rows(_n_training_rows(n_leading), rng)
    coefficients = np.tile(_fit_chain(rows, leading, None), (len(SHARES), 1, 1))
    if n_leading:
        cooled = np.concatenate(model.sweep(cool(model, len(rows) // 4, rng), 2, 2, rng))
        coefficients[0] = _fit_chain(cooled, leading, None)
    reference = regress(rows.take(leading, axis=1), rows.take(rest, axis=1), None)
    proposal = Proposal(
        LogisticChains(leading, coefficients), rest, reference, np.linspace(0, 1, 17)
    )
    return JumpSampler(model, proposal.tuned(model, rng))


def _refit(
    learned: Learned,
    batches: list[Batch],
    seed: int,
    n_jobs: int | None,
    emphasis: FloatArray | float,
) -> JumpSampler:
    """Bring the three chains nearer to the model, to the search, and to halfway between.

    `emphasis` is added to the log weights of the batches' rows.
    """
    model, proposal = learned.sampler.model, learned.sampler.proposal
    rng, (leading, rest) = generator(seed), (proposal.chains.units, proposal.rest)
    n_rows = _n_training_rows(len(leading))
    held_back = _held_back(batches)
    halfway = held_back / 2 + np.concatenate([batch.log_tilts for batch in batches])
    drawn = [
        resample_batches(batches, n_rows, rng, held_back + emphasis),
        resample_batches(batches, n_rows // 2, rng, halfway + 2 * emphasis),
    ]
    samples = [model.sweep(rows, 1, 1, rng)[0] for rows in drawn]
    samples.append(learned.search.rows(n_rows // 2, rng, _log_neglect(learned, rng)))
    tasks = [
        (rows, leading, start)
        for rows, start in zip(samples, proposal.chains.coefficients, strict=True)
    ]
    proposal = replace(
        proposal, chains=LogisticChains(leading, np.array(parallel_map(_fit_chain, tasks, n_jobs)))
    )
    if len(rest):
        rows = rng.permutation(np.vstack([rows[: len(rows) // 2] for rows in samples]))
        reference = regress(rows.take(leading, axis=1), rows.take(rest, axis=1), proposal.reference)
        proposal = replace(proposal, reference=reference).tuned(model, rng)
    return JumpSampler(model, proposal)


def _confront(sampler: JumpSampler, found: Search, batches: list[Batch], seed: int) -> Learned:
    """Weigh the search's states, and give more attention to those that the proposal neglects."""
    proposed, visited = np.stack([batch.log_ratios for batch in batches], axis=1)
    estimate = bridge(proposed, visited)
    excess = log_excess(sampler, found.settled, generator(seed)) - estimate.log_z
    log_attention = found.log_attention + np.clip(excess - _NEGLECTED, -0.3, 2)
    found = found._replace(log_attention=np.clip(log_attention, 0, _MAX_ATTENTION))
    return Learned(sampler, found, estimate, float(excess.max()), visited - estimate.log_z)


def _log_neglect(learned: Learned, rng: np.random.Generator) -> FloatArray | float:
    """How much more each of the search's records is to get: that covers modes soon left."""
    if (sampler := learned.sampler).proposal.n_annealing_sweeps:
        return 0.0
    draws = sampler.proposal.weigh(sampler.model, np.concatenate(learned.search.records), rng)
    return np.clip(draws.log_ratios - learned.bridge.log_z, 0, _MAX_ATTENTION)


def log_excess(sampler: JumpSampler, records: Rows, rng: np.random.Generator) -> FloatArray:
    """The least log(p / q) of each chain. It stays far above log Z only in a mode that q lacks."""
    records = records[-1 :: -12 if sampler.proposal.n_annealing_sweeps else -6]
    log_ratios = sampler.proposal.weigh(sampler.model, np.concatenate(records), rng).log_ratios
    return np.asarray(log_ratios.reshape(len(records), -1).min(axis=0))


def _held_back(batches: list[Batch]) -> FloatArray:
    """Tilts from p toward q, to ``p^beta q^(1 - beta)``, that leave enough distinct rows."""
    proposed, beta = np.concatenate([batch.log_ratios[0] for batch in batches]), 1.0
    while effective_size(beta * proposed) < _LEAST_EFFICIENCY * len(proposed):
        beta *= 0.8
    ratios = [np.resize(batch.log_ratios, len(batch.log_weights)) for batch in batches]
    return (beta - 1) * np.concatenate(ratios)


def _n_training_rows(n_leading: int) -> int:
    return int(np.clip(n_leading**2 / 2, 2**13, 2**15))


def _fit_chain(
    rows: Rows, units: NDArray[np.intp], start: NDArray[np.float32] | None
) -> NDArray[np.float32]:
    return regress(rows.take(units, axis=1), None, start)
