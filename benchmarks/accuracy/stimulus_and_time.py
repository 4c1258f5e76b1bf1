"""Conditional models on the retina: python -m benchmarks.accuracy.stimulus_and_time [N_JOBS]

Each is fitted to the first 238 repeats with its defaults, and scored on the other 59. The kinetic
ones then run freely for those 59, and their samples are set against the training data.
"""

import resource
import sys
import time
import warnings

import numpy as np
from sklearn.preprocessing import OneHotEncoder

from benchmarks.harness import retina
from skising import IndependentRegression, IsingRegression, KineticModel
from skising.exceptions import DataWarning, MonteCarloWarning
from skising.metrics import cross_covariance
from skising.preprocessing import time_in_trial

N_TRAINING_REPEATS, LAGS = 238, 3


def clocked(function, *arguments, **keywords):
    wall, processor = time.perf_counter(), time.process_time()
    result = function(*arguments, **keywords)
    spent = time.perf_counter() - wall, time.process_time() - processor
    return result, "{:.1f} s ({:.1f} CPU)".format(*spent)


def free_run(model, known, training, groups):
    with warnings.catch_warnings(record=True, action="always") as caught:
        rows = model.sample(random_state=0, **known)
    pairs = [
        (rows.mean(axis=0), training.mean(axis=0)),
        (
            cross_covariance(rows, LAGS, groups=known["groups"])[1:],
            cross_covariance(training, LAGS, groups=groups)[1:],
        ),
    ]
    rates, lagged = (np.linalg.norm(found - data) / np.linalg.norm(data) for found, data in pairs)
    warns = any(issubclass(w.category, MonteCarloWarning) for w in caught)
    return f"rates off by {rates:.0%}, lagged covariances by {lagged:.0%}{'; warns' * warns}"


def main(n_jobs):
    spikes, trial = retina().data, retina().groups
    drive = OneHotEncoder().fit_transform(time_in_trial(trial)[:, None])
    train, test = trial < N_TRAINING_REPEATS, trial >= N_TRAINING_REPEATS
    independent = IndependentRegression(n_jobs=n_jobs)
    ising = IsingRegression(random_state=0, n_jobs=n_jobs)
    models = [
        (independent, "time"),
        (ising, "time"),
        (KineticModel(independent, lags=LAGS), "past"),
        (KineticModel(ising, lags=LAGS), "time, past"),
    ]
    print("| model | given | nats a row | fit | score | peak GB | free samples |")
    print("|---|---|---|---|---|---|---|")
    for model, given in models:
        inner, samples = getattr(model, "estimator", model), ""
        if inner is model:
            _, fitting = clocked(model.fit, drive[train], spikes[train])
            score, scoring = clocked(model.score_with_error, drive[test], spikes[test])
        else:
            seen, unseen = (
                {"groups": trial[rows], "covariates": drive[rows] if "time" in given else None}
                for rows in (train, test)
            )
            _, fitting = clocked(model.fit, spikes[train], **seen)
            score, scoring = clocked(model.score_with_error, spikes[test], **unseen)
            samples = free_run(model, unseen, spikes[train], trial[train])
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        cells = [type(inner).__name__, given, "{:.3f} ± {:.4f}".format(*score), fitting, scoring]
        print(f"| {' | '.join(cells)} | {peak:.2f} | {samples} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", DataWarning)
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 2)
