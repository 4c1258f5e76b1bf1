"""Data frames of pandas and polars, and the files of Stata and SPSS, as grids of cells."""

import warnings
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from skising._optional import import_optional
from skising.io._limits import check_table_size, check_text_size
from skising.io._report import parsing
from skising.io.tables._cells import Kind, interpret, tidy
from skising.io.tables._grid import Grid, interpret_all
from skising.io.tables._words import word_meanings

if TYPE_CHECKING:
    import pandas as pd


def is_frame(item: object) -> bool:
    """Whether `item` is a data frame of pandas or polars."""
    return all(hasattr(type(item), name) for name in ("columns", "dtypes", "to_numpy"))


def frame_columns(frame: Any) -> list[tuple[str, NDArray[Any]]]:
    """Each column's name and entries. A named index counts as columns."""
    if not hasattr(frame, "iloc"):
        return [(name, frame[name].to_numpy()) for name in frame.columns]
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    return [(str(name), column.to_numpy()) for name, column in frame.items()]


def frame_grid(frame: Any, missing_values: Collection[str | float]) -> tuple[Grid, list[str]]:
    """The cells of a frame, with a blank for NaN or null, and the names of its columns."""
    import pandas as pd

    n_rows, columns = len(frame), frame_columns(frame)
    if not n_rows or not columns:
        raise ValueError(f"There are no data: the table has shape {frame.shape}.")
    check_table_size(n_rows, len(columns))
    codes = np.empty((n_rows, len(columns)), np.int32)
    texts, n_codes = [np.array([""], np.dtypes.StringDType())], 1
    for position, (_, entries) in enumerate(columns):
        if entries.dtype.kind == "m":
            entries = entries / np.timedelta64(1, "s")
        elif entries.dtype.kind not in "biuf":
            entries = np.where(pd.isna(entries), "", [tidy(str(entry)) for entry in entries])
        levels, distinct = pd.factorize(entries)
        codes[:, position] = np.where(levels < 0, 0, levels + n_codes)
        texts.append(distinct.astype(texts[0].dtype))
        n_codes += len(distinct)
    cells = np.concatenate(texts)
    kinds, values = interpret_all(cells, missing_values)
    lines = np.arange(1, n_rows + 1)
    grid = Grid(codes, lines, lines, cells, kinds, values)
    return replace(grid, lengths=np.full(n_rows, len(columns))), [name for name, _ in columns]


def read_stata(path: Path, missing_values: Collection[str | float]) -> "pd.DataFrame":
    """Read a .dta file, which is not compressed. All of Stata's missing codes are missing.

    In public, pandas tells the number of rows only by loading them, and a column's set of labels
    only by applying it, which can fail.
    """
    import pandas as pd

    check_text_size(path.stat().st_size)
    with parsing("Stata file"), warnings.catch_warnings(), open(path, "rb") as stream:
        warnings.simplefilter("ignore", UnicodeWarning)
        with pd.read_stata(stream, iterator=True, compression=None) as reader:
            n_columns = len(reader.variable_labels())
            check_table_size(reader._nobs, n_columns)
            frame = reader.read(convert_categoricals=False, convert_dates=True)
            labels = reader.value_labels()
            by_column = dict(zip(frame, map(labels.get, reader._lbllist), strict=True))
    return with_plain_labels(frame, by_column, missing_values)


def read_spss(path: Path, missing_values: Collection[str | float]) -> "pd.DataFrame":
    """Read a .sav or .zsav file. The values that it declares missing are missing."""
    pyreadstat = import_optional("pyreadstat", "Reading SPSS files")
    check_text_size(path.stat().st_size)
    with parsing("SPSS file"):
        about = pyreadstat.read_sav(str(path), metadataonly=True)[1]
    check_table_size(about.number_rows or 0, about.number_columns)
    with parsing("SPSS file"):
        frame, about = pyreadstat.read_sav(str(path), user_missing=True)
    for name, ranges in about.missing_ranges.items():
        is_declared = np.any([frame[name].between(r["lo"], r["hi"]) for r in ranges], axis=0)
        frame[name] = frame[name].astype(object).mask(is_declared, "NA")
    return with_plain_labels(frame, about.variable_value_labels, missing_values)


def with_plain_labels(
    frame: "pd.DataFrame",
    labels: Mapping[str, Mapping[float, str] | None],
    missing_values: Collection[str | float],
) -> "pd.DataFrame":
    """Put labels such as Yes and No in place of their codes, since 1 is often yes and 2 no."""
    for name, label_of in labels.items():
        label_of = {c: text for c, text in (label_of or {}).items() if c not in missing_values}
        words = {code: tidy(text).casefold() for code, text in label_of.items()}
        meanings = word_meanings(set(words.values()))
        pair = {c: ("no", "yes")[int(meanings[w])] for c, w in words.items() if w in meanings}
        used = {code for code in words if (frame[name] == code).any()}
        # Codes for no answer are negative or come last, unlike the other steps of a scale.
        first = {*sorted(code for code in words if isinstance(code, str) or code >= 0)[:2]}
        if pair and (used <= pair.keys() or first == pair.keys()):
            label_of |= pair
        elif sum(interpret(word)[0] == Kind.BOOLEAN for word in words.values()) < 2:
            continue
        frame[name] = [label_of.get(entry, entry) for entry in frame[name]]
    return frame
