"""Gibbs chains from chosen starts."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator

from skising._distributions.ising.distribution import IsingDistribution
from skising._estimators.base import MAX_SAMPLE_ENTRIES
from skising._estimators.wrappers import fitted_model
from skising._kernels.ising.energy import Energy
from skising._kernels.ising.gibbs import Target, sweep
from skising._options import check_integer
from skising._runtime.parallel import parallel_results
from skising._runtime.seeds import derive_seed, draw_seed, generator
from skising._values import RandomState, Rows
from skising.latent._arguments import ising_params

_CHAINS_PER_TASK = 128


def gibbs_chains(
    h: ArrayLike | BaseEstimator,
    J: ArrayLike | None = None,
    *,
    start: ArrayLike | BaseEstimator,
    n_sweeps: int,
    n_chains: int = 64,
    thin: int = 1,
    random_state: RandomState = None,
    n_jobs: int | None = None,
) -> NDArray[np.int8]:
    """Run Gibbs chains on ``exp(h·s + ½ s·J·s)`` from given starts, such as a Cox model's draws.

    A sweep redraws each spin in turn, given the others. Nothing is discarded or checked, and a
    chain seldom crosses between distant modes. For independent draws, use `IsingModel.sample`.

    Parameters
    ----------
    h : array-like of shape (n_units,), or fitted estimator
        Fields on the ±1 spins, or an estimator with `h_` and `J_`, perhaps inside a pipeline.
    J : array-like of shape (n_units, n_units), default=None
        Symmetric couplings, unless `h` is an estimator. The diagonal is ignored.
    start : fitted estimator, or array-like of shape (n_units,) or (n_chains, n_units)
        A model to draw the starts from, or the starts themselves, as ±1 or 0/1.
    n_sweeps : int
        Sweeps of each chain.
    n_chains : int, default=64
        Independent chains. Ignored if `start` is a matrix.
    thin : int, default=1
        The spins are recorded after every `thin` sweeps.
    random_state : int, Generator or RandomState, default=None
        Seeds the starts and the chains.
    n_jobs : int, default=None
        Workers for joblib.

    Returns
    -------
    ndarray of shape (n_chains, n_sweeps // thin, n_units), dtype int8
        Values of ±1. The starts are not included.

    Examples
    --------
    >>> from skising import VariationalCox
    >>> from skising.latent import gibbs_chains
    >>> h, J = [0.2, 0.0], [[0.0, 0.3], [0.3, 0.0]]
    >>> cox = VariationalCox().fit_params(h, J)
    >>> gibbs_chains(h, J, start=cox, n_sweeps=10, random_state=0).shape
    (64, 10, 2)
    """
    energy, seed = IsingDistribution(*ising_params(h, J)).energy, draw_seed(random_state)
    thin = check_integer(thin, "thin", at_least=1)
    n_sweeps = check_integer(n_sweeps, "n_sweeps", at_least=thin)
    n_chains = check_integer(n_chains, "n_chains", at_least=1)
    if not isinstance(start, BaseEstimator) and np.ndim(start) == 2:
        n_chains = np.shape(start)[0]
    if n_chains * energy.n_units * (n_sweeps // thin) > MAX_SAMPLE_ENTRIES:
        raise ValueError(
            f"The chains would hold more than {MAX_SAMPLE_ENTRIES:,} spins. Raise thin, or run "
            "them in several calls."
        )
    starts = _starts(start, n_chains, energy.n_units, derive_seed(seed, "start"))
    spins = np.empty((len(starts), n_sweeps // thin, energy.n_units), np.int8)
    blocks = [slice(k, k + _CHAINS_PER_TASK) for k in range(0, len(starts), _CHAINS_PER_TASK)]
    tasks = [(energy, starts[b], n_sweeps, thin, derive_seed(seed, b.start)) for b in blocks]
    for block, records in zip(blocks, parallel_results(_run, tasks, n_jobs), strict=True):
        spins[block] = records.swapaxes(0, 1)
    spins *= 2
    spins -= 1
    return spins


def _starts(start: ArrayLike | BaseEstimator, n_chains: int, n_units: int, seed: int) -> Rows:
    if isinstance(start, BaseEstimator):
        start = fitted_model(start)[0].sample(n_chains, seed)
    states = np.asarray(start)
    if states.ndim not in (1, 2) or states.shape[-1] != n_units or states.size == 0:
        raise ValueError(
            f"start must be a fitted model of {n_units} units, or one or more patterns of that "
            f"length; got shape {states.shape}."
        )
    if not (np.isin(states, (-1, 1)).all() or np.isin(states, (0, 1)).all()):
        raise ValueError("start must be coded as ±1 or as 0/1.")
    rows = (states > 0).astype(np.int8)
    return rows if rows.ndim == 2 else np.broadcast_to(rows, (n_chains, n_units))


def _run(energy: Energy, starts: Rows, n_sweeps: int, thin: int, seed: int) -> Rows:
    return sweep(Target.of(energy), starts, n_sweeps, generator(seed), thin).records
