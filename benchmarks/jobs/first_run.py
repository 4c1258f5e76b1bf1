"""A first `skising compare`, with nothing compiled, beside that of another checkout.

Set SKISING_RELEASE to a checkout of version 0.1.0.
"""

import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.harness import Row, timed


def run() -> list[Row]:
    if "SKISING_RELEASE" not in os.environ:
        print("first_run is skipped: set SKISING_RELEASE to a checkout.", file=sys.stderr)
        return []
    seconds, cpu = _first_run(Path(__file__).resolve().parents[2])
    peer_seconds, peer_cpu = _first_run(Path(os.environ["SKISING_RELEASE"]).resolve())
    note = f"{cpu:.1f} against {peer_cpu:.1f} CPU seconds"
    return [Row("a first `skising compare`", "version 0.1.0", seconds, peer_seconds, 2, note)]


def _first_run(checkout: Path) -> tuple[float, float]:
    """Wall and CPU seconds on the synthetic recording."""
    with tempfile.TemporaryDirectory() as folder:
        variables = os.environ | {"NUMBA_CACHE_DIR": folder, "PYTHONPATH": str(checkout)}
        command, before = [sys.executable, "-m", "skising", "compare"], _cpu_of_children()
        seconds, _ = timed(
            lambda: subprocess.run(
                command, cwd=folder, env=variables, capture_output=True, check=True
            )
        )
    return seconds, _cpu_of_children() - before


def _cpu_of_children() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
