"""The estimators that the shared tests run over: every model of patterns in the registry."""

import inspect
import warnings
from contextlib import contextmanager
from dataclasses import fields as dataclass_fields
from dataclasses import is_dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from skising._estimators.base import BaseBinaryModel
from skising._registry import estimators
from skising.exceptions import SkisingWarning
from tests.brute_force import draw_ising, random_ising


def ising(h, J):
    return h, J


def fields(h, J):
    return (h,)


def gaussian(h, J):
    """A Gaussian that follows h and J when units are permuted or flipped."""
    hollow = J - np.diag(np.diag(J))
    return h, hollow + (0.5 + np.abs(hollow).sum(axis=1).max()) * np.eye(len(h))


def with_potential(h, J):
    """The potential is the same for K and N - K active units."""
    return h, J, 0.5 * np.linspace(-1, 1, len(h) + 1) ** 4


ARGUMENTS = {
    ("h",): fields,
    ("h", "J"): ising,
    ("mean", "covariance"): gaussian,
    ("h", "J", "count_potential"): with_potential,
}
QUICK = {"random_state": 0, "alphas": 3}
"""Parameters for whichever estimator has them."""
SMALL = {
    "AutoregressiveModel": {"n_orders": 1},
    "MaxEntModel": {"n_features": 8},
    "RestrictedBoltzmannMachine": {"n_components": 3, "max_iter": 50},
}
"""Parameters that shorten a training."""


class Entry(NamedTuple):
    cls: type

    @property
    def arguments(self):
        """Makes the arguments of fit_params from fields and couplings, where that can be done."""
        parameters = inspect.signature(getattr(self.cls, "fit_params", id)).parameters
        return ARGUMENTS.get(tuple(parameters)[1:])

    @property
    def fits_moments(self):
        return _fits_moments(self)

    @property
    def starts_at_random(self):
        """Such a fit finds one local optimum of many, so relabelling the units changes it."""
        return ".flexible." in self.cls.__module__

    @property
    def name(self):
        return self.cls.__name__

    def new(self, **params):
        """A seeded instance, with a short penalty path, and with those `params` that it has."""
        model = self.cls(**SMALL.get(self.name, {}))
        params = QUICK | params
        return model.set_params(**{k: v for k, v in params.items() if k in model.get_params()})

    def from_params(self, h, J, **params):
        return self.new(**params).fit_params(*self.arguments(h, J))


@cache
def _fits_moments(entry):
    try:
        with quietly():
            entry.new().fit_moments([0.0], [[1.0]], 100)
    except ValueError:
        return False
    return True


MODELS = [Entry(cls) for cls in estimators().values() if issubclass(cls, BaseBinaryModel)]


def each_model(where=lambda entry: True):
    entries = [entry for entry in MODELS if where(entry)]
    return pytest.mark.parametrize("entry", entries, ids=lambda entry: entry.name)


def has_param(name):
    return lambda entry: name in entry.cls().get_params()


def has_fit_params(entry):
    return entry.arguments is not None


@contextmanager
def quietly():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SkisingWarning)
        yield


@contextmanager
def recorded_warnings():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield caught


def weak_params(n_units=4, seed=0):
    """Within the domain of every approximation."""
    return random_ising(n_units, seed, coupling=0.25 / np.sqrt(n_units), field=0.3)


def weak_data(n_units=4, n_rows=600, seed=0):
    return draw_ising(*weak_params(n_units, seed), n_rows, seed)


@cache
def fitted(entry):
    """One fit to `weak_data()`, for tests that leave it as it is."""
    with quietly():
        return entry.new().fit(weak_data())


def comparable(value):
    """Any parameter or fitted attribute as plain values, which are equal if its bits are."""
    if isinstance(value, np.ndarray):
        content = value.tolist() if value.dtype == object else value.tobytes()
        return "array", value.dtype.str, value.shape, content
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value.hex()
    if isinstance(value, list | tuple):
        return type(value), [comparable(item) for item in value]
    if isinstance(value, dict):
        return {key: comparable(item) for key, item in value.items() if key != "_cache"}
    if isinstance(value, np.random.Generator):
        return "Generator", comparable(value.bit_generator.state)
    if isinstance(value, np.random.RandomState):
        return "RandomState", comparable(value.get_state(legacy=False))
    if isinstance(value, pd.DataFrame | pd.Series):
        return type(value), value.to_dict()
    if is_dataclass(value):
        return type(value), [comparable(getattr(value, f.name)) for f in dataclass_fields(value)]
    return (type(value), comparable(vars(value))) if hasattr(value, "__dict__") else value


def results(model, X):
    """What a user can get from a fitted model, comparable bit for bit."""
    found = [model.score_samples(X), model.score_with_error(X), model.sample(50, random_state=3)]
    found += [model.moments_, model.distribution_moments()]
    found += [getattr(model, name, None) for name in ("latent_params_", "latent_J_")]
    return comparable([*found, model.transform(X) if hasattr(model, "transform") else None])
