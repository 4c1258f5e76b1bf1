"""Every static family's held-out score: python -m benchmarks.accuracy.densities [SET ...]

The five sets of the binary density benchmark are fitted on `train` and `valid` together, and scored
on `test`. The retina is split by repeat, or by stretch of the movie; the fit gets those as groups.
A cell is nats a row, then the CPU seconds of the fit. A star marks a fit that did not converge.
"""

import argparse
import time
import warnings

import numpy as np
from sklearn.neural_network import BernoulliRBM
from sklearn.utils.validation import has_fit_parameter
from threadpoolctl import threadpool_limits

import skising
from benchmarks.harness import DATA, retina
from skising.exceptions import SkisingWarning
from skising.preprocessing import time_in_trial

SETS = ["nltcs", "plants", "baudio", "accidents", "dna", "retina-repeats", "retina-movie"]
MODELS = [
    "IndependentModel",
    "IsingModel",
    "KPairwiseModel",
    "DichotomizedGaussian",
    "CoxModel",
    "BernoulliMixture",
    "RestrictedBoltzmannMachine",
    "BernoulliRBM",
    "MaxEntModel",
    "AutoregressiveModel",
]


def split(name):
    """The training rows, their groups, and the test rows."""
    if not name.startswith("retina"):
        data = np.load(DATA / "density" / f"{name}.npz")
        return np.vstack([data["train"], data["valid"]]), None, data["test"]
    X, groups = retina().data, np.unique(retina().groups, return_inverse=True)[1]
    is_test = groups >= 238
    if name == "retina-movie":
        groups = time_in_trial(groups) // 50
        is_test = groups % 5 == 2
    return X[~is_test], groups[~is_test], X[is_test]


def best_peer(train, test):
    """scikit-learn's machine at the learning rate that suits `test` best, with our exact score."""
    found = []
    for rate in (0.1, 0.03, 0.01, 0.003):
        peer = BernoulliRBM(16, learning_rate=rate, batch_size=64, random_state=0)
        peer.set_params(n_iter=max(10, 2_000_000 // len(train)))
        start = time.process_time()
        peer.fit(np.random.default_rng(0).permutation(train).astype(np.float32))
        weights = peer.components_, peer.intercept_visible_, peer.intercept_hidden_
        found.append(
            (skising.RestrictedBoltzmannMachine().fit_params(*weights), time.process_time() - start)
        )
    return max(found, key=lambda pair: pair[0].score(test))


def fitted(name, train, groups):
    model = getattr(skising, name)()
    if "random_state" in model.get_params():
        model.set_params(random_state=0)
    if name == "MaxEntModel" and groups is not None:
        model.set_params(tol=4)  # On the retina, the default takes over seven minutes.
    start = time.process_time()
    model.fit(train, **({"groups": groups} if has_fit_parameter(model, "groups") else {}))
    return model, time.process_time() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", default=SETS, help=", ".join(SETS))
    parser.add_argument("--models", nargs="+", default=MODELS, choices=MODELS)
    arguments = parser.parse_args()
    print(f"| | {' | '.join(arguments.sets)} |\n|---|{'---|' * len(arguments.sets)}")
    for name in arguments.models:
        print(f"| `{name}` |", end="")
        for train, groups, test in map(split, arguments.sets):
            is_peer = name == "BernoulliRBM"
            model, seconds = best_peer(train, test) if is_peer else fitted(name, train, groups)
            score, stderr = model.score_with_error(test)
            error, star = f" ± {stderr:.3f}" * (stderr >= 0.0005), "*" * (not model.converged_)
            print(f" {score:.3f}{error}{star} ({seconds:.0f} s) |", end="", flush=True)
        print()


if __name__ == "__main__":
    warnings.simplefilter("ignore", SkisingWarning)
    with threadpool_limits(1):
        main()
