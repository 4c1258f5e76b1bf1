"""Default fits of data with several modes, and the ridge that the evidence chooses.

Run ``python -m benchmarks.accuracy.hard_fits [CASE ...]``. z is measured by a new seed's moments.
"""

import sys
import time
import warnings
from functools import partial

import numpy as np

from benchmarks.harness import DATA, describe_z, rms_z, timed
from skising import IsingModel, KPairwiseModel
from skising._distributions.ising.distribution import IsingDistribution
from skising.datasets import make_couplings, make_spike_trains
from skising.exceptions import DataWarning

N_ROWS = 20_000


def density(name):
    with np.load(DATA / "density" / f"{name}.npz") as rows:
        return rows["train"], rows["test"]


def assemblies():
    rng = np.random.default_rng(0)
    is_on = np.repeat(rng.random((2 * N_ROWS, 2)) < 0.02, [20, 40], axis=1)
    return np.split(rng.random(is_on.shape) < np.where(is_on, 0.9, 0.03), 2)


def up_and_down():
    rng = np.random.default_rng(0)
    rates = np.where(rng.random((2 * N_ROWS, 1)) < 0.3, 0.25, 0.01)
    return np.split(rng.random((2 * N_ROWS, 60)) < rates, 2)


def ferromagnet():
    J = make_couplings(100, J0=2.5, random_state=0)
    truth = IsingModel(random_state=0).fit_params(np.zeros(100), J)
    return np.split(truth.sample(2 * N_ROWS, random_state=0) > 0, 2)


def spike_trains():
    return np.split(make_spike_trains(300, n_trials=80).data, 2)


def many_assemblies():
    """Beyond the engine: its fit should give up, and say so."""
    rng = np.random.default_rng(0)
    members, is_on = rng.random((60, 200)) < 0.1, rng.random((2 * N_ROWS, 60)) < 0.02
    return np.split((is_on @ members) ^ (rng.random((2 * N_ROWS, 200)) < 0.002), 2)


def fit(family, make_data):
    X, held_out = (np.asarray(rows, np.int8) for rows in make_data())
    start = time.process_time()
    seconds, model = timed(lambda: family(n_jobs=2, random_state=0).fit(X))
    cpu, potential = time.process_time() - start, getattr(model, "count_potential_", None)
    moments = IsingDistribution(model.h_, model.J_, potential, seed=1).moment_estimate(2, 400_000)
    z = describe_z(rms_z(moments.moments.coactivation, X))
    state = "converged" if model.converged_ else "NOT converged"
    return f"{seconds:.0f} s | {cpu:.0f} CPU s | {state} | {z} | {model.score(held_out):.2f}"


def evidence():
    counts = np.load(DATA / "steinmetz.npz")["counts"]
    spikes = (counts > 0)[:, :, np.sort(np.argsort(-(counts > 0).sum(axis=(0, 1)))[:300])]
    is_held_out = np.arange(len(spikes)) % 5 == 0
    X, held_out = (spikes[part].reshape(-1, 300) for part in (~is_held_out, is_held_out))
    cells = []
    for alpha in ("evidence", "auto", *(16 / len(X) * ridge for ridge in (30, 60, 120))):
        seconds, model = timed(partial(IsingModel(alpha=alpha, n_jobs=2, random_state=0).fit, X))
        name = f"{alpha if isinstance(alpha, str) else 'grid'} ({model.alpha_ * len(X) / 16:.0f}×)"
        cells.append(f"{name}: {model.score(held_out):.2f} in {seconds:.0f} s")
    return " | ".join(cells)


CASES = {
    "plants": partial(fit, IsingModel, partial(density, "plants")),
    "accidents": partial(fit, IsingModel, partial(density, "accidents")),
    "assemblies": partial(fit, IsingModel, assemblies),
    "up-and-down": partial(fit, KPairwiseModel, up_and_down),
    "ferromagnet": partial(fit, IsingModel, ferromagnet),
    "spike-trains": partial(fit, IsingModel, spike_trains),
    "many-assemblies": partial(fit, IsingModel, many_assemblies),
    "evidence": evidence,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", DataWarning)
    for case in sys.argv[1:] or CASES:
        print(f"| {case} | {CASES[case]()} |", flush=True)
