"""The retina's fit, bootstrap and comparison on two cores, beside those of another checkout.

Set SKISING_RELEASE to a checkout of version 0.1.0.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.harness import RETINA, Row, fresh_z, retina, timed

SCRIPT = """
import sys, time
import numpy as np
from skising import IsingModel, bootstrap
from skising.io import read_binary

spikes, seconds, fits = read_binary(sys.argv[1]), [], []
IsingModel(random_state=0).fit(spikes.data[:20_000, :60])
for seed in range(5):
    start = time.perf_counter()
    fits.append(IsingModel(n_jobs=2, random_state=seed).fit(spikes.data))
    seconds.append(time.perf_counter() - start)
start = time.perf_counter()
bootstrap(fits[0], spikes.data, groups=spikes.groups, n_resamples=6, random_state=0, n_jobs=2)
resample = (time.perf_counter() - start) / 6
np.savez("out", seconds=seconds, resample=resample, h=[f.h_ for f in fits], J=[f.J_ for f in fits])
"""


def run() -> list[Row]:
    if "SKISING_RELEASE" not in os.environ:
        print("release is skipped: set SKISING_RELEASE to a checkout.", file=sys.stderr)
        return []
    checkouts = Path(__file__).resolve().parents[2], Path(os.environ["SKISING_RELEASE"]).resolve()
    sides, peer = [_measure(checkout) for checkout in checkouts], "version 0.1.0"
    z = [_worst_z(side["h"], side["J"]) for side in sides]
    spans = [f"{side['seconds'].min():.0f} to {side['seconds'].max():.0f} s" for side in sides]
    medians = [float(np.median(side["seconds"])) for side in sides]
    note = f"worst z {z[0]:.2f} and {z[1]:.2f}; {spans[0]} and {spans[1]}"
    return [
        Row("the retina's fit, median of five seeds", peer, *medians, 3, note),
        Row("its bootstrap, over six resamples", peer, *(float(s["resample"]) for s in sides), 4),
        Row("`skising compare`, six models", peer, *(side["compare"] for side in sides), 4),
    ]


def _worst_z(hs: np.ndarray, Js: np.ndarray) -> float:
    fits = zip(hs, Js, strict=True)
    return max(max(fresh_z(h, J, retina().data, n_runs=3)) for h, J in fits)


def _measure(checkout: Path) -> dict:
    with tempfile.TemporaryDirectory() as folder:

        def python(*arguments: object) -> None:
            # Version 0.1.0 means to hold BLAS to one thread, but fails to under threadpoolctl 3.8.
            variables = os.environ | {"PYTHONPATH": str(checkout), "OPENBLAS_NUM_THREADS": "1"}
            command = [sys.executable, "-W", "ignore", *map(str, arguments)]
            subprocess.run(command, cwd=folder, env=variables, stdout=sys.stderr, check=True)

        python("-m", "skising", "compare", "--quiet")  # Compiles the kernels.
        python("-c", SCRIPT, RETINA)
        seconds, _ = timed(lambda: python("-m", "skising", "compare", RETINA))
        return {**np.load(Path(folder, "out.npz")), "compare": seconds}
