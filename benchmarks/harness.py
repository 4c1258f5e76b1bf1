"""What the benchmarks share. A job is a module in `jobs` with ``run() -> list[Row]``."""

import os
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import Bunch

from skising import IsingModel
from skising._distributions.ising.distribution import IsingDistribution
from skising._kernels.counting import coactivation_of
from skising.io import read_binary

DATA = Path(os.environ.get("SKISING_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
RETINA = DATA / "bint_fishmovie32_100.mat"


class Row(NamedTuple):
    """One job, timed beside its peer on the same threads and at matched accuracy."""

    job: str
    peer: str
    seconds: float
    peer_seconds: float
    target: float
    """The ratio ``peer_seconds / seconds`` to reach."""
    note: str = ""
    """The accuracy that each side reached."""
    peer_was_capped: bool = False
    """The peer ran out of time, so the ratio is a lower bound."""


def timed(function: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The least wall time of `repeats` calls, and the last result. Compile kernels beforehand."""
    best, result = float("inf"), None
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        best = min(best, time.perf_counter() - start)
    return best, result


@cache
def retina() -> Bunch:
    """The 160-cell recording, with the repeat of each bin in `groups`."""
    return read_binary(RETINA)


@cache
def retina_fit() -> IsingModel:
    """The default maximum-likelihood fit of the whole recording."""
    return IsingModel(n_jobs=2, random_state=0).fit(retina().data)


def rms_z(coactivation: np.ndarray, X: np.ndarray) -> tuple[float, float]:
    """Root-mean-square z of rates and of pairs, in sampling errors of the 0/1 data `X`."""
    data = coactivation_of(np.ascontiguousarray(X))
    z = (coactivation - data) / np.sqrt(np.maximum(data * (1 - data), 1 / len(X)) / len(X))
    pairs = z[np.triu_indices_from(z, 1)]
    return float(np.sqrt(np.mean(np.diag(z) ** 2))), float(np.sqrt(np.mean(pairs**2)))


def fresh_z(h: np.ndarray, J: np.ndarray, X: np.ndarray, n_runs: int = 1) -> tuple[float, float]:
    """`rms_z` from new, long chains. It includes their own noise."""
    runs = [IsingDistribution(h, J, seed=1 + k).moments(n_jobs=2) for k in range(n_runs)]
    return rms_z(np.mean([run.coactivation for run in runs], axis=0), X)


def describe_z(z: tuple[float, float]) -> str:
    return f"z {z[0]:.2f} (rates), {z[1]:.2f} (pairs)"
