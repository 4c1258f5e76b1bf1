"""What the text of one cell means."""

import math
import re
import unicodedata
from collections.abc import Collection
from enum import IntEnum


class Kind(IntEnum):
    """Kinds of cell. Those from NUMBER on are values."""

    BLANK = 0
    MISSING = 1
    TEXT = 2
    NUMBER = 3
    COMMA_NUMBER = 4
    """A number whose value depends on which character marks decimals."""
    BOOLEAN = 5


UNCOMPUTED = "#uncomputed formula"
"""Stands for a formula whose result a workbook does not hold."""

_TRUE = "true t yes y yea ja oui sí wahr vrai verdadero"
_FALSE = "false f no n nay nein non falsch faux falso"
_BOOLEANS = dict.fromkeys(_TRUE.split(), 1.0) | dict.fromkeys(_FALSE.split(), 0.0)
_MISSING = {"na", "n/a", "n.a.", "nan", "-nan", "<na>", "#n/a", "#na", "#null!", "null", "none"}
_MISSING |= {"missing", "?", ".", "-", "--", "–", "—", UNCOMPUTED}

_WORD_WITH_CODE = re.compile(r"(?:[(\[]\d[)\]]|\d ?[-=.:)]) ?(\w\w+)|(\w\w+) ?\(\d\)")
"""Such as "(1) Yes", "1 - Yes" and "Yes (1)"."""
_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00\x1a\u200b\ufeff]")
_THOUSANDS_GAP = re.compile(r"(?<=\d)[\u00a0\u202f\u2009'’](?=\d{3})")
_WRITTEN_WITH = {
    ".": re.compile(r"[+-]?([1-9]\d{0,2}(,\d{3})+|\d+|(?=\.\d))(\.\d*)?([eE][+-]?\d+)?"),
    ",": re.compile(r"[+-]?([1-9]\d{0,2}(\.\d{3})+|\d+)(,\d+)?([eE][+-]?\d+)?"),
}


def tidy(cell: str) -> str:
    """Remove what cannot be seen: outer spaces, control codes and the form of accents."""
    if cell.isascii() and cell.isprintable():
        return cell.strip()
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", cell)).strip()


def spelling_aside(label: str) -> str:
    """What is left of a label without its letter case, letter width and final punctuation."""
    return unicodedata.normalize("NFKC", label).casefold().strip(".,;:")


def interpret(cell: str, missing_values: Collection[str | float] = ()) -> tuple[Kind, float]:
    """Return the kind of a tidy cell, and its value if that is certain (NaN otherwise)."""
    if not cell:
        return Kind.BLANK, math.nan
    word = cell.casefold()
    if word in _MISSING or word in missing_values:
        return Kind.MISSING, math.nan
    if word in _BOOLEANS:
        return Kind.BOOLEAN, _BOOLEANS[word]
    digits = _plain_digits(cell)
    try:
        # Python reads 1_2 as twelve, but in a file it is a label.
        value = float(digits.replace("_", "?"))
    except ValueError:
        if (coded := _WORD_WITH_CODE.fullmatch(word)) and (coded[1] or coded[2]) in _BOOLEANS:
            return Kind.BOOLEAN, _BOOLEANS[coded[1] or coded[2]]
        is_number = any(pattern.fullmatch(digits) for pattern in _WRITTEN_WITH.values())
        return Kind.COMMA_NUMBER if is_number else Kind.TEXT, math.nan
    if math.isnan(value) or value in missing_values:
        return Kind.MISSING, math.nan
    return Kind.NUMBER, value


def number_with(decimal: str, cell: str) -> float:
    """The value of a cell if `decimal` marks decimals, or NaN if it cannot be read so."""
    digits = _plain_digits(cell)
    if not _WRITTEN_WITH[decimal].fullmatch(digits):
        return math.nan
    return float(digits.replace("," if decimal == "." else ".", "").replace(",", "."))


def missing_codes(values: Collection[object]) -> frozenset[str | float]:
    """Prepare the user's own codes for `interpret`, so that -99 also matches -99.0."""
    words = {tidy(str(value)).casefold() for value in values}
    numbers = {value for kind, value in map(interpret, words) if kind == Kind.NUMBER}
    return frozenset(words | numbers)


def _plain_digits(cell: str) -> str:
    if cell.isascii() and "'" not in cell:
        return cell
    return unicodedata.normalize("NFKC", _THOUSANDS_GAP.sub("", cell)).replace("−", "-")
