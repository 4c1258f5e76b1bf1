"""Ctrl-C ends work that would last for long. `benchmarks.scale` measures how soon."""

import gc
import signal
import threading
import time

import numpy as np
import pytest

from skising import CoxModel, IsingModel
from tests.estimators.catalog import comparable, weak_data, weak_params

pytestmark = pytest.mark.filterwarnings("ignore::skising.exceptions.SkisingWarning")


def interrupt(work):
    """Press Ctrl-C during `work`, and wait for the threads that it started."""
    before = set(threading.enumerate())
    timer = threading.Timer(0.5, signal.raise_signal, [signal.SIGINT])
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    # Python drops an interrupt that lands in a finaliser, such as those of earlier tests' garbage.
    gc.disable()
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            work()
    finally:
        timer.cancel()
        gc.enable()
        signal.signal(signal.SIGINT, handler)
    for _ in range(600):
        if set(threading.enumerate()) <= before:
            return
        time.sleep(0.05)
    pytest.fail("A worker thread is still running.")


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_an_interrupted_fit_leaves_the_earlier_one(n_jobs):
    model = IsingModel(method="mcmc", random_state=0, n_jobs=n_jobs).fit(weak_data())
    before = comparable(model.set_params(tol=1e-6, max_iter=10**9))
    interrupt(lambda: model.fit(weak_data(6)))
    assert comparable(model) == before


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_model_still_works_after_an_interrupted_sample(n_jobs):
    model = IsingModel(random_state=0, n_jobs=n_jobs).fit_params(*weak_params(30))
    expected = model.sample(5, random_state=0)
    interrupt(lambda: model.sample(50_000_000))
    np.testing.assert_array_equal(model.sample(5, random_state=0), expected)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_model_still_works_after_an_interrupted_score(n_jobs):
    model = CoxModel(random_state=0, n_jobs=n_jobs).fit_params(np.zeros(200), 0.1 + np.eye(200))
    rows = np.random.default_rng(0).integers(0, 2, (100_000, 200), np.int8)
    expected = model.score(rows[:1])
    interrupt(lambda: model.score(rows))
    assert model.score(rows[:1]) == expected
