"""Answers given as a pair of words with a plain meaning, or as a tick."""

from collections import Counter
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from skising.io._report import Notes, quoted
from skising.io.tables._cells import Kind
from skising.io.tables._grid import Grid

_PAIRS = (
    "present/absent presence/absence correct/wrong right/wrong pass/fail passed/failed "
    "positive/negative pos/neg on/off success/failure hit/miss for/against aye/nay active/silent "
    "accept/reject accepted/rejected included/excluded enabled/disabled +/- si/no sì/no sim/não "
    "ja/nee ja/nej tak/nie да/нет 是/否 richtig/falsch"
)
_NEGATIONS = ("un", "in", "im", "dis", "non", "non-", "not ", "not_", "no ", "do not ", "don't ")
_CHECK_MARKS = ("✓", "✔", "✔\ufe0f", "√", "☑", "✅")
_CROSSES = ("x", "×", "✗", "✘", "☒", "❌")
_BOX_WORDS = ("checked", "ticked", "selected")


def word_meanings(words: Collection[str]) -> dict[str, float]:
    """1 or 0 for each of these lower-case words that has its opposite among them."""
    pairs = [pair.split("/") for pair in _PAIRS.split()]
    pairs += [[word, prefix + word] for word in words for prefix in _NEGATIONS if len(word) > 3]
    meanings: dict[str, float] = {}
    for active, inactive in pairs:
        if active in words and inactive in words:
            meanings |= {active: 1.0, inactive: 0.0}
    return meanings


def with_answer_words(grid: Grid, notes: Notes) -> Grid:
    """Give values to the words in each column that holds no third answer."""
    is_word = np.isin(grid.kinds, (Kind.TEXT, Kind.BOOLEAN, Kind.MISSING))
    if not (grid.kinds == Kind.TEXT).any():
        return grid
    counts = np.bincount(grid.codes[is_word[grid.codes]], minlength=len(is_word))
    word_of = {code: str(grid.texts[code]).casefold() for code in np.flatnonzero(counts)}
    meanings = _meanings({code: (word, counts[code]) for code, word in word_of.items()})
    values = np.full(len(is_word), np.nan)
    for code, word in word_of.items():
        if word in meanings and grid.kinds[code] != Kind.BOOLEAN:
            values[code] = meanings[word]
    is_answer = ~np.isnan(values)
    has_words = (is_answer & (grid.kinds == Kind.TEXT))[grid.codes].any(axis=0)
    columns = [c for c in np.flatnonzero(has_words).tolist() if _has_no_third(grid, c, is_answer)]
    columns = _without_remarks(grid, columns, is_answer)
    used = np.unique(grid.codes[:, columns])
    used = used[is_answer[used]]
    is_boxes = {word_of[code] for code in used} & {*_BOX_WORDS, *_CHECK_MARKS, *_CROSSES}
    if not columns or (len(columns) == 1 and not is_boxes and _has_coded_items(grid)):
        return grid  # Among coded items, one column of words is more likely a covariate.
    grid, new_codes = grid.with_cells(grid.texts[used], Kind.BOOLEAN, values[used])
    recoded, codes = np.arange(len(is_word), dtype=np.int32), grid.codes.copy()
    recoded[used] = new_codes
    codes[:, columns] = recoded[codes[:, columns]]
    said = {word_of[code]: f"{quoted(str(grid.texts[code]))} as {values[code]:g}" for code in used}
    notes.add(f"Read {', '.join(said.values())}.")
    return replace(grid, codes=codes)


def _meanings(cells: dict[np.intp, tuple[str, int]]) -> dict[str, float]:
    counts: Counter[str] = Counter()
    for word, count in cells.values():
        counts[word] += count
    # A word that occurs once may be a heading.
    words = {word for word, count in counts.items() if count > 1}
    meanings = word_meanings(words)
    meanings |= dict.fromkeys(words & {*_BOX_WORDS, *_CHECK_MARKS}, 1.0)
    # Beside a check mark, a cross means no.
    meanings |= dict.fromkeys(words & {*_CROSSES}, float(words.isdisjoint(_CHECK_MARKS)))
    return meanings | dict.fromkeys(words & {"☐"}, 0.0)


def _has_no_third(grid: Grid, column: int, is_answer: np.ndarray) -> bool:
    """Whether the other cells are few and all different, as headings and slips are."""
    codes = grid.codes[:, column]
    kinds = grid.kinds[codes]
    others = codes[(kinds >= Kind.TEXT) & (kinds != Kind.BOOLEAN) & ~is_answer[codes]]
    return len(np.unique(others)) == len(others) <= is_answer[codes].sum() + 3


def _without_remarks(grid: Grid, columns: list[int], is_answer: np.ndarray) -> list[int]:
    """A word that fills a whole column is an answer only if it is one in another column."""
    below = {c: grid.codes[is_answer[grid.codes[:, c]].argmax() :, c] for c in columns}
    texts = {c: set(grid.texts[np.unique(codes)].tolist()) for c, codes in below.items()}
    has_gaps = {c: (grid.kinds[grid.codes[:, c]] == Kind.BLANK).mean() > 0.5 for c in columns}
    answers = {text for c in columns if len(texts[c]) > 1 or has_gaps[c] for text in texts[c]}
    return [column for column in columns if texts[column] <= answers]


def _has_coded_items(grid: Grid) -> bool:
    is_binary = np.isin(grid.values, (-1, 0, 1, 2))[grid.codes[-1000:]]
    return bool((is_binary.mean(axis=0) > 0.7).any())
