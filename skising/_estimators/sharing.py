"""Doing identical fits only once. `joblib.Memory` would write to disk, and drop warnings."""

import pickle
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

import joblib
from sklearn.base import BaseEstimator

from skising._warnings import collect_warnings, warn_all

# The seed and the coding stand in for the last two.
_WITHOUT_EFFECT = ("n_jobs", "verbose", "random_state", "binarize")


@dataclass
class SharedFits:
    """The fits done so far in one `shared_fits` context."""

    finished: dict[object, tuple[dict[str, object], list[Warning], float]] = field(
        default_factory=dict
    )
    """The attributes that each one set, its warnings, and its seconds."""
    seconds_saved: float = 0.0

    def clock(self) -> float:
        """Seconds on a clock that runs as if no fit were reused."""
        return time.perf_counter() + self.seconds_saved

    def fit(self, model: BaseEstimator, inputs: object, work: Callable[[], None]) -> None:
        """Do the `work` that fits `model`, or copy that of an equal model with equal `inputs`."""
        key = fit_settings(model), inputs
        if key in self.finished:
            vars(model).update(self.finished[key][0])
            self.seconds_saved += self.finished[key][2]
        else:
            before, start = {**vars(model), "_cache": None}, self.clock()
            with collect_warnings() as warnings:
                work()
            state = {k: v for k, v in vars(model).items() if k not in before or before[k] is not v}
            self.finished[key] = state, warnings, self.clock() - start
        warn_all(self.finished[key][1])


active_fits: ContextVar[SharedFits | None] = ContextVar("skising_shared_fits", default=None)


@contextmanager
def shared_fits() -> Iterator[SharedFits]:
    """In this thread, reuse any fit whose class, parameters, seed and data were seen before."""
    token = active_fits.set(shared := SharedFits())
    try:
        yield shared
    finally:
        active_fits.reset(token)


def fit_settings(model: BaseEstimator) -> str:
    """A digest of the class and the parameters that decide a fit, the seed aside."""
    params = {k: v for k, v in model.get_params(deep=False).items() if k not in _WITHOUT_EFFECT}
    try:
        return str(joblib.hash((id(type(model)), params)))
    except (pickle.PicklingError, AttributeError, TypeError):  # A lambda: such a fit is not shared.
        return uuid.uuid4().hex
