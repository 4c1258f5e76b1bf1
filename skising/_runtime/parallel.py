"""Spreading work over the workers that `n_jobs` and `joblib.parallel_config` ask for.

Callers cut work into tasks in a way that does not depend on `n_jobs`, and tasks return their
results. So any number of workers, on any backend, gives the same answer.
"""

import os
import threading
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple, TypeVar

import joblib
import scipy.linalg  # noqa: F401  Loads SciPy's BLAS, so that the controller sees it.
from joblib.parallel import ParallelBackendBase, ThreadingBackend, get_active_backend
from threadpoolctl import ThreadpoolController

from skising._options import check_n_jobs
from skising._runtime.cluster import cluster_client, is_on_worker, run_on_cluster
from skising._warnings import collect_warnings, warn_all

Result = TypeVar("Result")
Tasks = Sequence[tuple[object, ...]]
_Outcome = tuple[Any, list[Warning]]


class _Job(NamedTuple):
    """An outermost parallel call, whose cores the calls nested in it share."""

    name: str
    idle_cores: threading.Semaphore


_current_job: ContextVar[_Job | None] = ContextVar("skising_job", default=None)
_abandoned_jobs: set[str] = set()


class _Abandoned(BaseException):
    """Ends a worker thread's task once its caller has gone, as after Ctrl-C."""


def parallel_map(function: Callable[..., Result], tasks: Tasks, n_jobs: int | None) -> list[Result]:
    """Return ``[function(*task) for task in tasks]``, computed by up to `n_jobs` workers."""
    return list(parallel_results(function, tasks, n_jobs))


def thread_map(function: Callable[..., Result], tasks: Tasks, n_jobs: int | None) -> list[Result]:
    """`parallel_map` on threads whatever the backend, for short tasks on large arrays."""
    if type(_backend()) is not ThreadingBackend and _current_job.get() is None:
        n_threads = min(n_workers(n_jobs), joblib.cpu_count())
        with joblib.parallel_config(backend="threading"):
            return parallel_map(function, tasks, n_threads)
    return parallel_map(function, tasks, n_jobs)


def parallel_results(
    function: Callable[..., Result], tasks: Tasks, n_jobs: int | None
) -> Iterator[Result]:
    """Yield the results of `parallel_map` in order, as they arrive."""
    early, n_yielded = {}, 0
    for index, result in as_finished(function, tasks, n_jobs):
        early[index] = result
        while n_yielded in early:
            yield early.pop(n_yielded)
            n_yielded += 1


def as_finished(
    function: Callable[..., Result], tasks: Tasks, n_jobs: int | None
) -> Iterator[tuple[int, Result]]:
    """Yield each task's position and result, in the order in which they finish.

    Threads are used unless `joblib.parallel_config` says otherwise. A call from inside a task
    takes only the cores that the outermost call has left idle, so nesting never oversubscribes
    them. The tasks' warnings are given in the caller, each distinct one once.
    """
    job = _current_job.get()
    outcomes: Iterator[tuple[int, _Outcome]]
    if len(tasks) < 2 or (job is None and _is_serial(n_jobs)):
        outcomes = enumerate(_run_here(function, task) for task in tasks)
    elif job is None:
        outcomes = _start_job(function, tasks, n_jobs)
    else:
        outcomes = _on_threads(job, function, tasks, caller_has_core=True)
    warnings = {}
    for index, (result, given) in outcomes:
        warnings[index] = given
        if len(warnings) == len(tasks):
            warn_all(warning for position in sorted(warnings) for warning in warnings[position])
        yield index, result


def n_workers(n_jobs: int | None) -> int:
    """How many workers `parallel_map` can count on here."""
    check_n_jobs(n_jobs)
    if _current_job.get() is not None or is_on_worker():
        return 1
    backend = _backend()
    wanted = int(backend.effective_n_jobs(n_jobs or get_active_backend()[1] or 1))
    return min(wanted, _share_of_cores()) if backend.nesting_level else wanted


def stop_if_abandoned() -> None:
    """Call this in long loops: Ctrl-C reaches only the main thread, and this passes it on."""
    job = _current_job.get()
    if job is not None and job.name in _abandoned_jobs:
        raise _Abandoned


def _backend() -> ParallelBackendBase:
    return get_active_backend(prefer="threads")[0]


def _is_serial(n_jobs: int | None) -> bool:
    return n_workers(n_jobs) <= 1 and (is_on_worker() or cluster_client(_backend()) is None)


def _share_of_cores() -> int:
    """The cores due to one worker of somebody else's joblib loop, such as `cross_validate`."""
    is_worker_process = threading.current_thread() is threading.main_thread()
    return int(os.environ.get("NUMBA_NUM_THREADS", 1)) if is_worker_process else 1


