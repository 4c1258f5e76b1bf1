"""Checks on scalar options, with one wording for every public function."""

import math
import numbers
from collections.abc import Collection

import numpy as np

METHODS = ("auto", "exact", "mcmc")


def check_option(value: object, name: str, choices: Collection[str]) -> str:
    """Return `value` if it is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")
    return value


def check_flag(value: object, name: str) -> bool:
    """Return `value` as a bool. As in scikit-learn, integers count too."""
    if not isinstance(value, numbers.Integral | np.bool_):
        raise ValueError(f"{name} must be True, False or an integer; got {value!r}.")
    return bool(value)


def check_integer(value: object, name: str, *, at_least: int = 0, at_most: float = math.inf) -> int:
    """Return `value` as an int."""
    if not isinstance(value, numbers.Integral) or isinstance(value, bool) or int(value) < at_least:
        raise ValueError(f"{name} must be an integer of at least {at_least}; got {value!r}.")
    if int(value) > at_most:
        raise ValueError(f"{name}={value:,} is above the limit of {at_most:,}. Ask for fewer.")
    return int(value)


def check_n_jobs(n_jobs: object) -> None:
    """Refuse what joblib would, before any work is done."""
    if n_jobs is not None and (not isinstance(n_jobs, numbers.Integral) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None or a nonzero integer; got {n_jobs!r}.")


def check_number(
    value: object,
    name: str,
    *,
    above: float = -math.inf,
    at_least: float = -math.inf,
    at_most: float = math.inf,
) -> float:
    """Return `value` as a finite float within the bounds."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and number > above and at_least <= number <= at_most:
            return number
    bounds = {"above": above, "at least": at_least, "at most": at_most}
    wanted = "".join(
        f", {word} {bound:g}" for word, bound in bounds.items() if math.isfinite(bound)
    )
    raise ValueError(f"{name} must be a finite number{wanted}; got {value!r}.")


def count_or_auto(value: object, name: str, **bounds: int) -> int | None:
    """`check_integer`, or None for "auto"."""
    return None if _is_auto(value, name, "an integer") else check_integer(value, name, **bounds)


def number_or_auto(value: object, name: str, **bounds: float) -> float | None:
    """`check_number`, or None for "auto"."""
    return None if _is_auto(value, name, "a number") else check_number(value, name, **bounds)


def check_method(
    method: object, n_listed: int, limit: int, choices: Collection[str] = METHODS
) -> str:
    """`n_listed` is the number of units whose states "exact" would enumerate."""
    if check_option(method, "method", choices) == "exact" and n_listed > limit:
        raise ValueError(
            f"method='exact' enumerates 2^{n_listed} states, above the limit of {limit} units. "
            "Use method='mcmc' or 'auto'."
        )
    return str(method)


def _is_auto(value: object, name: str, otherwise: str) -> bool:
    if isinstance(value, str) and value != "auto":
        raise ValueError(f"{name} must be 'auto' or {otherwise}; got {value!r}.")
    return isinstance(value, str)
