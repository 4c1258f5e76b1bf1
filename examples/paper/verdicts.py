"""How often `mean_field_domain` agrees with the true error of adaptive TAP."""

from typing import Any

import numpy as np
import pandas as pd

from examples.paper.design import Configuration, Scale
from examples.paper.ground_truth import GroundTruth
from examples.paper.runner import Runner
from examples.paper.sweeps import with_truths
from skising import AdaptiveTAP, IsingModel
from skising.datasets import make_couplings
from skising.latent import mean_field_domain

_N_FIELD_MODELS = 500
_FIRST_FRESH_SEED = 1000


def verdict_table(runner: Runner, scale: Scale) -> pd.DataFrame:
    """One row a model: those of the sweeps, fresh ones like them, and small ones with fields."""
    fresh = range(_FIRST_FRESH_SEED, _FIRST_FRESH_SEED + scale.n_fresh_draws)
    parts = {
        name: runner.map(judge_draw, with_truths(runner, scale.configurations(draws)), "verdicts")
        for name, draws in {"sweeps": range(scale.n_draws), "fresh seeds": fresh}.items()
    }
    seeds = [(_FIRST_FRESH_SEED + k,) for k in range(round(_N_FIELD_MODELS * scale.share))]
    parts["fresh seeds, with fields"] = runner.map(judge_with_fields, seeds, "verdicts")
    return pd.DataFrame({"models": name, **row} for name, rows in parts.items() for row in rows)


def hit_rates(table: pd.DataFrame) -> pd.DataFrame:
    """A miss is clear if the true error is more than a quarter of the tolerance away from it."""
    truly_inside = table.true_error <= table.tolerance
    is_hit = table.inside == truly_inside
    is_clear = (table.true_error / table.tolerance - 1).abs() > 0.25
    counts = pd.DataFrame(
        {
            "n": 1,
            "truly inside": truly_inside,
            "wrongly inside": table.inside & ~is_hit,
            "wrongly outside": ~table.inside & ~is_hit,
            "clear misses": is_clear & ~is_hit,
        }
    )
    rates = is_hit.groupby(table.models, sort=False).mean()
    return counts.groupby(table.models, sort=False).sum().assign(hit_rate=rates)


def judge_draw(configuration: Configuration, truth: GroundTruth) -> dict[str, Any]:
    return configuration.point._asdict() | _judge(*configuration.params(), truth.covariance)


def judge_with_fields(seed: int) -> dict[str, Any]:
    """A model of 8 to 18 spins, whose rates are centred on 50%, 12% or 2%, by enumeration."""
    rng = np.random.default_rng(seed)
    n, disorder = int(rng.integers(8, 19)), np.exp(rng.uniform(-2.5, 0.2))
    options = {"J0": rng.uniform(-0.5, 1.5), "J": disorder, "p": rng.choice([1.0, 0.3])}
    J = make_couplings(n, **options, random_state=rng)
    total_fields = rng.normal(rng.choice([0, 0, -1, -2]), 0.5, n)
    h = total_fields - rng.integers(2) * J @ np.tanh(total_fields)
    return _judge(h, J, IsingModel().fit_params(h, J).moments_.covariance)


def relative_error(covariance: np.ndarray, true: np.ndarray) -> float:
    """Off the diagonal, with each spin scaled by its true standard deviation."""
    pairs, deviations = np.triu_indices(len(true), 1), np.sqrt(np.diag(true))
    scale = np.outer(deviations, deviations)[pairs]
    size = max(np.linalg.norm(true[pairs] / scale), 1e-9)
    return float(np.linalg.norm((covariance - true)[pairs] / scale) / size)


def _judge(h: np.ndarray, J: np.ndarray, true: np.ndarray) -> dict[str, Any]:
    predicted = AdaptiveTAP().fit_params(h, J).moments_.covariance
    return vars(mean_field_domain(h, J)) | {"true_error": relative_error(predicted, true)}