def _start_job(
    function: Callable[..., object], tasks: Tasks, n_jobs: int | None
) -> Iterator[tuple[int, _Outcome]]:
    name, backend = uuid.uuid4().hex, _backend()
    client = cluster_client(backend)
    remote_tasks = [(name, function, *task) for task in tasks]
    try:
        if type(backend) is ThreadingBackend:
            job = _Job(name, threading.Semaphore(n_workers(n_jobs)))
            with single_threaded_blas():  # Inside a user's own limit, only their thread can set it.
                yield from _on_threads(job, function, tasks, caller_has_core=False)
        elif client is not None:
            yield from run_on_cluster(backend, _run_alone, remote_tasks)
        else:
            return_as = "generator" if backend.supports_return_generator else "list"
            parallel = joblib.Parallel(n_jobs=n_jobs, return_as=return_as)
            yield from enumerate(parallel(joblib.delayed(_run_alone)(*t) for t in remote_tasks))
    except BaseException:
        _abandon(name)
        if client is not None:
            with suppress(Exception):  # The cluster's loss may be the very error in hand.
                client.run(_abandon, name, on_error="ignore")
        raise


def _abandon(name: str) -> None:
    _abandoned_jobs.add(name)


def _on_threads(
    job: _Job, function: Callable[..., object], tasks: Tasks, *, caller_has_core: bool
) -> Iterator[tuple[int, _Outcome]]:
    """Work through the tasks, starting a thread whenever one of the job's cores falls idle.

    joblib's thread pool cannot lend its cores, and polls for results every 10 ms.
    """
    pending = deque(enumerate(tasks))
    finished: SimpleQueue[tuple[int, _Outcome | BaseException]] = SimpleQueue()

    def run_next() -> bool:
        try:
            index, task = pending.popleft()
        except IndexError:
            return False
        try:
            finished.put((index, _run(job, function, task)))
        except BaseException as error:
            finished.put((index, error))
            pending.clear()
        return True

    def work() -> None:
        while run_next():
            pass
        job.idle_cores.release()

    try:
        for _ in tasks:
            for _ in range(len(pending) - caller_has_core):
                if not job.idle_cores.acquire(blocking=False):
                    break
                threading.Thread(target=work, daemon=True).start()
            if caller_has_core and finished.empty():
                run_next()
            index, outcome = _wait_for(finished)
            if isinstance(outcome, BaseException):
                raise outcome
            yield index, outcome
    finally:
        pending.clear()


def _wait_for(queue: SimpleQueue[Result]) -> Result:
    """On Windows, Ctrl-C cannot interrupt a wait that has no time limit."""
    while True:
        with suppress(Empty):
            return queue.get(timeout=0.2)


def _run_alone(name: str, function: Callable[..., object], *task: object) -> _Outcome:
    """Run a task in another process, where it has one core."""
    try:
        return _run(_Job(name, threading.Semaphore(0)), function, task)
    except _Abandoned:
        return None, []


def _run(job: _Job, function: Callable[..., object], task: tuple[object, ...]) -> _Outcome:
    token = _current_job.set(job)
    try:
        # A search or another joblib loop inside the task must not start workers of its own.
        with joblib.parallel_config(backend="sequential"):
            return _run_here(function, task)
    finally:
        _current_job.reset(token)


def _run_here(function: Callable[..., object], task: tuple[object, ...]) -> _Outcome:
    stop_if_abandoned()
    with collect_warnings() as warnings, single_threaded_blas():
        return function(*task), warnings


class _SharedLimit:
    """Where the limit is process-wide, it is set by the first thread in and lifted by the last."""

    lock = threading.Lock()
    n_users = 0
    limiter: Any = None


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Hold BLAS to one thread: its rounding depends on the count, and `n_jobs` owns the cores.

    Each thread also sets the limit itself, since MKL has one for each. Every change ends with a
    `with` block: until then, threadpoolctl ignores what other threads ask of OpenBLAS.
    """
    with _SharedLimit.lock:
        if _SharedLimit.n_users == 0:
            _SharedLimit.limiter = _blas().limit(limits=1)
        _SharedLimit.n_users += 1
    try:
        with _blas().limit(limits=1):
            yield
    finally:
        with _SharedLimit.lock:
            _SharedLimit.n_users -= 1
            if _SharedLimit.n_users == 0:
                with _SharedLimit.limiter:  # Leaving it restores the count.
                    pass


@contextmanager
def as_one_call() -> Iterator[None]:
    """For work in chunks, which gives each warning once."""
    with collect_warnings() as warnings, single_threaded_blas():
        yield
    warn_all(warnings)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
