"""Summing an Ising model over the missing entries of rows.

Given its observed entries, a row's missing units are an Ising model of their own. A small one is
enumerated. A larger one is annealed from its mean-field solutions, and if it resists that, it gets
the whole engine. A row's result depends on the seed and the row only.
"""

import hashlib
from typing import NamedTuple

import numpy as np

from skising._distributions.ising.annealing.simulator import Simulator
from skising._distributions.ising.completions import enumerate_completions
from skising._distributions.ising.gibbs_model import GibbsModel
from skising._distributions.ising.monte_carlo.engine import Engine
from skising._kernels.ising.energy import Energy
from skising._runtime.parallel import parallel_map
from skising._runtime.seeds import derive_seed
from skising._values import MISSING, FloatArray, Rows
from skising._warnings import warn
from skising.exceptions import MonteCarloWarning

_ALWAYS_EXACT_UNITS = 26
"""In a model this small, every row is enumerated."""
_ENUMERATED = 17
_ENUMERATED_IF_HARD = 22
_ROWS_PER_TASK = 512
_TRUSTED_STDERR, _POOR_STDERR = 0.06, 0.2


class RowSums(NamedTuple):
    log_sums: FloatArray
    """The log of each row's weight, summed over its missing entries."""
    stderr: FloatArray
    rates: FloatArray
    """If asked for: the probability that each entry is active, given the observed ones."""


def sum_out(
    energy: Energy, rows: Rows, seed: int, n_jobs: int | None = None, *, with_rates: bool = False
) -> RowSums:
    starts = range(0, len(rows), _ROWS_PER_TASK)
    tasks = [(energy, rows[s : s + _ROWS_PER_TASK], seed, with_rates) for s in starts]
    sums = RowSums(*map(np.concatenate, zip(*parallel_map(_sum_task, tasks, n_jobs), strict=True)))
    if sums.stderr.max() > _POOR_STDERR:
        warn(
            MonteCarloWarning(
                "The missing entries of some rows are coupled so strongly that their sum is "
                "uncertain by over 0.2 nat, and their scores and imputed values may be off. "
                "Drop the rows with the most missing entries, or raise alpha."
            )
        )
    return sums


def _sum_task(energy: Energy, rows: Rows, seed: int, with_rates: bool) -> RowSums:
    sums = RowSums(np.empty(len(rows)), np.zeros(len(rows)), rows.astype(np.float64))
    limit = energy.n_units if energy.n_units <= _ALWAYS_EXACT_UNITS else _ENUMERATED
    is_small = np.count_nonzero(rows == MISSING, axis=1) <= limit
    small = np.flatnonzero(is_small)
    for batch in enumerate_completions(energy, rows[small]):
        sums.log_sums[small[batch.which]] = batch.log_sums
        if with_rates:
            rates = np.diagonal(batch.coactivations(), axis1=1, axis2=2)
            sums.rates[small[batch.which, None], batch.units] = np.minimum(rates, 1)
    for r in np.flatnonzero(~is_small):
        digest = hashlib.blake2b(rows[r].tobytes(), digest_size=8).digest()
        row_seed = derive_seed(seed, "completion", int.from_bytes(digest))
        log_sum, sums.stderr[r], rates = _sum_large(
            _given_observed(energy, rows[r]), row_seed, with_rates
        )
        sums.log_sums[r] = energy.log_weights(np.maximum(rows[r : r + 1], 0))[0] + log_sum
        sums.rates[r, rows[r] == MISSING] = np.minimum(rates, 1)
    return sums


def _given_observed(energy: Energy, row: Rows) -> Energy:
    missing, count = np.flatnonzero(row == MISSING), np.count_nonzero(row == 1)
    couplings = energy.W[missing]
    potential = energy.potential[count : count + len(missing) + 1] - energy.potential[count]
    return Energy(
        energy.b[missing] + couplings @ (row == 1), couplings.take(missing, axis=1), potential
    )


def _sum_large(energy: Energy, seed: int, with_rates: bool) -> tuple[float, float, FloatArray]:
    """log Z, its standard error, and the rates."""
    if not energy.potential.any():
        n_particles = 2048 if with_rates else 256
        found = Simulator(energy.W).anneal(energy.b[None], seed, with_rates, n_particles)
        if found.is_trusted[0] and found.stderr[0] < _TRUSTED_STDERR:
            return found.log_z[0], found.stderr[0], found.rates[0]
    if energy.n_units <= _ENUMERATED_IF_HARD:
        (batch,) = enumerate_completions(energy, np.full((1, energy.n_units), MISSING, np.int8))
        return batch.log_sums[0], 0.0, np.diag(batch.coactivations()[0])
    engine = Engine(GibbsModel(energy), seed)
    rates = engine.moments(None, 1 << 16).moments.rates if with_rates else np.zeros(energy.n_units)
    return *engine.log_z(), rates
