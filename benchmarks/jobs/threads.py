"""Two threads beside one, on the retina recording."""

import copy
from collections.abc import Callable

import numpy as np

from benchmarks.harness import Row, retina, retina_fit, timed
from skising import DichotomizedGaussian, IsingModel


def run() -> list[Row]:
    X, ising = retina().data, copy.copy(retina_fit())
    gaussian = DichotomizedGaussian(random_state=0).fit(X)
    ising.sample()
    gaussian.score(X[:100])
    return [
        _row("sampling 200,000 rows", lambda n: ising.set_params(n_jobs=n).sample(200_000, 0)),
        _row("fitting 160 cells", lambda n: IsingModel(n_jobs=n, random_state=0).fit(X).J_),
        _row("scoring 10,000 rows", lambda n: gaussian.set_params(n_jobs=n).score(X[:10_000])),
    ]


def _row(job: str, work: Callable[[int], object]) -> Row:
    (two, found), (one, expected) = timed(lambda: work(2)), timed(lambda: work(1))
    note = "identical results" if np.array_equal(found, expected) else "DIFFERENT results"
    return Row(f"two threads: {job}", "one thread", two, one, 1.7, note)
