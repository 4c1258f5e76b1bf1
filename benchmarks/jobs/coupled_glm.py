"""The coupled GLM on 48 repeats of the retina, beside `LogisticRegression` and NeMoS.

All three minimise one objective. A fit's gap is its excess over the minimum, in nats a unit and
row. skising is timed from the raster, at the loosest tolerance whose gap is no more than the
peer's. The peers are handed the finished matrix of past spikes: sparse for scikit-learn, which is
timed on a seeded subset of the units, and dense for NeMoS, whose compilation is not counted.
"""

import subprocess
import sys
import tempfile
from functools import cache, partial
from pathlib import Path

import numpy as np
from sklearn.linear_model import LogisticRegression

from benchmarks.harness import Row, retina, timed
from skising import IndependentRegression, KineticModel
from skising._data.history import lag_basis, past_of_patterns, positions_in_runs

FOLDER = Path(__file__).resolve().parents[1]
PYTHON = FOLDER / ".cache" / "nemos" / "bin" / "python"
N_REPEATS, LAGS, ALPHA, N_PEER_UNITS = 48, 3, 1e-3, 16
JOB = f"coupled GLM, 160 retina cells, {LAGS} lags"
SAME_OBJECTIVE = 1e-6
"""The gap below which NeMoS has arrived."""


class Problem:
    def __init__(self) -> None:
        chosen = retina().groups < N_REPEATS
        self.y, self.groups = retina().data[chosen], retina().groups[chosen]
        positions = positions_in_runs(self.groups)
        self.past = past_of_patterns(self.y, lag_basis(LAGS), positions, self.y.mean(axis=0))
        self.own_fit = cache(self._own_fit)
        self.least = self.own_fit(1e-11)[1]

    def objectives(self, coef: np.ndarray, bias: np.ndarray, units: object) -> np.ndarray:
        """From weights on the log-odds, with a column for each of the units."""
        signed = (self.past @ coef + bias) * (1 - 2 * self.y[:, units])
        return np.logaddexp(0, signed).mean(axis=0) + ALPHA / 8 * np.sum(coef**2, axis=0)

    def own_time(self, gap: float) -> tuple[float, float]:
        for tol in 10.0 ** np.arange(-3, -12, -1):
            seconds, objectives = self.own_fit(tol)
            if (own_gap := np.mean(objectives - self.least)) <= gap:
                break
        return seconds, own_gap

    def _own_fit(self, tol: float) -> tuple[float, np.ndarray]:
        model = KineticModel(IndependentRegression(covariate_alpha=ALPHA, tol=tol), lags=LAGS)
        seconds, _ = timed(partial(model.fit, self.y, groups=self.groups))
        inner = model.estimator_
        return seconds, self.objectives(2 * inner.coef_.T, 2 * inner.intercept_, slice(None))


def run() -> list[Row]:
    problem = Problem()
    return [
        _beside_scikit_learn(problem, "its defaults"),
        _beside_scikit_learn(problem, "newton-cg at 1e-5", solver="newton-cg", tol=1e-5),
        _beside_nemos(problem),
    ]


def _beside_scikit_learn(problem: Problem, name: str, **options: object) -> Row:
    n_rows, n_units = problem.y.shape
    units = np.random.default_rng(0).choice(n_units, N_PEER_UNITS, replace=False)
    peers = [LogisticRegression(C=4 / (ALPHA * n_rows), **options) for _ in units]
    fits = zip(peers, units, strict=True)
    spent = sum(timed(partial(peer.fit, problem.past, problem.y[:, u]))[0] for peer, u in fits)
    coef, bias = np.vstack([p.coef_ for p in peers]).T, np.hstack([p.intercept_ for p in peers])
    gap = np.mean(problem.objectives(coef, bias, units) - problem.least[units])
    seconds, own_gap = problem.own_time(gap)
    note = f"gaps {own_gap:.0e} and {gap:.0e}; peer timed on {N_PEER_UNITS} units and scaled"
    peer = f"sparse LogisticRegression, {name}"
    return Row(JOB, peer, seconds, spent * n_units / N_PEER_UNITS, 5, note)


def _beside_nemos(problem: Problem) -> Row:
    if not PYTHON.exists() or subprocess.run([PYTHON, "-c", "import nemos"]).returncode:
        subprocess.run([sys.executable, "-m", "venv", PYTHON.parents[1]], check=True)
        requirements = FOLDER / "requirements-nemos.txt"
        subprocess.run([PYTHON, "-m", "pip", "install", "--quiet", "-r", requirements], check=True)
    seconds, own_gap = problem.own_time(SAME_OBJECTIVE)
    with tempfile.TemporaryDirectory() as folder:
        X = problem.past.astype(np.float32).toarray()
        np.savez(Path(folder, "problem"), X=X, y=problem.y, ridge=ALPHA / 4)
        # The longest of these runs that falls short bounds its time from below.
        for budget in seconds * np.array([23, 20.5, 17, 12, 6, 2]):
            subprocess.run([PYTHON, FOLDER / "nemos_driver.py", folder, str(budget)], check=True)
            with np.load(Path(folder, "fit.npz")) as fit:
                coef, bias, spent = (fit[key].astype(float) for key in ("coef", "bias", "seconds"))
            gap = np.mean(problem.objectives(coef, bias, slice(None)) - problem.least)
            if gap > SAME_OBJECTIVE:
                break
    note = f"gap {own_gap:.0e}; the peer was stopped at {gap:.0e}"
    return Row(JOB, "NeMoS, L-BFGS", seconds, float(spent), 20, note, bool(gap > SAME_OBJECTIVE))
