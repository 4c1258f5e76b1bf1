"""How often the 95% interval of a paired difference covers the truth, when rows are correlated.

Run ``python -m benchmarks.accuracy.comparison_coverage``. Six units have rates that follow one
hidden Gaussian process, and the scores of two fixed independent models are compared. A fold is a
fifth of the rows.
"""

import numpy as np
from scipy.signal import lfilter
from scipy.special import ndtr
from scipy.stats import t

from skising._model_selection.comparison.folds import MAX_BLOCKS
from skising._model_selection.comparison.sampling_error import block_mean

N_ROWS, N_UNITS, N_SEEDS, LOADING = 5120, 6, 1000, 0.5
RATE = ndtr(-0.5)
TRUTH = N_UNITS * (0.4 * (2 * RATE - 1) + np.log(np.cosh(0.8) / np.cosh(0.4)))


def trial(time: float, seed: int) -> tuple[bool, bool, float]:
    """Whether the interval covers, whether a note warns, and the half-width."""
    rng, rho = np.random.default_rng(seed), np.exp(-1 / time)
    steps = np.append(rng.normal(), np.sqrt(1 - rho**2) * rng.normal(size=N_ROWS - 1))
    hidden = lfilter([1], [1, -rho], steps)[:, None]
    noise = np.sqrt(1 - LOADING**2) * rng.normal(size=(N_ROWS, N_UNITS))
    spins = np.where(LOADING * hidden + noise > 0.5, 1, -1)
    # The scores of fields -0.4, less those of fields -0.8.
    differences = (0.4 * spins + np.log(np.cosh(0.8) / np.cosh(0.4))).reshape(MAX_BLOCKS, -1)
    mean = block_mean(differences.sum(axis=1), np.full(MAX_BLOCKS, N_ROWS / MAX_BLOCKS))
    half_width = t.ppf(0.975, mean.degrees_of_freedom) * mean.stderr
    return abs(mean.value - TRUTH) < half_width, not mean.is_reliable, half_width


def main() -> None:
    print("| correlation time in folds | covered | noted as drifting | median half-width |")
    print("|---|---|---|---|")
    for folds in (0.001, 0.1, 0.5, 1, 2):
        trials = np.array([trial(folds * N_ROWS / 5, seed) for seed in range(N_SEEDS)])
        covered, noted, _ = trials.mean(axis=0)
        print(f"| {folds:g} | {covered:.0%} | {noted:.0%} | {np.median(trials[:, 2]):.2f} |")


if __name__ == "__main__":
    main()
