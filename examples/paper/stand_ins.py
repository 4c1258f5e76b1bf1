"""Which Cox distribution is nearest to an Ising model, in KL divergence."""

from typing import Any

import numpy as np
import pandas as pd

from examples.paper.approximations import optimal_cox
from examples.paper.design import REFERENCE, Configuration, Point, Scale
from examples.paper.ground_truth import GroundTruth
from examples.paper.runner import Runner
from examples.paper.sweeps import POINT, with_truths
from skising import AdaptiveTAP, CoxModel, IndependentModel, IsingModel, VariationalCox
from skising.metrics import kl_divergence

_POINTS = (REFERENCE, Point(J=0.75), Point(p=0.03), Point(J0=1.0), Point(J0=1.5), Point(J=1.5))
_N_SAMPLES = 2000


def divergence_table(runner: Runner, scale: Scale) -> pd.DataFrame:
    """``KL(Ising ‖ stand-in)`` in nats, averaged over a few configurations a point."""
    draws = range(scale.n_divergence_draws)
    cases = with_truths(runner, [Configuration(p, k, scale.effort) for p in _POINTS for k in draws])
    tasks = [(*case, round(_N_SAMPLES * scale.share)) for case in cases]
    results = runner.map(divergences, tasks, "divergences")
    groups = pd.DataFrame(row for rows in results for row in rows).groupby(
        [*POINT, "stand-in"], sort=False
    )
    stderr = groups.stderr.agg(lambda errors: np.linalg.norm(errors) / len(errors))
    return pd.DataFrame({"divergence": groups.value.mean(), "stderr": stderr})


def divergences(
    configuration: Configuration, truth: GroundTruth, n_samples: int
) -> list[dict[str, Any]]:
    """Every stand-in is scored on the same draws of the Ising model."""
    h, J = configuration.params()
    seeded = {"random_state": 0}
    variational = VariationalCox(**seeded).fit_params(h, J)
    optimal = optimal_cox(h, variational.latent_J_, 0 * h, truth.covariance)
    models = {
        "independent": IndependentModel().fit_params(h),
        "variational Cox": variational,
        "optimized diagonal": VariationalCox(diagonal="optimize", **seeded).fit_params(h, J),
        "optimal Cox": CoxModel(**seeded).fit_params(*optimal.latent_params_),
        "CoxModel on adaptive TAP": CoxModel(**seeded).fit_moments(
            *AdaptiveTAP().fit_params(h, J).moments_
        ),
    }
    ising = IsingModel(**seeded).fit_params(h, J)
    return [
        configuration.point._asdict()
        | {"stand-in": name}
        | kl_divergence(ising, model, n_samples=n_samples, random_state=1)._asdict()
        for name, model in models.items()
    ]
