"""Maximum likelihood on two threads, beside adabmDCA, a maintained Boltzmann-machine trainer.

The peer gets a little more time than the target allows, at the best of a few learning rates.
Both sides are judged by fresh chains, whose own noise is part of z.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.harness import DATA, Row, describe_z, fresh_z, retina, timed
from skising import IsingModel

FOLDER = Path(__file__).resolve().parents[1]
PYTHON = FOLDER / ".cache" / "adabmdca" / "bin" / "python"
TARGET, RATES = 10, (0.001, 0.003, 0.01)


def run() -> list[Row]:
    if not PYTHON.exists():
        subprocess.run([sys.executable, "-m", "venv", PYTHON.parents[1]], check=True)
        requirements = FOLDER / "requirements-adabmdca.txt"
        subprocess.run([PYTHON, "-m", "pip", "install", "--quiet", "-r", requirements], check=True)
    plants = np.load(DATA / "density" / "plants.npz")["train"].astype(np.int8)
    IsingModel(random_state=0).fit(plants[:2000, :30])  # Compiles the kernels.
    return [_beside_peer("plants", plants), _beside_peer("the retina", retina().data)]


def _beside_peer(name: str, X: np.ndarray) -> Row:
    seconds, model = timed(lambda: IsingModel(n_jobs=2, random_state=0).fit(X))
    budget = 1.05 * TARGET * seconds
    z, tries = fresh_z(model.h_, model.J_, X), {rate: _peer_z(X, budget, rate) for rate in RATES}
    rate, peer_z = min(tries.items(), key=lambda item: max(item[1]))
    if max(peer_z) <= max(*z, 1):
        raise RuntimeError(
            f"adabmDCA matched {name} in {budget:.0f} s, so its time is not a bound."
        )
    note = f"{describe_z(z)}; the peer was stopped at {describe_z(peer_z)}"
    peer = f"adabmDCA, learning rate {rate:g}"
    return Row(f"maximum likelihood, {name}", peer, seconds, budget, TARGET, note, True)


def _peer_z(X: np.ndarray, seconds: float, rate: float) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "rows.npy"), X)
        driver = FOLDER / "adabmdca_driver.py"
        subprocess.run([PYTHON, driver, folder, str(seconds), str(rate)], check=True)
        with np.load(Path(folder, "fit.npz")) as fit:
            return fresh_z(fit["h"], fit["J"], X)
