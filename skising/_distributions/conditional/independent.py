"""Independent spins, with fields that differ from row to row."""

import numpy as np
from scipy.special import expit, log_expit

from skising._distributions.base import LogProb
from skising._distributions.conditional.base import Response, Sampler
from skising._values import FloatArray, Indices, Rows


class IndependentResponse(Response):
    """``P(s | h) ∝ exp(h·s)``."""

    def log_prob(
        self, fields: FloatArray, condition: Indices, rows: Rows, n_jobs: int | None = None
    ) -> LogProb:
        values = log_expit(fields[condition] * (4 * rows - 2)).sum(axis=1)
        return LogProb(values, np.zeros(len(rows)))

    def rates(self, fields: FloatArray, n_jobs: int | None = None) -> FloatArray:
        return np.asarray(expit(2 * fields))

    def sampler(self, typical_fields: FloatArray) -> Sampler:
        return lambda fields, rng: (rng.random(fields.shape) < self.rates(fields)).view(np.int8)
