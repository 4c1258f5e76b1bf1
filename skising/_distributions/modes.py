"""Finding the basins between which Gibbs chains do not cross."""

import numpy as np
from scipy.special import entr

from skising._kernels.energy import Energy
from skising._kernels.gibbs import Target, sweep
from skising._values import FloatArray, Rows

MAX_BASINS = 8
_SETTLING_SWEEPS = 96
_WINDOW = 64
_GREEDY = np.full(16, 1e6)
"""At this beta a sweep only climbs."""


def find_basins(energy: Energy, rng: np.random.Generator) -> FloatArray:
    """Return the units' rates in each basin, the most promising first: (n_basins, n_units).

    Splitting one basin in two does no harm, so the clustering errs on that side.
    """
    target = Target.of(energy)
    states = sweep(target, _scattered_starts(energy, target, rng), _SETTLING_SWEEPS, rng).states
    run = sweep(target, states, 2 * _WINDOW, rng, thin=2)
    early, late = (half.mean(axis=0) for half in np.split(run.records, 2))
    rates = (early + late) / 2
    noise = np.sum((early - late) ** 2, axis=1).mean() / 4
    promise = run.excess.mean(axis=0) + np.sum(entr(rates) + entr(1 - rates), axis=1)

    basins: list[FloatArray] = []
    unassigned = np.argsort(-promise, kind="stable")
    while len(unassigned) and len(basins) < MAX_BASINS:
        distances = np.sum((rates[unassigned] - rates[unassigned[0]]) ** 2, axis=1)
        # The leader may be an outlier, so recentre on those near it before cutting.
        radius = 12 * noise + 0.5
        centre = rates[unassigned[distances <= radius]].mean(axis=0)
        inside = (distances <= radius) | (
            np.sum((rates[unassigned] - centre) ** 2, axis=1) < radius
        )
        n_seen = inside.sum() * len(run.records)
        basins.append((rates[unassigned[inside]].mean(axis=0) * n_seen + 0.5) / (n_seen + 1))
        unassigned = unassigned[~inside]
    return np.array(basins)


def _scattered_starts(energy: Energy, target: Target, rng: np.random.Generator) -> Rows:
    """States of every density, from silence to all active, and clusters of mutual excitation;
    each as it is, and after greedy ascent."""
    n_units = energy.n_units
    random = rng.random((32, n_units)) < np.linspace(0, 1, 32)[:, None]
    excitation = np.maximum(energy.W, 0)
    hubs = np.resize(np.argsort(-np.sum(excitation**2, axis=1), kind="stable"), 32)
    clusters = excitation[hubs] > excitation[hubs].max(axis=1, keepdims=True) / 3
    clusters[np.arange(len(hubs)), hubs] = True
    starts = np.vstack([random, clusters]).astype(np.int8)
    return np.vstack([starts, sweep(target, starts, _GREEDY, rng).states])
