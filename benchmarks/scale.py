"""Wall time and peak memory at scale, each case in a process of its own.

Run ``python -m benchmarks.scale [CASE ...]``. It needs a Unix, for the memory figures.
"""

import contextlib
import io
import multiprocessing
import resource
import signal
import subprocess
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

import skising
from benchmarks.harness import DATA, RETINA, describe_z, retina, timed
from skising import metrics
from skising._cli import main as command_line
from skising.datasets import make_couplings, make_spike_trains
from skising.exceptions import SkisingWarning
from skising.io import read_spikes
from skising.preprocessing import bin_spikes

Lines = Iterator[tuple[str, float, str]]
"""What was done, its seconds, and a remark."""


def comparison(path: Path, *options: str) -> Lines:
    with contextlib.redirect_stdout(io.StringIO()) as output:
        seconds, status = timed(lambda: command_line(["compare", str(path), *options]))
    print(output.getvalue(), file=sys.stderr)
    yield " ".join(["skising compare", path.name, *options]), seconds, f"exit status {status}"


def neuropixels(ising: str) -> Lines:
    models = "IndependentModel", ising, "DichotomizedGaussian(n_components=10)"
    options = "--axes", "trials,bins,units", "--max-test-rows", "all", "--models", *models
    return comparison(DATA / "steinmetz.npz", *options)


