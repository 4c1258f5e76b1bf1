"""Pseudolikelihood on the retina, beside scikit-learn's logistic regression unit by unit.

The peer gets its best case here: distinct rows with weights, a sparse matrix, and "newton-cg",
which beats "lbfgs" and "newton-cholesky" at equal tolerance. It also runs at its defaults, which
stop far earlier. It is timed on a seeded subset of the units.
Our time is that of the whole `fit`, which also reads the rows and looks for a runaway mode.
"""

import warnings
from functools import partial

import numpy as np
from scipy import sparse
from sklearn.linear_model import LogisticRegression

from benchmarks.harness import Row, retina, timed
from skising import IsingModel
from skising._data.patterns import Patterns
from skising.exceptions import SkisingWarning

N_PEER_UNITS = 8
TOL = 1e-8
"""Both sides stop on the largest gradient of the mean loss."""


def run() -> list[Row]:
    X = retina().data
    peer_seconds, peer_weights = _time_peer(X, solver="newton-cg", tol=TOL)
    rows = []
    for method in ("nodewise", "pseudolikelihood"):
        model = IsingModel(method=method, tol=TOL, random_state=0)
        with warnings.catch_warnings(action="ignore", category=SkisingWarning):
            model.fit(X[:2000, :30])
            seconds, _ = timed(partial(model.fit, X))
        if method == "nodewise":
            gap = max(
                np.abs(4 * np.delete(model.nodewise_J_[unit], unit) - weights).max()
                for unit, weights in peer_weights.items()
            )
            job, accuracy = "nodewise", f"same objective, weights within {gap:.0e}"
        else:
            job, accuracy = "joint", "the peer's objective, over symmetric weights"
        rows.append(
            Row(
                f"pseudolikelihood ({job}), {X.shape[1]} retina cells",
                "scikit-learn's LogisticRegression",
                seconds,
                peer_seconds,
                target=10,
                note=f"{accuracy}; peer timed on {N_PEER_UNITS} seeded units and scaled",
            )
        )
    rough_seconds, rough = _time_peer(X)
    gap = max(np.abs(rough[unit] - weights).max() for unit, weights in peer_weights.items())
    note = f"the peer stops with weights off by up to {gap:.1g}"
    at_defaults = rows[0]._replace(
        peer="the same, at its defaults", peer_seconds=rough_seconds, target=1, note=note
    )
    return [*rows, at_defaults]


def _time_peer(X: np.ndarray, **options: object) -> tuple[float, dict[int, np.ndarray]]:
    """C=1 is the unit Gaussian prior that ``alpha="auto"`` puts on the 0/1 couplings."""
    patterns = Patterns.from_rows(X)
    distinct, n_units = patterns.rows(), X.shape[1]
    columns = sparse.csc_array(distinct).astype(np.float64)
    total, weights = 0.0, {}
    for unit in np.random.default_rng(0).choice(n_units, N_PEER_UNITS, replace=False):
        others = columns[:, np.arange(n_units) != unit].tocsr()
        peer = LogisticRegression(C=1.0, **options)
        total += timed(partial(peer.fit, others, distinct[:, unit], patterns.weights))[0]
        weights[int(unit)] = peer.coef_[0]
    return total * n_units / N_PEER_UNITS, weights
