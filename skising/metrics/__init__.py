"""Goodness of fit: statistics of models and of data, with their standard errors."""

from skising.metrics._basins import Basins, basins
from skising.metrics._conditionals import conditional_probabilities
from skising.metrics._ensemble import Estimates
from skising.metrics._higher_order import count_distribution, triplet_correlations
from skising.metrics._information import (
    entropy,
    heat_capacity,
    kl_divergence,
    multi_information_fraction,
)
from skising.metrics._lagged import cross_covariance
from skising.metrics._moments import ZScores, covariance_error, z_scores

__all__ = [
    "Basins",
    "Estimates",
    "ZScores",
    "basins",
    "conditional_probabilities",
    "count_distribution",
    "covariance_error",
    "cross_covariance",
    "entropy",
    "heat_capacity",
    "kl_divergence",
    "multi_information_fraction",
    "triplet_correlations",
    "z_scores",
]
