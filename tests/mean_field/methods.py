"""The one list of methods that the tests run over, and reference values to 10 decimals."""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from skising import TAP, AdaptiveTAP, BetheApprox, NaiveMeanField

REFERENCE = json.loads(Path(__file__).with_name("reference_values.json").read_text())


class Method(NamedTuple):
    estimator: type
    reference_key: str
    error_order: int
    """Of the magnetisations and of log Z, in the scale of the couplings."""


METHODS = [
    Method(NaiveMeanField, "naive_mf", 2),
    Method(TAP, "tap", 3),
    Method(BetheApprox, "bethe", 3),
    Method(AdaptiveTAP, "adaptive_tap", 3),
]
ESTIMATORS = [method.estimator for method in METHODS]

each_method = pytest.mark.parametrize("method", METHODS, ids=lambda m: m.estimator.__name__)
each_estimator = pytest.mark.parametrize("estimator", ESTIMATORS)


def reference_inputs(name):
    return tuple(np.array(REFERENCE[name]["inputs"][key]) for key in ("h", "J"))


def random_tree(n, seed, coupling=0.8):
    rng = np.random.default_rng(seed)
    J = np.zeros((n, n))
    for child in range(1, n):
        J[rng.integers(child), child] = rng.normal(0, coupling)
    return rng.normal(0, 0.5, n), J + J.T


def ferromagnet(n, strength, field):
    return np.full(n, field), strength / n * (1 - np.eye(n))
