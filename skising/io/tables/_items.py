"""Which columns of a table hold units or items, and their values."""

import re
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skising._values import FloatArray
from skising._warnings import abridged
from skising.io._limits import check_table_size
from skising.io._report import Notes
from skising.io.tables._cells import Kind
from skising.io.tables._table import Table

_ID_NAME = re.compile(r"(.*[ _.])?(id|index)|unnamed: 0|\.\.\.1", re.IGNORECASE)
_COUNTER_NAME = re.compile(r"(?<![a-z])(id|trial|block|session|wave|time|group)", re.IGNORECASE)
_STANDARD_CODES = ({0.0, 1.0}, {-1.0, 1.0})
_FEWEST_ROWS_TO_RECODE = 8


def split_digit_strings(table: Table) -> Table:
    """Give each digit of strings such as 0110 a column. One column of ids may come before them."""
    if len(table.names) > 2:
        return table
    last = len(table.names) - 1
    codes, inverse = np.unique(table.grid.codes[:, last], return_inverse=True)
    strings = [str(table.grid.texts[code]) for code in codes]
    is_digits = np.array([re.fullmatch(r"[0-9?]{2,}", s) is not None for s in strings])[inverse]
    is_bits = all(re.fullmatch(r"[01?]{3,}", s) for s in strings)
    if 2 * is_digits.sum() <= table.n_rows or (last and not is_bits):
        return table
    lengths = np.array([len(s) for s in strings])[inverse]
    width = int(np.bincount(lengths).argmax())
    table.refuse_cell(
        ~is_digits | (lengths != width),
        last,
        f"where other rows have a string of {width} digits. Restore any leading zeros, and write "
        "? for a missing digit.",
    )
    check_table_size(table.n_rows, width)
    characters = np.frombuffer("".join(strings).encode(), np.uint8).reshape(-1, width)
    kinds = [Kind.NUMBER] * 10 + [Kind.MISSING]
    grid, digits = table.grid.with_cells(list("0123456789?"), kinds, [*range(10), np.nan])
    digits = digits[np.minimum(characters - ord("0"), 10)]
    grid = replace(grid, codes=np.hstack([grid.codes[:, :last], digits[inverse]]))
    return replace(table, grid=grid, names=table.names[:last] + [""] * width)


def value_columns(table: Table, candidates: list[int], notes: Notes) -> list[int]:
    """Leave out the columns that are empty or hold text."""
    blank = [column for column in candidates if not table.kinds(column).any()]
    text = [column for column in candidates if _holds_text(table, column)]
    kept = sorted(set(candidates) - {*blank, *text})
    is_margin = {column: not kept or not kept[0] < column < kept[-1] for column in blank}
    blank = [column for column in blank if table.names[column] or not is_margin[column]]
    _note_left_out(table, blank, "empty", notes)
    _note_left_out(table, text, "text", notes)
    if not kept:
        raise ValueError(
            "No column holds numbers, TRUE/FALSE or yes/no. Recode the answers as 0 and 1, or "
            "pass missing_values= for the words that mean no answer."
        )
    return kept


def item_columns(table: Table, candidates: list[int], notes: Notes) -> list[int]:
    """Leave out the columns of numbers that are ids, times or covariates such as age."""
    distinct = {column: table.distinct(column) for column in candidates}
    ids = [column for column in candidates if _holds_ids(table, column, distinct[column])]
    if len(ids) < len(candidates):
        _note_left_out(table, ids, "an index, id or time", notes)
        distinct = {column: values for column, values in distinct.items() if column not in ids}
    codes = _prevailing_codes(list(distinct.values()))
    if codes is None:
        unlike_counts = [c for c, values in distinct.items() if _is_covariate(values, {0.0, 1.0})]
        if unlike_counts:
            notes.guess(
                "Kept columns that look neither binary nor like counts: "
                f"{table.listed(unlike_counts)}. If they are not items, pass exclude=."
            )
        return list(distinct)
    odd = [column for column, values in distinct.items() if not codes.issuperset(values)]
    foreign = [column for column in odd if _is_covariate(distinct[column], codes)]
    shown = "/".join(f"{code:g}" for code in sorted(codes))
    _note_left_out(table, foreign, f"numbers unlike the {shown} of the rest", notes)
    mixed = [column for column in odd if column not in foreign]
    if mixed and not _are_pairs([distinct[column] for column in mixed], table.n_rows):
        examples = [f"{value:g}" for value in distinct[mixed[0]] if value not in codes]
        notes.guess(
            f"Kept columns that hold other values than {shown} (such as {examples[0]}): "
            f"{table.listed(mixed)}. If they are not counts, pass exclude= or missing_values=."
        )
    return [column for column in distinct if column not in foreign]


