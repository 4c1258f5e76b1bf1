"""Moments from independent batches of weighted rows, whose scatter gives the standard errors."""

from typing import NamedTuple

import numpy as np

from skising._distributions.ising.monte_carlo.sampler import Sampler
from skising._kernels.counting import coactivation_of
from skising._runtime.parallel import parallel_results
from skising._runtime.seeds import derive_seed
from skising._values import FloatArray, Moments, spin_moments

_N_GROUPS = 32
_N_PROBES = 2048


class MomentEstimate(NamedTuple):
    moments: Moments
    stderr: Moments
    count_probabilities: FloatArray
    r_hat: float
    """Split R-hat of the log weight, over the independent groups of chains."""
    effective_samples: float
    """How many independent rows would give the units' means as precisely."""


class _Group(NamedTuple):
    mean: FloatArray
    count_probabilities: FloatArray
    halves: FloatArray
    """The mean and variance of the log weight, in each half of the rows."""


def estimate_moments(
    sampler: Sampler, n_rows: int, seed: int, n_jobs: int | None
) -> MomentEstimate:
    n_units = sampler.model.n_units
    tasks = [(sampler, n_rows // _N_GROUPS, derive_seed(seed, k)) for k in range(_N_GROUPS)]
    coactivation, squares = np.zeros((2, n_units, n_units))
    groups = []
    for group_coactivation, group in parallel_results(_run_group, tasks, n_jobs):
        coactivation += group_coactivation / _N_GROUPS
        squares += spin_moments(group_coactivation).covariance ** 2 / _N_GROUPS
        groups.append(group)
    means, counts, halves = (np.array(part) for part in zip(*groups, strict=True))
    moments = spin_moments(np.clip(coactivation, 0, 1))
    mean_covariance = moments.covariance - np.cov(means.T, bias=True)
    stderr = Moments(
        means.std(axis=0, ddof=1) / np.sqrt(_N_GROUPS),
        np.sqrt(np.maximum(squares - mean_covariance**2, 0) / (_N_GROUPS - 1)),
    )
    r_hat = np.sqrt(1 + halves[..., 0].var() / max(halves[..., 1].mean(), 1e-12))
    effective = np.trace(moments.covariance) / max(np.sum(stderr.mean**2), 1e-300)
    return MomentEstimate(moments, stderr, counts.mean(axis=0), float(r_hat), float(effective))


def _run_group(sampler: Sampler, n_rows: int, seed: int) -> tuple[FloatArray, _Group]:
    batch = sampler.batch(n_rows, seed)
    weights = np.exp(batch.log_weights)
    are_equal = weights.min() == weights.max()
    coactivation = (
        coactivation_of(batch.rows.rows()) if are_equal else batch.rows.coactivation(weights)
    )
    halves = []
    for half in np.array_split(np.arange(len(weights))[:: len(weights) // _N_PROBES | 1], 2):
        values, shares = sampler.model.log_weights(batch.rows.rows(half)), weights[half] + 1e-300
        mean = np.average(values, weights=shares)
        halves.append((mean, np.average((values - mean) ** 2, weights=shares)))
    counts = np.bincount(batch.rows.counts, weights, len(coactivation) + 1).astype(np.float64)
    return coactivation, _Group(2 * np.diag(coactivation) - 1, counts, np.array(halves))
