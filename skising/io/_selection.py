"""Turning the user's choice of columns into positions."""

import numbers
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

from skising._warnings import abridged
from skising.io.tables._cells import tidy

Column: TypeAlias = str | int
Columns: TypeAlias = Column | Iterable[Column]


def as_list(choice: Any) -> list[Any]:
    """Let one item stand for a list of one, and None for an empty list."""
    if choice is None:
        return []
    return (
        list(choice) if isinstance(choice, Iterable) and not isinstance(choice, str) else [choice]
    )


def feature_names(names: Sequence[str]) -> list[str]:
    """Name unnamed columns by position, like scikit-learn, and number repeats, like pandas."""
    taken: set[str] = set()
    repeats: Counter[str] = Counter()
    unique = []
    for position, given in enumerate(names):
        name = stem = given or f"x{position}"
        while name in taken:
            repeats[stem] += 1
            name = f"{stem}.{repeats[stem]}"
        taken.add(name)
        unique.append(name)
    return unique


def heading_words(name: str) -> list[str]:
    """The words of a heading such as spikeTimes_ms, in lower case and without a plural's s."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).casefold())
    return [word.removesuffix("s") if len(word) > 2 else word for word in words]


def find_columns(choice: Columns | None, names: Sequence[str], option: str) -> list[int]:
    """Return the position of each chosen name or position."""
    position_of = {name: position for position, name in enumerate(names)}
    positions = [_find_column(column, position_of, option) for column in as_list(choice)]
    if len(set(positions)) < len(positions):
        raise ValueError(f"{option}= names a column twice.")
    return positions


def choose_columns(
    names: Sequence[str], columns: Columns | None, exclude: Columns | None, group: int | None
) -> list[int]:
    """Return the chosen columns, or all, less those excluded and that of the groups."""
    chosen = range(len(names)) if columns is None else find_columns(columns, names, "columns")
    unwanted = {*find_columns(exclude, names, "exclude"), group}
    kept = [position for position in chosen if position not in unwanted]
    if not kept:
        raise ValueError("No column is left after columns=, exclude= and groups=.")
    return kept


def _find_column(column: Any, position_of: dict[str, int], option: str) -> int:
    if isinstance(column, str):
        name = " ".join(tidy(column).split())
        if name in position_of:
            return position_of[name]
        alike = [k for other, k in position_of.items() if other.casefold() == name.casefold()]
        if len(alike) == 1:
            return alike[0]
        if name.isdecimal():
            column = int(name)
    n_columns = len(position_of)
    is_position = isinstance(column, numbers.Integral) and not isinstance(column, bool)
    if is_position and -n_columns <= column < n_columns:
        return int(column) % n_columns
    raise ValueError(
        f"{option}= asks for {column!r}, which is not a column. Give a position from 0 to "
        f"{n_columns - 1}, or a name: {abridged(list(position_of), 30)}."
    )
