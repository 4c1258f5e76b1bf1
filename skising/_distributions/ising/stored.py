"""The stored form of an Ising distribution."""

import numpy as np

from skising import _schema as schema
from skising._distributions.ising.distribution import IsingDistribution


def _check_landmarks(distribution: IsingDistribution) -> None:
    if distribution.landmarks is not None and not np.isin(distribution.landmarks, (0, 1)).all():
        raise ValueError("landmarks must hold 0 and 1 only.")


POTENTIAL = schema.Array((lambda n_units: n_units + 1,))
ISING = schema.Record(
    IsingDistribution,
    _check_landmarks,
    h=schema.VECTOR,
    J=schema.SYMMETRIC,
    count_potential=schema.or_none(POTENTIAL),
    seed=schema.COUNT,
    method=schema.METHOD,
    landmarks=schema.Field(schema.LANDMARKS, optional=True),
)
