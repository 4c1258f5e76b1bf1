"""The Bethe approximation, solved by belief propagation over the nonzero couplings."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from skising._data.patterns import Statistics
from skising._parameters import without_diagonal
from skising._solvers.cholesky import plus_diagonal
from skising._solvers.mean_field.fixed_point import FixedPoint
from skising._solvers.mean_field.response import (
    Inverse,
    linear_response,
    log_two_cosh,
    precision_of,
    spin_variance,
)
from skising._values import FloatArray

_LOG_STIFFEST_PAIR = np.log(1e8)
"""A pair locked more tightly than this would leave the linear response singular in float64."""


@dataclass(frozen=True, eq=False)
class BetheEquations:
    """The variables are the messages: the field that each end of an edge gets from the other."""

    h: FloatArray
    J: FloatArray

    def start(self, m: FloatArray) -> FloatArray:
        fields = np.arctanh(np.clip(m, -1 + 1e-15, 1 - 1e-15))
        return _messages(fields[self._ends], self._couplings).ravel()

    def update(self, x: FloatArray) -> FloatArray:
        return _messages(self._fields(x)[1], self._couplings).ravel()

    def solution(self, x: FloatArray) -> FixedPoint:
        field, cavity = self._fields(x)
        c = spin_variance(field)
        log_z_pairs = _pair_log_partition(cavity, self._couplings)
        log_z_spins = log_two_cosh(field)
        log_z = log_z_spins.sum() + log_z_pairs.sum() - log_z_spins[self._ends].sum()
        C, stable, _ = linear_response(self._scaled_precision(cavity, log_z_pairs, log_z_spins), c)
        return FixedPoint(np.tanh(field), C, -float(log_z), stable)

    @staticmethod
    def inverse(statistics: Statistics) -> Inverse:
        """Read each coupling off its pair's table, in which no state falls below half a count."""
        m, C = statistics.moments
        K, variances = precision_of(statistics.moments), np.outer(np.diag(C), np.diag(C))
        wanted = without_diagonal(-2 * K * variances / (1 + np.sqrt(1 + 4 * K**2 * variances))) / 4
        on, off = statistics.rates, 1 - statistics.rates
        alike = (np.outer(on, on), np.outer(off, off))
        unlike = (np.outer(on, off), np.outer(off, on))
        excess = np.clip(wanted, -_slack(alike, statistics), _slack(unlike, statistics))
        both, neither = (np.log1p(excess / p) for p in alike)
        first, second = (np.log1p(-excess / p) for p in unlike)
        J = ((both + neither) - (first + second)) / 4
        received = -((both - neither) + (first - second)) / 4
        h = np.arctanh(m) - received.sum(axis=1)
        ends = _edge_ends(J)
        n_clipped = int(np.count_nonzero(excess != wanted)) // 2
        return Inverse(h, J, received[ends, ends[::-1]].ravel(), n_clipped)

    @cached_property
    def _ends(self) -> NDArray[np.intp]:
        return _edge_ends(self.J)

    @cached_property
    def _couplings(self) -> FloatArray:
        return np.asarray(self.J[self._ends[0], self._ends[1]])

    def _fields(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Each spin's total field, and the cavity field at each end of each edge."""
        field = self.h + np.bincount(self._ends.ravel(), x, len(self.h))
        return field, field[self._ends] - x.reshape(self._ends.shape)

    def _scaled_precision(
        self, cavity: FloatArray, log_z_pairs: FloatArray, log_z_spins: FloatArray
    ) -> FloatArray:
        """With ρ a pair's correlation, its entry is ``-ρ/(1 - ρ²)``, taken through logarithms."""
        J, (first, second) = self._couplings, self._ends
        log_stiffness = (
            2 * np.abs(J)
            + np.log(-np.expm1(-4 * np.abs(J)))
            + log_z_pairs
            - _pair_log_partition(cavity, -J)
            - log_z_spins[first]
            - log_z_spins[second]
        )
        stiffness = np.zeros_like(self.J)
        stiffness[first, second] = np.sign(J) * np.exp(
            np.minimum(log_stiffness, _LOG_STIFFEST_PAIR)
        )
        stiffness += stiffness.T
        reaction = 2 * stiffness**2 / (1 + np.sqrt(1 + 4 * stiffness**2))
        return plus_diagonal(-stiffness, 1 + reaction.sum(axis=1))


def _edge_ends(J: FloatArray) -> NDArray[np.intp]:
    """The two spins of each edge, as an array of shape (2, n_edges)."""
    return np.array(np.nonzero(np.triu(J, 1)))


def _messages(cavity: FloatArray, J: FloatArray) -> FloatArray:
    """``atanh(tanh J tanh θ)`` from the other end's cavity field θ, finite for any size of both."""
    other = cavity[::-1]
    return (log_two_cosh(other + J) - log_two_cosh(other - J)) / 2


def _pair_log_partition(cavity: FloatArray, J: FloatArray) -> FloatArray:
    first, second = cavity
    return np.asarray(
        np.logaddexp(J + log_two_cosh(first + second), log_two_cosh(first - second) - J)
    )


def _slack(independent: tuple[FloatArray, FloatArray], statistics: Statistics) -> FloatArray:
    """How much probability two states of a pair can each give up."""
    least = np.minimum(*independent)
    return np.asarray(least - np.minimum(least, statistics.resolution) / 2)
