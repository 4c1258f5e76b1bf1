"""Maximum likelihood on all 160 cells and two threads, beside plain Boltzmann learning.

The peer gets the best of a few step sizes, and its iterates are averaged. Both sides are
judged by fresh chains, whose own noise is part of z.
"""

import time
from bisect import bisect_left
from functools import cache

import numpy as np
from scipy.special import logit

from benchmarks.harness import Row, describe_z, fresh_z, retina, retina_fit, rms_z, timed
from skising import IsingModel, to_spin_params
from skising._kernels.counting import coactivation_of
from skising._kernels.ising.energy import Energy
from skising._kernels.ising.gibbs import Target, sweep
from skising._runtime.parallel import parallel_map
from skising._solvers.likelihood.monte_carlo.ascent import TOL

TARGET = 5
STEP_SIZES = (0.1, 0.3, 1.0, 3.0)
TRIAL_SECONDS = 4
N_PERIODS = 24


def run() -> list[Row]:
    X = retina().data
    retina_fit()  # Compiles the kernels.
    seconds, model = timed(lambda: IsingModel(n_jobs=2, random_state=1).fit(X))
    step_size = min(STEP_SIZES, key=lambda size: _trial_z(X, size))
    period = 2 * TARGET * seconds / N_PERIODS
    means = _learn(X, step_size, period, N_PERIODS)

    @cache
    def peer_z(n_periods: int) -> tuple[float, float]:
        return fresh_z(*to_spin_params(*_second_half(means[:n_periods])[:2]), X)

    def periods_until(z: float) -> int:
        """One more than there are, if it never got there."""
        return 1 + bisect_left(range(1, N_PERIODS + 1), True, key=lambda n: max(peer_z(n)) <= z)

    needed, rough = periods_until(TOL), periods_until(1.0)
    used = min(needed, N_PERIODS)
    note = f"{describe_z(fresh_z(model.h_, model.J_, X))}; peer {describe_z(peer_z(used))}"
    if rough <= N_PERIODS:
        note += f", and z ≤ 1 after {rough * period:.0f} s"
    job = f"maximum likelihood to z ≤ {TOL:g}, 160 retina cells"
    peer = f"Boltzmann learning, step {step_size:g}"
    return [Row(job, peer, seconds, used * period, TARGET, note, needed > used)]


def _trial_z(X: np.ndarray, step_size: float) -> float:
    target = Target.of(_second_half(_learn(X, step_size, TRIAL_SECONDS / 2, 2)))
    records = sweep(target, X[:: len(X) // 512], 400, np.random.default_rng(0), thin=4).records
    return max(rms_z(coactivation_of(records[25:]), X))


def _second_half(means: list[Energy]) -> Energy:
    return Energy(*(np.mean(part, axis=0) for part in zip(*means[len(means) // 2 :], strict=True)))


def _learn(X: np.ndarray, step_size: float, period: float, n_periods: int) -> list[Energy]:
    """Gradient ascent with persistent chains, from independence. Return each period's mean."""
    data, n_units = coactivation_of(X), X.shape[1]
    energy = Energy(logit(np.diag(data)), np.zeros((n_units, n_units)), np.zeros(n_units + 1))
    chains = [(np.zeros((1024, n_units), np.int8), np.random.default_rng(k)) for k in range(2)]
    means = []
    for _ in range(n_periods):
        b_sum, W_sum, n_steps, end = 0.0, 0.0, 0, time.perf_counter() + period
        while time.perf_counter() < end:
            target = Target.of(energy)
            runs = parallel_map(_advance, [(target, *chain) for chain in chains], n_jobs=2)
            chains = [(states, rng) for (states, _), (_, rng) in zip(runs, chains, strict=True)]
            gradient = data - (runs[0][1] + runs[1][1]) / 2
            energy.b[:] += step_size * np.diag(gradient)
            np.fill_diagonal(gradient, 0)
            energy.W[:] += step_size * (gradient - energy.W / len(X))
            b_sum, W_sum, n_steps = b_sum + energy.b, W_sum + energy.W, n_steps + 1
        means.append(energy._replace(b=b_sum / n_steps, W=W_sum / n_steps))
    return means


def _advance(
    target: Target, states: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    run = sweep(target, states, 4, rng, thin=1)
    return run.states, coactivation_of(run.records)
