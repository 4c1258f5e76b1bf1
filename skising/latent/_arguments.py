"""Reading an Ising model that is given as parameters or as a fitted estimator."""

from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from skising._estimators.base import BaseBinaryModel
from skising._estimators.wrappers import fitted_model
from skising._parameters import check_ising_params, without_diagonal
from skising._values import FloatArray


def ising_params(
    h: ArrayLike | BaseEstimator, J: ArrayLike | None
) -> tuple[FloatArray, FloatArray]:
    """Return the fields, and the couplings with a zero diagonal."""
    if isinstance(h, BaseEstimator) != (J is None):
        raise TypeError("Pass the fields h and the couplings J, or a fitted estimator alone.")
    if J is not None:
        fields, couplings = check_ising_params(h, J)
        return fields, without_diagonal(couplings)
    model = ising_model(h)
    return model.h_, model.J_


def ising_model(estimator: BaseEstimator) -> BaseBinaryModel:
    model = fitted_model(estimator)[0]
    if not hasattr(type(model), "latent_J_"):
        raise TypeError(
            f"{type(model).__name__} has no Ising latent field: it is not defined by Ising "
            "fields and couplings. Pass "
            "IsingModel, a mean-field estimator, VariationalCox or OptimalCox."
        )
    return model
