"""Estimators and their values as JSON, with the arrays set aside.

Whatever JSON lacks is an object with one key, a tag that starts with "$".
"""

import math
from collections.abc import Callable, Sized
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.base import BaseEstimator

from skising._persistence import estimators, randomness
from skising._persistence.archive import UnsupportedFile, is_storable
from skising._schema import located


class Encoder:
    """Describes values as JSON, and gathers their arrays."""

    def __init__(self) -> None:
        self.arrays: dict[str, NDArray[np.generic]] = {}
        self.classes: dict[str, type] = {}
        self._names: dict[int, str] = {}

    def estimator(self, model: object) -> object:
        return self.value(estimators.describe(model, self.classes))

    def value(self, value: object) -> object:
        if isinstance(value, np.generic) and value.dtype.kind in "biufU":
            value = value.item()
        if value is None or type(value) in (bool, int, str):
            return value
        if type(value) is float:
            return value if math.isfinite(value) else {"$float": str(value)}
        if type(value) is list:
            return [self.value(item) for item in value]
        if type(value) is dict and all(type(key) is str and key[:1] != "$" for key in value):
            return _map_items(self.value, value)
        tag, content = self._tagged(value)
        return {tag: self.value(content)}

    def _tagged(self, value: object) -> tuple[str, object]:
        if type(value) is tuple:
            return "$tuple", list(value)
        if type(value) is range:
            return "$range", [value.start, value.stop, value.step]
        if isinstance(value, np.ndarray) and not np.ma.isMaskedArray(value):
            if is_storable(value.dtype):
                return "$array", self._name_of(value)
            if value.ndim == 1 and value.dtype.kind in "OU":
                return "$objects" if value.dtype == object else "$strings", value.tolist()
        if isinstance(value, pd.Index):
            return "$index", value.to_numpy()
        if isinstance(value, pd.Series):
            return "$series", [value.to_numpy(), value.index, value.name]
        if isinstance(value, pd.DataFrame):
            return "$frame", [value.to_numpy(), value.index, value.columns]
        if isinstance(value, np.random.Generator | np.random.RandomState):
            return "$random", randomness.describe(value)
        return "$object", estimators.describe(value, self.classes)

    def _name_of(self, array: NDArray[np.generic]) -> str:
        """An array that a model holds in two places is stored once."""
        name = self._names.setdefault(id(array), f"arrays/{len(self.arrays)}.npy")
        self.arrays[name] = array
        return name


class Decoder:
    """The inverse of `Encoder`. A description that makes no sense gets a ValueError."""

    def __init__(
        self, read_array: Callable[[str], NDArray[np.generic]], classes: dict[str, type]
    ) -> None:
        self._rebuild = partial(estimators.rebuild, classes=classes)
        self._builders: dict[str, tuple[type, Callable[[Any], object]]] = {
            "$float": (str, float),
            "$tuple": (list, tuple),
            "$range": (list, lambda bounds: range(*bounds)),
            "$array": (str, read_array),
            "$objects": (list, lambda items: np.fromiter(items, object, len(items))),
            "$strings": (list, _strings),
            "$index": (np.ndarray, pd.Index),
            "$series": (list, _series),
            "$frame": (list, _frame),
            "$random": (dict, randomness.rebuild),
            "$object": (dict, self._rebuild),
        }

    def estimator(self, description: object) -> BaseEstimator:
        model = self._rebuild(self.value(description))
        if not hasattr(model, "fit"):
            raise ValueError(f"{type(model).__name__} is not an estimator.")
        return model

    def value(self, node: object) -> object:
        if isinstance(node, list):
            return [self.value(item) for item in node]
        if not isinstance(node, dict):
            return node
        tag = next(iter(node), "")
        if len(node) != 1 or tag[:1] != "$":
            return _map_items(self.value, node)
        if tag not in self._builders:
            raise UnsupportedFile(f"{tag!r:.40} is an unknown kind of value. Upgrade skising.")
        (expected, build), content = self._builders[tag], self.value(node[tag])
        if not isinstance(content, expected):
            raise ValueError(f"{tag} must hold a {expected.__name__}.")
        try:
            return build(content)
        except (LookupError, NotImplementedError, OverflowError, TypeError) as error:
            raise ValueError(f"{tag} is malformed ({error}).") from error


def _map_items(function: Callable[[Any], object], items: dict[str, object]) -> dict[str, object]:
    mapped = {}
    for key, value in items.items():
        with located(key):
            mapped[key] = function(value)
    return mapped


def _strings(items: list[Any]) -> NDArray[np.str_]:
    # NumPy pads every string to the longest.
    if len(items) * max(map(str.__len__, items), default=0) > 2**24:
        raise ValueError("an array of strings is too large; give them as a list.")
    return np.array(items, dtype=str)


def _series(parts: list[Any]) -> pd.Series:
    values, index, name = parts
    return pd.Series(_labelled(values, index), index, name=name)


def _frame(parts: list[Any]) -> pd.DataFrame:
    values, index, columns = parts
    return pd.DataFrame(_labelled(values, index, columns), index, columns)


def _labelled(values: object, *labels: Sized) -> NDArray[np.generic]:
    """pandas would broadcast anything else over its labels, at any size."""
    if not isinstance(values, np.ndarray) or values.shape != tuple(map(len, labels)):
        raise ValueError("the labels do not match the values.")
    return values
