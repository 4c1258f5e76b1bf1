"""Adaptive TAP and the variational Cox beside the paper's damped iteration.

Each side is a whole `fit_params` to the same residual. The diagonal has its own benchmark, so both
are given it.
"""

import numpy as np

from benchmarks.harness import Row, timed
from skising import AdaptiveTAP, VariationalCox
from skising.datasets import make_couplings

N_UNITS = 500


def run() -> list[Row]:
    J = make_couplings(N_UNITS, random_state=0)
    fields = {
        "no fields": np.zeros(N_UNITS),
        "fields of s.d. 0.3": np.random.default_rng(0).normal(0, 0.3, N_UNITS),
    }
    L = AdaptiveTAP().fit_params(fields["no fields"], J).latent_J_
    return [
        _compare(estimator, case, h, L)
        for estimator in (AdaptiveTAP, VariationalCox)
        for case, h in fields.items()
    ]


def _compare(estimator: type, case: str, h: np.ndarray, L: np.ndarray) -> Row:
    seconds, fast = timed(lambda: estimator(diagonal="given").fit_params(h, L), repeats=5)
    peer_seconds, damped = timed(
        lambda: estimator(diagonal="given", solver="damped").fit_params(h, L), repeats=5
    )
    difference = max(
        np.abs(a - b).max() for a, b in zip(fast.moments_, damped.moments_, strict=True)
    )
    return Row(
        f"{estimator.__name__}, N = {N_UNITS}, {case}",
        "the paper's damped iteration",
        seconds,
        peer_seconds,
        target=3,
        note=f"{fast.n_iter_} and {damped.n_iter_} iterations; moments within {difference:.0e}",
    )
