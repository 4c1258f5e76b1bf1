"""`criterion="elasso"` beside R, which needs Rscript on the PATH, with glmnet and jsonlite.

R times itself, after loading. Our time is that of the whole `fit`, with its checks of the model.
"""

import json
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import DATA, Row, timed
from skising import IsingModelCV


def run() -> list[Row]:
    if shutil.which("Rscript") is None:
        print("elasso: skipped, since Rscript is not on the PATH.", file=sys.stderr)
        return []
    rows = []
    for name in ("adhd_symptoms", "bfi_top"):
        X = pd.read_csv(DATA / f"{name}.csv").drop(columns="group", errors="ignore")
        model, peer = IsingModelCV(criterion="elasso", random_state=0).fit(X), _in_r(X)
        seconds, _ = timed(partial(model.fit, X), repeats=3)
        note = f"weights within {np.abs(4 * model.nodewise_J_ - peer['weights']).max():.0e}"
        job = f"eLasso, {X.shape[0]:,} answers to {X.shape[1]} items"
        rows.append(Row(job, peer["peer"], seconds, peer["seconds"], target=10, note=note))
    return rows


def _in_r(X: pd.DataFrame) -> dict:
    with tempfile.TemporaryDirectory() as folder:
        X.to_csv(path := Path(folder, "rows.csv"), header=False, index=False)
        script = Path(__file__).parents[1] / "isingfit.R"
        return json.loads(subprocess.check_output(["Rscript", script, path]))
