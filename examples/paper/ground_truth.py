"""The true covariance of an Ising model without fields, from annealed Gibbs chains.

Without fields the mean is exactly 0, and a pattern and its mirror image have the same products
``s_i s_j``. So no chain needs to cross between the two.
"""

from typing import NamedTuple

import numpy as np

from examples.paper.design import Configuration, Effort
from skising._distributions.ising.distribution import IsingDistribution
from skising._distributions.ising.monte_carlo.weights import resample
from skising._kernels.counting import coactivation_of
from skising._kernels.ising.gibbs import Target, sweep

_THIN = 4
_CONTROL_STRENGTHS = (0.0, 0.4, 0.7, 0.95)
"""At 1, the equations of a frozen pair would be singular."""


class GroundTruth(NamedTuple):
    covariance: np.ndarray
    floor: float
    """The z that an exact method would get against `covariance`."""
    chain_means: np.ndarray
    """One chain from each independent group: (n_groups, n_spins)."""


class _Averages(NamedTuple):
    products: np.ndarray
    """Of ``s s'``."""
    conditionals: np.ndarray
    """Of ``tanh(J s) s'``, which has the same expectation off the diagonal."""
    first_chain_mean: np.ndarray


def ground_truth(configuration: Configuration) -> GroundTruth:
    """Average independent groups of chains, by the estimator on which they agree best."""
    (h, J), effort = configuration.params(), configuration.effort
    target, rng = Target.of(IsingDistribution(h, J).energy), configuration.rng("chains")
    groups = [_average(J, _annealed_records(target, effort, rng)) for _ in range(effort.n_groups)]
    products, conditionals, chain_means = (np.array(part) for part in zip(*groups, strict=True))
    slopes = _regression_slopes(J, products.mean(axis=0), conditionals.mean(axis=0))
    estimates = min(
        (_controlled(J, a * slopes, products, conditionals) for a in _CONTROL_STRENGTHS), key=_floor
    )
    return GroundTruth(estimates.mean(axis=0), _floor(estimates), chain_means)


def _annealed_records(target: Target, effort: Effort, rng: np.random.Generator) -> np.ndarray:
    """Cool random chains, resample them by their importance weights, and record them."""
    n_chains, betas = effort.chains_per_group, np.linspace(0, 1, effort.annealing_sweeps + 1)
    starts = rng.integers(0, 2, (n_chains, target.n_units), np.int8)
    run = sweep(target, starts, betas[1:], rng)
    states = run.states[resample(np.diff(betas) @ run.excess[:-1], n_chains, rng)]
    return sweep(target, states, effort.sampling_sweeps, rng, _THIN).records


def _average(J: np.ndarray, records: np.ndarray) -> _Averages:
    spins = (2 * records - 1).astype(np.float32)
    rows, both = spins.reshape(-1, len(J)), coactivation_of(records)
    products = 4 * both - 2 * np.add.outer(np.diag(both), np.diag(both)) + 1
    conditionals = np.tanh(rows @ J.astype(np.float32)).T @ rows / len(rows)
    return _Averages(products, conditionals.astype(float), spins[:, 0].mean(axis=0, dtype=float))


def _regression_slopes(J: np.ndarray, products: np.ndarray, conditionals: np.ndarray) -> np.ndarray:
    """Of ``tanh f`` on the field ``f = J s``, for each spin."""
    variances = np.sum((J @ products) * J, axis=1)
    return np.sum(conditionals * J, axis=1) / np.maximum(variances, 1e-12)


def _controlled(
    J: np.ndarray, slopes: np.ndarray, products: np.ndarray, conditionals: np.ndarray
) -> np.ndarray:
    """Each group's C, with the linear part of ``tanh f`` solved for instead of averaged.

    ``(I - a J) C = E[(tanh f - a f) s']`` off the diagonal for any slopes a, and ``C_ii = 1``.
    """
    linear, off_diagonal = slopes[:, None] * J, 1 - np.eye(len(J))
    G = np.linalg.inv(np.eye(len(J)) - linear)
    C = G @ ((conditionals - linear @ products) * off_diagonal)
    C += G * ((1 - np.diagonal(C, axis1=1, axis2=2)) / np.diag(G))[:, None]
    return (C + C.transpose(0, 2, 1)) / 2


def _floor(estimates: np.ndarray) -> float:
    """The mean absolute error of the groups' average, from their scatter around it."""
    return float(np.abs(estimates - estimates.mean(axis=0)).mean() / np.sqrt(len(estimates) - 1))
