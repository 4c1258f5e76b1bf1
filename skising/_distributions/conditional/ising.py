"""The Ising distribution, with fixed couplings and fields that differ from row to row."""

import zlib
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from skising._distributions.base import LogProb
from skising._distributions.conditional.base import Response, Sampler
from skising._distributions.ising.annealing.simulator import Annealed, Simulator
from skising._distributions.ising.distribution import IsingDistribution
from skising._distributions.ising.enumerator import MAX_ENUMERATED_UNITS, Enumerator
from skising._runtime.parallel import parallel_map
from skising._runtime.seeds import derive_seed, generator
from skising._values import FloatArray, Indices, Rows
from skising._warnings import warn
from skising.exceptions import MonteCarloWarning

MAX_HARD_CONDITIONS = 100
"""At most this many are handed to `IsingDistribution`, which takes seconds for each."""
_CONDITIONS_PER_TASK = 256
_ROWS_PER_TASK = 4096


@dataclass(frozen=True, eq=False)
class IsingResponse(Response):
    """``P(s | h) ∝ exp(h·s + ½ s·J·s)``."""

    J: FloatArray
    """Symmetric, with a zero diagonal."""
    seed: int = 0
    method: str = "auto"
    """"mcmc" simulates even few units."""

    errs_by_condition: ClassVar[bool] = True

    def log_prob(
        self, fields: FloatArray, condition: Indices, rows: Rows, n_jobs: int | None = None
    ) -> LogProb:
        b, x = self._binary_fields(fields), rows.astype(np.float64)
        log_weights = np.einsum("ri,ri->r", x, b[condition] + x @ (2 * self.J))
        if self._is_exact:
            return LogProb(log_weights - self._enumerator.log_z(b)[condition], np.zeros(len(rows)))
        log_z, stderr, correction, _, is_trusted = self._anneal(b, False, n_jobs)
        hard = _hard_conditions(is_trusted, "scores may be too high, by more than their error")
        tasks = [(self._static(fields[k]),) for k in hard]
        estimates = parallel_map(IsingDistribution.log_partition, tasks, n_jobs)
        for k, estimate in zip(hard, estimates, strict=True):
            silence = self.J.sum() / 2 - fields[k].sum()
            log_z[k], stderr[k], correction[k] = estimate.value - silence, estimate.stderr, 0
        # The correction is itself uncertain, and its error does not average out over conditions.
        return LogProb(log_weights - log_z[condition], stderr[condition], float(correction.mean()))

    def rates(self, fields: FloatArray, n_jobs: int | None = None) -> FloatArray:
        b = self._binary_fields(fields)
        if self._is_exact:
            return np.clip(self._enumerator.sums(b, np.zeros(len(b))).rates, 0, 1)
        annealed = self._anneal(b, True, n_jobs)
        hard = _hard_conditions(annealed.is_trusted, "probabilities may be off")
        tasks = [(self._static(fields[k]),) for k in hard]
        for k, moments in zip(
            hard, parallel_map(IsingDistribution.moments, tasks, n_jobs), strict=True
        ):
            annealed.rates[k] = moments.rates
        return np.clip(annealed.rates, 0, 1)

    def sample(
        self, fields: FloatArray, condition: Indices, seed: int, n_jobs: int | None = None
    ) -> Rows:
        b, rng = self._binary_fields(fields), generator(seed, "rows")
        if self._is_exact:
            return self._enumerator.sample(b, condition, rng)
        mixing_time = self._simulator.mixing_time(b, rng)
        starts = range(0, len(condition), _ROWS_PER_TASK)
        parts = [np.unique(condition[k : k + _ROWS_PER_TASK], return_inverse=True) for k in starts]
        tasks = [
            (b[present], own, mixing_time, generator(seed, k))
            for k, (present, own) in enumerate(parts)
        ]
        drawn, is_trusted = parallel_map(self._simulator.draw, tasks, n_jobs), np.ones(len(b), bool)
        for (present, _), (_, trusted) in zip(parts, drawn, strict=True):
            is_trusted[present] &= trusted
        rows = np.concatenate([part for part, _ in drawn])
        for k in _hard_conditions(is_trusted, "samples may miss some modes"):
            members, own_seed = np.flatnonzero(condition == k), derive_seed(seed, "hard", k)
            rows[members] = self._static(fields[k]).sample(len(members), own_seed, n_jobs)
        return rows

    def sampler(self, typical_fields: FloatArray) -> Sampler:
        if self._is_exact:
            return lambda fields, rng: self._enumerator.sample(
                self._binary_fields(fields), np.arange(len(fields)), rng
            )
        typical = self._binary_fields(typical_fields)
        mixing_time = self._simulator.mixing_time(typical, generator(self.seed, "mixing"))

        def draw(fields: FloatArray, rng: np.random.Generator) -> Rows:
            b, condition = self._binary_fields(fields), np.arange(len(fields))
            rows, is_trusted = self._simulator.draw(b, condition, mixing_time, rng)
            if not is_trusted.all():
                _warn_of_modes("samples may miss some modes")
            return rows

        return draw

    @property
    def _is_exact(self) -> bool:
        return self.method != "mcmc" and len(self.J) <= MAX_ENUMERATED_UNITS

    @cached_property
    def _enumerator(self) -> Enumerator:
        return Enumerator(4 * self.J)

    @cached_property
    def _simulator(self) -> Simulator:
        return Simulator(4 * self.J)

    def _binary_fields(self, fields: FloatArray) -> FloatArray:
        return np.asarray(2 * (fields - self.J.sum(axis=1)))

    def _anneal(self, b: FloatArray, with_rates: bool, n_jobs: int | None) -> Annealed:
        tasks = [
            (b[start : start + _CONDITIONS_PER_TASK], self.seed, with_rates)
            for start in range(0, len(b), _CONDITIONS_PER_TASK)
        ]
        parts = parallel_map(self._simulator.anneal, tasks, n_jobs)
        return Annealed(*map(np.concatenate, zip(*parts, strict=True)))

    def _static(self, h: FloatArray) -> IsingDistribution:
        return IsingDistribution(h, self.J, seed=derive_seed(self.seed, zlib.crc32(h.tobytes())))


def _hard_conditions(is_trusted: NDArray[np.bool_], risk: str) -> list[int]:
    """The conditions to work out one by one. If they are too many there are none, and it warns."""
    hard: list[int] = np.flatnonzero(~is_trusted).tolist()
    if len(hard) <= MAX_HARD_CONDITIONS:
        return hard
    _warn_of_modes(risk)
    return []


def _warn_of_modes(risk: str) -> None:
    warn(
        MonteCarloWarning(
            "For some rows of covariates, the couplings split the model into modes that annealing "
            f"weighs poorly, so the {risk}. Use given(x), or pass at most {MAX_HARD_CONDITIONS} "
            "distinct rows at a time: those are worked out slowly, and checked. Or raise alpha."
        )
    )
