"""Text on the terminal."""

import re
import sys
import textwrap
from typing import TextIO

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_KEYWORDS = re.compile(
    r"\b(axes|bin_size|binarize|blanks|columns|decimal|encoding|exclude|groups|header|labels"
    r"|missing_values|missing|min_rate|pivot|sampling_rate|t_start|t_stop|time_unit|units|variable"
    r"|window)=(?=(\S?))"
)


def show(text: object, stream: TextIO | None = None) -> None:
    """Print text that may quote a user's file, so that the file cannot steer the terminal."""
    stream = stream or sys.stdout
    encoding = getattr(stream, "encoding", None) or "utf-8"
    printable = _CONTROL_CHARACTERS.sub("?", str(text))
    print(printable.encode(encoding, "replace").decode(encoding), file=stream, flush=True)


def wrapped(paragraphs: list[str]) -> str:
    wrapper = textwrap.TextWrapper(100, subsequent_indent="  ", break_on_hyphens=False)
    return "\n".join(map(wrapper.fill, paragraphs))


def report_problem(kind: str, message: object) -> None:
    """Print an error or a warning."""
    show(f"skising: {kind}: {in_command_terms(str(message))}", sys.stderr)


def in_command_terms(message: str) -> str:
    """Respell the keyword arguments that a message suggests as command-line options."""

    def option(match: re.Match[str]) -> str:
        has_value = match[2] not in " .,;:)"
        return f"--{match[1].replace('_', '-')}{' ' * has_value}"

    return _KEYWORDS.sub(option, message)
