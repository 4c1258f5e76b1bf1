"""The one way that kernels are compiled.

numba's cache does not notice edits to a kernel in another file, so kernels that call one another
share a file. Compiling is most of a first run: each kind of array that a kernel allocates, and each
NumPy function that it calls, adds 0.1 to 0.3 s, so pass scratch arrays in and write loops.

Under ``NUMBA_DISABLE_JIT=1`` kernels run as Python, where arithmetic on an int8 stays in int8: take
``np.int64()`` of a pattern's entry before summing or shifting it.
"""

import gc
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numba.extending
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.registry import CPUDispatcher

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise. Infinities and NaN keep their meaning.
_VECTORISABLE = {"contract", "reassoc", "nsz", "arcp"}
_IS_DISABLED = bool(numba.config.DISABLE_JIT)  # type: ignore[attr-defined]


def kernel(function: Function) -> Function:
    """Compile `function` on first use, without the GIL, and cache it on disk."""
    return _compile(function, fastmath=_VECTORISABLE)


def strict_kernel(function: Function) -> Function:
    """Like `kernel`, for arithmetic that must be rounded in the order written."""
    return _compile(function, fastmath=False)


def bare_kernel(function: Function) -> Function:
    """Like `kernel`, for one that makes and returns no array: it need count no references."""
    return _compile(function, fastmath=_VECTORISABLE, _nrt=False)


def intrinsic(function: Callable[..., Any]) -> Callable[..., Any]:
    """numba's decorator. Its own type hints would make callers pass the typing context."""
    return cast(Callable[..., Any], numba.extending.intrinsic(function))


def in_python(meaning: Callable[..., Any]) -> Callable[[Function], Function]:
    """Give an intrinsic the plain function that stands for it when compilation is disabled."""

    def choose(compiled: Function) -> Function:
        return cast(Function, meaning) if _IS_DISABLED else compiled

    return choose


class _OptionalCache(FunctionCache):
    """numba's own cache stops the program when its folder is full, or has become unwritable."""

    def load_overload(self, sig: object, target_context: object) -> object:
        with suppress(OSError):
            return super().load_overload(sig, target_context)
        return None

    def save_overload(self, sig: object, data: object) -> None:
        try:
            super().save_overload(sig, data)
        except OSError:
            with suppress(OSError):
                self.flush()  # The index may by now point at the code of an older version.


class _Kernel(CPUDispatcher):
    """numba's dispatcher, less the work of compiling that kernels have no use for."""

    def __init__(self, py_func: Any, locals: dict[str, object], targetoptions: Any) -> None:
        super().__init__(py_func, locals, targetoptions)
        self._inner = CPUDispatcher(py_func, locals, targetoptions | {"no_cpython_wrapper": True})
        with suppress(RuntimeError, OSError):  # There is no folder that could hold a cache.
            self._cache = _OptionalCache(py_func)

    @property
    def _numba_type_(self) -> Any:
        """Other kernels call a copy with no entry from Python, which their own code takes in."""
        return self._inner._numba_type_

    def __reduce__(self) -> Any:
        """Workers import a kernel by its name, and so find its cache."""
        return self.py_func.__qualname__

    def compile(self, sig: Any) -> Any:
        """The compiler makes many objects, which the collector would walk again and again."""
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile(sig)
        finally:
            if was_collecting:
                gc.enable()


def _compile(function: Function, **options: object) -> Function:
    if _IS_DISABLED:  # Compiled code wraps around and divides by zero without a word.
        return np.errstate(all="ignore")(function)
    options.update(nopython=True, nogil=True, no_cfunc_wrapper=True, error_model="numpy")
    return cast(Function, _Kernel(function, {}, options))
