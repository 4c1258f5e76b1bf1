"""Warning classes. Each message gives the cause and a remedy."""

from sklearn.exceptions import ConvergenceWarning as _SklearnConvergenceWarning

__all__ = [
    "ApproximationWarning",
    "BinarizationWarning",
    "ConvergenceWarning",
    "DataWarning",
    "MonteCarloWarning",
    "RunawayModeWarning",
    "SkisingWarning",
]


class SkisingWarning(UserWarning):
    """Base class of every warning that skising gives."""


class BinarizationWarning(SkisingWarning):
    """The input was not binary, and was mapped to active and inactive."""


class DataWarning(SkisingWarning):
    """The input is degenerate, or part of it was guessed at or dropped."""


class ConvergenceWarning(SkisingWarning, _SklearnConvergenceWarning):
    """A solver stopped before it met its tolerance."""


class MonteCarloWarning(SkisingWarning):
    """Samples are not independent, or a Monte Carlo error is large or unreliable."""


class RunawayModeWarning(SkisingWarning):
    """The model puts weight on patterns far from any in its data."""


class ApproximationWarning(SkisingWarning):
    """The data or parameters lie outside the domain where a method is accurate."""