def thousand_units(family: type, n_rows: int = 10**6) -> Lines:
    """Draws of an Ising model whose units fire in 2% of the bins, and have 10 partners each."""
    W = 0.7 * make_couplings(1000, J0=8, J=2, p=0.01, random_state=0)
    truth = skising.IsingModel(n_jobs=2, random_state=0)
    truth.fit_params(*skising.to_spin_params(np.full(1000, -4.1), W))
    parts = [sparse.csr_array(truth.sample(50_000, k) > 0) for k in range(n_rows // 50_000)]
    yield from _fit_and_sample(family, sparse.vstack(parts), "Ising draws")


def thousand_bursty_units(family: type) -> Lines:
    spikes = make_spike_trains(1000, n_trials=1000, n_bins_per_trial=1000, rate=0.02, sparse=True)
    yield from _fit_and_sample(family, spikes.data, "bursty spikes")


def shared_input(n_units: int) -> Lines:
    """Units that fire in about 3% of the bins, and owe a tenth of their input to one source."""
    rng = np.random.default_rng(0)
    loadings = np.sqrt(0.1) * rng.uniform(0.6, 1.3, n_units)
    covariance = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
    truth = skising.DichotomizedGaussian().fit_params(rng.normal(-1.9, 0.2, n_units), covariance)
    X = truth.sample(200_000, random_state=0) > 0
    yield from _fit_and_sample(skising.IsingModel, X, "shared input")


def kilosort() -> Lines:
    X = bin_spikes(read_spikes(DATA / "kilosort4", labels="good"), 0.01) > 0
    for family in (skising.IsingModel, skising.DichotomizedGaussian):
        yield from _fit_and_sample(family, X, "Kilosort")


def _fit_and_sample(family: type, X: Any, source: str) -> Lines:
    name = f"{family.__name__}, {source}, {X.shape[1]:,} by {X.shape[0]:,}"
    seconds, model = timed(lambda: family(n_jobs=2, random_state=0).fit(X))
    yield f"{name}: fit", seconds, "converged" if model.converged_ else "NOT converged"
    seconds, rows = timed(lambda: model.sample(100_000, random_state=0))
    z = metrics.z_scores(model, X)
    remark = f"rate {rows.mean():.4f}, data {X.mean():.4f}; {describe_z((z.rate_rms, z.pair_rms))}"
    yield f"{name}: 100,000 samples", seconds, remark


def approximations() -> Lines:
    h, J = np.random.default_rng(0).normal(0, 0.3, 2000), make_couplings(2000, random_state=0)
    for family in (skising.TAP, skising.BetheApprox, skising.AdaptiveTAP, skising.VariationalCox):
        model = family()
        seconds, _ = timed(lambda model=model: model.fit_params(h, J).latent_params_)
        remark = "converged" if model.converged_ else "NOT converged"
        yield f"{family.__name__}, N = 2,000, with latent_params_", seconds, remark


def start_up() -> Lines:
    def least_seconds(setup: str, code: str) -> float:
        timer = (
            f"{setup}; import time; t = time.perf_counter(); {code}; print(time.perf_counter() - t)"
        )
        return min(float(subprocess.check_output([sys.executable, "-c", timer])) for _ in range(5))

    for code in ("import skising", "from skising import IsingModel"):
        yield f"`{code}`, after scikit-learn", least_seconds("import sklearn", code), ""
    setup = "import skising.datasets; X = skising.datasets.make_spike_trains(10).data"
    seconds = least_seconds(setup, "skising.IsingModel().fit(X).score(X)")
    yield "first fit and score of 10 units in a new process", seconds, "kernels cached"


def interruption() -> Lines:
    """The longest wait for Ctrl-C to take effect, over several moments of each kind of work."""
    X, wide = retina().data, make_spike_trains(1000, n_trials=40, rate=0.02).data
    h, J = np.full(1000, 0.1), make_couplings(1000, random_state=0)
    ising = skising.IsingModel(n_jobs=2).fit_params(h, J)
    gaussian = skising.DichotomizedGaussian(n_jobs=2).fit_params(h, 0.1 + np.eye(1000))
    works = [
        lambda: skising.IsingModel(n_jobs=2).fit(X),
        lambda: skising.IsingModel().fit(wide),
        lambda: skising.IsingModel(method="exact").fit(X[:, :26]),
        lambda: skising.IsingModel(method="pseudolikelihood").fit(wide),
        lambda: skising.CoxModel().fit(wide),
        lambda: skising.BetheApprox().fit(wide),
        lambda: skising.VariationalCox(diagonal="optimize").fit_params(h, J),
        lambda: ising.sample(10**6),
        lambda: gaussian.score(wide),
    ]
    waits = [_wait_after_ctrl_c(work, delay) for work in works for delay in (0.7, 2.3)]
    yield "longest wait after Ctrl-C", max(waits), f"{len(works)} jobs of up to 1,000 units"


def _wait_after_ctrl_c(work: Callable[[], object], delay: float) -> float:
    """The signal comes from the kernel's timer, which does not wait for the interpreter."""
    signal.signal(signal.SIGALRM, signal.default_int_handler)
    due = time.perf_counter() + delay
    signal.setitimer(signal.ITIMER_REAL, delay)
    with contextlib.suppress(KeyboardInterrupt):
        while True:
            work()
    for thread in set(threading.enumerate()) - {threading.current_thread()}:
        thread.join()
    return time.perf_counter() - due


CASES = {
    "start-up": start_up,
    "interruption": interruption,
    "comparison": partial(comparison, RETINA),
    "comparison-subsample": partial(comparison, RETINA, "--max-test-rows", "20000"),
    "neuropixels": partial(neuropixels, "IsingModel"),
    "neuropixels-evidence": partial(neuropixels, "IsingModel(alpha='evidence')"),
    "ising": partial(thousand_units, skising.IsingModel),
    "ising-tenth": partial(thousand_units, skising.IsingModel, 10**5),
    "gaussian": partial(thousand_units, skising.DichotomizedGaussian),
    "gaussian-tenth": partial(thousand_units, skising.DichotomizedGaussian, 10**5),
    "ising-bursty": partial(thousand_bursty_units, skising.IsingModel),
    "gaussian-bursty": partial(thousand_bursty_units, skising.DichotomizedGaussian),
    "shared-input": partial(shared_input, 160),
    "shared-input-400": partial(shared_input, 400),
    "kilosort": kilosort,
    "approximations": approximations,
}


def _report(case: str) -> None:
    warnings.simplefilter("ignore", SkisingWarning)
    for job, seconds, remark in CASES[case]():
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        gigabytes = peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
        print(f"| {job} | {seconds:.3g} s | {gigabytes:.2f} GB | {remark} |", flush=True)


def main(cases: list[str]) -> int:
    if not set(cases) <= set(CASES):
        sys.exit(f"The cases are: {', '.join(CASES)}")
    print("| job | wall time | peak memory | |\n|---|---|---|---|", flush=True)
    failed = False
    for case in cases or CASES:
        process = multiprocessing.get_context("spawn").Process(target=_report, args=(case,))
        process.start()
        process.join()
        failed |= process.exitcode != 0
    return int(failed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
