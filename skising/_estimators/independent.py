"""The baseline: units that ignore one another."""

from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logit

from skising import _schema as schema
from skising._data.patterns import Patterns, Statistics
from skising._distributions.bernoulli import BernoulliDistribution
from skising._estimators.base import BaseBinaryModel, ImputeMixin
from skising._estimators.core import with_parameters
from skising._parameters import check_vector
from skising._values import FloatArray, LatentParams


@with_parameters
class IndependentModel(ImputeMixin, BaseBinaryModel):
    """Independent ±1 spins, ``P(s) ∝ exp(h·s)``: the baseline for every other model.

    Parameters
    ----------
    <BINARIZE>
    <MISSING>

    Attributes
    ----------
    h_ : ndarray of shape (n_units,)
        The fields. A constant unit gets half a pseudo-count, so that its field is finite.
    converged_ : bool
        Always True.
    n_iter_ : int
        Always 1.
    <UNITS>

    Examples
    --------
    >>> from skising import IndependentModel
    >>> model = IndependentModel().fit([[0, 1], [1, 1], [0, 0], [0, 0]])
    >>> model.moments_.rates.round(2)
    array([0.25, 0.5 ])
    """

    _stored: ClassVar[schema.State] = {
        **schema.distribution(bernoulli=schema.Record(BernoulliDistribution, h=schema.VECTOR)),
        "h_": schema.VECTOR,
    }

    binarize: float | str = "auto"
    missing: str = "error"

    def fit_params(self, h: ArrayLike) -> Self:
        """Set the model from its fields.

        Parameters
        ----------
        h : array-like of shape (n_units,)
            Fields on the ±1 spins.

        Returns
        -------
        self
            The fitted estimator.
        """
        fields = check_vector(h, "h")
        with self._fitting(len(fields), h):
            self._hold(fields)
        return self

    @property
    def latent_params_(self) -> LatentParams:
        """The latent field is constant: ``(h_, 0)``."""
        return self._lazy("latent_params", lambda: LatentParams(self.h_, np.diag(0 * self.h_)))

    def _fit_patterns(self, patterns: Patterns) -> None:
        self._hold(patterns.log_odds() / 2)

    def _fit_statistics(self, statistics: Statistics) -> None:
        self._hold(logit(statistics.with_pseudocounts().rates) / 2)

    def _hold(self, h: FloatArray) -> None:
        self.h_ = h
        self.converged_, self.n_iter_ = True, 1
        self._distribution = BernoulliDistribution(h)
