"""Importance weights: their effective number, resampling, and the bridge between two samples."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq
from scipy.special import expit, softmax

from skising._values import FloatArray


def effective_size(log_weights: FloatArray) -> float:
    return float(1 / np.sum(softmax(log_weights) ** 2))


def resample(log_weights: FloatArray, n_rows: int, rng: np.random.Generator) -> NDArray[np.intp]:
    """Systematic resampling, which repeats as few rows as it can. The result is shuffled."""
    edges = np.cumsum(np.exp(log_weights - log_weights.max()))
    chosen = np.searchsorted(edges, (np.arange(n_rows) + rng.random()) / n_rows * edges[-1])
    return rng.permutation(chosen)


def draws_a_row(log_ratios: FloatArray, share: float) -> float:
    """How many draws resampling needs for each row, given log(p / (Z q)) of states of the model.

    A state whose ratio is above that number is repeated, which this `share` of the rows may be.
    """

    def repeats(log_draws: float) -> float:
        return float(-np.expm1(np.minimum(log_draws - log_ratios, 0)).mean()) - share

    return float(np.exp(min(brentq(repeats, log_ratios.min() - 1, log_ratios.max()), 100)))


class Bridge(NamedTuple):
    log_z: float
    stderr: float
    overlap: float
    """1 if the proposal is the model, and 0 if they have no state in common."""


def bridge(proposed: FloatArray, visited: FloatArray) -> Bridge:
    """Bridge sampling (Bennett 1976; Meng and Wong 1996), which no heavy tail of weights upsets.

    Both arguments hold log(p / q), for equally many draws of q and of p. Their rows are
    independent groups, whose scatter gives the standard error.
    """

    def imbalances(log_z: float) -> FloatArray:
        return np.sum(expit(proposed - log_z) - expit(log_z - visited), axis=1)

    low, high = min(proposed.min(), visited.min()), max(proposed.max(), visited.max())
    log_z = brentq(lambda value: imbalances(value).sum(), low - 1, high + 1, xtol=1e-7)
    shares = expit(np.array([proposed, visited]) - log_z)
    n_groups, slope = len(proposed), max(float(np.sum(shares * (1 - shares))), 1e-12)
    variance = np.sum(imbalances(log_z) ** 2) * n_groups / max(n_groups - 1, 1)
    return Bridge(log_z, float(np.sqrt(variance) / slope), float(2 * shares[0].mean()))
