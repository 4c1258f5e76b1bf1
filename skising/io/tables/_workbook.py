"""From a sheet of an Excel workbook to records."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from skising.io._limits import MAX_TABLE_CELLS, check_text_size
from skising.io._report import Notes, parsing
from skising.io.tables._grid import Record

_KIND = "Excel workbook"
_SHEET_ROWS = 2**20


def sheet_records(path: Path, sheet: str | None, notes: Notes) -> Iterator[Record]:
    """Yield the rows of one sheet. Formulas give the values that Excel stored."""
    import openpyxl

    with parsing(_KIND), zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    check_text_size(size)
    # Given a stream, openpyxl does not insist on the extension.
    with open(path, "rb") as stream, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles that it drops
        with parsing(_KIND):
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        with closing(book):
            yield from _records(_choose_sheet(book, sheet, notes))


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


def _records(sheet: Any) -> Iterator[Record]:
    with parsing(_KIND):
        sheet.reset_dimensions()  # Some programs write a wrong size.
        n_cells = 0
        for line, row in enumerate(sheet.iter_rows(values_only=True), 1):
            n_cells += len(row)
            if line > _SHEET_ROWS or n_cells > MAX_TABLE_CELLS:
                raise ValueError(f"the limit is {_SHEET_ROWS:,} rows or {MAX_TABLE_CELLS:,} cells")
            cells = ["" if value is None else str(value) for value in row]
            while cells and not cells[-1]:
                cells.pop()
            yield line, cells
