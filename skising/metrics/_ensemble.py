"""Models and data in one form: weighted patterns that know the errors of their weights."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp
from sklearn.base import BaseEstimator

from skising._data.patterns import Patterns, all_patterns
from skising._distributions.base import LogProb
from skising._distributions.bernoulli import BernoulliDistribution
from skising._distributions.ising.distribution import IsingDistribution
from skising._estimators.base import BaseBinaryModel
from skising._estimators.independent import IndependentModel
from skising._estimators.wrappers import fitted_model
from skising._options import check_integer
from skising._runtime.seeds import draw_seed
from skising._values import MISSING, Data, Estimate, FloatArray, RandomState
from skising._warnings import warn
from skising.exceptions import DataWarning

_MAX_EXACT_UNITS = 20
_MAX_INTEGRATED_UNITS = 12
"""The latent families pay for an integral at each pattern."""


class Estimates(NamedTuple):
    """An array of numbers with their standard errors, which are 0 where the numbers are exact.

    Attributes
    ----------
    value : ndarray
        The estimates.
    stderr : ndarray
        Their standard errors, of the same shape.
    """

    value: FloatArray
    stderr: FloatArray


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Distinct patterns, either observed or enumerated, whose weights sum to 1."""

    patterns: Patterns
    variances: FloatArray
    """Of each weight before they were normalised, when their errors were independent."""
    n_samples: float | None = None
    """How many observations there were, or None for an enumeration."""
    log_prob: LogProb | None = None
    """What an enumeration's weights came from."""

    @classmethod
    def observed(cls, patterns: Patterns) -> Self:
        n_samples = patterns.total_weight
        shares = patterns.reweighted(patterns.weights / n_samples)
        return cls(shares, shares.weights / n_samples, n_samples)

    @classmethod
    def enumerated(cls, model: BaseBinaryModel) -> Self:
        patterns = all_patterns(model.n_features_in_)
        log_prob = model._log_prob(patterns)
        values = log_prob.values - logsumexp(log_prob.values)
        weights = np.exp(values)
        return cls(
            Patterns(patterns.packed, weights, patterns.n_units),
            (weights * log_prob.row_stderr) ** 2,
            log_prob=LogProb(values, log_prob.row_stderr),
        )

    @property
    def weights(self) -> FloatArray:
        return self.patterns.weights

    @property
    def least_variance(self) -> float:
        """That of one observation: an event that was never seen is not known to be impossible."""
        return 0.0 if self.n_samples is None else self.n_samples**-2.0

    def with_variances_as_weights(self) -> Patterns:
        return Patterns(self.patterns.packed, self.variances, self.patterns.n_units)

    def mean(self, values: FloatArray) -> Estimate:
        """The average of one value a pattern."""
        mean = self.weights @ values
        return Estimate(float(mean), float(np.sqrt(self.variances @ (values - mean) ** 2)))


def model_ensemble(
    model: BaseBinaryModel, n_samples: int, random_state: RandomState, *scorers: BaseBinaryModel
) -> Ensemble:
    """Enumerate the model where that is cheap, for `scorers` too, and otherwise sample it."""
    n_samples, seed = check_integer(n_samples, "n_samples", at_least=2), draw_seed(random_state)
    if all(map(is_enumerable, (model, *scorers))):
        return Ensemble.enumerated(model)
    return Ensemble.observed(Patterns.from_rows(model._sample_rows(n_samples, seed)))


def is_enumerable(model: BaseBinaryModel) -> bool:
    has_closed_form = isinstance(model._distribution, BernoulliDistribution | IsingDistribution)
    return model.n_features_in_ <= (_MAX_EXACT_UNITS if has_closed_form else _MAX_INTEGRATED_UNITS)


def read_patterns(model: BaseBinaryModel, X: Data, sample_weight: ArrayLike | None) -> Patterns:
    """Read data as the model does."""
    patterns, _ = model._read(X, sample_weight)
    return patterns.reweighted(patterns.weights)


def read_alone(X: Data, sample_weight: ArrayLike | None, binarize: float | str) -> Patterns:
    """Read data as a fit would, when there is no model to say how."""
    reader = IndependentModel(binarize=binarize, missing="marginalize")
    patterns, _ = reader._read(X, sample_weight, reset=True)
    return patterns.reweighted(patterns.weights)


def data_ensemble(patterns: Patterns) -> Ensemble:
    """The rows that have no missing entry."""
    if not patterns.has_missing:
        return Ensemble.observed(patterns)
    is_complete = np.concatenate([(rows != MISSING).all(axis=1) for rows, _ in patterns.chunks()])
    if not is_complete.any():
        raise ValueError(
            "This statistic needs whole patterns, and every row of X has a missing entry. "
            "Leave out the units that are often missing."
        )
    complete = patterns.reweighted(patterns.weights * is_complete)
    warn(
        DataWarning(
            "This statistic needs whole patterns, so it leaves out the "
            f"{1 - complete.total_weight / patterns.total_weight:.1%} of rows that have a missing "
            "entry. Drop them first to confirm this."
        )
    )
    return Ensemble.observed(complete)


def read_source(
    source: BaseEstimator | Data, sample_weight: ArrayLike | None, binarize: float | str
) -> BaseBinaryModel | Ensemble:
    """Tell a fitted model from data."""
    if not isinstance(source, BaseEstimator):
        return data_ensemble(read_alone(source, sample_weight, binarize))
    if sample_weight is not None:
        raise ValueError("sample_weight applies to data, but an estimator was passed.")
    return fitted_model(source)[0]


def check_same_units(first: int, second: int) -> None:
    if first != second:
        raise ValueError(f"Both must describe the same units, but they have {first} and {second}.")
