"""The open question of the diagonal, on single models. The sweeps try it on many."""

from typing import Any

import numpy as np

from examples.paper.subjects import Subject
from examples.paper.verdicts import relative_error
from skising import VariationalCox
from skising.latent import mean_field_domain
from skising.metrics import covariance_error

_DIAGONALS = {
    "minimum trace and ridge": {},
    "no ridge": {"condition_number": None},
    "optimize": {"diagonal": "optimize"},
}


def diagonals(subject: Subject, share: float) -> list[dict[str, Any]]:
    """The variational Cox's errors against the model's true moments."""
    true, rows = subject.model().moments_, []
    verdict = mean_field_domain(subject.h, subject.J)
    for name, options in _DIAGONALS.items():
        cox = VariationalCox(**options).fit_params(subject.h, subject.J)
        rows.append(
            {
                "diagonal": name,
                "mean diagonal": np.diag(cox.latent_J_).mean(),
                "z": covariance_error(cox.moments_, true).value,
                "relative error": relative_error(cox.moments_.covariance, true.covariance),
                "mean rate": cox.moments_.rates.mean(),
                "true mean rate": true.rates.mean(),
                "in the domain": verdict.inside,
            }
        )
    return rows
