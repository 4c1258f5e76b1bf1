"""Finding the fitted model inside a pipeline, a search or a frozen estimator."""

from typing import Any

from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from skising._estimators.base import BaseBinaryModel


def fitted_model(estimator: Any, X: Any = None) -> tuple[BaseBinaryModel, Any]:
    """Return the model that scores for `estimator`, and `X` as that model would receive it."""
    if isinstance(estimator, BaseBinaryModel):
        check_is_fitted(estimator)
        return estimator, X
    if isinstance(estimator, FrozenEstimator):
        return fitted_model(estimator.estimator, X)
    if isinstance(estimator, Pipeline):
        if X is not None and len(estimator) > 1:
            X = estimator[:-1].transform(X)
        return fitted_model(estimator[-1], X)
    if hasattr(estimator, "best_estimator_"):
        return fitted_model(estimator.best_estimator_, X)
    raise TypeError(
        "Expected a fitted skising model of binary data, or a fitted pipeline, search or frozen "
        f"estimator that ends in one; got {type(estimator).__name__}."
    )
