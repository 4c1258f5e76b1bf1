"""From the bytes of a text file to records: encoding, line ends and separator."""

import codecs
import csv
import gzip
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

from skising.io._cells import Kind, interpret, tidy
from skising.io._grid import Record
from skising.io._limits import MAX_TEXT_BYTES, check_line_length, check_text_size
from skising.io._report import Notes, parsing

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# Spaces also occur inside labels, so they need better evidence than the other separators.
_SEPARATOR_WEIGHTS = {"\t": 1.0, ";": 1.0, ",": 1.0, "|": 1.0, " ": 0.7}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_SPACED_FIELD = re.compile(r'"([^"]*)"|([^ \t\n]+(?: \(\w+\))?)')
_SAMPLE_LINES, _SAMPLE_LINE_LENGTH = 100, 2000


def read_lines(path: Path, notes: Notes) -> Iterator[str]:
    """Return the decoded lines, with every kind of line end as a newline."""
    content = _read_bytes(path)
    encoding = _encoding_of(content, notes)
    head = content[:4096].decode(encoding, errors="replace")
    if len(_CONTROL.findall(head)) > 2 + len(head) // 20:
        raise ValueError(
            "This is not text, nor a MATLAB, NumPy, .xlsx or NWB file. Save the data as CSV."
        )
    return io.TextIOWrapper(io.BytesIO(content), encoding, errors="replace")


def text_records(path: Path, notes: Notes) -> tuple[Iterator[Record], str | None]:
    """Return the records of a file, and its separator: " " for any spaces, None for one column."""
    lines = (_checked_line(line) for line in read_lines(path, notes))
    head = list(islice(lines, _SAMPLE_LINES))
    if head and (declared := re.fullmatch(r'"?sep=(.)"?\W*', head[0], re.IGNORECASE)):
        separator, head[0] = declared[1], ""
        if separator not in _SEPARATOR_WEIGHTS:
            raise ValueError(f"Line 1 sets the separator {separator!r}. Save the file with commas.")
    else:
        separator = _find_separator([line[:_SAMPLE_LINE_LENGTH] for line in head])
    return _split(chain(head, lines), separator), separator


def _read_bytes(path: Path) -> bytes:
    check_text_size(path.stat().st_size)
    content = path.read_bytes()
    if not content.startswith(b"\x1f\x8b"):
        return content
    # The size that gzip records wraps at 4 GiB, so it is measured without keeping anything.
    size = 0
    with parsing("gzip file"), gzip.open(path) as stream:
        while size <= MAX_TEXT_BYTES and (block := stream.read(2**22)):
            size += len(block)
    check_text_size(size)
    return gzip.decompress(content)


def _encoding_of(content: bytes, notes: Notes) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        high_bytes = content[start:4096:2]
        if high_bytes.count(0) > len(high_bytes) / 2:
            return encoding
    try:
        if not content.isascii():
            content.decode()
    except UnicodeDecodeError:
        notes.guess(
            "The text is not UTF-8 and was read as Windows-1252; if names look wrong, save it "
            "as UTF-8."
        )
        return "cp1252"
    return "utf-8"


def _checked_line(line: str) -> str:
    """Return a line, or a blank one for the fence that text copied from Markdown brings along."""
    check_line_length(len(line))
    return "\n" if line.startswith("```") else line


def _find_separator(lines: list[str]) -> str | None:
    lines = [line for line in lines if line.strip()]
    scores = {s: weight * _plausibility(lines, s) for s, weight in _SEPARATOR_WEIGHTS.items()}
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] > 0 else None


def _plausibility(lines: list[str], separator: str) -> float:
    """High where the separator cuts most lines into the same number of readable cells."""
    records = _split(lines, separator, strict=False)
    rows = [[interpret(tidy(cell))[0] for cell in row] for _, row in records]
    rows = [row for row in rows if any(kind >= Kind.NUMBER for kind in row)] or rows
    split = [row for row in rows if len(row) > 1]
    if not split or 2 * len(split) < len(rows):
        return 0.0
    readable = sum(1 - row.count(Kind.TEXT) / len(row) for row in split) / len(split)
    regular = max(Counter(map(len, split)).values()) / len(split)
    return len(split) / len(lines) * (readable + 0.01) * (1 + regular)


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
