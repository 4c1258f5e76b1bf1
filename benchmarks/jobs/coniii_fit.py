"""Maximum likelihood to z <= 1 on one thread, beside ConIII's Monte Carlo histogram solver."""

import json
import os
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

import numpy as np
from scipy.spatial.distance import squareform

from benchmarks.harness import Row, describe_z, fresh_z, retina, timed
from skising import IsingModel

FOLDER = Path(__file__).resolve().parents[1]
ENVIRONMENT = FOLDER / ".cache" / "coniii"
PYTHON = ENVIRONMENT / "bin" / "python"
TARGET = 100


def run() -> list[Row]:
    _install_peer()
    return [_row(np.ascontiguousarray(retina().data[:, :n_cells])) for n_cells in (20, 40)]


def _row(X: np.ndarray) -> Row:
    seconds, model = timed(lambda: IsingModel(random_state=0).fit(X), 2)
    cap = 1.1 * TARGET * seconds
    rounds = _peer_rounds(X, cap)
    peer_z = _z_of(rounds[-1], X)
    capped = max(peer_z) > 1
    peer_seconds = cap if capped else next(r for r in rounds if max(_z_of(r, X)) <= 1)["seconds"]
    note = f"{describe_z(fresh_z(model.h_, model.J_, X))}; peer {describe_z(peer_z)}"
    job = f"maximum likelihood, {X.shape[1]} retina cells"
    return Row(job, "ConIII MCH", seconds, peer_seconds, TARGET, note, capped)


def _z_of(round_: dict, X: np.ndarray) -> tuple[float, float]:
    h, couplings = np.split(np.array(round_["multipliers"]), [X.shape[1]])
    return fresh_z(h, squareform(couplings), X)


def _peer_rounds(X: np.ndarray, seconds: float) -> list[dict]:
    """What the peer reports in its first `seconds` of fitting, after its start-up."""
    with tempfile.TemporaryDirectory() as folder:
        np.save(data := Path(folder) / "spins.npy", 2 * X.astype(np.int64) - 1)
        command = [PYTHON, FOLDER / "coniii_driver.py", data]
        variables = os.environ | {"OPENBLAS_NUM_THREADS": "1", "NUMBA_NUM_THREADS": "1"}
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=variables) as peer:
            lines = (line for line in peer.stdout if line.startswith("{"))
            rounds = [json.loads(next(lines))]
            timer = threading.Timer(seconds, peer.terminate)
            timer.start()
            rounds += [json.loads(line) for line in lines if line.endswith("\n")]
            if timer.is_alive() and peer.wait() >= 0:
                timer.cancel()
                raise RuntimeError("ConIII stopped by itself, so its time is no bound.")
    return rounds


def _install_peer() -> None:
    if PYTHON.exists() and subprocess.run([PYTHON, "-c", "import coniii"]).returncode == 0:
        return
    subprocess.run([sys.executable, "-m", "venv", ENVIRONMENT], check=True)
    install = [PYTHON, "-m", "pip", "install", "--quiet"]
    subprocess.run([*install, "-r", FOLDER / "requirements-coniii.txt"], check=True)
    subprocess.run(
        [*install, "--no-build-isolation", "--no-deps", "coniii==3.0.1"],
        check=True,
        env=os.environ | {"CONDA_PREFIX": str(ENVIRONMENT)},
    )
