"""Check the retina fits against fresh chains: ``python -m benchmarks.accuracy.ising_fit``."""

import numpy as np

from benchmarks.harness import describe_z, retina, retina_fit, rms_z, timed
from skising import IsingModel, KPairwiseModel
from skising._data.patterns import Patterns
from skising._distributions.ising.runaway import runaway_mass
from skising._kernels.counting import coactivation_of

N_ROWS = 2_000_000
TRAINING_REPEATS = 238


def main() -> None:
    X, groups = retina().data, retina().groups
    model = retina_fit()
    rows = model.sample(N_ROWS, random_state=1)
    print(f"Ising fit, {N_ROWS:,} fresh rows: {describe_z(rms_z(coactivation_of(rows), X))}")
    print(f"mass far from the data: {runaway_mass(model._distribution, Patterns.from_rows(X))}")
    log_silence, stderr = model.score_with_error(np.zeros((1, X.shape[1])))
    n_silent = np.sum(~rows.any(axis=1))
    print(
        f"log Z of 0/1 units: {-log_silence:.4f} ± {stderr:.4f} by annealing, "
        f"{-np.log(n_silent / N_ROWS):.4f} ± {n_silent**-0.5:.4f} from the share of silent rows"
    )

    is_training = np.isin(groups, np.unique(groups)[:TRAINING_REPEATS])
    training, held_out = X[is_training], X[~is_training]
    for family in (IsingModel, KPairwiseModel):
        seconds, model = timed(lambda f=family: f(n_jobs=2, random_state=0).fit(training))
        value, stderr = model.score_with_error(held_out)
        print(f"{family.__name__}: {seconds:.0f} s; held-out {value:.3f} ± {stderr:.3f} nats a row")
        _compare_counts(model.sample(N_ROWS // 2, random_state=1), training)


def _compare_counts(rows: np.ndarray, X: np.ndarray) -> None:
    model, data = (np.bincount(x.sum(axis=1), minlength=X.shape[1] + 1) / len(x) for x in (rows, X))
    seen = data > 0
    z = (model - data)[seen] / np.sqrt(data[seen] * (1 - data[seen]) / len(X))
    print(
        f"  P(silence) {model[0]:.4f} against {data[0]:.4f}; count distribution: "
        f"root-mean-square z {np.sqrt(np.mean(z**2)):.2f}, largest {np.abs(z).max():.1f}"
    )


if __name__ == "__main__":
    main()
