"""Reading a matrix of binary patterns from any supported file."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import Bunch

from skising._options import check_option
from skising._warnings import abridged
from skising.io._dispatch import (
    arrays_are_spike_times,
    cells_are_moments,
    lines_are_spike_times,
    open_content,
    spike_time_names,
)
from skising.io._formats import detect_format
from skising.io._limits import check_array_size
from skising.io._report import Notes, reading
from skising.io._selection import (
    Column,
    Columns,
    as_list,
    choose_columns,
    feature_names,
    find_columns,
)
from skising.io.arrays._axes import arrange, parse_axes
from skising.io.arrays._containers import Container
from skising.io.arrays._variables import choose_variable, compact, load_variable
from skising.io.spikes._neuroscope import neuroscope_files
from skising.io.spikes._table import looks_like_spike_times
from skising.io.tables import _items
from skising.io.tables._cells import Kind, missing_codes
from skising.io.tables._checklists import with_blanks_read
from skising.io.tables._frames import is_frame
from skising.io.tables._long import Pivot, find_pivot, pivoted
from skising.io.tables._table import Table, TableOptions, frame_table, laid_out

_USE_READ_SPIKES = "This holds spike times. Use read_spikes, then bin_spikes."


class _Request(NamedTuple):
    columns: Columns | None
    exclude: Columns | None
    groups: Column | None
    axes: tuple[str, ...] | None
    pivot: Columns | None
    blanks: str

    def locate(self, names: Sequence[str], notes: Notes) -> tuple[list[int], int | None]:
        """The positions of the wanted columns, and of the column of groups."""
        group = next(iter(find_columns(self.groups, names, "groups")), None)
        if group is not None:
            notes.add(f"Took the groups from the column {names[group]!r}.")
        return choose_columns(names, self.columns, self.exclude, group), group


class _Matrix(NamedTuple):
    data: NDArray[Any]
    names: list[str]
    groups: NDArray[Any] | None


def read_binary(
    path: Any,
    *,
    columns: Columns | None = None,
    exclude: Columns | None = None,
    groups: Column | None = None,
    variable: str | None = None,
    axes: str | Sequence[str] | None = None,
    header: bool | str = "auto",
    missing_values: Iterable[str | float] | str | float | None = None,
    blanks: str = "auto",
    pivot: Columns | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Bunch:
    """Read a raster or a table of answers, with one row a time bin or respondent.

    The formats are MATLAB (to version 7.3; dense, sparse or logical), HDF5, .npy, .npz, .xlsx,
    Stata, SPSS, R, delimited text, and text with one string of digits a row. All guesses are stated
    in one `DataWarning`; what is ambiguous is refused with the choices. Nothing in the file is run
    or unpickled.

    Parameters
    ----------
    path : str, path-like or data frame
        The file, whose content decides the format; or a table of pandas or polars.
    columns : str, int or list of them, default=None
        The columns to read, by name or by position from 0. By default, all but those that hold
        text, ids, or numbers unlike the rest, such as ages.
    exclude : str, int or list of them, default=None
        Columns to leave out.
    groups : str or int, default=None
        The column, or the variable of a MATLAB or .npz file, that labels the rows for
        cross-validation. No column is ever taken for groups unless it is named here.
    variable : str, default=None
        The MATLAB variable (``"a.b"`` for a field of a struct), .npz key, R object or sheet. By
        default, the only matrix, or else the only binary one.
    axes : str or sequence of str, default=None
        The axes in the file's order (for MATLAB, that of ``size``), such as ``"units,bins"`` or
        ``"trials,units,bins"``. By default, the longest axis of an array is taken for the bins.
    header : bool or "auto", default="auto"
        Whether a row of a table names the columns.
    missing_values : str, float or list of them, default=None
        Codes for a missing entry, such as -99, besides blanks, NA, NaN, N/A, null and ?.
    blanks : {"auto", "missing", "inactive"}, default="auto"
        What a table's blank cell means. By default it is missing, except in a checklist, whose
        columns hold nothing but ticks and blanks.
    pivot : list of str or int, default=None
        For a table with a row for each answer: the column or columns of the person, then that of
        the item, then that of the answer. By default, such a table is recognised.
    decimal : {".", ","}, default=None
        The decimal mark of a table, needed only if numbers such as 1,234 leave it open.
    encoding : str, default=None
        The encoding of a text file, needed only if it is neither Unicode nor Windows-1252.

    Returns
    -------
    sklearn.utils.Bunch
        ``data``, of shape (n_rows, n_units), holds the file's own codes, with 1 for yes or true,
        or 0/1 if the columns' codes differ: int8 if they fit, and floats with NaN if entries are
        missing. ``groups`` labels each row (with its trial, for an array of three axes), or is
        None. ``feature_names`` names the columns; an unnamed one is ``x`` and its position in the
        file. ``notes`` lists sentences on what was guessed, used and left out.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from skising.io import read_binary
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "answers.csv")
    ...     _ = path.write_text("site;sad;tired\\nA;yes;no\\nB;NA;Yes\\n")
    ...     survey = read_binary(path, groups="site")
    >>> survey.data.tolist(), survey.groups.tolist(), survey.feature_names.tolist()
    ([[1.0, 0.0], [nan, 1.0]], ['A', 'B'], ['sad', 'tired'])
    """
    missing = missing_codes(as_list(missing_values))
    options = TableOptions(variable, header, decimal, encoding, missing).checked()
    if len(as_list(groups)) > 1:
        raise ValueError("groups must be the name or position of one column, or a variable's name.")
    check_option(blanks, "blanks", ("auto", "missing", "inactive"))
    request = _Request(
        columns, exclude, groups, None if axes is None else parse_axes(axes), pivot, blanks
    )
    if is_frame(path):
        notes = Notes()
        matrix = _finished(
            _from_table(frame_table(path, options, notes), decimal, request, notes), notes
        )
        notes.warn()
    elif isinstance(path, str | os.PathLike):
        with reading(path := Path(path).expanduser()) as notes:
            matrix = _finished(_from_file(path, options, request, notes), notes)
    else:
        raise TypeError(f"read_binary takes a path or a data frame; got {type(path).__name__}.")
    return Bunch(
        data=matrix.data,
        groups=matrix.groups,
        feature_names=np.array(matrix.names, dtype=object),
        notes=notes.sentences,
    )


def _from_file(path: Path, options: TableOptions, request: _Request, notes: Notes) -> _Matrix:
    file_format = detect_format(path)
    if file_format in ("folder", "nwb") or neuroscope_files(path):
        raise ValueError(_USE_READ_SPIKES)
    is_unguided = request.columns is None and request.axes is None
    with open_content(path, file_format, options, notes) as content:
        if isinstance(content, Container):
            if is_unguided and options.variable is None:
                _mind_spike_times(content, notes)
            return _from_arrays(content, options, request, notes)
    if is_unguided and lines_are_spike_times(content, options.decimal):
        raise ValueError(f"{_USE_READ_SPIKES} To read it as a matrix anyway, pass axes=.")
    if is_unguided and cells_are_moments(content, path):
        raise ValueError("This holds the moments that ACE reads, not rows. Use read_moments.")
    return _from_table(laid_out(content, options.header, notes), options.decimal, request, notes)


def _mind_spike_times(container: Container, notes: Notes) -> None:
    if not (names := spike_time_names(container)):
        return
    if arrays_are_spike_times(container, None):
        raise ValueError(f"{_USE_READ_SPIKES} To read a matrix in it, pass variable= or axes=.")
    if names[0]:
        notes.guess(f"Read a matrix, although variable={names[0]!r} seems to hold spike times.")


def _from_arrays(
    container: Container, options: TableOptions, request: _Request, notes: Notes
) -> _Matrix:
    if request.pivot is not None:
        raise ValueError("pivot= applies to a table, not to arrays.")
    name, variables = options.variable, container.variables(is_deep="[" in (options.variable or ""))
    missing = [code for code in options.missing_values if isinstance(code, float)]
    labels = None
    if isinstance(request.groups, str) and request.groups in variables:
        notes.add(f"Took the groups from the variable {request.groups!r}.")
        labels = compact(load_variable(variables, request.groups)).ravel()
        variables = {key: value for key, value in variables.items() if key != request.groups}
        request = request._replace(groups=None)
    array = load_variable(variables, choose_variable(variables, notes) if name is None else name)
    if missing and (is_missing := np.isin(array, missing)).any():
        check_array_size(array.shape, 8, "The data, as floats with NaN,")
        array = np.where(is_missing, np.nan, array)
    return _from_array(array, request, notes, labels=labels)


def _from_array(
    array: NDArray[Any],
    request: _Request,
    notes: Notes,
    *,
    names: list[str] | None = None,
    labels: NDArray[Any] | None = None,
) -> _Matrix:
    array = arrange(array, request.axes, notes)
    n_columns = array.shape[-1]
    names = feature_names(names or [""] * n_columns)
    kept, group = request.locate(names, notes)
    if group is not None:
        labels = compact(array[..., group]).ravel()
    elif labels is None and array.ndim == 3:
        notes.add(f"Grouped the rows by trial ({len(array):,} trials).")
        labels = np.arange(len(array))
    if labels is not None and array.ndim == 3 and len(labels) == len(array):
        labels = np.repeat(labels, array.shape[1])
    if kept != list(range(n_columns)):
        array = array[..., kept]
    data = compact(array).reshape(-1, len(kept))
    return _Matrix(data, [names[k] for k in kept], _checked_groups(labels, len(data)))


def _checked_groups(labels: NDArray[Any] | None, n_rows: int) -> NDArray[Any] | None:
    if labels is None:
        return None
    if len(labels) != n_rows or np.isnan(labels).any():
        raise ValueError(
            f"groups must give one label, not NaN, to each of the {n_rows:,} rows or to each "
            f"trial; it has {len(labels):,} entries."
        )
    is_whole = (labels == np.trunc(labels)).all() and np.abs(labels).max() < 2.0**53
    return labels.astype(np.int64) if is_whole else labels


def _from_table(table: Table, decimal: str | None, request: _Request, notes: Notes) -> _Matrix:
    table = _items.split_digit_strings(table)
    is_wide = not table.has_header and len(table.names) >= max(200, 10 * table.n_rows)
    if request.axes != ("bins", "units") and (request.axes or is_wide):
        return _from_rows_of_units(table, decimal, request, notes)
    if request.columns is None and request.pivot is None and looks_like_spike_times(table, decimal):
        raise ValueError(f"{_USE_READ_SPIKES} To read it as a matrix anyway, pass columns=.")
    table, request = _with_a_column_an_item(table, request, notes)
    names = feature_names(table.names)
    kept, group = request.locate(names, notes)
    table.refuse_uncomputed([*kept, *as_list(group)])
    if request.columns is None:
        kept = _items.value_columns(table, kept, notes)
    table = with_blanks_read(table.with_decimals(kept, decimal), kept, request.blanks, notes)
    if request.columns is None:
        kept = _items.item_columns(table, kept, notes)
    labels = None
    if group is not None:
        is_absent = table.kinds(group) == Kind.BLANK
        table.refuse_cell(is_absent, group, "but every row needs a group. Fill it in.")
        labels = table.with_decimals([group], decimal).labels(group)
    return _Matrix(_items.table_values(table, kept), [names[k] for k in kept], labels)


def _with_a_column_an_item(table: Table, request: _Request, notes: Notes) -> tuple[Table, _Request]:
    """Widen a table with a row for each answer, unless columns= asks for it as it is."""
    names = feature_names(table.names)

    def is_column(choice: Column) -> bool:
        return (
            not isinstance(choice, str)
            or choice.isdecimal()
            or choice.casefold() in map(str.casefold, names)
        )

    pivot: Pivot | None
    if request.pivot is not None:
        if len(chosen := find_columns(request.pivot, names, "pivot")) < 3:
            raise ValueError("pivot must give the columns of the person, the item and the answer.")
        pivot = Pivot(chosen[:-2], *chosen[-2:])
    elif any(map(is_column, as_list(request.columns))) or not (pivot := find_pivot(table, notes)):
        return table, request
    group = next(iter(find_columns(request.groups, names, "groups")), None)
    table.refuse_uncomputed([*pivot.rows, pivot.item, pivot.answer])
    exclude = [c for c in as_list(request.exclude) if not (isinstance(c, str) and c in names)]
    request = request._replace(exclude=exclude, groups=None if group is None else -1)
    return pivoted(table, pivot, group, notes), request


def _from_rows_of_units(
    table: Table, decimal: str | None, request: _Request, notes: Notes
) -> _Matrix:
    bins = list(range(len(table.names)))
    if not table.kinds(bins[-1]).any():
        bins.pop()
    names = None
    if (table.kinds(0) == Kind.TEXT).all() or (table.has_header and not table.names[0]):
        names = [str(label) for label in table.labels(bins.pop(0))]
    table.refuse_uncomputed(bins)
    values = _items.table_values(table.with_decimals(bins, decimal), bins)
    return _from_array(values, request, notes, names=names)


def _finished(matrix: _Matrix, notes: Notes) -> _Matrix:
    matrix = matrix._replace(data=_items.in_one_coding(matrix.data, matrix.names, notes))
    n_rows, n_columns = matrix.data.shape
    is_unnamed = matrix.names == feature_names([""] * n_columns)
    shown = abridged(matrix.names, 3 if is_unnamed else 60)
    notes.add(f"Used {n_rows:,} rows of {n_columns:,} columns: {shown}.")
    if matrix.data.dtype.kind == "f" and (n_missing := np.isnan(matrix.data).sum()):
        notes.add(f"Missing entries: {n_missing:,} ({n_missing / matrix.data.size:.1%}).")
    return matrix
