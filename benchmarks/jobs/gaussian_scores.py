"""Dichotomized Gaussian scores of held-out rows at 40 cells, beside SciPy's normal CDF."""

from functools import partial

import numpy as np
from scipy.stats import multivariate_normal

from benchmarks.harness import Row, retina, timed
from skising import DichotomizedGaussian
from skising._warnings import collect_warnings

N_CELLS, N_ROWS, N_PEER_ROWS = 40, 4000, 200
POINTS = (250, 500, 1000, 2000, 4000, 8000)


def scipy_scores(mean, covariance, rows, maxpts):
    rng = np.random.default_rng(0)
    normals = (
        (
            multivariate_normal(
                cov=covariance * np.outer(s, s), maxpts=maxpts, abseps=1e-300, seed=rng
            ),
            s,
        )
        for s in 2.0 * rows - 1
    )
    return np.log([normal.cdf(s * mean) for normal, s in normals])


def run() -> list[Row]:
    X = retina().data[:, :N_CELLS]
    split = len(X) * 4 // 5
    with collect_warnings():
        model = DichotomizedGaussian(random_state=0).fit(X[:split])
    rows = np.random.default_rng(0).permutation(np.unique(X[split:], axis=0))[:N_ROWS]
    shared = rows[:N_PEER_ROWS]
    longer = DichotomizedGaussian(random_state=1).fit_params(*model.latent_params_)
    reference = longer._distribution.log_prob(shared, effort=256).values

    def error(scores):
        return np.sqrt(np.mean((scores[:N_PEER_ROWS] - reference) ** 2))

    seconds, scores = timed(partial(model.score_samples, rows), repeats=3)
    # SciPy is charged for its longest run that is still less accurate, which favours it.
    charged = None
    for maxpts in POINTS:
        peer_seconds, found = timed(partial(scipy_scores, *model.latent_params_, shared, maxpts))
        if charged is None or error(found) >= error(scores):
            charged = peer_seconds, error(found)
        if error(found) < error(scores):
            break
    return [
        Row(
            job=f"dichotomized Gaussian scores, N = {N_CELLS}, {N_PEER_ROWS} rows",
            peer="scipy.stats.multivariate_normal.cdf",
            seconds=seconds * N_PEER_ROWS / len(rows),
            peer_seconds=charged[0],
            target=100,
            note=f"root-mean-square error {error(scores):.4f} nat a row; SciPy {charged[1]:.4f}",
        )
    ]
