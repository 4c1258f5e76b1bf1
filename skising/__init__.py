"""The scikit-learn toolkit for correlated binary data."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "_values": "Estimate LatentParams Moments",
    "_parameters": "to_binary_params to_spin_params",
    "_estimators.independent": "IndependentModel",
    "_estimators.ising": "IsingModel",
    "_estimators.k_pairwise": "KPairwiseModel",
    "_estimators.mean_field": "AdaptiveTAP BetheApprox NaiveMeanField TAP",
    "_estimators.cox_approximations": "OptimalCox VariationalCox",
    "_estimators.cox": "CoxModel",
    "_estimators.dichotomized": "DichotomizedGaussian",
    "_model_selection.compare": "compare_models",
    "_model_selection.bootstrap": "bootstrap",
    "_model_selection.sparse_path": "IsingModelCV ising_path",
    "_persistence": "load save",
    "_estimators.log_gaussian_cox": "LogGaussianCox",
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(f"skising.{home}"), name)
    raise AttributeError(f"module 'skising' has no attribute {name!r}")
