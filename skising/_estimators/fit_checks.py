"""Skipping the checks that follow a fit, where only its parameters will be read."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_are_wanted: ContextVar[bool] = ContextVar("skising_fit_checks", default=True)


@contextmanager
def without_fit_checks() -> Iterator[None]:
    """In this thread, do not sample a fitted model to compare it with its data.

    That can cost more than the fit, and resampling has already done it for the whole data.
    """
    token = _are_wanted.set(False)
    try:
        yield
    finally:
        _are_wanted.reset(token)


def fit_checks_are_wanted() -> bool:
    return _are_wanted.get()
