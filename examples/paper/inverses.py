"""The open question of the inverse problem: through a latent Gaussian, or by the usual methods."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from examples.paper.subjects import Subject
from skising import (
    TAP,
    AdaptiveTAP,
    BetheApprox,
    CoxModel,
    DichotomizedGaussian,
    IndependentModel,
    IsingModel,
    NaiveMeanField,
)
from skising.latent import latent_to_ising

Inverse = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def _directly(estimator: Any) -> Inverse:
    return lambda rows: (estimator.fit(rows).h_, estimator.J_)


def _through(estimator: Any, method: str) -> Inverse:
    return lambda rows: latent_to_ising(
        estimator.fit(rows), method=method, n_samples=len(rows), random_state=0
    )


def _uncoupled(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return IndependentModel().fit(rows).h_, np.zeros((rows.shape[1],) * 2)


INVERSES: dict[str, Inverse] = {
    "independent": _uncoupled,
    "pseudolikelihood": _directly(IsingModel(method="pseudolikelihood", random_state=0)),
    "naive mean field": _directly(NaiveMeanField(random_state=0)),
    "TAP": _directly(TAP(random_state=0)),
    "Bethe": _directly(BetheApprox(random_state=0)),
    "adaptive TAP": _directly(AdaptiveTAP(random_state=0)),
    "adaptive TAP, no shrinkage": _directly(AdaptiveTAP(shrinkage=0, random_state=0)),
    "Cox, optimal": _through(CoxModel(), "optimal"),
    "Cox, variational": _through(CoxModel(), "variational"),
    "Cox, samples": _through(CoxModel(), "samples"),
    "dichotomized Gaussian, samples": _through(DichotomizedGaussian(), "samples"),
}
TRUTH = "the model itself"


def inverse(subject: Subject, name: str) -> list[dict[str, Any]]:
    """The relative error of the couplings, and the held-out score in nats a row."""
    before = time.process_time()
    h, J = (subject.h, subject.J) if name == TRUTH else INVERSES[name](subject.train)
    seconds = time.process_time() - before
    score = IsingModel(random_state=0).fit_params(h, J).score_with_error(subject.test)
    row = {
        "inverse": name,
        "coupling error": np.linalg.norm(J - subject.J) / np.linalg.norm(subject.J),
        "score": score.value,
        "score stderr": score.stderr,
        "CPU-seconds": seconds,
    }
    return [row]
