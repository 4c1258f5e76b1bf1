"""The kinds of value in a fitted state, with which a class declares its `_stored` attributes.

Kernels trust the shapes and types that they are given, so nothing gets past here unchecked.

The keys are a promise to every stored file. When an attribute is renamed, its key stays, and a
`Field` maps one to the other. A key added to a released class must be optional.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from skising._options import METHODS
from skising._parameters import check_symmetric

Sizes: TypeAlias = dict[str, int]
"""The length of each named axis of one estimator. The first value to use a name sets it."""
Axis: TypeAlias = str | int | Callable[[int], int] | None
"""A name such as "units", a length, a function of the number of units, or None for any length."""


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

    def dump(self, value: Any) -> object:
        return value

    @abstractmethod
    def load(self, stored: object, sizes: Sizes) -> object:
        """Return the value, or raise ValueError."""


@dataclass(frozen=True)
class Scalar(Kind):
    """A value that passes a test."""

    expected: str
    test: Callable[[Any], bool]

    def load(self, stored: object, sizes: Sizes) -> object:
        if not self.test(stored):
            raise ValueError(f"must be {self.expected}; got {stored!r:.60}.")
        return stored


def choice(*options: str) -> Scalar:
    return Scalar(f"one of {options}", lambda value: type(value) is str and value in options)


def above(bound: float) -> Scalar:
    return Scalar(f"above {bound:g}", lambda value: _is_finite(value) and value > bound)


def _is_finite(value: object) -> bool:
    return type(value) is float and math.isfinite(value)


FLAG = Scalar("true or false", lambda value: type(value) is bool)
COUNT = Scalar("an integer of at least 0", lambda value: type(value) is int and value >= 0)
NUMBER = Scalar("a floating-point number", lambda value: type(value) is float)
FINITE = Scalar("a finite floating-point number", _is_finite)
NON_NEGATIVE = Scalar("at least 0", lambda value: _is_finite(value) and value >= 0)
TEXT = Scalar("a string", lambda value: type(value) is str)
PLAIN = Scalar("a value", lambda value: True)
"""Labels and the like, unchecked: numbers, strings, and arrays, lists, tuples and dicts of them."""
ESTIMATOR = Scalar("an estimator", lambda value: hasattr(value, "fit"))
"""A nested estimator or pipeline, which its own class has checked."""


def _length(axis: Axis, found: int, sizes: Sizes) -> int:
    """The length that `axis` must have, where a file gives it the length `found`."""
    if isinstance(axis, str):
        return sizes.setdefault(axis, found)
    return axis(sizes["units"]) if callable(axis) else found if axis is None else axis


@dataclass(frozen=True)
class Size(Kind):
    """The length of a named axis."""

    axis: str
    least: int = 1

    def load(self, stored: object, sizes: Sizes) -> int:
        if type(stored) is not int or stored < self.least:
            raise ValueError(f"must be an integer of at least {self.least}; got {stored!r:.60}.")
        if stored != (length := _length(self.axis, stored, sizes)):
            raise ValueError(f"must be {length}; got {stored}.")
        return stored


@dataclass(frozen=True)
class Array(Kind):
    """An array with these axes."""

    axes: tuple[Axis, ...]
    dtype: type = np.float64
    finite: bool = True
    symmetric: bool = False
    may_be_flat: bool = False
    """Whether it may have its first axis alone."""

    def load(self, stored: object, sizes: Sizes) -> object:
        if not isinstance(stored, np.ndarray) or stored.dtype != self.dtype:
            found = getattr(stored, "dtype", type(stored).__name__)
            raise ValueError(f"must be an array of {np.dtype(self.dtype)}; got {found}.")
        axes = self.axes[: 1 if self.may_be_flat and stored.ndim == 1 else None]
        lengths = (*stored.shape, *[0] * len(axes))
        shape = tuple(_length(axis, n, sizes) for axis, n in zip(axes, lengths, strict=False))
        if shape != stored.shape:
            raise ValueError(f"must have shape {shape}; got {stored.shape}.")
        if self.finite and not np.isfinite(stored).all():
            raise ValueError("contains NaN or infinity.")
        if self.symmetric:
            check_symmetric(stored, "it")
        return stored


VECTOR = Array(("units",))
SYMMETRIC = Array(("units", "units"), symmetric=True)
# An unconverged fit may report anything, and such values reach no kernel.
REPORTED_VECTOR = Array(("units",), finite=False)
REPORTED_MATRIX = Array(("units", "units"), finite=False)


@dataclass(frozen=True)
class Names(Kind):
    """One string for each place on a named axis."""

    axis: str

    def dump(self, value: Any) -> object:
        return list(value)

    def load(self, stored: object, sizes: Sizes) -> object:
        names = ListOf(TEXT).load(stored, sizes)
        if len(names) != (length := _length(self.axis, len(names), sizes)):
            raise ValueError(f"must name {length} {self.axis}; got {len(names)}.")
        return np.array(names, dtype=object)


@dataclass(frozen=True)
class ListOf(Kind):
    """A list or tuple of one or more values, one for each place on `axis` if that is named."""

    item: Kind
    axis: str | None = None
    container: type = list

    def dump(self, value: Any) -> object:
        return [self.item.dump(item) for item in value]

    def load(self, stored: object, sizes: Sizes) -> Any:
        if type(stored) is not list or not stored:
            raise ValueError("must be a list that is not empty.")
        if len(stored) != (length := _length(self.axis, len(stored), sizes)):
            raise ValueError(f"must hold {length} values; got {len(stored)}.")
        return self.container(self.item.load(item, sizes) for item in stored)


@dataclass(frozen=True)
class Either(Kind):
    """A value of kind `special` if it is an instance of `when`, and otherwise of kind `usual`."""

    usual: Kind
    when: type
    special: Kind

    def dump(self, value: Any) -> object:
        return self._kind_of(value).dump(value)

    def load(self, stored: object, sizes: Sizes) -> object:
        return self._kind_of(stored).load(stored, sizes)

    def _kind_of(self, value: object) -> Kind:
        return self.special if isinstance(value, self.when) else self.usual


def or_none(kind: Kind) -> Kind:
    return Either(kind, type(None), Scalar("null", lambda value: value is None))


class Field(NamedTuple):
    """An attribute, where it is not named like its key in the file or may be absent."""

    kind: Kind
    attribute: str | None = None
    optional: bool = False


State: TypeAlias = dict[str, Kind | Field]
"""A class's `_stored`: the keys that it adds to those of its bases."""


