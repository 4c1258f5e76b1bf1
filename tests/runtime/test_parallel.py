import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import joblib
import pytest
from threadpoolctl import ThreadpoolController, threadpool_limits

from skising._runtime.parallel import (
    n_workers,
    parallel_map,
    single_threaded_blas,
    stop_if_abandoned,
)
from skising._warnings import warn
from skising.exceptions import DataWarning

PATIENCE = 30


def test_nested_calls_never_run_more_tasks_than_there_are_workers():
    running, counts = set(), []

    def leaf():
        running.add(threading.get_ident())
        counts.append(len(running))
        time.sleep(0.002)
        running.remove(threading.get_ident())

    def branch(n_leaves):
        parallel_map(leaf, [()] * n_leaves, 8)
        joblib.Parallel(8, prefer="threads")(joblib.delayed(leaf)() for _ in range(3))

    parallel_map(branch, [(n,) for n in (2, 9, 3, 5, 20)], 2)
    assert len(counts) == 54
    assert max(counts) == 2


def test_the_last_task_borrows_the_core_that_the_others_left():
    def thread_after_a_pause():
        time.sleep(0.005)
        return threading.get_ident()

    def branch(n_leaves):
        return len(set(parallel_map(thread_after_a_pause, [()] * n_leaves, None)))

    assert parallel_map(branch, [(1,), (40,)], 2) == [1, 2]


def test_a_worker_of_another_joblib_loop_does_not_multiply_the_threads():
    outer = joblib.Parallel(2, prefer="threads")
    assert outer(joblib.delayed(n_workers)(4) for _ in range(2)) == [1, 1]
    assert n_workers(4) == 4


def test_an_interruption_reaches_the_other_threads():
    started, stopped = threading.Event(), threading.Event()

    def task(interrupts):
        if interrupts:
            started.wait(PATIENCE)
            raise KeyboardInterrupt
        started.set()
        try:
            while True:
                stop_if_abandoned()
                time.sleep(0.001)
        finally:
            stopped.set()

    with pytest.raises(KeyboardInterrupt):
        parallel_map(task, [(False,), (True,)], 2)
    assert stopped.wait(PATIENCE)


@pytest.mark.parametrize("n_jobs", [1, 3])
def test_results_keep_their_order_and_each_warning_is_given_once(n_jobs):
    def task(index):
        time.sleep(0.002 * (5 - index))
        warn(DataWarning(f"kind {index % 2}"))
        return index

    with pytest.warns(DataWarning) as given:
        assert parallel_map(task, [(i,) for i in range(5)], n_jobs) == [0, 1, 2, 3, 4]
    assert [str(warning.message) for warning in given] == ["kind 0", "kind 1"]


def test_a_configured_joblib_backend_is_used():
    with joblib.parallel_config(backend="loky"):
        assert os.getpid() not in parallel_map(os.getpid, [(), ()], 2)


def blas_threads():
    return {blas["num_threads"] for blas in ThreadpoolController().select(user_api="blas").info()}


@pytest.fixture
def two_blas_threads():
    """As in a new process, where no thread has claimed the limit."""
    before = blas_threads()
    with ThreadPoolExecutor(1) as other:
        other.submit(threadpool_limits, 2, "blas").result()
    if blas_threads() != {2}:
        pytest.skip("This BLAS has no limit for the whole process.")
    yield
    with ThreadPoolExecutor(1) as other:
        other.submit(threadpool_limits, max(before), "blas").result()


def test_workers_have_one_blas_thread_after_work_in_the_main_thread(two_blas_threads):
    assert parallel_map(blas_threads, [()], 1) == [{1}]
    assert parallel_map(blas_threads, [(), ()], 2) == [{1}, {1}]
    with ThreadPoolExecutor(1) as users_thread:
        assert users_thread.submit(parallel_map, blas_threads, [()], 1).result() == [{1}]
    assert blas_threads() == {2}


def test_workers_have_one_blas_thread_inside_a_limit_of_the_user():
    with threadpool_limits(2, "blas"):
        before = blas_threads()
        assert parallel_map(blas_threads, [(), ()], 2) == [{1}, {1}]
        assert blas_threads() == before


def test_the_last_thread_out_gives_blas_its_threads_back(two_blas_threads):
    later = single_threaded_blas()
    with ThreadPoolExecutor(1) as other:
        with single_threaded_blas():
            other.submit(later.__enter__).result()
        assert blas_threads() == {1}
        other.submit(later.__exit__, None, None, None).result()
        assert blas_threads() == {2}
        assert parallel_map(blas_threads, [()], 1) == [{1}]
