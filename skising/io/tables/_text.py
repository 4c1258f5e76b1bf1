"""From the bytes of a text file to records: encoding, line ends and separator."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path

from charset_normalizer import from_bytes

from skising.io._formats import read_inflated
from skising.io._limits import check_line_length
from skising.io._report import Notes
from skising.io.tables._cells import Kind, interpret, tidy
from skising.io.tables._grid import Record

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
# Spaces also occur inside labels, so they need better evidence than the other separators.
_SEPARATOR_WEIGHTS = {"\t": 1.0, ";": 1.0, ",": 1.0, "|": 1.0, " ": 0.7}
_SPACED_FIELD = re.compile(r'"([^"]*)"|([^ \t\n]+(?: \(\w+\))?)')
_SAMPLE_LINES, _SAMPLE_LINE_LENGTH = 100, 2000


def read_lines(path: Path, notes: Notes, encoding: str | None = None) -> Iterator[str]:
    """Return the decoded lines, with every kind of line end as a newline."""
    content = read_inflated(path)
    choices = [re.sub("(?i).sig$", "", encoding)] if encoding else _ENCODINGS
    # By the default threshold, which is meant for prose, digits and separators are noise,
    # and the best match of a short table in UTF-8 can be another encoding.
    matches = from_bytes(content, cp_isolation=choices, threshold=2)
    match = min(matches, key=lambda match: match.encoding != "utf_8", default=None)
    if match is None:
        raise ValueError(
            f"This is not text in {encoding or 'Unicode or Windows-1252'}, nor another format "
            "that can be read. Pass encoding=, or save the data as CSV in UTF-8."
        )
    if match.encoding == "cp1252" and not encoding:
        notes.guess("The text was read as Windows-1252; if names look wrong, pass encoding=.")
    return io.TextIOWrapper(io.BytesIO(content), match.encoding.replace("utf_8", "utf_8_sig"))


def text_records(lines: Iterator[str]) -> tuple[Iterator[Record], str | None]:
    """Return the records of a file, and its separator: " " for any spaces, None for one column."""
    lines = map(_checked_line, lines)
    head = list(islice(lines, _SAMPLE_LINES))
    if head and (declared := re.fullmatch(r'"?sep=(.)"?\W*', head[0], re.IGNORECASE)):
        separator, head[0] = declared[1], ""
        if separator not in _SEPARATOR_WEIGHTS:
            raise ValueError(f"Line 1 sets the separator {separator!r}. Save the file with commas.")
    else:
        separator = _find_separator([line[:_SAMPLE_LINE_LENGTH] for line in head])
    return _split(chain(head, lines), separator), separator


def _checked_line(line: str) -> str:
    """Return a line, or a blank one for the fence that text copied from Markdown brings along."""
    check_line_length(len(line))
    return "\n" if line.startswith("```") else line


def _find_separator(lines: list[str]) -> str | None:
    """csv.Sniffer and CleverCSV look at no cell's meaning, and so cut numbers at decimal commas."""
    lines = [line for line in lines if line.strip()]
    scores = {s: weight * _plausibility(lines, s) for s, weight in _SEPARATOR_WEIGHTS.items()}
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] > 0 else None


def _plausibility(lines: list[str], separator: str) -> float:
    """High where the separator cuts most lines into the same number of readable cells."""
    rows = [_kinds(row, separator) for _, row in _split(lines, separator, strict=False)]
    rows = [row for row in rows if any(kind >= Kind.NUMBER for kind in row)] or rows
    split = [row for row in rows if len(row) > 1]
    if not split or 2 * len(split) < len(rows):
        return 0.0
    readable = sum(1 - row.count(Kind.TEXT) / len(row) for row in split) / len(split)
    regular = max(Counter(map(len, split)).values()) / len(split)
    return len(split) / len(lines) * (readable + 0.01) * (1 + regular)


def _kinds(cells: Sequence[str], separator: str) -> list[Kind]:
    kinds = [interpret(tidy(cell))[0] for cell in cells]
    # Spaces cut "1 - Present,0 - Absent" into numbers, and texts that span two fields.
    is_cut = separator == " " and any(
        kind == Kind.TEXT and re.search(r"\w[,;|]\w", cell)
        for kind, cell in zip(kinds, cells, strict=True)
    )
    return [Kind.TEXT] * len(kinds) if is_cut else kinds


def _split(lines: Iterable[str], separator: str | None, strict: bool = True) -> Iterator[Record]:
    if separator is None:
        return enumerate(([line.strip().strip('"')] for line in lines), 1)
    if separator == " ":
        return enumerate(map(_split_at_spaces, lines), 1)
    return _split_delimited(lines, separator, strict)


def _split_at_spaces(line: str) -> list[str]:
    if line.startswith("# "):
        line = "#" + line[2:].lstrip()
    if line.isascii() and '"' not in line and "(" not in line:
        return line.split()
    # "time (ms)" is one heading.
    return [within_quotes or bare for within_quotes, bare in _SPACED_FIELD.findall(line)]


def _split_delimited(lines: Iterable[str], separator: str, strict: bool) -> Iterator[Record]:
    # A last empty line is swallowed only by a quote that was never closed.
    reader = csv.reader(chain(lines, ["\n"]), delimiter=separator, skipinitialspace=True)
    start, line = 1, 1
    row: list[str] = []
    problem = "the quote is never closed"
    try:
        for row in reader:
            start, line = line, reader.line_num + 1
            yield start, row
    except csv.Error as error:
        start, row, problem = line, [""], str(error)
    if row and strict:
        raise ValueError(f"Line {start} has a stray quote or an overlong field ({problem}).")
