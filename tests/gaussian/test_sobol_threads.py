import threading
import time
from concurrent.futures import ThreadPoolExecutor

from scipy.stats import qmc

from skising._distributions.gaussian.integrals.rows import _sobol_points


def test_threads_never_set_up_sobol_engines_at_once(monkeypatch):
    busy, overlaps = threading.Lock(), []

    class Watched(qmc.Sobol):
        def __init__(self, *args, **kwargs):
            overlaps.append(busy.locked())
            with busy:
                time.sleep(0.02)
                super().__init__(*args, **kwargs)

    monkeypatch.setattr(qmc, "Sobol", Watched)
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(_sobol_points.__wrapped__, [3, 4, 5, 6], [2] * 4))
    assert overlaps == [False] * 4
