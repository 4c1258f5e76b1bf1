"""Spreading work with joblib.

Callers cut work into tasks in a way that does not depend on `n_jobs`, and tasks return their
results. So any number of workers, on any backend, gives the same answer.
"""

import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

import joblib
import scipy.linalg  # noqa: F401  Loads SciPy's BLAS, so that the controller sees it.
from threadpoolctl import ThreadpoolController

from skising._warnings import collect_warnings, warn_all

Result = TypeVar("Result")

_current_job: ContextVar[str | None] = ContextVar("skising_job", default=None)
_abandoned_jobs: set[str] = set()


class _Abandoned(BaseException):
    """Ends a worker thread's task once its caller has gone, as after Ctrl-C."""


def parallel_map(
    function: Callable[..., Result], tasks: Sequence[tuple[Any, ...]], n_jobs: int | None
) -> list[Result]:
    """Return ``[function(*task) for task in tasks]``, computed by up to `n_jobs` workers."""
    return list(parallel_results(function, tasks, n_jobs))


def parallel_results(
    function: Callable[..., Result], tasks: Sequence[tuple[Any, ...]], n_jobs: int | None
) -> Iterator[Result]:
    """Yield the results of `parallel_map` in order, as they arrive.

    Threads are used unless `joblib.parallel_config` says otherwise. A call from inside a task
    runs serially, so nesting never oversubscribes the cores. The tasks' warnings are given in the
    caller, each distinct one once.
    """
    if len(tasks) < 2 or n_workers(n_jobs) == 1:
        for task in tasks:
            stop_if_abandoned()
            with single_threaded_blas():
                result = function(*task)
            yield result
        return

    job, warnings = uuid.uuid4().hex, []
    parallel = joblib.Parallel(n_jobs=n_jobs, prefer="threads", return_as="generator")
    try:
        for result, given in parallel(joblib.delayed(_run)(job, function, *t) for t in tasks):
            warnings += given
            yield result
    except BaseException:
        _abandoned_jobs.add(job)
        raise
    warn_all(warnings)


def n_workers(n_jobs: int | None) -> int:
    """How many workers `parallel_map` would use here."""
    return 1 if _current_job.get() is not None else int(joblib.effective_n_jobs(n_jobs))


def stop_if_abandoned() -> None:
    """Call this in long loops: Ctrl-C reaches only the main thread, and this passes it on."""
    if _current_job.get() in _abandoned_jobs:
        raise _Abandoned


def _run(job: str, function: Callable[..., Result], *task: Any) -> tuple[Result, list[Warning]]:
    token = _current_job.set(job)
    try:
        with collect_warnings() as warnings, single_threaded_blas():
            return function(*task), warnings
    finally:
        _current_job.reset(token)


class _BlasLimit:
    """The limit is process-wide, so it is set by the first thread in and lifted by the last."""

    lock = threading.Lock()
    n_users = 0
    limiter: Any = None


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Hold BLAS to one thread: its rounding depends on the count, and `n_jobs` owns the cores."""
    with _BlasLimit.lock:
        if _BlasLimit.n_users == 0:
            _BlasLimit.limiter = _controller().limit(limits=1, user_api="blas")
        _BlasLimit.n_users += 1
    try:
        yield
    finally:
        with _BlasLimit.lock:
            _BlasLimit.n_users -= 1
            if _BlasLimit.n_users == 0:
                _BlasLimit.limiter.restore_original_limits()


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()
