"""The minimum-trace diagonal beside cvxpy.

SCS is the peer: Clarabel, the other solver that cvxpy installs for this program, is already slower
at 50 units, and its cost grows as the sixth power of their number.
"""

import cvxpy
import numpy as np

from benchmarks.harness import Row, timed
from skising._solvers.latent_field.min_trace import made_feasible
from skising.datasets import make_couplings
from skising.latent import min_trace_diagonal

N_UNITS = 160
GAP = 1e-6
PEER_ACCURACY = 1e-9
"""The loosest power of ten at which SCS's certified gap is about `GAP`."""
PEER_SECONDS = 30


def run() -> list[Row]:
    J = make_couplings(N_UNITS, random_state=0)
    seconds, (_, certificate) = timed(
        lambda: min_trace_diagonal(J, tol=GAP, return_certificate=True), repeats=5
    )
    y = cvxpy.Variable(N_UNITS)
    semidefinite = J + cvxpy.diag(y) >> 0
    problem = cvxpy.Problem(cvxpy.Minimize(cvxpy.sum(y)), [semidefinite])
    peer_seconds, _ = timed(
        lambda: problem.solve("SCS", eps=PEER_ACCURACY, time_limit_secs=PEER_SECONDS)
    )
    diagonal, dual = made_feasible(J, y.value, semidefinite.dual_value)
    peer_gap = diagonal.sum() + np.vdot(J, dual)
    return [
        Row(
            f"minimum-trace diagonal, N = {N_UNITS}",
            "cvxpy with SCS",
            seconds,
            peer_seconds,
            target=100,
            note=f"duality gaps {certificate.gap:.1e} and {peer_gap:.1e}",
            peer_was_capped=problem.status != cvxpy.OPTIMAL,
        )
    ]
