"""`LikelihoodClassifier` beside logistic regression: python -m benchmarks.accuracy.decoding

First on classes that differ only in their couplings, where the Bayes accuracy is known. Then on
the recording of Steinmetz et al. (2019): which side had the higher contrast, on trials where one
did. All decoders get the same binary bins, and units are chosen on the training trials.
"""

import warnings
from itertools import product

import numpy as np
from sklearn.feature_selection import r_regression
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, StratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from benchmarks.harness import DATA
from skising import IndependentModel, IsingModel, LikelihoodClassifier
from skising.exceptions import SkisingWarning


def known_truth(n_units=12, n_rows=2000):
    rng, states = np.random.default_rng(0), np.array(list(product((-1, 1), repeat=n_units)))
    uppers = np.triu(rng.normal(0, 0.15, (2, n_units, n_units)), 1)
    truths = [IsingModel().fit_params(np.zeros(n_units), J + J.T) for J in uppers]
    X, y = np.vstack([truth.sample(n_rows, rng) for truth in truths]), np.repeat([0, 1], n_rows)
    joint = np.exp([truth.score_samples(states) for truth in truths]) / 2
    print(f"Bayes accuracy: {joint.max(axis=0).sum():.1%}")
    for decoder in (LikelihoodClassifier(), LogisticRegression()):
        guesses = decoder.fit(X, y).predict(states)
        print(f"{decoder}: {joint[guesses, np.arange(len(states))].sum():.1%}")


def recording():
    data = np.load(DATA / "steinmetz.npz")
    contrast = np.ravel(data["contrast_right"] - data["contrast_left"])
    trials, y = data["counts"][contrast != 0] > 0, contrast[contrast != 0] > 0
    print(f"\n{len(y)} trials; the commoner side has {max(y.mean(), 1 - y.mean()):.1%}.\n")
    counts = trials.sum(axis=1)
    search = GridSearchCV(LogisticRegression(max_iter=1000), {"C": np.logspace(-3, 1, 5)}, cv=3)
    decoders = [
        (make_pipeline(StandardScaler(), search), counts),
        (LikelihoodClassifier(IndependentModel()), trials),
        (LikelihoodClassifier(IsingModel()), trials),
    ]
    print("| units | logistic regression on counts | independent | Ising |\n|---|---|---|---|")
    for n_units, n_decoders in [(20, 3), (counts.shape[1], 2)]:
        hits = np.zeros(n_decoders)
        for train, test in StratifiedKFold(5, shuffle=True, random_state=0).split(counts, y):
            units = np.argsort(-(r_regression(counts[train], y[train]) ** 2))[:n_units]
            for k, (decoder, X) in enumerate(decoders[:n_decoders]):
                decoder.fit(X[train][..., units], y[train])
                hits[k] += np.sum(decoder.predict(X[test][..., units]) == y[test])
        cells = [f"{p:.1%} ± {np.sqrt(p * (1 - p) / len(y)):.1%}" for p in hits / len(y)] + [""]
        print(f"| {n_units:,} | {' | '.join(cells[:3])} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", SkisingWarning)
    known_truth()
    recording()
