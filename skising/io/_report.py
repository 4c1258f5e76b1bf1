"""Telling the user what a reader did, and why it stopped."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from skising._warnings import warn
from skising.exceptions import DataWarning
from skising.io._limits import TooLarge


class Notes:
    """Sentences on how a file was read. Those that could be wrong are guesses."""

    def __init__(self) -> None:
        self.sentences: list[str] = []
        self.guesses: list[str] = []

    def add(self, sentence: str) -> None:
        """Record a fact."""
        self.sentences.append(sentence)

    def guess(self, sentence: str) -> None:
        """Record a choice that the user should check."""
        self.add(sentence)
        self.guesses.append(sentence)

    def extend(self, other: "Notes") -> None:
        """Take over the notes on a reading that was only tried at first."""
        self.sentences += other.sentences
        self.guesses += other.guesses

    def retract(self, beginning: str) -> None:
        """Take back what later turned out not to apply."""
        for sentences in (self.sentences, self.guesses):
            sentences[:] = [text for text in sentences if not text.startswith(beginning)]

    def warn(self, prefix: str = "") -> None:
        """Give all guesses as one warning."""
        if self.guesses:
            warn(DataWarning(prefix + " ".join(dict.fromkeys(self.guesses))))


@contextmanager
def reading(path: Path) -> Iterator[Notes]:
    """Name the file in every refusal, and give all guesses as one warning at the end."""
    notes = Notes()
    try:
        yield notes
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error.__cause__
    notes.warn(f"{path.name}: ")


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Give one kind of error for the many that a library raises on a damaged file."""
    try:
        yield
    except (MemoryError, PermissionError, ImportError, TooLarge):
        raise
    except Exception as error:
        raise ValueError(
            f"This is not a readable {kind}; it may be damaged or cut short "
            f"({type(error).__name__}: {str(error)[:200]}). Save or copy it again."
        ) from error


def quoted(text: str) -> str:
    """Quote a cell for a message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")
