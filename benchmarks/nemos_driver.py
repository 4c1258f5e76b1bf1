"""Runs in NeMoS's own environment: fit FOLDER/problem.npz for some seconds, on one core."""

import os
import sys
import time
import warnings
from pathlib import Path

import numpy as np


def main() -> None:
    folder, seconds = Path(sys.argv[1]), float(sys.argv[2])
    if hasattr(os, "sched_setaffinity"):  # JAX starts a thread for each core that it may use.
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    import nemos

    warnings.filterwarnings("ignore", "The fit did not converge")
    problem = np.load(folder / "problem.npz")
    X, y = problem["X"], problem["y"].astype(np.float32)

    def fit(n_steps: int) -> tuple[float, nemos.glm.PopulationGLM]:
        model = nemos.glm.PopulationGLM(
            observation_model="Bernoulli",
            regularizer="Ridge",
            regularizer_strength=float(problem["ridge"]),
            solver_name="LBFGS",
            solver_kwargs={"maxiter": n_steps, "tol": 1e-7},
        )
        start = time.process_time()
        model.fit(X, y).coef_.block_until_ready()
        return time.process_time() - start, model

    fit(1)
    compiling = fit(1)[0]
    a_step = (fit(16)[0] - compiling) / 15
    spent, model = fit(int(seconds / a_step) + 1)
    np.savez(folder / "fit", seconds=spent - compiling, coef=model.coef_, bias=model.intercept_)


if __name__ == "__main__":
    main()
