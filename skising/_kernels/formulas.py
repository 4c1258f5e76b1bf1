"""NumPy formulas that kernels apply to the vectors of `simd`.

A formula is run once on stand-ins that write down its instructions. numba then has one call to
type instead of hundreds of operations, and LLVM has no loop to vectorise, so it compiles many times
faster than the same arithmetic in a kernel. Called from Python, it is plain NumPy.
Formulas are compiled into their callers: after an edit in another file, delete numba's cache.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin
from numpy.lib.mixins import NDArrayOperatorsMixin

from skising._kernels.simd import WIDTH, VectorType, emit_call, emit_splat

Lanes: TypeAlias = Any
"""A vector of float32 or int32, or a number that stands for a vector full of it."""

_FLOAT, _WORD = ir.FloatType(), ir.IntType(32)
_ON_FLOATS = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}
_ON_WORDS = {
    "add": "add",
    "subtract": "sub",
    "multiply": "mul",
    "bitwise_and": "and_",
    "bitwise_xor": "xor",
    "left_shift": "shl",
    "right_shift": "ashr",
}
_FUNCTIONS = {"absolute": "fabs", "sqrt": "sqrt"}
_COMPARISONS = {"less": "<", "greater": ">", "greater_equal": ">=", "minimum": "<", "maximum": ">"}


class _Traced(NDArrayOperatorsMixin):
    """Stands in for an array, and emits what is done to it. Nothing is reordered.

    A number stays one until it meets a vector, since roots and divisions of vectors are slow.
    """

    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        self.builder, self.value = builder, value

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, out: Any = None) -> "_Traced":
        builder, name = self.builder, ufunc.__name__
        kind = getattr(self.value.type, "element", self.value.type)
        args = self._operands(inputs, kind)
        if kind == _WORD:
            value = getattr(builder, _ON_WORDS[name])(*args)
        elif name in _ON_FLOATS:
            value = getattr(builder, _ON_FLOATS[name])(*args, flags=["contract"])
        elif name in _FUNCTIONS:
            value = emit_call(builder, _FUNCTIONS[name], *args)
        elif name == "negative":
            value = builder.fneg(*args)
        else:
            value = builder.fcmp_ordered(_COMPARISONS[name], *args, flags=["contract"])
            if name in ("minimum", "maximum"):
                value = builder.select(value, *args)
        return _Traced(builder, value)

    def __array_function__(self, function: Any, kinds: Any, args: Any, kwargs: Any) -> Any:
        if function is not np.where:
            return NotImplemented
        return _Traced(self.builder, self.builder.select(*self._operands(args, _FLOAT)))

    def astype(self, dtype: type) -> "_Traced":
        """From integers to float32."""
        return _Traced(self.builder, self.builder.sitofp(self.vector, ir.VectorType(_FLOAT, WIDTH)))

    def view(self, dtype: type) -> "_Traced":
        kind = ir.VectorType(_WORD if dtype is np.int32 else _FLOAT, WIDTH)
        return _Traced(self.builder, self.builder.bitcast(self.vector, kind))

    @property
    def is_vector(self) -> bool:
        return isinstance(self.value.type, ir.VectorType)

    @property
    def vector(self) -> ir.Value:
        return self.value if self.is_vector else emit_splat(self.builder, self.value, WIDTH)

    def _operands(self, given: Any, kind: ir.Type) -> list[ir.Value]:
        number = int if kind == _WORD else float
        parts = [
            x if isinstance(x, _Traced) else _Traced(self.builder, kind(number(x))) for x in given
        ]
        has_vector = any(part.is_vector for part in parts)
        return [part.vector if has_vector else part.value for part in parts]


def formula(function: Callable[..., Lanes]) -> Callable[..., Lanes]:
    """Let kernels call `function`, which returns a vector of float32, or a tuple of them."""

    @wraps(function)
    def on_arrays(*args: Any) -> Any:
        arrays = np.broadcast_arrays(*args, np.empty(WIDTH))[:-1]
        with np.errstate(all="ignore"):
            return function(
                *(a.astype(np.int32 if a.dtype.kind == "i" else np.float32) for a in arrays)
            )

    class _Typing(AbstractTemplate):
        key = on_arrays

        def generic(self, args: Any, _: Any) -> Any:
            found = on_arrays(*(1 if _element(arg) == types.int32 else 1.0 for arg in args))
            vector = VectorType(types.float32)
            return (types.UniTuple(vector, len(found)) if isinstance(found, tuple) else vector)(
                *args
            )

    @lower_builtin(on_arrays, types.VarArg(types.Any))
    def _emit(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        def traced(value: ir.Value, kind: Any) -> _Traced:
            if not isinstance(kind, VectorType):
                value = context.cast(builder, value, kind, _element(kind))
            return _Traced(builder, value)

        found = function(*map(traced, args, signature.args))
        if isinstance(found, tuple):
            return context.make_tuple(
                builder, signature.return_type, [part.vector for part in found]
            )
        return found.vector

    infer_global(on_arrays, types.Function(_Typing))
    return on_arrays


def _element(kind: Any) -> Any:
    is_integer = isinstance(kind.dtype if isinstance(kind, VectorType) else kind, types.Integer)
    return types.int32 if is_integer else types.float32
