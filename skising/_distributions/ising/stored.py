"""The stored form of an Ising distribution."""

from skising._distributions.ising.distribution import IsingDistribution
from skising._schema import COUNT, SYMMETRIC, VECTOR, Array, Record, choice, or_none

POTENTIAL = Array((lambda n_units: n_units + 1,))
ISING = Record(
    IsingDistribution,
    h=VECTOR,
    J=SYMMETRIC,
    count_potential=or_none(POTENTIAL),
    seed=COUNT,
    method=choice("auto", "exact", "mcmc"),
)
