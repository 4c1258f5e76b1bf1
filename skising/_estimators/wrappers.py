"""Finding the fitted model inside a pipeline, a search or a frozen estimator."""

from typing import NamedTuple

from sklearn.base import BaseEstimator
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from skising._estimators.base import BaseBinaryModel
from skising._estimators.core import BaseModel
from skising._values import Data


class Unwrapped(NamedTuple):
    """A fitted model, and the fitted steps that data go through to reach it."""

    model: BaseEstimator
    steps: tuple[BaseEstimator, ...]

    def transform(self, X: Data) -> Data:
        for step in self.steps:
            X = step.transform(X)
        return X


def unwrap(fitted: BaseEstimator) -> Unwrapped:
    """Find the model that gives the scores of a fitted estimator."""
    steps = []
    while not isinstance(fitted, BaseModel):
        if isinstance(fitted, FrozenEstimator):
            fitted = fitted.estimator
        elif isinstance(fitted, Pipeline):
            steps += [step for _, step in fitted.steps[:-1] if step not in (None, "passthrough")]
            fitted = fitted[-1]
        elif hasattr(fitted, "best_estimator_"):
            fitted = fitted.best_estimator_
        else:
            break
    return Unwrapped(fitted, tuple(steps))


def fitted_model(estimator: BaseEstimator, X: Data = None) -> tuple[BaseBinaryModel, Data]:
    """Return the skising model inside `estimator`, and `X` as that model would receive it."""
    inner = unwrap(estimator)
    if not isinstance(inner.model, BaseBinaryModel):
        raise TypeError(
            "Expected a fitted skising model of binary data, or a fitted pipeline, search or "
            f"frozen estimator that ends in one; got {type(inner.model).__name__}."
            + " Pass its given(x), for one row of covariates."
            * hasattr(inner.model, "given")
        )
    check_is_fitted(inner.model)
    return inner.model, None if X is None else inner.transform(X)
