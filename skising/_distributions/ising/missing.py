"""Summing an Ising model over the missing entries of rows.

Given its observed entries, a row's missing units are an Ising model of their own. A small one is
enumerated. A larger one is annealed from its mean-field solution, unless it has several modes or
resists that; then it gets the full annealer. A row's result depends on the seed and the row only.
"""

import hashlib
from typing import NamedTuple

import numpy as np

from skising._distributions.ising.completions import enumerate_completions
from skising._distributions.ising.gibbs_model import GibbsModel
from skising._distributions.ising.monte_carlo.engine import Engine
from skising._kernels.ising.completion import anneal_from_independent, relax_mean_field
from skising._kernels.ising.energy import Energy
from skising._runtime.parallel import parallel_map, stop_if_abandoned
from skising._runtime.seeds import derive_seed
from skising._values import MISSING, FloatArray, Rows
from skising._warnings import warn
from skising.exceptions import MonteCarloWarning

_ALWAYS_EXACT_UNITS = 26
"""In a model this small, every row is enumerated."""
_ENUMERATED = 17
_ENUMERATED_IF_HARD = 22
_ROWS_PER_TASK = 512
_ROW_STDERR = 0.02
_PILOT_PARTICLES = 64
_RIVAL_NATS = 8.0
"""A second mean-field solution matters if its bound on log Z is within this of the best."""
_UPDATES_PER_CALL = 1 << 20


class _Sums(NamedTuple):
    log_sums: FloatArray
    stderr: FloatArray
    rates: FloatArray


class _RowSum(NamedTuple):
    log_sum: float
    stderr: float
    rates: FloatArray


def completed_log_weights(
    energy: Energy, rows: Rows, seed: int, n_jobs: int | None = None
) -> tuple[FloatArray, FloatArray]:
    """The log of each row's weight summed over its missing entries, and its standard error."""
    sums = _sum_out(energy, rows, seed, n_jobs, with_rates=False)
    return sums.log_sums, sums.stderr


def conditional_rates(
    energy: Energy, rows: Rows, seed: int, n_jobs: int | None = None
) -> FloatArray:
    """The probability that each entry is active, given the observed entries of its row."""
    return _sum_out(energy, rows, seed, n_jobs, with_rates=True).rates


def _sum_out(energy: Energy, rows: Rows, seed: int, n_jobs: int | None, with_rates: bool) -> _Sums:
    starts = range(0, len(rows), _ROWS_PER_TASK)
    tasks = [(energy, rows[s : s + _ROWS_PER_TASK], seed, with_rates) for s in starts]
    sums = _Sums(*map(np.concatenate, zip(*parallel_map(_sum_task, tasks, n_jobs), strict=True)))
    if sums.stderr.max() > 10 * _ROW_STDERR:
        warn(
            MonteCarloWarning(
                "The missing entries of some rows are coupled so strongly that their sum is "
                "uncertain by over 0.2 nat, and their scores and imputed values may be off. "
                "Drop the rows with the most missing entries, or raise alpha."
            )
        )
    return sums


def _sum_task(energy: Energy, rows: Rows, seed: int, with_rates: bool) -> _Sums:
    sums = _Sums(np.empty(len(rows)), np.zeros(len(rows)), rows.astype(np.float64))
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
        found = _sum_large(_given_observed(energy, rows[r]), row_seed, with_rates)
        sums.log_sums[r] = energy.log_weights(np.maximum(rows[r : r + 1], 0))[0] + found.log_sum
        sums.stderr[r], sums.rates[r, rows[r] == MISSING] = found.stderr, np.minimum(found.rates, 1)
    return sums


def _given_observed(energy: Energy, row: Rows) -> Energy:
    missing, count = np.flatnonzero(row == MISSING), np.count_nonzero(row == 1)
    couplings = energy.W[missing]
    potential = energy.potential[count : count + len(missing) + 1] - energy.potential[count]
    return Energy(
        energy.b[missing] + couplings @ (row == 1), couplings.take(missing, axis=1), potential
    )


def _sum_large(energy: Energy, seed: int, with_rates: bool) -> _RowSum:
    rng = np.random.default_rng(seed)
    base = None if energy.potential.any() else _sole_mean_field(energy, rng)
    if base is not None:
        for n_steps in (2, 8, 32):
            variance = _anneal(energy, base, _PILOT_PARTICLES, n_steps, 0, rng)[0].var()
            if variance < 0.2:
                n_particles = max(256, int(variance / _ROW_STDERR**2))
                found = _weighted(*_anneal(energy, base, n_particles, n_steps, 8 * with_rates, rng))
                # A pilot can miss heavy tails, which then show here.
                if found.stderr < 3 * _ROW_STDERR:
                    return found
    if energy.n_units <= _ENUMERATED_IF_HARD:
        (batch,) = enumerate_completions(energy, np.full((1, energy.n_units), MISSING, np.int8))
        return _RowSum(batch.log_sums[0], 0.0, np.diag(batch.coactivations()[0]))
    engine = Engine(GibbsModel(energy), seed)
    rates = engine.moments(None, 1 << 16).moments.rates if with_rates else np.zeros(energy.n_units)
    return _RowSum(*engine.log_z(), rates)


def _sole_mean_field(energy: Energy, rng: np.random.Generator) -> FloatArray | None:
    """The softened fields of the best mean-field solution, or None if another rivals it."""
    rates = (rng.random((6, energy.n_units)) < 0.5).astype(np.float64)
    rates[0], rates[3:] = 0, 1 - rates[:3]
    rates[3], fields = 1, np.empty_like(rates)
    bounds = [relax_mean_field(energy.b, energy.W, *s) for s in zip(rates, fields, strict=True)]
    best = int(np.argmax(bounds))
    differs = np.abs(rates - rates[best]).max(axis=1) > 0.2
    has_rival = (differs & (np.array(bounds) > bounds[best] - _RIVAL_NATS)).any()
    # A start narrower than its target gives heavy-tailed weights, more so at strong coupling.
    softening = max(0.5, 0.86 - 0.035 * np.sqrt(np.sum(energy.W**2) / energy.n_units))
    return None if has_rival else softening * fields[best]


def _anneal(
    energy: Energy,
    base: FloatArray,
    n_particles: int,
    n_steps: int,
    n_final_sweeps: int,
    rng: np.random.Generator,
) -> tuple[FloatArray, FloatArray]:
    log_weights, rates = np.empty(n_particles), np.zeros((n_particles, energy.n_units))
    size = max(1, _UPDATES_PER_CALL // (energy.n_units * (n_steps + n_final_sweeps)))
    for start in range(0, n_particles, size):
        stop_if_abandoned()
        outputs = log_weights[start : start + size], rates[start : start + size]
        anneal_from_independent(energy.b, energy.W, base, n_steps, n_final_sweeps, rng, *outputs)
    return log_weights, rates


def _weighted(log_weights: FloatArray, rates: FloatArray) -> _RowSum:
    weights = np.exp(log_weights - log_weights.max())
    mean = weights.mean()
    variance = (weights / mean).var() / (len(weights) - 1)
    # The log of a noisy mean is too low by half its variance.
    log_sum = log_weights.max() + np.log(mean) + variance / 2
    return _RowSum(log_sum, np.sqrt(variance), weights @ rates / weights.sum())
