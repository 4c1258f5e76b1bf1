"""Whether stated errors hold for models with rare bursts, against exact sums over blocks of units.

Run ``python -m benchmarks.accuracy.bursts``.
"""

import numpy as np

from skising._distributions.ising.distribution import IsingDistribution
from skising._runtime.parallel import parallel_map
from skising._values import spin_moments
from tests.block_models import Solved, with_rare_bursts

N_SEEDS, N_ROWS = 30, 2_000_000
SIZES, FIELDS = [20, 20, 20], [-3.8, -3.5, -3.2]
SHARES = (1e-2, 1e-3, 1e-4)


def trial(exact: Solved, seed: int) -> list[float]:
    model, pairs = IsingDistribution(exact.h, exact.J, seed=seed), np.triu_indices(sum(SIZES), 1)
    value, stderr = model.log_partition()
    estimate = model.moment_estimate(n_rows=N_ROWS)
    errors = estimate.moments.covariance - spin_moments(exact.coactivation).covariance
    covered = np.abs(errors[pairs]) < 2 * estimate.stderr.covariance[pairs]
    share = estimate.count_probabilities[sum(SIZES) // 2 :].sum()
    return [share, abs(value - exact.log_z) < 2 * stderr, covered.mean()]


def main() -> None:
    print("| share of bursts | estimated | covered: log Z | covariances |\n|---|---|---|---|")
    for share in SHARES:
        exact = with_rare_bursts(SIZES, FIELDS, 1 + 0.3 * np.eye(3), share)
        results = parallel_map(trial, [(exact, seed) for seed in range(N_SEEDS)], n_jobs=-1)
        found, log_z, covariances = np.mean(results, axis=0)
        print(f"| {share:g} | {found:.3g} | {log_z:.0%} | {covariances:.0%} |", flush=True)


if __name__ == "__main__":
    main()
