"""Checks on sizes that have a limit, and on options that may be "auto"."""

from skising._options import check_integer, check_number


def count_or_auto(value: object, name: str, *, at_least: int, at_most: int) -> int | None:
    """Return `value` as an int, or None for "auto"."""
    if _is_auto(value, name, "an integer"):
        return None
    return bounded_count(value, name, at_least=at_least, at_most=at_most)


def number_or_auto(value: object, name: str) -> float | None:
    """Return `value` as a positive float, or None for "auto"."""
    return None if _is_auto(value, name, "a number") else check_number(value, name, above=0)


def bounded_count(value: object, name: str, *, at_least: int, at_most: int) -> int:
    count = check_integer(value, name, at_least=at_least)
    if count > at_most:
        raise ValueError(f"{name}={count:,} is above the limit of {at_most:,}.")
    return count


def _is_auto(value: object, name: str, otherwise: str) -> bool:
    if isinstance(value, str) and value != "auto":
        raise ValueError(f"{name} must be 'auto' or {otherwise}; got {value!r}.")
    return isinstance(value, str)
