"""Which axis of an array runs over trials, which over bins and which over units."""

import re
from collections.abc import Sequence
from itertools import permutations
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from skising._values import FloatArray
from skising.io._report import Notes

_ORDER = ("trials", "bins", "units")
_WORDS = {
    "trials": "trial repeat group",
    "bins": "bin time sample row respondent observation",
    "units": "unit cell neuron item feature spin",
}
_ROLES = {word: role for role, words in _WORDS.items() for word in words.split()}


def parse_axes(axes: str | Sequence[str]) -> tuple[str, ...]:
    """Return the role of each axis, from "units,bins" or ("units", "bins")."""
    words = re.findall(r"\w+", axes if isinstance(axes, str) else str(axes))
    roles = tuple(_ROLES.get(word.lower().removesuffix("s"), "") for word in words)
    if sorted(roles) not in (sorted(_ORDER), sorted(_ORDER[1:])):
        raise ValueError(
            "axes must name 'bins', 'units' and, for three axes, 'trials', in the file's order, "
            f"such as 'units,bins' or 'trials,units,bins'; got {axes!r}."
        )
    return roles


def arrange(array: NDArray[Any], axes: tuple[str, ...] | None, notes: Notes) -> NDArray[Any]:
    """Return a view of shape (bins, units) or (trials, bins, units)."""
    if not array.size:
        raise ValueError(f"There are no data: the array has shape {array.shape}.")
    if array.ndim > (len(axes) if axes else 2):
        array = array.squeeze()
    if array.ndim < 2:
        return array.reshape(-1, 1)
    if array.ndim > 3:
        raise ValueError(f"The array has shape {array.shape}. Reshape it to two or three axes.")
    if axes is None:
        axes = _guess_two(array.shape, notes) if array.ndim == 2 else _guess_three(array, notes)
    elif len(axes) != array.ndim:
        raise ValueError(f"axes names {len(axes)} axes, but the array has shape {array.shape}.")
    return array.transpose([axes.index(role) for role in _ORDER if role in axes])


def _guess_two(shape: tuple[int, ...], notes: Notes) -> tuple[str, ...]:
    if shape[0] <= shape[1] < 2 * shape[0]:
        _refuse(shape)
    axes = ("bins", "units") if shape[0] > shape[1] else ("units", "bins")
    record = notes.add if axes[0] == "bins" else notes.guess
    record(_describe(shape, axes))
    return axes


def _guess_three(array: NDArray[Any], notes: Notes) -> tuple[str, ...]:
    """Bins are the most numerous, and units differ in rate far more than trials do."""
    shape = array.shape
    bins = int(np.argmax(shape))
    if bins == 0:  # As often many trials as many bins.
        _refuse(shape)
    trials, units = 0, 3 - bins
    rates = _rates(array)
    variance = rates[0].mean() * (1 - rates[0].mean())
    spread = [along.var() for along in rates]
    noise = [variance * len(along) / array.size for along in rates]  # what chance alone gives

    def stands_out(axis: int, other: int) -> bool:
        return bool(spread[axis] > 5 * max(noise[axis], spread[other], noise[other] / 5))

    if stands_out(trials, units):
        trials, units = units, trials
    elif not stands_out(units, trials) and (
        shape[trials] == shape[units] or (stands_out(bins, units) and stands_out(bins, trials))
    ):
        _refuse(shape)
    # A rate that jumps between neighbours, by more than it differs between units, is not in time.
    jumps = np.diff(rates[bins]).var() / 2
    if shape[bins] == shape[units] or jumps > max(3 * noise[bins], spread[units]):
        _refuse(shape)
    axes = tuple({trials: "trials", bins: "bins", units: "units"}[axis] for axis in range(3))
    notes.guess(_describe(shape, axes))
    return axes


def _rates(array: NDArray[Any]) -> list[FloatArray]:
    """The rate at each position along each axis."""
    is_active = array > (1 if np.fmin.reduce(array, axis=None) == 1 else 0)
    return [is_active.mean(axis=others) for others in ((1, 2), (0, 2), (0, 1))]


def _describe(shape: tuple[int, ...], axes: tuple[str, ...]) -> str:
    sizes = " x ".join(f"{length:,} {role}" for length, role in zip(shape, axes, strict=True))
    return f"Guessed that the axes are {sizes}; axes='{','.join(axes)}' confirms or changes this."


def _refuse(shape: tuple[int, ...]) -> NoReturn:
    choices = ", ".join(repr(",".join(order)) for order in permutations(_ORDER[-len(shape) :]))
    raise ValueError(
        f"The order of the axes is ambiguous for an array of shape {shape}. Pass axes= one of "
        f"{choices}."
    )
