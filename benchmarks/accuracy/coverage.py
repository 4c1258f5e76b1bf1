"""How often the Ising model's stated errors cover the exact value, over many seeds.

Run ``python -m benchmarks.accuracy.coverage``. A score's error is that of log Z.
"""

import numpy as np

from skising._distributions.ising.distribution import IsingDistribution
from skising._runtime.parallel import parallel_map
from skising._warnings import collect_warnings
from skising.datasets import make_couplings

N_UNITS, N_SEEDS, N_ROWS = 24, 50, 100_000
MODELS = {
    "paramagnet": (0.5, 0.5),
    "ferromagnetic transition": (1.0, 0.2),
    "ferromagnet": (2.0, 0.2),
    "spin-glass transition": (0.0, 1.0),
    "spin glass": (0.0, 2.0),
}


def trial(exact: IsingDistribution, seed: int) -> list[float]:
    """Errors in units of the stated ones: of log Z, and the shares of moments within 2."""
    model = IsingDistribution(exact.h, exact.J, seed=seed, method="mcmc")
    with collect_warnings() as warnings:
        value, stderr = model.log_partition()
        estimate = model.moment_estimate(n_rows=N_ROWS)
    parts = zip(estimate.moments, exact.moments(), estimate.stderr, strict=True)
    mean, covariance = (np.abs(found - true) < 2 * error for found, true, error in parts)
    z = (value - exact.log_partition().value) / stderr
    pairs = covariance[np.triu_indices(N_UNITS, 1)]
    return [stderr, z**2, abs(z) < 2, mean.mean(), pairs.mean(), bool(warnings)]


def main() -> None:
    print("| model | J0, J | stated error of log Z | true over stated | log Z ", end="")
    print("| means | covariances | warned |\n|---|---|---|---|---|---|---|---|")
    h = np.random.default_rng(0).normal(0.01, 0.02, N_UNITS)
    for name, (J0, J) in MODELS.items():
        exact = IsingDistribution(h, make_couplings(N_UNITS, J0=J0, J=J, random_state=0))
        exact.moments()
        results = parallel_map(trial, [(exact, seed) for seed in range(N_SEEDS)], n_jobs=-1)
        stderr, square, *shares = np.mean(results, axis=0)
        cells = [name, f"{J0:g}, {J:g}", f"{stderr:.4f}", f"{np.sqrt(square):.2f}"]
        print(f"| {' | '.join(cells + [f'{share:.0%}' for share in shares])} |", flush=True)


if __name__ == "__main__":
    main()
