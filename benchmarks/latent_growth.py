"""How the factor model and DichotomizedRegression grow with the rows and the units.

Run ``python -m benchmarks.latent_growth``. Times are CPU seconds. Memory is the peak of the fit's
own arrays.
"""

import time
import tracemalloc

import numpy as np

from skising import DichotomizedGaussian, DichotomizedRegression
from skising._warnings import collect_warnings

N_SCORED = 100
SIZES = {
    DichotomizedGaussian: [(100, 10_000), (100, 100_000), (300, 10_000), (1000, 10_000)],
    DichotomizedRegression: [(30, 10_000), (30, 100_000), (100, 10_000), (300, 10_000)],
}


def recording(n_units, n_rows):
    """Ten covariates, ten hidden factors, and units that fire in about 7% of the bins."""
    rng = np.random.default_rng(0)
    sources = rng.standard_normal((n_rows, 20), np.float32)
    fields = sources @ rng.normal(0, 0.15, (20, n_units)).astype(np.float32)
    return sources[:, :10], fields + rng.standard_normal(fields.shape, np.float32) > 1.8


def measure(family, n_units, n_rows):
    covariates, patterns = recording(n_units, n_rows)
    if family is DichotomizedGaussian:
        model, data = family(n_components=10, random_state=0), (patterns,)
    else:
        model, data = family(random_state=0), (covariates, patterns)
    tracemalloc.start()
    start = time.process_time()
    model.fit(*data)
    fit_seconds, (_, peak) = time.process_time() - start, tracemalloc.get_traced_memory()
    tracemalloc.stop()
    model.score(*(part[:1] for part in data))
    start = time.process_time()
    model.score(*(part[:N_SCORED] for part in data))
    return fit_seconds, peak / 1e6, 1000 * (time.process_time() - start) / N_SCORED


def main():
    print("| model | units | rows | fit, s | fit's memory, MB | score, ms a row |")
    print("|---|---|---|---|---|---|")
    for family, sizes in SIZES.items():
        name = "10 factors" if family is DichotomizedGaussian else f"`{family.__name__}`"
        with collect_warnings():
            measure(family, 12, 1000)
            for n_units, n_rows in sizes:
                fit, memory, score = measure(family, n_units, n_rows)
                size = f"{n_units:,} | {n_rows:,}"
                print(f"| {name} | {size} | {fit:.2f} | {memory:.0f} | {score:.2f} |")


if __name__ == "__main__":
    main()
