"""What every conditional distribution offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, TypeAlias

import numpy as np

from skising._distributions.base import LogProb
from skising._runtime.seeds import generator
from skising._values import FloatArray, Indices, Rows

Sampler: TypeAlias = Callable[[FloatArray, np.random.Generator], Rows]


class Response(ABC):
    """The distribution of a pattern given its fields. A *condition* is one row of fields.

    Every result for a condition depends on its fields alone, and not on the other conditions.
    """

    errs_by_condition: ClassVar[bool] = False
    """Whether the rows of a condition share their numerical error, as that of one log Z."""

    @abstractmethod
    def log_prob(
        self, fields: FloatArray, condition: Indices, rows: Rows, n_jobs: int | None = None
    ) -> LogProb:
        """Score each of `rows` given ``fields[condition]``."""

    @abstractmethod
    def rates(self, fields: FloatArray, n_jobs: int | None = None) -> FloatArray:
        """Each unit's probability of being active, in each condition."""

    @abstractmethod
    def sampler(self, typical_fields: FloatArray) -> Sampler:
        """A quick function that draws one 0/1 pattern for each row of fields like these."""

    def sample(
        self, fields: FloatArray, condition: Indices, seed: int, n_jobs: int | None = None
    ) -> Rows:
        """One independent pattern for each row of ``fields[condition]``."""
        return self.sampler(fields)(fields[condition], generator(seed, "rows"))
