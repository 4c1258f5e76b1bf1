"""Vectors for kernels, where the compiler would not keep sums in registers by itself.

LLVM splits them into whatever registers the processor has, so they are portable. A vector holds
`WIDTH` float32, or as many bytes of the array that it came from. Arrays passed here must be
C-contiguous, and offsets count elements from the start, unchecked.
"""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from skising._kernels.jit import bare_kernel, in_python, intrinsic

WIDTH = 32
VECTOR_BYTES = 4 * WIDTH

_SUMS_IN_REGISTERS = 4 if "+avx512f" in binding.get_host_cpu_features().flatten() else 2
_LANES = np.arange(WIDTH)
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)


class VectorType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"skising_vector_{dtype}")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: VectorType) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        lanes = ir.VectorType(element, 8 * VECTOR_BYTES // vector.dtype.bitwidth)
        super().__init__(manager, vector, lanes)


_vector = VectorType(types.float32)


def _address(context: Any, builder: Any, array_type: Any, array: Any, offset: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    vector = context.get_value_type(VectorType(array_type.dtype))
    return builder.bitcast(builder.gep(data, [offset]), vector.as_pointer())


def emit_splat(builder: Any, value: Any, width: int) -> Any:
    blank, index = ir.VectorType(value.type, width)(ir.Undefined), ir.IntType(32)
    first = builder.insert_element(blank, value, index(0))
    return builder.shuffle_vector(first, blank, ir.VectorType(index, width)(None))


def emit_call(builder: Any, name: str, *args: Any) -> Any:
    """One of LLVM's own functions of floats, or of their vectors."""
    kind = args[0].type
    width = f"v{kind.count}" if isinstance(kind, ir.VectorType) else ""
    name = f"llvm.{name}.{width}{getattr(kind, 'element', kind).intrinsic_name}"
    signature = ir.FunctionType(kind, [kind] * len(args))
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), args)


@in_python(lambda array, offset: array.flat[offset : offset + VECTOR_BYTES // array.itemsize])
@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    """The vector that starts at ``array.flat[offset]``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, *args), align=4)

    return VectorType(array.dtype)(array, types.intp), generate


@in_python(lambda array, offset, vector: array.put(int(offset) + _LANES[: len(vector)], vector))
@intrinsic
def store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    """Write `vector` from ``array.flat[offset]`` on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, array, *args[:2]), align=4)

    return types.void(array, types.intp, VectorType(array.dtype)), generate


@in_python(lambda array, offset: None)
@intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Start to bring the cache line of ``array.flat[offset]`` near. Any offset is harmless."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = builder.bitcast(_address(context, builder, array, *args), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, *map(cgutils.int32_t, (0, 2, 1))])  # Read, L2, data.

    return types.void(array, types.intp), generate


@in_python(lambda number, vector: vector.dtype.type(number) * vector)
@intrinsic
def scaled(_: Any, number: Any, vector: Any) -> Any:
    """``number * vector``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        factor = emit_splat(builder, args[0], args[1].type.count)
        return builder.fmul(factor, args[1], flags=["contract"])

    return vector(vector.dtype, vector), generate


@in_python(lambda value: np.full(WIDTH, value, np.float32))
@intrinsic
def splat(_: Any, value: Any) -> Any:
    """`value` in every lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit_splat(builder, args[0], WIDTH)

    return _vector(types.float32), generate


@in_python(lambda a, b, c: a * b + c)
@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """``a * b + c``."""
    return a(a, a, a), lambda context, builder, _, args: emit_call(builder, "fmuladd", *args)


@in_python(np.add)
@intrinsic
def add(_: Any, a: Any, b: Any) -> Any:
    """``a + b``."""
    return a(a, a), lambda context, builder, _, args: builder.fadd(*args)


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


def _four_products(sums: Any, numbers: Any, at: Any, vectors: Any, start: Any, n_terms: int) -> Any:
    terms = np.arange(n_terms)[:, None]
    left = numbers.flat[at[0] + at[1] * np.arange(4) + at[2] * terms]
    right = vectors.flat[start[0] + _LANES[: len(sums[0])] + start[1] * terms]
    return tuple(sums + left.T @ right)


@in_python(_four_products)
@intrinsic
def four_products(
    _: Any, sums: Any, numbers: Any, at: Any, vectors: Any, start: Any, n_terms: Any
) -> Any:
    """Four rows of a matrix product: to ``sums[k]``, each term j adds a number times a vector.

    The number is at offset ``at[0] + k at[1] + j at[2]``, the vector at ``start[0] + j start[1]``.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        totals = [
            cgutils.alloca_once_value(builder, s) for s in cgutils.unpack_tuple(builder, args[0])
        ]
        data = context.make_array(numbers)(context, builder, args[1]).data
        first, across, along = cgutils.unpack_tuple(builder, args[2])
        origin, step = cgutils.unpack_tuple(builder, args[4])
        for group in range(0, 4, _SUMS_IN_REGISTERS):
            with cgutils.for_range(builder, args[5]) as loop:
                offset = builder.add(origin, builder.mul(loop.index, step))
                vector = builder.load(_address(context, builder, vectors, args[3], offset), align=4)
                term = builder.gep(data, [builder.add(first, builder.mul(loop.index, along))])
                for k in range(group, group + _SUMS_IN_REGISTERS):
                    number = builder.load(builder.gep(term, [builder.mul(across, across.type(k))]))
                    factor = emit_splat(builder, number, vector.type.count)
                    total = emit_call(builder, "fmuladd", factor, vector, builder.load(totals[k]))
                    builder.store(total, totals[k])
        return context.make_tuple(builder, sums, [builder.load(total) for total in totals])

    three, two = types.UniTuple(types.intp, 3), types.UniTuple(types.intp, 2)
    return sums(sums, numbers, three, vectors, two, types.intp), generate


@bare_kernel
def exp(value: np.float32) -> np.float32:
    """Of one number, by a polynomial, which vectorises. Clipping at ±50 avoids subnormals."""
    value = min(max(value, np.float32(-50)), np.float32(50))
    power = np.floor(value * np.float32(1 / np.log(2)) + np.float32(0.5))
    r, one = value - power * np.float32(np.log(2)), np.float32(1)
    tail = np.float32(1 / 24) + r * (np.float32(1 / 120) + r * np.float32(1 / 720))
    series = one + r * (one + r * (np.float32(1 / 2) + r * (np.float32(1 / 6) + r * tail)))
    return series * np.int32(np.int32(np.int32(power) + 127) << 23).view(np.float32)
