"""Maximum likelihood on threshold features: by Newton's method for few units, or by Monte Carlo."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.special import logit

from skising._data.patterns import Patterns, row_slices
from skising._distributions.flexible.sums import Listing, weighted_states
from skising._distributions.flexible.thresholds import Features, ThresholdEnergy
from skising._distributions.ising.monte_carlo.weights import resample
from skising._kernels.counting import add_pair_counts, mirrored
from skising._kernels.packed import PackedRows
from skising._runtime.seeds import generator
from skising._solvers.likelihood.monte_carlo.family import Preconditioner, WeightedRows
from skising._solvers.newton import DenseCurvature, Expansion, Minimum, minimize
from skising._values import FloatArray

_COVARIANCE_ROWS = 2**15


class ThresholdFamily:
    """The problem, as the Monte Carlo fit takes it. The units' own fields have no penalty."""

    l1 = None

    def __init__(self, patterns: Patterns, features: Features, alpha: float, seed: int) -> None:
        self.features, self._patterns, self._seed = features, patterns, seed
        n_units, self.n_samples = patterns.n_units, patterns.total_weight
        totals = [features.total(*chunk) for chunk in patterns.chunks()]
        self.data: FloatArray = np.sum(totals, axis=0) / self.n_samples
        rare, rates = 0.5 / (self.n_samples + 1), self.data[:n_units]
        rates[rates < 1e-13], rates[rates > 1 - 1e-13] = rare, 1 - rare
        self.penalty = np.where(np.arange(len(features)) < n_units, 0.0, alpha)
        self.start = np.append(logit(rates), np.zeros(len(features) - n_units))

    def ridge(self, theta: FloatArray) -> FloatArray:
        return self.penalty * theta

    def target(self, theta: FloatArray) -> FloatArray:
        return self.data

    def model(self, theta: FloatArray) -> ThresholdEnergy:
        return ThresholdEnergy(self.features, theta)

    def mean(self, model: ThresholdEnergy, rows: PackedRows, weights: FloatArray) -> FloatArray:
        return self.features.total(rows.rows(), weights)

    def along(self, direction: FloatArray) -> Callable[[PackedRows], FloatArray]:
        model = self.model(direction)
        return lambda rows: model.log_weights(rows.rows())

    def norms(self, rows: PackedRows) -> FloatArray:
        usual = (self.data[: self.features.n_units] > 0.5).view(np.int8)
        return np.asarray(2.0 + rows.against(usual).n_set)

    def metric(self, mean: FloatArray, mixes: bool) -> "_Metric":
        return _Metric(self, mean)

    @cached_property
    def covariance(self) -> FloatArray:
        """Of the features, in a sample of the data's rows with some entries drawn afresh.

        The fewer the rows, the more the model varies in directions where they do not.
        """
        rng, size = generator(self._seed, "covariance"), len(self.features)
        n_rows = min(_COVARIANCE_ROWS, 64 * size)
        share = np.clip(size / self.n_samples / 4, 0.002, 0.6)
        chosen = resample(np.log(self._patterns.weights), n_rows, rng)
        upper = np.zeros((size, size), np.int64)
        for part in row_slices(n_rows, size):
            rows = self._patterns.rows(chosen[part])
            noise = rng.random(rows.shape)
            rows = np.where(noise < share, noise < share * self.data[: rows.shape[1]], rows)
            add_pair_counts(self.features.of(rows), upper)
        coactivation = mirrored(upper / n_rows)
        return coactivation - np.outer(coactivation.diagonal(), coactivation.diagonal())


class _Metric:
    """Its blocks are the rates and the other features."""

    def __init__(self, family: ThresholdFamily, mean: FloatArray) -> None:
        self.family, self.mean, n_rows = family, mean, max(family.n_samples, 2e3)
        self.variances = np.maximum(family.data * (1 - family.data), mean * (1 - mean))
        self.scale = np.sqrt(n_rows / np.maximum(self.variances, 1 / n_rows))

    def z(self, gradient: FloatArray) -> list[FloatArray]:
        return np.split(gradient * self.scale, [self.family.features.n_units])

    def preconditioner(self, damping: float, bursts: WeightedRows | None = None) -> Preconditioner:
        """The data's covariance, which is near the model's as far as their means agree."""
        family = self.family
        doubt = 0.1 * np.abs(self.mean - family.data) + 0.003 * self.variances
        matrix = family.covariance + np.diag(damping + family.penalty + doubt)
        factor = cho_factor(matrix, overwrite_a=True, check_finite=False)
        return Preconditioner(
            lambda gradient: cho_solve(factor, gradient, check_finite=False),
            1 / (self.variances + damping),
        )


def fit_exactly(family: ThresholdFamily, *, tol: float, max_iter: int, verbose: int) -> Minimum:
    """Newton's method, with sums over all states."""
    features, size = family.features, len(family.features)

    def expand(theta: FloatArray) -> Expansion:
        listing = Listing(family.model(theta), 0)
        mean = sum(features.total(*part) for part in weighted_states(listing, 0, 32, None))

        def curvature() -> DenseCurvature:
            matrix = np.diag(family.penalty)
            for states, weights in weighted_states(listing, 0, size, None):
                scaled = (features.of(states) - mean) * np.sqrt(weights)[:, None]
                matrix += scaled.T @ scaled
            return DenseCurvature(matrix)

        value = listing.log_z().value + theta @ (family.ridge(theta) / 2 - family.data)
        return Expansion(float(value), mean - family.data + family.ridge(theta), curvature)

    everything = np.ones(size, np.bool_)
    return minimize(
        expand,
        [family.start],
        np.zeros(size),
        everything,
        tol=tol,
        max_iter=max_iter,
        verbose=verbose,
    )
