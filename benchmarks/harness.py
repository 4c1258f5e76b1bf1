"""What the benchmarks share. A job is a module in `jobs` with ``run() -> list[Row]``."""

import os
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from sklearn.utils import Bunch

DATA = Path(os.environ.get("SKISING_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
RETINA = DATA / "bint_fishmovie32_100.mat"


class Row(NamedTuple):
    """One job, timed beside its peer on the same threads and at matched accuracy."""

    job: str
    peer: str
    seconds: float
    peer_seconds: float
    target: float
    """The ratio ``peer_seconds / seconds`` to reach."""
    note: str = ""
    """The accuracy that each side reached."""
    peer_was_capped: bool = False
    """The peer ran out of time, so the ratio is a lower bound."""


def timed(function: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The least wall time of `repeats` calls, and the last result. Compile kernels beforehand."""
    best, result = float("inf"), None
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        best = min(best, time.perf_counter() - start)
    return best, result


@cache
def retina() -> Bunch:
    """The 160-cell recording, with the repeat of each bin in `groups`."""
    from skising.io import read_binary

    return read_binary(RETINA)
