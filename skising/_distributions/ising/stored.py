"""The stored form of an Ising distribution."""

import numpy as np

from skising._distributions.ising.distribution import IsingDistribution
from skising._schema import (
    COUNT,
    LANDMARKS,
    METHOD,
    SYMMETRIC,
    VECTOR,
    Array,
    Field,
    Record,
    or_none,
)


def _check_landmarks(distribution: IsingDistribution) -> None:
    if distribution.landmarks is not None and not np.isin(distribution.landmarks, (0, 1)).all():
        raise ValueError("landmarks must hold 0 and 1 only.")


POTENTIAL = Array((lambda n_units: n_units + 1,))
ISING = Record(
    IsingDistribution,
    _check_landmarks,
    h=VECTOR,
    J=SYMMETRIC,
    count_potential=or_none(POTENTIAL),
    seed=COUNT,
    method=METHOD,
    landmarks=Field(LANDMARKS, optional=True),
)
