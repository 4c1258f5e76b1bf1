"""Vectors of float32 for kernels, where the compiler would not keep sums in registers by itself.

LLVM splits them into whatever registers the processor has, so they are portable. Arrays passed
here must be C-contiguous float32, and offsets count elements from the start, unchecked.
"""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from skising._kernels.jit import bare_kernel, in_python, intrinsic

WIDTH = 32

_HAS_FEW_REGISTERS = "+avx512f" not in binding.get_host_cpu_features().flatten()
_LANES = np.arange(WIDTH)
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="skising_vector")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_vector = _VectorType()


def _address(context: Any, builder: Any, array_type: Any, array: Any, offset: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset]), _VECTOR.as_pointer())


@in_python(lambda array, offset: array.flat[offset : offset + WIDTH])
@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    """``array.flat[offset : offset + WIDTH]``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, *args), align=4)

    return _vector(array, types.intp), generate


@in_python(lambda array, offset, vector: array.put(int(offset) + _LANES, vector))
@intrinsic
def store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    """``array.flat[offset : offset + WIDTH] = vector``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, array, *args[:2]), align=4)

    return types.void(array, types.intp, _vector), generate


@in_python(lambda value: np.full(WIDTH, value, np.float32))
@intrinsic
def splat(_: Any, value: Any) -> Any:
    """`value` in every lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        blank, index = ir.Constant(_VECTOR, ir.Undefined), ir.IntType(32)
        first = builder.insert_element(blank, args[0], index(0))
        return builder.shuffle_vector(first, blank, ir.Constant(ir.VectorType(index, WIDTH), None))

    return _vector(types.float32), generate


@in_python(lambda a, b, c: a * b + c)
@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """``a * b + c``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        function_type = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        name = f"llvm.fmuladd.v{WIDTH}f32"
        return builder.call(
            cgutils.get_or_insert_function(builder.module, function_type, name), args
        )

    return _vector(_vector, _vector, _vector), generate


@in_python(np.add)
@intrinsic
def add(_: Any, a: Any, b: Any) -> Any:
    """``a + b``."""
    return _vector(_vector, _vector), lambda context, builder, _, args: builder.fadd(*args)


@in_python(np.subtract)
@intrinsic
def subtract(_: Any, a: Any, b: Any) -> Any:
    """``a - b``."""
    return _vector(_vector, _vector), lambda context, builder, _, args: builder.fsub(*args)


@in_python(lambda a, b: (a > b).astype(np.float32))
@intrinsic
def above(_: Any, a: Any, b: Any) -> Any:
    """1.0 in the lanes where ``a > b``, and 0.0 in the others."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.uitofp(builder.fcmp_ordered(">", *args), _VECTOR)

    return _vector(_vector, _vector), generate


@in_python(lambda a, b: ((a > b) << _LANES).sum())
@intrinsic
def bits_above(_: Any, a: Any, b: Any) -> Any:
    """An integer whose bit k says whether ``a > b`` in lane k."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered(">", *args), ir.IntType(WIDTH))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(_vector, _vector), generate


@in_python(lambda word: (int(word) % 2**64).bit_count())
@intrinsic
def count_bits(_: Any, word: Any) -> Any:
    """The number of bits set in a 64-bit integer."""
    return types.int64(word), lambda context, builder, _, args: builder.ctpop(args[0])


@in_python(lambda word: (int(word) & -int(word)).bit_length() - 1)
@intrinsic
def lowest_bit(_: Any, word: Any) -> Any:
    """The position of the lowest bit set in a nonzero 64-bit integer."""
    is_nonzero = ir.IntType(1)(1)
    return types.int64(word), lambda context, builder, _, args: builder.cttz(args[0], is_nonzero)


@in_python(lambda a, b: np.where(a > 0, b, np.float32(0)))
@intrinsic
def where_positive(_: Any, a: Any, b: Any) -> Any:
    """`b` in the lanes where ``a > 0``, and 0.0 in the others."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        zero = ir.Constant(_VECTOR, None)
        return builder.select(builder.fcmp_ordered(">", args[0], zero), args[1], zero)

    return _vector(_vector, _vector), generate


@bare_kernel
def four_products(sums: Any, matrix: Any, i: int, x: Any, n_terms: int) -> Any:
    """``sums + matrix[i : i + 4, :n_terms] @ x``, for `x` of one vector a term, loaded once."""
    f0, f1, f2, f3 = sums
    for j in range(np.uint64(n_terms)):
        x_j = load(x, j * WIDTH)
        f0 = multiply_add(splat(matrix[i, j]), x_j, f0)
        f1 = multiply_add(splat(matrix[i + 1, j]), x_j, f1)
        if not _HAS_FEW_REGISTERS:
            f2 = multiply_add(splat(matrix[i + 2, j]), x_j, f2)
            f3 = multiply_add(splat(matrix[i + 3, j]), x_j, f3)
    for j in range(np.uint64(n_terms * _HAS_FEW_REGISTERS)):
        x_j = load(x, j * WIDTH)
        f2 = multiply_add(splat(matrix[i + 2, j]), x_j, f2)
        f3 = multiply_add(splat(matrix[i + 3, j]), x_j, f3)
    return f0, f1, f2, f3


@bare_kernel
def exp(value: np.float32) -> np.float32:
    """Of one number, by a polynomial, which vectorises. Clipping at ±50 avoids subnormals."""
    value = min(max(value, np.float32(-50)), np.float32(50))
    power = np.floor(value * np.float32(1 / np.log(2)) + np.float32(0.5))
    r, one = value - power * np.float32(np.log(2)), np.float32(1)
    tail = np.float32(1 / 24) + r * (np.float32(1 / 120) + r * np.float32(1 / 720))
    series = one + r * (one + r * (np.float32(1 / 2) + r * (np.float32(1 / 6) + r * tail)))
    return series * np.int32(np.int32(np.int32(power) + 127) << 23).view(np.float32)
