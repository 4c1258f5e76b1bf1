"""Running experiments in parallel, and resuming them from a cache."""

import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from joblib import Memory, Parallel, delayed
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from skising.exceptions import SkisingWarning


class Runner:
    """A result is reused only for the same function, with the same code and arguments."""

    def __init__(self, cache: Path, n_jobs: int = 1) -> None:
        cache.mkdir(parents=True, exist_ok=True)
        if not any(cache.iterdir()):
            (cache / ".gitignore").write_text("*\n")
        self._memory, self._n_jobs = Memory(cache, verbose=0), n_jobs

    def map(self, function: Callable[..., Any], tasks: Iterable[tuple], label: str) -> list[Any]:
        """Call `function` on each tuple of arguments."""
        cached, tasks = self._memory.cache(function), list(tasks)
        parallel = Parallel(self._n_jobs, return_as="generator")
        results = parallel(delayed(_quietly)(cached, task) for task in tasks)
        return list(tqdm(results, label, len(tasks), disable=None))


def _quietly(function: Callable[..., Any], task: tuple) -> Any:
    """The experiments take methods past their domains on purpose, and record what happens."""
    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore", SkisingWarning)
        return function(*task)
