"""Maximum likelihood on all 160 cells and two threads, beside plain Boltzmann learning."""

import time

import numpy as np
from scipy.special import logit

from benchmarks.harness import Row, describe_z, fresh_z, retina, retina_fit, rms_z, timed
from skising import IsingModel, to_spin_params
from skising._kernels.counting import coactivation_of
from skising._kernels.energy import Energy
from skising._kernels.gibbs import Target, sweep
from skising._kernels.parallel import parallel_map

TARGET = 5
STEP_SIZES = (0.1, 0.3, 1.0, 3.0)
TRIAL_SECONDS = 4


def run() -> list[Row]:
    X = retina().data
    retina_fit()  # Compiles the kernels.
    seconds, model = timed(lambda: IsingModel(n_jobs=2, random_state=1).fit(X))
    step_size = min(STEP_SIZES, key=lambda size: _trial_z(X, size))
    cap = 1.2 * TARGET * seconds
    peer_z = fresh_z(*to_spin_params(*_learn(X, step_size, cap)[:2]), X)
    if max(peer_z) <= 1:
        raise RuntimeError("Boltzmann learning met the tolerance, so its cap is no bound.")
    note = f"{describe_z(fresh_z(model.h_, model.J_, X))}; peer {describe_z(peer_z)}"
    job, peer = "maximum likelihood, 160 retina cells", f"Boltzmann learning, step {step_size:g}"
    return [Row(job, peer, seconds, cap, TARGET, note, peer_was_capped=True)]


def _trial_z(X: np.ndarray, step_size: float) -> float:
    target = Target.of(_learn(X, step_size, TRIAL_SECONDS))
    records = sweep(target, X[:: len(X) // 512], 400, np.random.default_rng(0), thin=4).records
    return max(rms_z(coactivation_of(records[25:]), X))


def _learn(X: np.ndarray, step_size: float, seconds: float) -> Energy:
    """Gradient ascent with persistent chains, from the independent model, averaged over the
    second half of its time."""
    data, n_units = coactivation_of(X), X.shape[1]
    energy = Energy(logit(np.diag(data)), np.zeros((n_units, n_units)), np.zeros(n_units + 1))
    chains = [(np.zeros((1024, n_units), np.int8), np.random.default_rng(k)) for k in range(2)]
    b_sum, W_sum, n_averaged = 0.0, 0.0, 0
    start = time.perf_counter()
    while (elapsed := time.perf_counter() - start) < seconds:
        target = Target.of(energy)
        runs = parallel_map(_advance, [(target, *chain) for chain in chains], n_jobs=2)
        chains = [(states, rng) for (states, _), (_, rng) in zip(runs, chains, strict=True)]
        gradient = data - (runs[0][1] + runs[1][1]) / 2
        energy.b[:] += step_size * np.diag(gradient)
        np.fill_diagonal(gradient, 0)
        energy.W[:] += step_size * (gradient - energy.W / len(X))
        if elapsed > seconds / 2:
            b_sum, W_sum, n_averaged = b_sum + energy.b, W_sum + energy.W, n_averaged + 1
    return energy._replace(b=b_sum / n_averaged, W=W_sum / n_averaged)


def _advance(
    target: Target, states: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    run = sweep(target, states, 4, rng, thin=1)
    return run.states, coactivation_of(run.records)
