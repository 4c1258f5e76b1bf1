"""Fitting one estimator inside another, and doing identical fits only once."""

import pickle
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import joblib

from skising._data.coding import Coding
from skising._data.patterns import Observations, Patterns, Statistics
from skising._warnings import collect_warnings, warn_all

Model = TypeVar("Model")
FitData = Observations | Patterns | Statistics

# The seed and the coding stand in for the last two.
_WITHOUT_EFFECT = ("n_jobs", "verbose", "random_state", "binarize")


class _FinishedFit(NamedTuple):
    state: dict[str, Any]
    warnings: list[Warning]
    seconds: float


@dataclass
class SharedFits:
    """The fits done so far in one `shared_fits` context."""

    finished: dict[str, _FinishedFit] = field(default_factory=dict)
    seconds_saved: float = 0.0

    def clock(self) -> float:
        """Seconds on a clock that runs as if no fit were reused."""
        return time.perf_counter() + self.seconds_saved


_active: ContextVar[SharedFits | None] = ContextVar("skising_shared_fits", default=None)


@contextmanager
def shared_fits() -> Iterator[SharedFits]:
    """In this thread, reuse any fit whose class, parameters, seed and data were seen before."""
    token = _active.set(shared := SharedFits())
    try:
        yield shared
    finally:
        _active.reset(token)


def fit_inner(estimator: Model, data: FitData, coding: Coding) -> Model:
    """Fit a skising estimator to data that an outer one has already read, and return it."""
    model: Any = estimator
    with model._fitting(data.n_units):
        model._coding = coding
        fit_or_reuse(model, data)
    return estimator


def fit_or_reuse(model: Any, data: FitData) -> None:
    """Do the work of a fit, from inside ``model._fitting()``."""
    if isinstance(data, Observations) and not model._uses_rows:
        data = data.patterns
    shared = _active.get()
    # A model that is already fitted may continue from its state.
    if shared is None or hasattr(model, "_distribution"):
        _fit(model, data)
        return
    digest = joblib.hash(data) if isinstance(data, Statistics) else data.fingerprint()
    key = joblib.hash((fit_settings(model), model._seed, model._coding, digest))
    if key in shared.finished:
        vars(model).update(shared.finished[key].state)
        shared.seconds_saved += shared.finished[key].seconds
    else:
        shared.finished[key] = _recorded_fit(model, data, shared)
    warn_all(shared.finished[key].warnings)


def fit_settings(model: Any) -> str:
    """A digest of the class and the parameters that decide a fit, the seed aside."""
    params = {k: v for k, v in model.get_params(deep=False).items() if k not in _WITHOUT_EFFECT}
    try:
        return str(joblib.hash((id(type(model)), params)))
    except (pickle.PicklingError, AttributeError, TypeError):  # A lambda: such a fit is not shared.
        return uuid.uuid4().hex


def _recorded_fit(model: Any, data: FitData, shared: SharedFits) -> _FinishedFit:
    not_from_fit, start = set(vars(model)) - {"_cache"}, shared.clock()
    with collect_warnings() as warnings:
        _fit(model, data)
    state = {name: value for name, value in vars(model).items() if name not in not_from_fit}
    return _FinishedFit(state, warnings, shared.clock() - start)


def _fit(model: Any, data: FitData) -> None:
    if isinstance(data, Observations):
        model._fit_rows(data)
    elif isinstance(data, Patterns):
        model._fit_patterns(data)
    else:
        model._fit_statistics(data)
