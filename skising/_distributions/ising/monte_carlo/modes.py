"""Finding the basins between which Gibbs chains seldom or never cross."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import entr

from skising._kernels.ising.energy import Energy
from skising._kernels.ising.gibbs import Sweeps, Target, sweep
from skising._values import FloatArray, Rows

_MAX_LASTING, _MAX_PASSING = 8, 2
_GREEDY = np.full(16, 1e6)
"""At this beta a sweep only climbs."""


class Basins(NamedTuple):
    rates: FloatArray
    """The units' rates in each basin, the lasting ones first: (n_basins, n_units)."""
    n_lasting: int
    """The others hold a chain for only tens of sweeps. Chains may yet take thousands to enter."""


class _Windows(NamedTuple):
    """What each chain did over a few sweeps."""

    rates: FloatArray
    promise: FloatArray
    """A rough log Z of where it was."""
    n_records: int


def find_basins(energy: Energy, rng: np.random.Generator) -> Basins:
    """Cluster chains from scattered starts. Splitting one basin in two does no harm."""
    target = Target.of(energy)
    states = sweep(target, _scattered_starts(energy, target, rng), 3, rng).states
    early = sweep(target, states, 12, rng, thin=1)
    late = sweep(target, sweep(target, early.states, 80, rng).states, 128, rng, thin=2)
    lasting = _cluster(_windows(late), _radius(late.records), [], _MAX_LASTING)
    passing = _cluster(_windows(early), _radius(late.records[:6]), lasting, _MAX_PASSING)
    return Basins(np.array(lasting + passing), len(lasting))


def _windows(run: Sweeps) -> _Windows:
    rates = run.records.mean(axis=0)
    entropy = np.sum(entr(rates) + entr(1 - rates), axis=1)
    return _Windows(rates, run.excess.mean(axis=0) + entropy, len(run.records))


def _radius(records: Rows) -> float:
    """A squared distance between mean patterns that chance alone seldom gives."""
    first, second = (half.mean(axis=0) for half in np.split(records, 2))
    return float(3 * np.sum((first - second) ** 2, axis=1).mean() + 0.5)


def _cluster(
    windows: _Windows, radius: float, known: list[FloatArray], limit: int
) -> list[FloatArray]:
    """The centres of the most promising clusters away from the `known` ones."""
    rates = windows.rates[np.argsort(-windows.promise, kind="stable")]

    def is_near(centre: FloatArray) -> NDArray[np.bool_]:
        return np.asarray(np.sum((rates - centre) ** 2, axis=1) <= radius)

    for centre in known:
        rates = rates[~is_near(centre)]
    centres: list[FloatArray] = []
    while len(rates) and len(centres) < limit:
        # The leader may be an outlier, so take in what is near the middle of its followers too.
        inside = is_near(rates[0]) | is_near(rates[is_near(rates[0])].mean(axis=0))
        n_seen = inside.sum() * windows.n_records
        centres.append((rates[inside].mean(axis=0) * n_seen + 0.5) / (n_seen + 1))
        rates = rates[~inside]
    return centres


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
