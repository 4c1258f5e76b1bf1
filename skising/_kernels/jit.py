"""The one way that kernels are compiled.

numba's cache does not notice edits to a kernel in another file, so kernels that call one another
share a file.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numba.extending

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise. Infinities and NaN keep their meaning.
_VECTORISABLE = {"contract", "reassoc", "nsz", "arcp"}


def kernel(function: Function) -> Function:
    """Compile `function` on first use, without the GIL, and cache it on disk."""
    return _compile(function, fastmath=_VECTORISABLE)


def strict_kernel(function: Function) -> Function:
    """Like `kernel`, for arithmetic that must be rounded in the order written."""
    return _compile(function, fastmath=False)


def intrinsic(function: Callable[..., Any]) -> Callable[..., Any]:
    """numba's decorator. Its own type hints would make callers pass the typing context."""
    return cast(Callable[..., Any], numba.extending.intrinsic(function))


def _compile(function: Function, **options: Any) -> Function:
    options.update(nogil=True, error_model="numpy")
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Neither the package nor the user's cache folder can be written.
        return cast(Function, numba.njit(**options)(function))
