"""The joint law of Ising spins and their latent field, ``P(s, r) ∝ N(r | h, J) exp(r·s)``."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

from skising._runtime.parallel import parallel_map, parallel_results, stop_if_abandoned
from skising._runtime.seeds import derive_seed, generator
from skising._values import Estimate, FloatArray

Spins = NDArray[np.int8]
"""Values of ±1, with units along the last axis."""

_CHAINS_PER_TASK = 64
_SINGULAR = 1e-12


def log_bernoulli_partition(fields: FloatArray) -> FloatArray:
    """``Σ log 2cosh r`` over the last axis."""
    size = np.abs(fields)
    return np.asarray(np.sum(size + np.log1p(np.exp(-2 * size)), axis=-1))


def draw_spins(fields: FloatArray, rng: np.random.Generator) -> Spins:
    """Draw independent spins of mean ``tanh r``."""
    is_up = rng.uniform(-1, 1, fields.shape) < np.tanh(fields)
    return is_up.view(np.int8) * np.int8(2) - np.int8(1)


@dataclass(frozen=True, eq=False)
class SpinFieldLaw:
    """`J` is positive semidefinite; densities need it definite."""

    h: FloatArray
    J: FloatArray

    @cached_property
    def _spectrum(self) -> tuple[FloatArray, FloatArray]:
        variances, axes = np.linalg.eigh(self.J)
        return np.maximum(variances, 0), axes

    @cached_property
    def _root(self) -> FloatArray:
        variances, axes = self._spectrum
        return np.asarray((axes * np.sqrt(variances)) @ axes.T)

    @property
    def has_density(self) -> bool:
        variances, _ = self._spectrum
        return bool(variances[0] > _SINGULAR * variances[-1])

    def log_gaussian(self, fields: FloatArray) -> FloatArray:
        """``log N(r | h, J)`` over the last axis."""
        variances, axes = self._spectrum
        distance = ((fields - self.h) @ axes) ** 2 @ (1 / variances)
        return np.asarray(-(distance + np.log(2 * np.pi * variances).sum()) / 2)

    def mean_fields(self, spins: Spins) -> FloatArray:
        return np.asarray(self.h + spins.astype(np.float64) @ self.J)

    def draw_fields(self, spins: Spins, rng: np.random.Generator) -> FloatArray:
        return self.mean_fields(spins) + self._noise(spins.shape, rng)

    def run_chains(
        self, start: Spins, n_steps: int, seed: int, n_jobs: int | None
    ) -> tuple[Spins, FloatArray]:
        """Alternate the two conditionals. Both results are (n_chains, n_steps, n_units)."""
        shape = (len(start), n_steps, len(self.h))
        spins, fields = np.empty(shape, np.int8), np.empty(shape)
        blocks = _blocks(len(start))
        tasks = [(self, start[b], n_steps, derive_seed(seed, "chains", b.start)) for b in blocks]
        for block, result in zip(blocks, parallel_results(_run, tasks, n_jobs), strict=True):
            spins[block], fields[block] = result
        return spins, fields

    def integrate(
        self, centre: FloatArray, n_chains: int, n_steps: int, seed: int, n_jobs: int | None
    ) -> tuple[Estimate, float]:
        """Estimate ``log ∫ Π 2cosh(r) N(r | h, J) dr``, and count the effective particles.

        Any `centre` gives an unbiased integral; the spins' mean gives a precise one.
        """
        tasks = [
            (self, centre, b.stop - b.start, n_steps, derive_seed(seed, "integral", b.start))
            for b in _blocks(n_chains)
        ]
        log_weights = np.concatenate(parallel_map(_anneal, tasks, n_jobs))
        log_mean = logsumexp(log_weights) - np.log(n_chains)
        weights = np.exp(log_weights - log_mean)
        stderr = weights.std(ddof=1) / np.sqrt(n_chains)
        return Estimate(float(log_mean), float(stderr)), float(n_chains / np.mean(weights**2))

    def _noise(self, shape: tuple[int, ...], rng: np.random.Generator) -> FloatArray:
        return np.asarray(rng.standard_normal(shape) @ self._root)


def _blocks(n_chains: int) -> list[slice]:
    starts = range(0, n_chains, _CHAINS_PER_TASK)
    return [slice(start, min(start + _CHAINS_PER_TASK, n_chains)) for start in starts]


def _run(law: SpinFieldLaw, state: Spins, n_steps: int, seed: int) -> tuple[Spins, FloatArray]:
    rng, shape = generator(seed), (len(state), n_steps, len(law.h))
    spins, fields = np.empty(shape, np.int8), np.empty(shape)
    for step in range(n_steps):
        stop_if_abandoned()
        fields[:, step] = field = law.draw_fields(state, rng)
        spins[:, step] = state = draw_spins(field, rng)
    return spins, fields


def _anneal(
    law: SpinFieldLaw, centre: FloatArray, n_chains: int, n_steps: int, seed: int
) -> FloatArray:
    """Log weights of annealed importance sampling, as the field's fluctuation is turned on.

    With ``θ = h + J centre``, the targets are ``N(u | 0, J) Π 2cosh(θ + βu) exp(-β u·centre)``.
    At β = 1, the shift ``r = θ + u`` makes this the integrand times ``exp(½ centre·J·centre)``.
    """
    rng, shape = generator(seed), (n_chains, len(centre))
    theta = law.h + law.J @ centre
    log_weights = np.full(n_chains, log_bernoulli_partition(theta) - centre @ law.J @ centre / 2)
    u, fields = law._noise(shape, rng), theta
    for step in range(1, n_steps + 1):
        stop_if_abandoned()
        beta = step / n_steps
        advanced = theta + beta * u
        log_weights += log_bernoulli_partition(advanced) - log_bernoulli_partition(fields)
        log_weights -= u @ centre / n_steps
        u = beta * (draw_spins(advanced, rng) - centre) @ law.J + law._noise(shape, rng)
        fields = theta + beta * u
    return log_weights
