"""The kinds of value in a fitted state, each checked as it is read.

Kernels trust the shapes and types that they are given, so nothing gets past here unchecked.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from skising._parameters import check_symmetric

Shape: TypeAlias = Callable[[int], tuple[int | None, ...]]
"""From the number of units to the length of each axis; None allows any."""


@contextmanager
def located(key: str) -> Iterator[None]:
    """Put `key` before the message of a ValueError, which so gathers the path to its cause."""
    try:
        yield
    except ValueError as error:
        if type(error) is not ValueError:
            raise
        raise ValueError(f"{key:.40}: {error}") from None


class Kind(ABC):
    """Converts between a value in memory and the lists, dicts and arrays that stand for it."""

    def dump(self, value: Any) -> Any:
        return value

    @abstractmethod
    def load(self, stored: Any, n_units: int) -> Any:
        """Return the value, or raise ValueError."""


@dataclass(frozen=True)
class Scalar(Kind):
    """A value that passes a test."""

    expected: str
    test: Callable[[Any], bool]

    def load(self, stored: Any, n_units: int) -> Any:
        if not self.test(stored):
            raise ValueError(f"must be {self.expected}; got {stored!r:.60}.")
        return stored


def choice(*options: str) -> Scalar:
    return Scalar(f"one of {options}", lambda value: type(value) is str and value in options)


def above(bound: float) -> Scalar:
    return Scalar(f"above {bound:g}", lambda value: _is_finite(value) and value > bound)


def _is_finite(value: Any) -> bool:
    return type(value) is float and math.isfinite(value)


FLAG = Scalar("true or false", lambda value: type(value) is bool)
COUNT = Scalar("an integer of at least 0", lambda value: type(value) is int and value >= 0)
NUMBER = Scalar("a floating-point number", lambda value: type(value) is float)
FINITE = Scalar("a finite floating-point number", _is_finite)
NON_NEGATIVE = Scalar("at least 0", lambda value: _is_finite(value) and value >= 0)
TEXT = Scalar("a string", lambda value: type(value) is str)


@dataclass(frozen=True)
class Array(Kind):
    """An array whose shape follows from the number of units."""

    shape: Shape
    dtype: type = np.float64
    finite: bool = True
    symmetric: bool = False
    may_be_flat: bool = False
    """Whether it may have its first axis alone."""

    def load(self, stored: Any, n_units: int) -> Any:
        if not isinstance(stored, np.ndarray) or stored.dtype != self.dtype:
            found = getattr(stored, "dtype", type(stored).__name__)
            raise ValueError(f"must be an array of {np.dtype(self.dtype)}; got {found}.")
        shape = self.shape(n_units)[: 1 if self.may_be_flat and stored.ndim == 1 else None]
        lengths = zip(shape, stored.shape, strict=False)
        if len(shape) != stored.ndim or any(wanted not in (None, got) for wanted, got in lengths):
            raise ValueError(f"must have shape {shape}; got {stored.shape}.")
        if self.finite and not np.isfinite(stored).all():
            raise ValueError("contains NaN or infinity.")
        if self.symmetric:
            check_symmetric(stored, "it")
        return stored


class Names(Kind):
    """One string a unit."""

    def dump(self, value: Any) -> Any:
        return list(value)

    def load(self, stored: Any, n_units: int) -> Any:
        names = ListOf(TEXT).load(stored, n_units)
        if len(names) != n_units:
            raise ValueError(f"must name {n_units} units; got {len(names)}.")
        return np.array(names, dtype=object)


@dataclass(frozen=True)
class ListOf(Kind):
    """A list of one or more values."""

    item: Kind

    def dump(self, value: Any) -> Any:
        return [self.item.dump(item) for item in value]

    def load(self, stored: Any, n_units: int) -> Any:
        if type(stored) is not list or not stored:
            raise ValueError("must be a list that is not empty.")
        return [self.item.load(item, n_units) for item in stored]


@dataclass(frozen=True)
class Either(Kind):
    """A value of kind `special` if it is an instance of `when`, and otherwise of kind `usual`."""

    usual: Kind
    when: type
    special: Kind

    def dump(self, value: Any) -> Any:
        return self._kind_of(value).dump(value)

    def load(self, stored: Any, n_units: int) -> Any:
        return self._kind_of(stored).load(stored, n_units)

    def _kind_of(self, value: Any) -> Kind:
        return self.special if isinstance(value, self.when) else self.usual


def or_none(kind: Kind) -> Kind:
    return Either(kind, type(None), Scalar("null", lambda value: value is None))


class Field(NamedTuple):
    """An attribute, where it is not named like its key in the file or may be absent."""

    kind: Kind
    attribute: str | None = None
    optional: bool = False


class Record(Kind):
    """An object that `build` makes from its attributes, which are stored under fixed keys."""

    def __init__(self, build: Callable[..., Any], /, **fields: Kind | Field) -> None:
        self.build = build
        self.fields = {key: f if isinstance(f, Field) else Field(f) for key, f in fields.items()}

    def dump(self, value: Any) -> Any:
        return {
            key: field.kind.dump(getattr(value, field.attribute or key))
            for key, field in self.fields.items()
            if hasattr(value, field.attribute or key)
        }

    def load(self, stored: Any, n_units: int) -> Any:
        if type(stored) is not dict:
            raise ValueError(f"must have the keys {', '.join(self.fields)}.")
        if unknown := stored.keys() - self.fields.keys():
            raise ValueError(f"{min(unknown)!r:.40} is not a known key.")
        attributes = {}
        for key, field in self.fields.items():
            with located(key):
                if key in stored:
                    attributes[field.attribute or key] = field.kind.load(stored[key], n_units)
                elif not field.optional:
                    raise ValueError("is missing.")
        return self.build(**attributes)


@dataclass(frozen=True)
class Family(Kind):
    """One of several records, told apart by the key "family"."""

    records: Mapping[str, Record]

    def dump(self, value: Any) -> Any:
        for name, record in self.records.items():
            if type(value) is record.build:
                return {"family": name, **record.dump(value)}
        raise ValueError(f"a {type(value).__name__} has no stored form.")

    def load(self, stored: Any, n_units: int) -> Any:
        fields = dict(stored) if type(stored) is dict else {}
        with located("family"):
            name = choice(*self.records).load(fields.pop("family", None), n_units)
        return self.records[name].load(fields, n_units)
