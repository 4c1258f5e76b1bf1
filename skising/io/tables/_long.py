"""Tables with one row for each person and item."""

from dataclasses import replace
from itertools import permutations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skising._warnings import abridged
from skising.io._limits import check_table_size
from skising.io._report import Notes, quoted
from skising.io._selection import heading_words
from skising.io.tables._cells import Kind, spelling_aside
from skising.io.tables._items import table_values
from skising.io.tables._table import Table
from skising.io.tables._words import with_answer_words

_PERSON = "person subject subj participant respondent student patient user id site plot bin time"
_ITEM = "item question variable symptom species specie feature unit neuron cell"
_ANSWER = "answer response resp value score correct present presence count active vote"
_MAX_COLUMNS, _FEWEST_UNNAMED_ROWS = 12, 12


class Pivot(NamedTuple):
    """The columns that say which row and which item an answer belongs to."""

    rows: list[int]
    item: int
    answer: int


def find_pivot(table: Table, notes: Notes) -> Pivot | None:
    """Find two columns that together identify a row, beside a single column of answers."""
    if len(table.names) > _MAX_COLUMNS:
        return None
    n_levels = {c: n for c in range(len(table.names)) if (n := table.n_distinct(c))}
    persons, items, answers = (_named(table, words) for words in (_PERSON, _ITEM, _ANSWER))
    is_coded = {c: n <= 2 and Kind.TEXT not in table.kinds(c) for c, n in n_levels.items()}
    keys = [
        c for c, n in n_levels.items() if 1 < n < table.n_rows and (c in items or not is_coded[c])
    ]
    if len(keys) < 2:
        return None
    levels = {column: _levels(table, [column]) for column in n_levels}

    def likeliest_first(pair: tuple[int, int]) -> tuple[bool, bool, bool]:
        return pair[1] not in items, pair[0] not in persons, n_levels[pair[0]] < n_levels[pair[1]]

    for row, item in sorted(permutations(keys, 2), key=likeliest_first):
        others = [c for c in n_levels if c not in (row, item)]
        is_named = item in items and not answers.isdisjoint(others)
        n_pairs = n_levels[row] * n_levels[item]
        is_full = max(_FEWEST_UNNAMED_ROWS, n_pairs / 2) <= table.n_rows <= n_pairs
        if not (is_named or is_full) or item in persons - items:
            continue
        # What follows from the person or the item, such as an age, is no answer.
        varying = [
            c
            for c in others
            if (is_named and c in answers)
            or not any(_follows(levels[c], levels[k]) for k in (row, item))
        ]
        chosen = ([c for c in varying if is_coded[c]] if item in items else []) or varying
        chosen = [c for c in chosen if c in answers and item in items] or chosen
        if len(chosen) != 1 or (not is_named and len(varying) > 1 and item not in items):
            continue
        if (is_named and row in persons) or not _repeats(levels[row], levels[item]).any():
            pivot = Pivot([row], item, chosen[0])
            names = ", ".join(map(table.describe, (row, item, chosen[0])))
            notes.guess(
                f"Took the columns {names} for person, item and answer, and made one row for each "
                "person; pivot= confirms or changes this."
            )
            return pivot
    return None


def pivoted(table: Table, pivot: Pivot, group: int | None, notes: Notes) -> Table:
    """One row a person and one column an item, in order of appearance; then the groups, if any."""
    for column in (*pivot.rows, pivot.item):
        is_blank = table.kinds(column) == Kind.BLANK
        table.refuse_cell(is_blank, column, "but every answer needs a person and an item.")
    table = _respelled(table, pivot, notes)
    rows, items = _levels(table, pivot.rows), _levels(table, [pivot.item])
    table.refuse_cell(
        _repeats(rows, items),
        pivot.item,
        "which this person has already answered. Name all the columns that tell rows apart, as "
        "in pivot=('person', 'wave', 'item', 'answer').",
    )
    first_rows = np.unique(rows, return_index=True)[1]
    first_items = np.unique(items, return_index=True)[1]
    check_table_size(len(first_rows), len(first_items))
    grid = with_answer_words(replace(table.grid, codes=table.grid.codes[:, [pivot.answer]]), notes)
    table_values(replace(table, grid=grid, names=[table.names[pivot.answer]]), [0])
    codes = np.zeros((len(first_rows), len(first_items)), np.int32)
    codes[rows, items] = grid.codes[:, 0]
    names = [str(label) for label in table.labels(pivot.item)[first_items]]
    if group is not None:
        labels = _levels(table, [group])
        changes = labels != labels[first_rows][rows]
        table.refuse_cell(changes, group, "but this person was in another group before.")
        codes = np.column_stack([codes, table.grid.codes[first_rows, group]])
        names.append(table.names[group])
    return Table(replace(grid.take(first_rows), codes=codes), names, True, table.separator)


def _respelled(table: Table, pivot: Pivot, notes: Notes) -> Table:
    """Give each person and item its commonest spelling, unless two answers would then meet."""
    codes, slips = table.grid.codes.copy(), []
    for column in (*pivot.rows, pivot.item):
        counts = np.bincount(codes[:, column])
        usual: dict[str, int] = {}
        recoded = np.arange(len(counts))
        for code in np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]:
            text = str(table.grid.texts[code])
            recoded[code] = usual.setdefault(spelling_aside(text), code)
            if text != table.grid.texts[recoded[code]]:
                slips.append(f"{quoted(text)} for {quoted(str(table.grid.texts[recoded[code]]))}")
        codes[:, column] = recoded[codes[:, column]]
    merged = replace(table, grid=replace(table.grid, codes=codes))
    if not slips or _repeats(_levels(merged, pivot.rows), _levels(merged, [pivot.item])).any():
        return table
    notes.guess(f"Took {abridged(slips)}.")
    return merged


def _named(table: Table, words: str) -> set[int]:
    """The columns with one of these words. A name such as item1 is that of one item."""
    wanted = set(words.split())
    plain = {k: name for k, name in enumerate(table.names) if not any(map(str.isdigit, name))}
    return {k for k, name in plain.items() if wanted.intersection(heading_words(name))}


def _levels(table: Table, columns: list[int]) -> NDArray[np.intp]:
    """Number the distinct entries of these columns, in order of appearance."""
    import pandas as pd

    levels = np.zeros(table.n_rows, np.intp)
    for column in columns:
        levels = pd.factorize(levels * table.n_rows + pd.factorize(table.labels(column))[0])[0]
    return levels


def _repeats(rows: NDArray[np.intp], items: NDArray[np.intp]) -> NDArray[np.bool_]:
    import pandas as pd

    return np.asarray(pd.Index(rows * len(rows) + items).duplicated())


def _follows(values: NDArray[np.intp], key: NDArray[np.intp]) -> bool:
    value_of = np.empty(len(key), np.intp)
    value_of[key] = values
    return bool((value_of[key] == values).all())
