"""Ising and K-pairwise models, as an exponential family.

Units are coded by whether they are in their rarer state, which keeps rows sparse, and are centred,
which decouples the couplings from the fields. `theta` holds the lower triangle row by row, with the
fields on its diagonal, and then the count potential if there is one.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.linalg import eigh
from scipy.linalg.blas import dspr, dspr2

from skising._data.patterns import Statistics
from skising._distributions.ising.gibbs_model import GibbsModel
from skising._kernels.ising.energy import Energy
from skising._kernels.ising.expectations import conditional_sums
from skising._kernels.lanes import Singles
from skising._kernels.packed import PackedRows
from skising._solvers.likelihood.monte_carlo.family import Preconditioner, WeightedRows
from skising._solvers.likelihood.objective import LikelihoodProblem
from skising._values import FloatArray

_EXACT_ROWS = 1e6
"""The sample size that moments without one are matched to."""
_WALL = 0.4
_RANK = 24
_LEAST_VARIANCE = 1e-5
_UNITS_A_GAIN, _MAX_GAIN = 130, 8
"""With many units the fields add little of the noise, so they hurry to keep up with the pairs."""


class PairwiseFamily:
    """See `family.Family`. `refresh` gives the statistics of rows completed by a model."""

    def __init__(
        self, problem: LikelihoodProblem, refresh: Callable[[Energy], Statistics] | None = None
    ) -> None:
        self.problem, self._refresh = problem, refresh
        rates, penalty = problem.statistics.rates, problem.penalty
        self.common = (rates > 0.5).view(np.int8)
        self.rates, self._signs = np.abs(self.common - rates), 1.0 - 2 * self.common
        self.lower = np.tri(len(rates), dtype=np.bool_)
        self.diagonal = np.cumsum(np.arange(1, len(rates) + 1)) - 1
        self.n_pairs = int(self.diagonal[-1]) + 1
        self._places = np.empty(self.lower.shape, np.intp)
        self._places[self.lower] = self._places.T[self.lower] = np.arange(self.n_pairs)
        allowed = True if penalty.allowed is None else penalty.allowed
        self.is_coupling = (~np.eye(len(rates), dtype=np.bool_) & allowed)[self.lower]
        counts = problem.count_frequencies
        self.counts = np.empty(0) if counts is None else counts
        self._is_penalised = np.append(self.is_coupling, 0 * self.counts).astype(np.float64)
        self.l1 = penalty.l1 * self._is_penalised if penalty.l1 else None
        self.data = self._features(problem.statistics)

    def theta(self, energy: Energy) -> FloatArray:
        W = energy.W * np.outer(self._signs, self._signs)
        packed = W[self.lower] * self.is_coupling
        packed[self.diagonal] = self._signs * (energy.b + energy.W @ self.problem.statistics.rates)
        return np.append(packed, energy.potential - self._wall) if len(self.counts) else packed

    def energy(self, theta: FloatArray) -> Energy:
        W = self.square(theta)
        fields = self._signs * W.diagonal()
        np.fill_diagonal(W, 0)
        if self.common.any():
            W *= np.outer(self._signs, self._signs)
        potential = theta[self.n_pairs :] + self._wall if len(self.counts) else np.zeros(len(W) + 1)
        return Energy(fields - W @ self.problem.statistics.rates, W, potential)

    def model(self, theta: FloatArray) -> GibbsModel:
        return GibbsModel(self.energy(theta))

    def ridge(self, theta: FloatArray) -> FloatArray:
        pull = self.problem.penalty.l2 * self._is_penalised * theta
        pull[self.n_pairs :] = self.problem.potential_penalty @ theta[self.n_pairs :]
        return pull

    def target(self, theta: FloatArray) -> FloatArray:
        return self._features(self._refresh(self.energy(theta))) if self._refresh else self.data

    def mean(self, model: GibbsModel, rows: PackedRows, weights: FloatArray) -> FloatArray:
        """One unit of each pair, mostly the rarer, is replaced by its conditional probability."""
        rates = self.problem.statistics.rates
        sums = conditional_sums(model.target, rows.against(self.common), weights, rates)
        halves = sums[:-1] - np.outer(self.rates.astype(np.float32), sums[-1])
        halves *= self._shares
        pairs = (halves + halves.T)[self.lower].astype(np.float64)
        pairs[self.diagonal] = self.rates + self._signs * sums[-1]
        if not len(self.counts):
            return pairs
        return np.append(pairs, np.bincount(rows.counts, weights, len(self.counts)))

    def along(self, direction: FloatArray) -> Callable[[PackedRows], FloatArray]:
        W, potential = self.square(direction), direction[self.n_pairs :]
        fields = W.diagonal().copy()
        np.fill_diagonal(W, 0)
        shifts = W @ self.rates

        def values(rows: PackedRows) -> FloatArray:
            rarer = PackedRows(rows.against(self.common).words, np.zeros_like(self.common))
            pairs = rarer.quadratic_form(fields - shifts, W) + shifts @ self.rates / 2
            return pairs + potential[rows.counts] if len(potential) else pairs

        return values

    def norms(self, rows: PackedRows) -> FloatArray:
        return 1 + self.rates @ self.rates + (rows.rows() ^ self.common) @ (1 - 2 * self.rates)

    def metric(self, mean: FloatArray, mixes: bool) -> "_Metric":
        """Where rows are cheap, z is in units of a larger sample than the data."""
        cheap = np.clip(2e7 / len(self.rates) ** 2, 2e4, 4e5) if mixes else 2e3
        return _Metric(self, mean, max(self.problem.statistics.n_samples or _EXACT_ROWS, cheap))

    def square(self, packed: FloatArray) -> FloatArray:
        return packed.take(self._places)

    def shifted(self, pairs: FloatArray, units: FloatArray) -> FloatArray:
        """Add ``rates_i units_j + units_i rates_j`` to each pair. The diagonal stays."""
        result: FloatArray = dspr2(len(units), 1.0, self.rates, units, pairs)
        result[self.diagonal] = pairs[self.diagonal]
        return result

    @cached_property
    def components(self) -> list[tuple[Singles, Singles]]:
        """The data's leading principal components, alone and times ``1 / variance - 1``.

        There is a set for the fields, and one for the couplings, whose ridge hides rare units.
        """
        return [self._components(0.0), self._components(self._ridge_floor)]

    def components_with(self, rows: PackedRows, weights: FloatArray) -> tuple[Singles, Singles]:
        """The couplings' set, for a model with bursts.

        A row adds the fourth power of its length to the Hessian, so long rows count for more, as
        in Shampoo (Gupta, Koren and Singer 2018).
        """
        scale = (self.rates * (1 - self.rates) + _LEAST_VARIANCE + self._ridge_floor) ** -0.5
        rarer = rows.against(self.common)
        is_long = rarer.n_set > 2 * self.rates.sum()
        long = ((rows.rows(np.flatnonzero(is_long)) ^ self.common) - self.rates) * scale
        long *= np.sqrt(weights[is_long] * np.mean(long**2, axis=1))[:, None]
        return self._components(self._ridge_floor, 2 * _RANK, long.T @ long)

    @property
    def _ridge_floor(self) -> float:
        return float(3 * np.sqrt(self.problem.penalty.l2))

    def _components(
        self, floor: float, rank: int = _RANK, added: FloatArray | float = 0.0
    ) -> tuple[Singles, Singles]:
        covariance, n_units = self.square(self.data), len(self.rates)
        variances = self.rates * (1 - self.rates) + (_LEAST_VARIANCE + floor)
        np.fill_diagonal(covariance, variances)
        scale, leading = variances**-0.5, [max(n_units - rank, 0), n_units - 1]
        values, U = eigh(covariance * np.outer(scale, scale) + added, subset_by_index=leading)
        return U.astype(np.float32), (U * (1 / np.maximum(values, 1) - 1)).astype(np.float32)

    def _features(self, statistics: Statistics) -> FloatArray:
        shift = statistics.rates - self.problem.statistics.rates
        products = statistics.moments.covariance / 4 + np.outer(shift, shift)
        packed = (products * np.outer(self._signs, self._signs))[self.lower]
        packed[self.diagonal] = np.abs(self.common - statistics.rates)
        return np.append(packed, self.counts)

    @cached_property
    def _shares(self) -> Singles:
        rates = self.rates[:, None] + 1e-12
        return np.array(self._signs * rates / (rates + rates.T), np.float32)

    @cached_property
    def _wall(self) -> FloatArray:
        """A fixed part of the potential, which keeps modes from forming at counts the data lack."""
        seen, count = np.flatnonzero(self.counts), np.arange(len(self.counts))
        return np.asarray(-_WALL / 2 * (count - np.clip(count, seen[0], seen[-1])) ** 2)


class _Metric:
    """Its blocks are the rates, the pairs' coactivations, their covariances, and the counts."""

    def __init__(self, family: PairwiseFamily, mean: FloatArray, n_rows: float) -> None:
        self.family, n_pairs = family, family.n_pairs
        data, model = (self._variances(values[:n_pairs]) for values in (family.data, mean))
        raw, centred = np.maximum(data, model)
        self.raw_scale, self.scale = (
            np.sqrt(n_rows / np.maximum(v, 1 / n_rows)) for v in (raw, centred)
        )
        self.counts = np.maximum(family.counts, mean[n_pairs:])
        self.seen = self.counts * n_rows > 0.5
        self.count_scale = np.sqrt(n_rows / self.counts[self.seen])
        middle = (family.data + mean)[:n_pairs] / 2
        self.coactivation = family.shifted(middle, middle[family.diagonal] - family.rates / 2)

    def z(self, gradient: FloatArray) -> list[FloatArray]:
        family = self.family
        pairs, units = gradient[: family.n_pairs], gradient[family.diagonal]
        return [
            units * self.scale[family.diagonal],
            (family.shifted(pairs, units) * self.raw_scale)[family.is_coupling],
            (pairs * self.scale)[family.is_coupling],
            gradient[family.n_pairs :][self.seen] * self.count_scale,
        ]

    def preconditioner(self, damping: float, bursts: WeightedRows | None = None) -> Preconditioner:
        """Each pair is taken less its regression on its own two units, and scaled by what is left.

        Then, as for a Gaussian, the inverse correlation matrix acts on each side.
        """
        family, n_pairs = self.family, self.family.n_pairs
        both = family.square(self.coactivation)
        rates = both.diagonal()
        tables = both, rates[:, None] - both, 1 - rates[:, None] - rates + both
        together, alone, neither = (1 / np.maximum(cells, 1e-12) for cells in tables)
        variances = 1 / (together + alone + alone.T + neither)
        slopes = variances * (alone + neither) - family.rates
        variances += damping + family.problem.penalty.l2
        root = np.sqrt(family.square(family.is_coupling.astype(np.float64)) / variances)
        unit_root = (rates * (1 - rates) + damping) ** -0.5
        count_inverse = np.linalg.inv(
            np.diag(self.counts + damping) + family.problem.potential_penalty
        )
        (unit_U, unit_V), (U, V) = family.components
        if bursts:
            U, V = family.components_with(*bursts)
        slopes, root = slopes.astype(np.float32), root.astype(np.float32)
        slopes_across, gain = slopes.T.copy(), np.clip(len(U) / _UNITS_A_GAIN, 1, _MAX_GAIN)

        def solve(gradient: FloatArray) -> FloatArray:
            G = family.square(gradient.astype(np.float32))
            units = G.diagonal().copy()
            G -= slopes * units[:, None]
            G -= slopes_across * units
            G *= root
            half = G @ V
            half += U @ (V.T @ half / 2)
            G += np.hstack([half, U]) @ np.hstack([U, half]).T
            G *= root
            units = gain * unit_root * (units * unit_root + unit_V @ ((units * unit_root) @ unit_U))
            np.fill_diagonal(G, units - np.einsum("ij,ij->i", slopes, G))
            return np.append(G[family.lower], count_inverse @ gradient[n_pairs:])

        return Preconditioner(
            solve, np.append(1 / variances[family.lower], np.ones(len(self.counts)))
        )

    def _variances(self, mean: FloatArray) -> FloatArray:
        """Of each pair's coactivation in the units' rarer states, and of its centred product."""
        family, rates = self.family, mean[self.family.diagonal]
        raw, spread = family.shifted(mean, rates - family.rates / 2), rates * (1 - rates)
        covariance = dspr(len(rates), -1.0, rates, raw)
        skews = dspr(len(rates), 1.0, 1 - 2 * rates, np.zeros_like(raw))
        centred = dspr(len(rates), 1.0, spread, covariance * (skews - covariance))
        centred[family.diagonal] = spread
        return np.array([raw * (1 - raw), centred])
