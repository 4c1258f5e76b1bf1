"""How often `compare_couplings` rejects at the 5% level, and how long it takes.

    python -m benchmarks.accuracy.permutations          # rates of rejection
    python -m benchmarks.accuracy.permutations --speed  # 1,000 permutations of the ADHD groups

A test with 19 permutations has the level 5% exactly, so many data sets with few permutations
measure the rate best. Its power is a little below that of a longer test.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd

from benchmarks.harness import DATA
from skising import IsingModel, IsingModelCV, compare_couplings
from skising.exceptions import SkisingWarning

N_UNITS, N_BINS = 5, 25
CHAIN = np.diag([0.3, 0.2, -0.2, 0.3], 1)
PLANTED = np.zeros((N_UNITS, N_UNITS))
PLANTED[0, 4] = 0.3


def model(field=-0.3, upper=CHAIN):
    return IsingModel().fit_params(np.full(N_UNITS, field), upper + upper.T)


def rows(truth, n_rows, rng):
    return truth.sample(n_rows, random_state=rng) > 0


def trials(truth, n_trials, rng):
    """Each bin repeats the last with probability 0.7."""
    bins = rows(truth, n_trials * N_BINS, rng).reshape(n_trials, N_BINS, N_UNITS)
    for t in range(1, N_BINS):
        repeats = rng.random(n_trials) < 0.7
        bins[repeats, t] = bins[repeats, t - 1]
    return bins


def bins_alone(truth, n_trials, rng):
    return np.concatenate(trials(truth, n_trials, rng))


def rejections(n_permutations):
    exact, elasso, same = IsingModel(), IsingModelCV(criterion="elasso"), model()
    cases = [
        ("no difference; 300 and 500 rows", exact, rows, (300, 500), same, 800),
        ("the same, by eLasso", elasso, rows, (300, 500), same, 300),
        ("no difference; 15 and 25 autocorrelated trials", exact, trials, (15, 25), same, 800),
        ("the same, permuting single bins", exact, bins_alone, (15, 25), same, 50),
        ("one new coupling of 0.3", exact, rows, (300, 500), model(upper=CHAIN + PLANTED), 100),
        ("only the fields differ, by 0.2", exact, rows, (300, 500), model(-0.5), 150),
        ("only the fields differ, by 0.7", exact, rows, (300, 500), model(-1.0), 150),
    ]
    print("| samples | data sets | `pvalue` | `strength_pvalue` | the new edge, adjusted |")
    print("|---|---|---|---|---|")
    for number, (name, estimator, draw, sizes, other, n_sets) in enumerate(cases):
        rng, pvalues = np.random.default_rng(number), []
        for _ in range(n_sets):
            samples = draw(same, sizes[0], rng), draw(other, sizes[1], rng)
            test = compare_couplings(
                estimator, *samples, n_permutations=n_permutations, random_state=rng
            )
            edge = test.edges.set_index(["source", "target"]).pvalue_adjusted[0, 4]
            pvalues.append([test.pvalue, test.strength_pvalue, edge])
        shares = np.mean(np.array(pvalues) <= 0.05, axis=0)
        cells = [f"{p:.1%} ± {np.sqrt(p * (1 - p) / n_sets):.1%}" for p in shares]
        print(f"| {name} | {n_sets} | {' | '.join(cells)} |", flush=True)


def speed():
    answers = pd.read_csv(DATA / "adhd_symptoms.csv")
    samples = [group.drop(columns="group") for _, group in answers.groupby("group")]
    for estimator in (
        IsingModelCV(criterion="elasso"),
        IsingModelCV(criterion="ebic"),
        IsingModel(method="pseudolikelihood"),
        IsingModel(),
    ):
        compare_couplings(estimator, *samples, n_permutations=1)
        start = time.perf_counter()
        test = compare_couplings(estimator, *samples, random_state=0, n_jobs=2)
        print(
            f"{estimator}: {time.perf_counter() - start:.1f} s, p = {test.pvalue:.3f}", flush=True
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--speed", action="store_true")
    parser.add_argument("--permutations", type=int, default=19)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", SkisingWarning)
    if arguments.speed:
        speed()
    else:
        rejections(arguments.permutations)
