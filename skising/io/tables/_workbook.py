"""From a sheet of an Excel workbook to records."""

import re
import warnings
import zipfile
from collections.abc import Collection, Iterator
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any

from skising.io._limits import MAX_TABLE_CELLS, check_text_size
from skising.io._report import Notes, parsing
from skising.io.tables._cells import UNCOMPUTED
from skising.io.tables._grid import Record

_KIND = "Excel workbook"
_SHEET_ROWS = 2**20


def sheet_records(path: Path, sheet: str | None, notes: Notes) -> Iterator[Record]:
    """Yield the rows of one sheet. Formulas give the values that Excel stored."""
    import openpyxl

    with parsing(_KIND), zipfile.ZipFile(path) as archive:
        check_text_size(sum(member.file_size for member in archive.infolist()))
        sheets = [name for name in archive.namelist() if name.startswith("xl/worksheets/")]
        has_formulas = any(re.search(rb"<(\w+:)?f[ >]", archive.read(name)) for name in sheets)
        awaits_results = re.search(rb'fullCalcOnLoad="[1t]', archive.read("xl/workbook.xml"))
    # Given a stream, openpyxl does not insist on the extension.
    with open(path, "rb") as stream, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles that it drops
        with parsing(_KIND):
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        with closing(book):
            chosen, uncomputed = _choose_sheet(book, sheet, notes), set()
            if has_formulas:
                with parsing(_KIND), closing(openpyxl.load_workbook(stream, True)) as source:
                    uncomputed = _uncomputed(chosen, source[chosen.title], bool(awaits_results))
            yield from _records(chosen, uncomputed)


def _uncomputed(results: Any, formulas: Any, awaits_results: bool) -> set[tuple[int, int]]:
    """The line and position of each formula that no spreadsheet program has computed."""
    for sheet in (results, formulas):
        sheet.reset_dimensions()
    cells = {
        (formula.row, formula.column - 1): result
        for rows in islice(zip(results.rows, formulas.rows, strict=True), _SHEET_ROWS)
        for result, formula in zip(*rows, strict=True)
        if formula.data_type == "f"
    }
    if awaits_results and not any(cell.value for cell in cells.values()):
        return set(cells)  # XlsxWriter stores 0 for every result.
    return {at for at, cell in cells.items() if cell.value is None and cell.data_type == "n"}


def _choose_sheet(book: Any, name: str | None, notes: Notes) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if name is not None:
        if name not in sheets:
            raise ValueError(f"There is no sheet {name!r}. Pass variable= one of {list(sheets)}.")
        return sheets[name]
    filled = [title for title, sheet in sheets.items() if _holds_numbers_or_rows(sheet)]
    if len(filled) > 1:
        raise ValueError(f"Several sheets hold tables. Pass variable= one of {filled}.")
    if not sheets:
        raise ValueError("The workbook has no sheet of cells.")
    name = filled[0] if filled else next(iter(sheets))
    if len(sheets) > 1:
        notes.guess(f"Read the sheet {name!r} of {list(sheets)}; variable= chooses another.")
    return sheets[name]


def _holds_numbers_or_rows(sheet: Any) -> bool:
    """Whether a sheet is more than a cover page: some row has two cells, or a number."""
    return any(
        sum(map(bool, row)) > 1 or any(cell.isdigit() for cell in row) for _, row in _records(sheet)
    )


def _records(sheet: Any, uncomputed: Collection[tuple[int, int]] = ()) -> Iterator[Record]:
    with parsing(_KIND):
        sheet.reset_dimensions()  # Some programs write a wrong size.
        n_cells = 0
        for line, row in enumerate(sheet.iter_rows(values_only=True), 1):
            n_cells += len(row)
            if line > _SHEET_ROWS or n_cells > MAX_TABLE_CELLS:
                raise ValueError(f"the limit is {_SHEET_ROWS:,} rows or {MAX_TABLE_CELLS:,} cells")
            cells = ["" if value is None else str(value) for value in row]
            if uncomputed:
                cells = [UNCOMPUTED if (line, k) in uncomputed else c for k, c in enumerate(cells)]
            while cells and not cells[-1]:
                cells.pop()
            yield line, cells or [""]
