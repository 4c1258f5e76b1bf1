"""Runs in ConIII's own environment: fit DATA.npy by MCH, printing each round's parameters."""

import json
import sys
import time

import numpy as np
from coniii.solvers import MCH
from coniii.utils import define_ising_helper_functions


def main() -> None:
    spins = np.load(sys.argv[1])
    n_units = spins.shape[1]
    approximate = define_ising_helper_functions()[2]
    solver = MCH(
        spins,
        mch_approximation=lambda samples, change: approximate(samples.astype(np.int64), change),
        iprint=False,
        n_cpus=1,
    )
    independent = np.r_[np.arctanh(spins.mean(axis=0)), np.zeros(n_units * (n_units - 1) // 2)]
    options = {"initial_guess": independent, "n_iters": 10 * n_units, "burn_in": 10 * n_units}
    solver.solve(maxiter=0, **options)  # Compiles its kernels.

    def schedule(round_: int) -> tuple[dict[str, float], int]:
        """Samples grow to twice the data, the least that z <= 1 can be resolved with."""
        report = {
            "seconds": time.perf_counter() - start,
            "multipliers": solver._multipliers.tolist(),
        }
        print(json.dumps(report), flush=True)
        step = 1 / n_units
        return {"maxdlamda": step, "eta": step}, int(min(2000 * 1.2**round_, 2 * len(spins)))

    start = time.perf_counter()
    solver.solve(maxiter=10**6, tol=1e-9, tolNorm=1e-9, custom_convergence_f=schedule, **options)


if __name__ == "__main__":
    main()