def table_values(table: Table, columns: list[int]) -> NDArray[Any]:
    """Return the columns as int8 if they allow it, else as floats."""
    grid = table.grid
    codes = grid.codes if columns == list(range(len(table.names))) else grid.codes[:, columns]
    is_bad = (grid.kinds == Kind.TEXT) | np.isinf(grid.values)
    for column in np.array(columns)[is_bad[codes].any(axis=0)]:
        table.refuse_cell(
            is_bad[grid.codes[:, column]],
            column,
            "which is not a finite number, TRUE/FALSE or yes/no. Correct it, list it in "
            "missing_values=, or leave the column out with exclude=.",
        )
    is_small = (np.abs(grid.values) <= 127) & (grid.values == np.trunc(grid.values))
    if is_small[codes].all():
        return np.ascontiguousarray(np.where(is_small, grid.values, 0).astype(np.int8)[codes])
    return np.ascontiguousarray(grid.values[codes])


def in_one_coding(data: NDArray[Any], names: list[str], notes: Notes) -> NDArray[Any]:
    """Recode to 0/1 a matrix whose columns keep to different pairs, among 0/1, 1/2 and -1/1."""
    low, high = np.fmin.reduce(data), np.fmax.reduce(data)
    varies = high > low
    pairs = Counter(zip(low[varies].tolist(), high[varies].tolist(), strict=True))
    if len(pairs) < 2 or not _are_pairs(list(map(np.array, pairs)), len(data)):
        return data
    is_missing = np.isnan(data)
    if not ((data == low) | (data == high) | is_missing).all():
        return data
    is_odd = varies & (low != 0)
    notes.guess(
        "The columns are coded in different ways, so the higher code became 1 and the lower 0 in "
        f"{abridged(np.array(names)[is_odd].tolist(), 20)}. If one is no item, pass exclude=; if "
        "its 1 means yes and 2 no, recode it."
    )
    # A column of ones could be in any coding, and is taken to be in the commonest.
    inactive = np.where(varies, low, max(pairs.most_common(1)[0][0][0], 0))
    return np.where(is_missing, data, data > inactive).astype(data.dtype)


def _are_pairs(distinct: list[FloatArray], n_rows: int) -> bool:
    pairs = (*_STANDARD_CODES, {1.0, 2.0})
    return n_rows >= _FEWEST_ROWS_TO_RECODE and all(set(values) in pairs for values in distinct)


def _holds_text(table: Table, column: int) -> bool:
    """Whether a column is text throughout, rather than an item with some bad cells."""
    kinds = table.kinds(column)
    n_texts, is_value = np.count_nonzero(kinds == Kind.TEXT), kinds >= Kind.NUMBER
    if n_texts == 0 or n_texts > is_value.sum():
        return bool(n_texts)
    codes = np.unique(table.grid.codes[is_value, column])
    words = {str(table.grid.texts[code]).casefold() for code in codes}
    # The F of M/F is not false, and ids may mix numbers with text.
    return bool(words == {"f"} or len(words) == is_value.sum() > 2)


def _holds_ids(table: Table, column: int, distinct: FloatArray) -> bool:
    name = table.names[column]
    numbers = table.numbers(column)
    if np.isnan(numbers).mean() <= 0.1:  # An id may be missing here and there.
        numbers = numbers[~np.isnan(numbers)]
    is_unique = len(distinct) == len(numbers)
    if is_unique and (_ID_NAME.fullmatch(name) or (table.has_header and not name and not column)):
        return True
    if len(distinct) < 3:
        return False
    is_sorted = bool((numbers[1:] >= numbers[:-1]).all())
    if is_unique:
        is_whole = (distinct == np.trunc(distinct)).all()
        return is_sorted or bool(is_whole and table.n_rows >= 20)
    if table.n_rows < 10 or not is_sorted:
        return False
    # A rare item, which is nearly always at its lowest value, can be sorted by chance.
    return bool(2 * (numbers == distinct[0]).sum() <= table.n_rows or _COUNTER_NAME.search(name))


def _prevailing_codes(distinct: list[FloatArray]) -> set[float] | None:
    """The pair of codes that at least half of the columns keep to, if there is one."""
    few = [frozenset(values.tolist()) for values in distinct if len(values) <= 2]
    pairs = Counter(values for values in few if len(values) == 2)
    options = [*_STANDARD_CODES, *(set(pair) for pair, _ in pairs.most_common(1))]
    codes = max(options, key=lambda option: sum(values <= option for values in few))
    return codes if 2 * sum(values <= codes for values in few) >= len(distinct) else None


def _is_covariate(values: FloatArray, codes: set[float]) -> bool:
    if codes.isdisjoint(values):
        return True
    if codes.issubset(values) and len(values) <= 4:
        return False
    return len(values) > 2 and (min(codes) not in values or bool((values % 1).any()))


def _note_left_out(table: Table, columns: list[int], reason: str, notes: Notes) -> None:
    if columns == [0] and table.has_header and not table.names[0]:
        notes.add("Left out the unnamed first column, a row index.")
    elif columns:
        notes.guess(f"Left out as {reason}: {table.listed(columns)}; columns= overrides this.")
