"""Every approximation of one configuration, and its errors against the ground truth."""

from typing import Any, NamedTuple

import numpy as np

from examples.paper.design import Configuration
from examples.paper.ground_truth import GroundTruth
from skising import TAP, AdaptiveTAP, BetheApprox, CoxModel, OptimalCox, VariationalCox
from skising.metrics import covariance_error

FIXED_POINT_METHODS = {
    "TAP": TAP,
    "Bethe": BetheApprox,
    "adaptive TAP": AdaptiveTAP,
    "variational Cox": VariationalCox,
}


class Prediction(NamedTuple):
    covariance: np.ndarray
    details: dict[str, Any]


def predictions(configuration: Configuration, truth: GroundTruth) -> dict[str, Prediction]:
    """Each method's covariance. Other solutions are sought from the chains' means."""
    (h, J), effort = configuration.params(), configuration.effort
    solver = {"tol": 1e-7, "max_iter": effort.max_iter}
    starts = truth.chain_means[: effort.n_restarts]
    models = {
        name: method(init=starts, **solver).fit_params(h, J)
        for name, method in FIXED_POINT_METHODS.items()
    }
    variational = models["variational Cox"]
    L = variational.latent_J_
    for name, options in {
        "optimized diagonal": {"diagonal": "optimize"},
        "no ridge": {"condition_number": None},
        "doubled diagonal": {"diagonal": 2 * np.diag(L)},
        "zero diagonal": {"diagonal": np.zeros(len(h))},
    }.items():
        models[name] = VariationalCox(**options, **solver).fit_params(h, J)
    found = {name: _fixed_point(model) for name, model in models.items()}
    found["variational Cox"].details["discrepancy"] = variational.discrepancy_
    cox = {
        "variational Cox, forward": CoxModel().fit_params(*variational.latent_params_),
        "optimal Cox": optimal_cox(h, L, np.zeros(len(h)), truth.covariance),
        "optimal Cox on adaptive TAP": OptimalCox(
            AdaptiveTAP(**solver), diagonal=np.diag(L)
        ).fit_params(h, J),
        "CoxModel on adaptive TAP": CoxModel().fit_moments(*models["adaptive TAP"].moments_),
    }
    return found | {name: Prediction(m.moments_.covariance, {}) for name, m in cox.items()}


def optimal_cox(h: np.ndarray, L: np.ndarray, m: np.ndarray, C: np.ndarray) -> CoxModel:
    """What `OptimalCox` builds, from true moments that are already at hand."""
    return CoxModel().fit_params(h + L @ m, L + L @ C @ L)


def errors(configuration: Configuration, truth: GroundTruth) -> list[dict[str, Any]]:
    """One row for each method."""
    pairs = np.triu_indices(configuration.effort.n_spins, 1)
    true = truth.covariance[pairs]
    scale = max(true @ true, 1e-12)
    return [
        {
            "method": name,
            "z": covariance_error(C, truth.covariance).value,
            "relative_error": np.sqrt(np.sum((C[pairs] - true) ** 2) / scale),
            "slope": C[pairs] @ true / scale,
            "correlation": C[pairs] @ true / np.sqrt(scale * max(C[pairs] @ C[pairs], 1e-12)),
            "floor": truth.floor,
            **details,
        }
        for name, (C, details) in predictions(configuration, truth).items()
    ]


def _fixed_point(model: Any) -> Prediction:
    details = {
        "converged": float(model.converged_),
        "stable": float(model.solutions_[0].stable),
        "multiple": float(len(model.solutions_) > 1),
    }
    return Prediction(model.moments_.covariance, details)
