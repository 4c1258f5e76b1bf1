"""How each model's time and memory grow with the rows and the units.

Run ``python -m benchmarks.growth [MODEL ...]``. Times are CPU seconds on one thread. Memory is the
peak of the arrays of a second fit, since tracing them slows it.
"""

import sys
import time
import tracemalloc
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import skising
from skising._warnings import collect_warnings

N_SCORED = 1000
SIZES = (30, 5000), (30, 50_000), (120, 5000)
STATIC = {
    "DichotomizedGaussian": partial(skising.DichotomizedGaussian, n_components=10),
    "AutoregressiveModel": skising.AutoregressiveModel,
    "BernoulliMixture": skising.BernoulliMixture,
    "RestrictedBoltzmannMachine": skising.RestrictedBoltzmannMachine,
    "MaxEntModel": skising.MaxEntModel,
    "KineticModel": skising.KineticModel,
}
CONDITIONAL = {
    "IndependentRegression": skising.IndependentRegression,
    "IsingRegression": skising.IsingRegression,
    "DichotomizedRegression": skising.DichotomizedRegression,
}


def recording(n_units, n_rows):
    """Ten covariates, ten hidden factors, and units that fire in about 7% of the bins."""
    rng = np.random.default_rng(0)
    sources = rng.standard_normal((n_rows, 20), np.float32)
    fields = sources @ rng.normal(0, 0.15, (20, n_units)).astype(np.float32)
    return sources[:, :10], fields + rng.standard_normal(fields.shape, np.float32) > 1.8


def measure(name, n_units, n_rows):
    covariates, patterns = recording(n_units, n_rows)
    data = (patterns,) if name in STATIC else (covariates, patterns)
    model = (STATIC | CONDITIONAL)[name]()
    if "random_state" in model.get_params():
        model.set_params(random_state=0)
    start = time.process_time()
    model.fit(*data)
    fitted = time.process_time()
    model.score(*(part[:N_SCORED] for part in data))
    scored = time.process_time()
    tracemalloc.start()
    model.fit(*data)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return f"{fitted - start:.2g} s, {peak / 1e6:.0f} MB; {scored - fitted:.1g} s"


def main(names):
    print("| model |", *(f"{n_units} × {n_rows:,} |" for n_units, n_rows in SIZES))
    print("|---" * (1 + len(SIZES)) + "|")
    for name in names or STATIC | CONDITIONAL:
        with collect_warnings(), threadpool_limits(1):
            measure(name, 28, 2000)  # Compiles the kernels.
            print(f"| `{name}` |", *(f"{measure(name, *size)} |" for size in SIZES), flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
