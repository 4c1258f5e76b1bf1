"""Reading what is known of each row: columns of a table, or arrays of a container."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from skising._warnings import abridged
from skising.io._dispatch import open_content
from skising.io._formats import detect_format
from skising.io._report import Notes, reading
from skising.io._selection import feature_names, find_columns
from skising.io.arrays._containers import Container
from skising.io.arrays._variables import load_variable
from skising.io.tables._cells import Kind
from skising.io.tables._table import Table, TableOptions, laid_out

Named: TypeAlias = dict[str, NDArray[Any]]
"""Arrays of floats, or of text in lower case."""


def read_covariates(
    path: Path, names: Sequence[str] | None, options: TableOptions
) -> tuple[Named, bool]:
    """Return the named columns or variables, or all. Also say whether they were columns."""
    with reading(path) as notes:
        # The reader of the patterns has already reported on their file.
        notes = notes if names is None else Notes()
        with open_content(path, detect_format(path), options, notes) as content:
            if isinstance(content, Container):
                return _from_arrays(content, names, path.stem), False
        return _from_table(laid_out(content, options.header, notes), names, options.decimal), True


def _from_arrays(container: Container, names: Sequence[str] | None, stem: str) -> Named:
    variables = container.variables(is_deep=False)
    if names is None:
        names = [name for name, variable in variables.items() if variable.rank]
        if not names:
            raise ValueError("There is no numeric array to take covariates from.")
    found = {name or stem: load_variable(variables, name).astype(np.float64) for name in names}
    if bad := [name for name, values in found.items() if not np.isfinite(values).all()]:
        raise ValueError(f"The covariates [{abridged(bad)}] hold NaN or infinity. Fill them in.")
    return found


def _from_table(table: Table, names: Sequence[str] | None, decimal: str | None) -> Named:
    labels = feature_names(table.names)
    if names is not None:
        chosen = find_columns(names, labels, "covariates")
    else:
        # Under a header, a column without a name holds row numbers.
        chosen = [k for k, name in enumerate(table.names) if name or not table.has_header]
    table.refuse_uncomputed(chosen)
    found = {}
    for column in chosen:
        kinds = table.kinds(column)
        table.refuse_cell(
            kinds <= Kind.MISSING, column, "but a covariate needs a value in every row."
        )
        if 2 * np.count_nonzero(kinds == Kind.TEXT) < len(kinds):
            table.refuse_cell(kinds == Kind.TEXT, column, "which otherwise holds numbers.")
            values = table.with_decimals([column], decimal).numbers(column)
            table.refuse_cell(~np.isfinite(values), column, "which is not a finite number.")
        else:
            values = np.strings.lower(table.labels(column).astype(str))
        found[labels[column]] = values
    return found
