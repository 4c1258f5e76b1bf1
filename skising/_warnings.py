"""Giving and collecting warnings. Unlike `warnings.catch_warnings`, this is safe in threads."""

import inspect
import os
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

_PACKAGE_DIRECTORY = os.path.dirname(__file__) + os.sep
_collector: ContextVar[list[Warning] | None] = ContextVar("skising_warnings", default=None)


def warn(warning: Warning) -> None:
    """Hand `warning` to the innermost collector, or else show it at the user's own line."""
    collected = _collector.get()
    if collected is None:
        warnings.warn(warning, stacklevel=_depth_of_user_code())
    else:
        collected.append(warning)


def warn_all(collected: Iterable[Warning]) -> None:
    """Give each distinct warning once."""
    for warning in {(type(w), str(w)): w for w in collected}.values():
        warn(warning)


@contextmanager
def collect_warnings() -> Iterator[list[Warning]]:
    """Gather what this thread passes to `warn`, instead of showing it."""
    collected: list[Warning] = []
    token = _collector.set(collected)
    try:
        yield collected
    finally:
        _collector.reset(token)


def abridged(items: Sequence[object], limit: int = 8) -> str:
    """List the first few items for a message, and count the rest."""
    shown = ", ".join(str(item) for item in items[:limit])
    return shown if len(items) <= limit else f"{shown} and {len(items) - limit:,} more"


def _depth_of_user_code() -> int:
    frame, depth = inspect.currentframe(), 0
    while frame is not None and (
        frame.f_code.co_filename.startswith(_PACKAGE_DIRECTORY)
        or frame.f_globals.get("__name__") == "contextlib"
    ):
        frame, depth = frame.f_back, depth + 1
    return depth
