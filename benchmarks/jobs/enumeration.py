"""Exact moments and log Z, beside chunked NumPy."""

import numpy as np

from benchmarks.harness import Row, timed
from skising import IsingModel
from skising.datasets import make_couplings

N_SPINS, CHUNK = 22, 1 << 12


def run() -> list[Row]:
    h = np.random.default_rng(0).normal(0, 0.3, N_SPINS)
    J = make_couplings(N_SPINS, random_state=0)

    def ours() -> tuple[float, np.ndarray]:
        model = IsingModel().fit_params(h, J)
        return model.log_partition().value, model.moments_.covariance

    seconds, found = timed(ours, 5)
    peer_seconds, expected = timed(lambda: _with_numpy(h, J), 2)
    difference = max(np.abs(a - b).max() for a, b in zip(found, expected, strict=True))
    job = f"exact moments and log Z, N = {N_SPINS}"
    return [Row(job, "chunked NumPy", seconds, peer_seconds, 30, f"differ by {difference:.0e}")]


def _with_numpy(h: np.ndarray, J: np.ndarray) -> tuple[float, np.ndarray]:
    z, first, second = 0.0, np.zeros(N_SPINS), np.zeros((N_SPINS, N_SPINS))
    for start in range(0, 1 << N_SPINS, CHUNK):
        spins = 2.0 * ((np.arange(start, start + CHUNK)[:, None] >> np.arange(N_SPINS)) & 1) - 1
        weights = np.exp(spins @ h + 0.5 * np.einsum("ri,ri->r", spins @ J, spins))
        z += weights.sum()
        first += weights @ spins
        second += (spins.T * weights) @ spins
    return np.log(z), second / z - np.outer(first, first) / z**2
