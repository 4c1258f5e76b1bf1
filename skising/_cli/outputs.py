"""Writing results to files."""

import json
import os
import re
import tempfile
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Any

import skising
from skising._files import atomic_write

if TYPE_CHECKING:
    from skising._model_selection.comparison.result import Comparison

# A spreadsheet set to another separator starts a new cell at a semicolon or a tab.
_FORMULA_START = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+@-])")


def check_output(path: str, suffixes: Collection[str] = (), *, others: Collection[Any]) -> None:
    """Refuse, before any long work, a path that cannot be written or would replace `others`."""
    target = Path(path)
    if target.is_dir() or path.endswith(("/", os.sep)):
        raise ValueError(f"Cannot write {path}: it is a folder. Give a file name.")
    if suffixes and target.suffix.lower() not in suffixes:
        raise ValueError(f"Cannot write {path}: the name must end in {' or '.join(suffixes)}.")
    if any(other and Path(other).resolve() == target.resolve() for other in others):
        raise ValueError(f"Cannot write {path}: the command also uses that file. Choose another.")
    if target.exists() and not target.is_file():
        return  # A pipe or a device.
    if not target.resolve().parent.is_dir():
        raise ValueError(f"Cannot write {path}: the folder {target.parent} does not exist.")
    try:
        tempfile.TemporaryFile(dir=target.resolve().parent).close()
    except OSError as error:
        raise ValueError(f"Cannot write {path}: {error.strerror}.") from None


def as_spreadsheet_text(text: str) -> str:
    """Keep a spreadsheet from reading a cell as a formula."""
    return _FORMULA_START.sub(r"\1'", text)


def write_text(path: str, text: str) -> None:
    with atomic_write(path) as stream:
        stream.write(text.encode(errors="replace"))


def write_comparison(path: str, result: "Comparison", description: list[str]) -> None:
    """Write the table, with fold scores, warnings and notes, as JSON or CSV."""
    as_text = _as_json if path.lower().endswith(".json") else _as_csv
    write_text(path, as_text(result, description + result.notes))


def _as_csv(result: "Comparison", notes: list[str]) -> str:
    table = result.table.join(result.fold_scores.T.add_prefix("fold_"))
    table["error"] = [result.errors.get(name, "") for name in table.index]
    table["warnings"] = [" ".join(result.warnings[name]) for name in table.index]
    table["notes"] = " ".join(notes)
    for column in ("error", "warnings", "notes"):
        table[column] = table[column].map(as_spreadsheet_text)
    return str(table.to_csv(lineterminator="\n"))


def _as_json(result: "Comparison", notes: list[str]) -> str:
    def without_nan(values: Any) -> Any:
        return values.astype(object).where(values.notna(), None)

    models = [
        {
            "model": name,
            **row,
            "fold_scores": without_nan(result.fold_scores[name]).tolist(),
            "warnings": result.warnings[name],
            "error": result.errors.get(name),
        }
        for name, row in without_nan(result.table).to_dict("index").items()
    ]
    sizes = ("n_folds", "n_rows", "n_scored", "n_units", "degrees_of_freedom")
    content = {"skising": skising.__version__, "models": models, "notes": notes}
    return json.dumps(content | {name: getattr(result, name) for name in sizes}, indent=2) + "\n"