def state_of(cls: type) -> State:
    """All the keys of a class, those of its bases first."""
    declared = [vars(base).get("_stored", {}) for base in reversed(cls.__mro__)]
    return {key: kind for state in declared for key, kind in state.items()}


def columns(axis: str) -> State:
    """scikit-learn's record of the columns of ``X``, which lie along `axis`."""
    return {"n_features_in_": Size(axis), "feature_names_in_": Field(Names(axis), optional=True)}


class Record(Kind):
    """An object that `build` makes from its attributes, which are stored under fixed keys.

    `check` gets the object, and raises ValueError for a flaw that kinds and shapes do not show.
    """

    def __init__(
        self,
        build: Callable[..., object],
        check: Callable[[Any], object] = id,
        /,
        **fields: Kind | Field,
    ) -> None:
        self.build, self.check = build, check
        self.fields = {key: f if isinstance(f, Field) else Field(f) for key, f in fields.items()}

    def dump(self, value: object) -> dict[str, object]:
        return {
            key: field.kind.dump(getattr(value, field.attribute or key))
            for key, field in self.fields.items()
            if hasattr(value, field.attribute or key)
        }

    def load(self, stored: object, sizes: Sizes) -> Any:
        if type(stored) is not dict:
            raise ValueError(f"must have the keys {', '.join(self.fields)}.")
        if unknown := stored.keys() - self.fields.keys():
            raise ValueError(f"{min(unknown)!r:.40} is not a known key.")
        attributes = {}
        for key, field in self.fields.items():
            with located(key):
                if key in stored:
                    attributes[field.attribute or key] = field.kind.load(stored[key], sizes)
                elif not field.optional:
                    raise ValueError("is missing.")
        self.check(value := self.build(**attributes))
        return value


class Family(Kind):
    """One of several records, told apart by the key "family"."""

    def __init__(self, **records: Record) -> None:
        self.records = records

    def dump(self, value: Any) -> object:
        for name, record in self.records.items():
            if type(value) is record.build:
                return {"family": name, **record.dump(value)}
        raise ValueError(f"a {type(value).__name__} has no stored form.")

    def load(self, stored: object, sizes: Sizes) -> object:
        fields = dict(stored) if type(stored) is dict else {}
        with located("family"):
            name = str(choice(*self.records).load(fields.pop("family", None), sizes))
        return self.records[name].load(fields, sizes)


def distribution(**records: Record) -> State:
    """The key of a model's `_distribution`, which is of one of these families."""
    return {"distribution": Field(Family(**records), "_distribution")}


METHOD = choice(*METHODS)
LANDMARKS = or_none(Array((None, "units"), np.int8))
