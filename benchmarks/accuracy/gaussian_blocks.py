"""The latent families' scores on strongly correlated blocks, against quadrature.

Run ``python -m benchmarks.accuracy.gaussian_blocks``. It fails if a mean score is off by 0.02 nat,
or by more than four of its stated errors.
"""

import sys
import time

import numpy as np

from skising import CoxModel, DichotomizedGaussian
from skising._warnings import collect_warnings
from tests.gaussian.blocks import Blocks

N_ROWS, LIMIT, MOST_ERRORS = 200, 0.02, 4
CASES = {
    "5 blocks of 30, loading 0.99": ([30] * 5, 0.99, 0.1, {}),
    "15 blocks of 10, loading 0.97": ([10] * 15, 0.97, 0.1, {}),
    "5 blocks of 30, loading 0.999": ([30] * 5, 0.999, 0.3, {}),
    "50 blocks of 3, loading 0.98": ([3] * 50, 0.98, 0.2, {}),
    "blocks of 2 to 80, loadings 0.5 to 0.995": (
        [2, 3, 5, 10, 20, 40, 80],
        (0.5, 0.995),
        (0.01, 0.5),
        {},
    ),
    "8 blocks of 20, loading 0.8, rare": ([20] * 8, 0.8, 0.02, {}),
    "10 blocks of 15, factors correlated by 0.5": ([15] * 10, 0.98, 0.1, {"link": 0.5}),
    "10 blocks of 15, in a chain at 0.9": ([15] * 10, 0.98, 0.1, {"link": 0.9, "chain": True}),
}


def rms(values):
    return np.sqrt(np.mean(values**2))


def main():
    print("| field | model | error of the mean | stated | rms of a row | stated | CPU ms a row |")
    print("|---|---|---|---|---|---|---|")
    passes = True
    for name, (sizes, loading, rate, options) in CASES.items():
        for family in (DichotomizedGaussian, CoxModel):
            exact = Blocks(sizes, loading, rate, is_cox=family is CoxModel, **options)
            model = family(random_state=0).fit_params(exact.mean, exact.covariance)
            rows = np.unique(model.sample(N_ROWS, random_state=0) > 0, axis=0).astype(np.int8)
            model.score(rows[:1])
            start = time.process_time()
            with collect_warnings() as warnings:
                found = model._distribution.log_prob(rows)
            seconds = time.process_time() - start
            errors, stated = found.values - exact.log_prob(rows), found.mean(np.ones(len(rows)))[1]
            print(
                f"| {name} | {family.__name__} | {errors.mean():+.4f} | {stated:.4f} "
                f"| {rms(errors):.4f} | {rms(found.row_stderr):.4f} "
                f"| {1000 * seconds / len(rows):.1f} |{' warns' * bool(warnings)}"
            )
            passes &= abs(errors.mean()) < min(LIMIT, MOST_ERRORS * stated)
    return 0 if passes else 1


if __name__ == "__main__":
    sys.exit(main())
