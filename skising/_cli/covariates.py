"""From ``--covariates`` to a frame with one row for each pattern."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skising._cli.console import in_command_terms
from skising._cli.inputs import Recording, read_recording, table_options
from skising._cli.options import split_commas
from skising._data.history import positions_in_runs
from skising._warnings import abridged, collect_warnings
from skising.io._covariates import Named, read_covariates
from skising.io.tables._table import TableOptions


def read_with_covariates(arguments: argparse.Namespace) -> tuple[Recording, pd.DataFrame]:
    """Columns that are covariates are not read as units."""
    found: Named = {}
    own_columns = []
    with collect_warnings() as warnings:
        for source, names in _sources(arguments).items():
            is_own = source == arguments.file
            options = table_options(arguments) if is_own else TableOptions()
            options = options._replace(decimal=arguments.decimal, encoding=arguments.encoding)
            named, are_columns = read_covariates(Path(source), names or None, options)
            if repeated := found.keys() & named.keys():
                raise ValueError(f"Two covariates are named {min(repeated)!r}. Rename one.")
            found |= named
            if is_own and are_columns:
                own_columns = list(named)
    recording = read_recording(arguments, own_columns)
    levels = {name.casefold() for name in split_commas(arguments.categorical) or []}
    if unknown := levels - set(map(str.casefold, found)):
        raise ValueError(
            f"--categorical names {min(unknown)!r}, which is not one of the covariates: "
            f"{abridged(list(found))}."
        )
    columns, notes = {}, [in_command_terms(str(warning)) for warning in warnings]
    described = []
    for name, values in found.items():
        table, spread = _row_by_row(name, values, recording)
        is_category = name.casefold() in levels or table.dtype.kind != "f"
        for k, column in enumerate(table.T):
            label = f"{name}[{k}]" if table.shape[1] > 1 else name
            columns[label] = pd.Categorical(column) if is_category else _standardised(column)
        kind = f"{len(np.unique(table)):,} levels" if is_category else "numeric"
        size = f", {table.shape[1]:,} columns" * (table.shape[1] > 1)
        described.append(f"{name} ({kind}{size}{spread})")
    notes.append(f"Covariates: {abridged(described, 20)}.")
    return replace(recording, notes=[*recording.notes, *notes]), pd.DataFrame(columns)


def _sources(arguments: argparse.Namespace) -> dict[str, list[str]]:
    """A name belongs to the file before it, and at first to the data's own file."""
    sources: dict[str, list[str]] = {}
    current = arguments.file
    for word in arguments.covariates:
        if Path(word).is_file():
            sources.setdefault(current := word, [])
        elif current is None or not Path(current).is_file():
            raise ValueError(
                f"--covariates {word} is not a file, and there is no file of data whose column or "
                "variable it could be."
            )
        else:
            sources.setdefault(current, []).extend(split_commas([word]) or [])
    if sources.get(arguments.file) == []:
        raise ValueError("--covariates names the data's own file. Name its columns or variables.")
    return sources


def _row_by_row(name: str, values: NDArray[Any], recording: Recording) -> tuple[NDArray[Any], str]:
    """Spread values given for each row, each trial, or each bin of a trial. Also say which."""
    kept, values = recording.is_kept, np.atleast_1d(np.squeeze(values))
    n_rows = len(recording.data if kept is None else kept)
    layouts = {"": np.arange(n_rows) if kept is None else np.flatnonzero(kept)}
    sizes = {"": n_rows}
    if recording.groups is not None and kept is None:
        layouts[", one value a trial"] = pd.factorize(recording.groups)[0]
        layouts[", the same in every trial"] = positions_in_runs(recording.groups)
        sizes = {kind: int(index.max()) + 1 for kind, index in layouts.items()}
        n_trials, n_bins = list(sizes.values())[1:]
        if n_trials * n_bins == n_rows and values.shape[:2] == (n_trials, n_bins):
            values = values.reshape(n_rows, -1)
    readings = [
        (table[layouts[kind]], kind)
        for table in ((values, values.T) if values.ndim == 2 else (values,))
        for kind, size in sizes.items()
        if len(table) == size and table.ndim < 3 and (not kind or n_rows not in values.shape)
    ]
    if len(readings) == 1 or (readings and not readings[0][1]):
        return readings[0][0].reshape(len(recording.data), -1), readings[0][1]
    if readings:
        raise ValueError(
            f"The covariate {name!r} has shape {values.shape}, which could follow the trials or "
            "their bins. Give it one value for each row."
        )
    wanted = zip(sizes.values(), ("rows", "trials", "bins of a trial"), strict=False)
    raise ValueError(
        f"The covariate {name!r} has shape {values.shape}, but needs a value for each of the "
        f"{', or of the '.join(f'{size:,} {what}' for size, what in wanted)}."
    )


def _standardised(column: NDArray[np.float64]) -> NDArray[np.float64]:
    """One ridge serves all covariates. Zeros stay, since the fits skip them."""
    spread = column.std()
    return column / spread if spread > 0 and not np.isin(column, (0, 1)).all() else column
