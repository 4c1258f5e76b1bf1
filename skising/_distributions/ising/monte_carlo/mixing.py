"""Telling whether Gibbs chains have forgotten their earlier states."""

import numpy as np

from skising._values import FloatArray, Rows

MAX_LAG = 256
_FORGOTTEN = 0.1
"""Twice the lag at which autocorrelations fall to this leaves about its square."""


def leading_components(states: Rows | FloatArray) -> FloatArray:
    """The four directions along which the states vary most, as columns."""
    centred = states - states.mean(axis=0)
    _, vectors = np.linalg.eigh(centred @ centred.T)
    return np.asarray(centred.T @ vectors[:, -4:])


def have_forgotten(features: FloatArray) -> bool:
    """Whether no feature of (records, chains, features) is clearly correlated between records."""
    centred = features - features.mean(axis=(0, 1))
    by_chain = np.mean(centred[1:] * centred[:-1], axis=0)
    excess = by_chain - _FORGOTTEN * np.mean(centred**2, axis=0)
    noise = excess.std(axis=0) / np.sqrt(len(excess))
    return bool(np.all(excess.mean(axis=0) <= 1.5 * noise + 1e-9))
