"""Scores under the latent Gaussian models beside version 0.1.0's, in CPU seconds.

Set SKISING_RELEASE to a checkout of that version.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.harness import DATA, Row, retina, retina_fit
from skising import CoxModel, DichotomizedGaussian, IndependentModel, VariationalCox

N_RETINA_ROWS, N_SLOW_ROWS, EFFORT = 1000, 200, 16
IN_RELEASE = """
import sys, time, numpy as np, skising
given = np.load("given.npz")
model = getattr(skising, sys.argv[1])(random_state=0).fit_params(given["mean"], given["covariance"])
model.score(given["rows"][:1])
start = time.process_time()
scores = model.score_samples(given["rows"])
np.savez("found.npz", seconds=time.process_time() - start, scores=scores)
"""


def run() -> list[Row]:
    if "SKISING_RELEASE" not in os.environ:
        print("latent_scores is skipped: set SKISING_RELEASE to a checkout.", file=sys.stderr)
        return []
    X, ising = retina().data, retina_fit()
    rows = np.random.default_rng(0).permutation(np.unique(X[::5], axis=0))[:N_RETINA_ROWS]
    cox = CoxModel().fit_params(*VariationalCox().fit_params(ising.h_, ising.J_).latent_params_)
    return [on_the_retina(DichotomizedGaussian().fit(X), rows), on_the_retina(cox, rows), factors()]


def on_the_retina(fitted, rows) -> Row:
    model, other = (type(fitted)(random_state=k).fit_params(*fitted.latent_params_) for k in (0, 1))
    (seconds, scores), (peer_seconds, peer_scores) = here(model, rows), in_release(model, rows)
    longer = other._distribution.log_prob(rows, effort=EFFORT).values
    note = f"rms error {rms(scores - longer):.4f} nat a row, from {rms(peer_scores - longer):.4f}"
    job = f"{type(model).__name__} scores, retina, {len(rows):,} rows"
    return Row(job, "version 0.1.0", seconds, peer_seconds, 4, note)


def factors() -> Row:
    """All 1,070 units of a Neuropixels recording, with every fifth trial held out."""
    trials = (np.load(DATA / "steinmetz.npz")["counts"] > 0).astype(np.int8)
    train, test = np.vstack(np.delete(trials, np.s_[::5], axis=0)), np.vstack(trials[::5])
    rows = np.random.default_rng(0).permutation(test)[:N_SLOW_ROWS]
    DichotomizedGaussian(n_components=1).fit(train[:, :10])
    start = time.process_time()
    model = DichotomizedGaussian(n_components=10, random_state=0).fit(train)
    fit_seconds, (seconds, _) = time.process_time() - start, here(model, test)
    peer_seconds, full = in_release(DichotomizedGaussian().fit(train), rows)
    scores, baseline = model.score_samples(rows), IndependentModel().fit(train).score(rows)
    errors = scores - model._distribution.log_prob(rows, effort=4 * EFFORT).values
    gain = full.mean() - baseline
    share, error = (
        (scores.mean() - baseline) / gain,
        np.std(scores - full) / gain / len(rows) ** 0.5,
    )
    note = (
        f"fit {fit_seconds:.1f} s; error {errors.mean():+.4f} nat a row, rms {rms(errors):.3f}; "
        f"{share:.0%} ± {error:.0%} of the full model's gain of {gain:.2f} nats"
    )
    job = f"10 factors, 1,070 units, {len(rows)} rows"
    return Row(job, "0.1.0's full model", seconds * len(rows) / len(test), peer_seconds, 100, note)


def here(model, rows):
    model.score(rows[:20])
    start = time.process_time()
    scores = model.score_samples(rows)
    return time.process_time() - start, scores


def in_release(model, rows):
    variables = os.environ | {"PYTHONPATH": str(Path(os.environ["SKISING_RELEASE"]).resolve())}
    with tempfile.TemporaryDirectory() as folder:
        np.savez(Path(folder, "given.npz"), rows=rows, **model.latent_params_._asdict())
        command = [sys.executable, "-W", "ignore", "-c", IN_RELEASE, type(model).__name__]
        subprocess.run(command, cwd=folder, env=variables, check=True)
        found = np.load(Path(folder, "found.npz"))
        return float(found["seconds"]), found["scores"]


def rms(values):
    return np.sqrt(np.mean(values**2))
