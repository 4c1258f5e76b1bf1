"""log Z and the modes' shares on generated models, against their exact values.

Run ``python -m benchmarks.accuracy.modes [--models 200] [--n-jobs 2]``.
"""

import argparse
import sys
import time
import warnings

import numpy as np
import pandas as pd

from skising import IsingModel
from skising.exceptions import MonteCarloWarning
from tests.multimodal_models import KINDS, make_multimodal

LOG_Z_ERROR, SHARE_ERROR = 0.03, 0.25
ROWS_IN_THE_RAREST_MODE = 256
"""So a perfect sampler misses a share by a quarter only at four standard errors."""


def measure(seed, n_jobs):
    exact = make_multimodal(seed)
    model = IsingModel(random_state=seed, n_jobs=n_jobs).fit_params(exact.h, exact.J)
    n_rows = int(max(ROWS_IN_THE_RAREST_MODE / exact.shares.min(), 10_000))
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always", MonteCarloWarning)
        start = time.process_time()
        log_z, stderr = model.log_partition()
        learned = time.process_time()
        shares = exact.shares_in(model.sample(n_rows, random_state=seed))
    share_z = (shares - exact.shares) / np.sqrt(exact.shares * (1 - exact.shares) / n_rows)
    return {
        "kind": KINDS[seed % len(KINDS)],
        "log Z error": abs(log_z - exact.log_z),
        "share error": np.abs(shares / exact.shares - 1).max(),
        "log Z covered": abs(log_z - exact.log_z) < 1.96 * stderr,
        "shares covered": np.mean(np.abs(share_z) < 1.96),
        "warned": any(issubclass(w.category, MonteCarloWarning) for w in given),
        "CPU s for log Z": learned - start,
        "CPU s for 20,000 rows": (time.process_time() - learned) * 20_000 / n_rows,
    }


def summary(results):
    worst = ["log Z error", "share error", "CPU s for log Z", "CPU s for 20,000 rows"]
    means = results[["log Z covered", "shares covered", "warned"]].mean()
    return pd.concat([results[worst].max().add_prefix("worst "), means])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="the first model's seed")
    parser.add_argument("--n-jobs", type=int, default=2)
    options, rows = parser.parse_args(), []
    for seed in range(options.first, options.first + options.models):
        rows.append(measure(seed, options.n_jobs))
        print(seed, *rows[-1].values(), sep=",", file=sys.stderr, flush=True)
    results = pd.DataFrame(rows)
    table = {kind: summary(part) for kind, part in results.groupby("kind")}
    print(pd.DataFrame(table | {"all": summary(results)}).round(3).to_string())
    is_wrong = (results["log Z error"] > LOG_Z_ERROR) | (results["share error"] > SHARE_ERROR)
    print(f"wrong: {is_wrong.sum()}; without a warning: {(is_wrong & ~results['warned']).sum()}")
    holds = 0.9 <= results["log Z covered"].mean() <= 0.99 and results["warned"].mean() <= 0.02
    return 0 if holds and not (is_wrong & ~results["warned"]).any() else 1


if __name__ == "__main__":
    sys.exit(main())
