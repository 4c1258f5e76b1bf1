"""The mixing time of Gibbs chains."""

import numpy as np

from skising._distributions.ising.monte_carlo.sampler import GibbsSampler
from skising._values import FloatArray, Rows

_N_CHAINS, _N_RECORDS = 512, 5
_AUTOCORRELATION = 0.1
"""Twice the lag at which autocorrelations fall to this leaves about its square."""


def mixing_time(sampler: GibbsSampler, max_lag: int, rng: np.random.Generator) -> int | None:
    """The sweeps between two states that are as good as independent; None if there are too many."""
    states, lag = sampler.starts(_N_CHAINS, rng), 1
    directions = _leading_components(states)
    while lag <= max_lag:
        records = sampler.model.sweep(states, _N_RECORDS, lag, rng)
        log_weights = sampler.model.log_weights(np.concatenate(records)).reshape(_N_RECORDS, -1)
        if _are_uncorrelated(np.dstack([records, records @ directions, log_weights])):
            return 2 * lag
        states, lag = records[-1], 2 * lag
    return None


def _leading_components(states: Rows) -> FloatArray:
    """The four directions along which the states vary most, as columns."""
    centred = states - states.mean(axis=0)
    if centred.shape[1] <= len(centred):
        return np.asarray(np.linalg.eigh(centred.T @ centred)[1][:, -4:])
    return np.asarray(centred.T @ np.linalg.eigh(centred @ centred.T)[1][:, -4:])


def _are_uncorrelated(features: FloatArray) -> bool:
    """Whether no feature of (records, chains, features) is clearly correlated between records."""
    centred = features - features.mean(axis=(0, 1))
    by_chain = np.mean(centred[1:] * centred[:-1], axis=0)
    excess = by_chain - _AUTOCORRELATION * np.mean(centred**2, axis=0)
    noise = excess.std(axis=0) / np.sqrt(len(excess))
    return bool(np.all(excess.mean(axis=0) <= 1.5 * noise + 1e-9))
