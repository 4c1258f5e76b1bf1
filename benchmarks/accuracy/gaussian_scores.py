"""How accurate the latent families' scores are on all 160 cells of the retina recording.

Run ``python -m benchmarks.accuracy.gaussian_scores``. It fails if a mean score is off by 0.02 nat.
"""

import sys

import numpy as np

from benchmarks.harness import retina
from skising import CoxModel, DichotomizedGaussian
from skising._warnings import collect_warnings
from tests.gaussian.one_factor import OneFactor

N_TRAINING_REPEATS, N_ROWS, EFFORT, LIMIT = 238, 1000, 32, 0.02


def report(name, model, rows, reference, reference_stderr=0.0):
    """Print one line of the table, and return the error of the mean score."""
    found = model._distribution.log_prob(rows)
    errors, stated = found.values - reference, np.hypot(found.row_stderr, reference_stderr)
    print(
        f"| {type(model).__name__} | {name} | {errors.mean():+.4f} "
        f"| {np.sqrt(np.mean(errors**2)):.4f} | {np.sqrt(np.mean(stated**2)):.4f} "
        f"| {np.mean(np.abs(errors) < 2 * stated):.0%} |"
    )
    return abs(errors.mean())


def leading_factor(model):
    """The one-factor field with the model's means, variances and first principal component."""
    mean, covariance = model.latent_params_
    eigenvalues, vectors = np.linalg.eigh(covariance)
    loadings = vectors[:, -1] * np.sqrt(eigenvalues[-1])
    return OneFactor(isinstance(model, CoxModel), mean, loadings, np.diag(covariance) - loadings**2)


def compare_repairs(model, test):
    """Print held-out scores under the fit's repair, and under a floor on the eigenvalues."""
    eigenvalues, vectors = np.linalg.eigh(model.tetrachoric_)
    floored = (vectors * np.maximum(eigenvalues, 0.1)) @ vectors.T
    mean = model.latent_params_.mean * np.sqrt(np.diag(floored))
    simple = DichotomizedGaussian(random_state=0).fit_params(mean, floored)
    print(f"\n{model.repair_}")
    print(
        f"Held-out score {model.score(test):.3f}; with floored eigenvalues {simple.score(test):.3f}"
    )


def main():
    recording = retina()
    is_training = np.isin(recording.groups, np.unique(recording.groups)[:N_TRAINING_REPEATS])
    train, test = recording.data[is_training], recording.data[~is_training]
    rows = np.unique(np.random.default_rng(0).permutation(test)[:N_ROWS], axis=0)
    print(f"{len(rows)} distinct held-out rows; nats a row\n")
    print("| model | reference | mean error | rms error | stated error | within 2 errors |")
    print("|---|---|---|---|---|---|")
    errors = []
    for family in (CoxModel, DichotomizedGaussian):
        with collect_warnings():
            model = family(random_state=0).fit(train)
        other_seed = family(random_state=1).fit_params(*model.latent_params_)
        longer = other_seed._distribution.log_prob(rows, effort=EFFORT)
        errors.append(report(f"{EFFORT} times the particles", model, rows, *longer[:2]))
        exact = leading_factor(model)
        reduced = family(random_state=0).fit_params(exact.mean, exact.covariance)
        errors.append(report("one-factor quadrature", reduced, rows, exact.log_prob(rows)))
    compare_repairs(model, test[::5])
    return 0 if max(errors) < LIMIT else 1


if __name__ == "__main__":
    sys.exit(main())
