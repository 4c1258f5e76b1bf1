"""Tables in which a blank means no: a box is either ticked or left empty."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from skising.io._report import Notes
from skising.io.tables._cells import Kind
from skising.io.tables._table import Table


def with_blanks_read(table: Table, columns: list[int], blanks: str, notes: Notes) -> Table:
    """Turn into 0 the blanks that mean inactive. `blanks` is "auto", "missing" or "inactive"."""
    absent = [c for c in columns if (table.kinds(c) <= Kind.MISSING).any()]
    if blanks == "missing" or not absent:
        return table
    distinct = {column: table.distinct(column) for column in columns}
    single = [c for c in absent if len(distinct[c]) == 1 and distinct[c][0] > 0]
    # Survey programs write 1 for a tick, or else the number of the option.
    if len({distinct[column][0] for column in single}) < max(3, len(single) / 2):
        single = [column for column in single if distinct[column][0] == 1]
    others = [c for c in columns if c not in single and (c in absent or len(distinct[c]) == 2)]
    if blanks == "inactive":
        return _filled(table, absent, single, (Kind.BLANK, Kind.MISSING), notes)
    with_blank = [column for column in single if (table.kinds(column) == Kind.BLANK).any()]
    ticked = with_blank if len(with_blank) > len(others) else _blanker(table, with_blank, others)
    if doubtful := [c for c in (with_blank if others else single) if c not in ticked]:
        notes.guess(
            f"Only one value and missing entries occur in {table.listed(doubtful)}; if an entry "
            "is missing where the answer is no, pass blanks='inactive'."
        )
    if not ticked:
        return table
    notes.guess(
        f"Took blanks for 0 in the columns that hold only ticks: {table.listed(ticked)}; "
        "blanks='missing' changes this."
    )
    return _filled(table, ticked, ticked, (Kind.BLANK,), notes)


def _blanker(table: Table, columns: list[int], others: list[int]) -> list[int]:
    """The columns with far more blanks than skipped questions leave in any of the others."""
    if not columns:
        return []
    usual = max([1, *(int((table.kinds(c) == Kind.BLANK).sum()) for c in others)])
    return [c for c in columns if (table.kinds(c) == Kind.BLANK).sum() > usual + 3 * usual**0.5]


def _filled(
    table: Table, columns: list[int], ticked: list[int], unticked: tuple[Kind, ...], notes: Notes
) -> Table:
    grid = table.grid
    if grid.kinds[grid.codes[:, columns]].any(axis=1).all():  # No id vouches for an empty row.
        is_always_filled = grid.kinds[grid.codes].all(axis=0)
        if not is_always_filled.any() and len(lines := _rows_without_ticks(table)):
            notes.guess(f"Took {len(lines):,} empty rows for respondents who ticked nothing.")
            grid = grid.with_blank_rows(lines)
    grid, (zero, one) = grid.with_cells(["0", "1"], Kind.NUMBER, [0, 1])
    codes = grid.codes.copy()
    for column in columns:
        kinds = grid.kinds[codes[:, column]]
        codes[kinds == Kind.BLANK, column] = zero
        if column in ticked:
            codes[np.isin(kinds, unticked), column] = zero
            codes[kinds >= Kind.NUMBER, column] = one
    return replace(table, grid=replace(grid, codes=codes))


def _rows_without_ticks(table: Table) -> NDArray[np.int64]:
    """The empty lines, less a run at the end that is too long to be anything but padding."""
    lines = np.array(table.empty_lines, np.int64)
    inner = lines[lines < table.grid.lines[-1]]
    share = (len(inner) + 1) / (len(inner) + table.n_rows + 2)
    return lines if share ** (len(lines) - len(inner)) > 0.002 else inner
