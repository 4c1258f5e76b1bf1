"""Arrays whose rows are whole vectors, and arithmetic on such vectors in float64.

These are compiled into their callers: after an edit here, delete numba's cache.
"""

from collections.abc import Callable, Sequence
from typing import TypeAlias, TypeVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numpy.typing import NDArray

from skising._kernels.jit import in_python, intrinsic, kernel
from skising._kernels.simd import WIDTH, emit_splat
from skising._values import FloatArray

Singles: TypeAlias = NDArray[np.float32]
Float = TypeVar("Float", np.float32, np.float64)

LANES = 8
"""The narrower vectors of the nodewise regressions."""
_LINE_BYTES = 64
_EXP_SERIES = tuple(1 / np.cumprod([1.0, *range(1, 11)])[::-1])
_ATANH_SERIES = tuple(2 / np.arange(27.0, 0, -2))


def zero_lanes(
    n_rows: int, n_columns: int, dtype: type[Float], lanes: int = WIDTH
) -> NDArray[Float]:
    """Zeros, widened to whole vectors, that start on a cache line: this halves a kernel's time."""
    width, itemsize = -(-n_columns // lanes) * lanes, np.dtype(dtype).itemsize
    spare = np.zeros(n_rows * width + _LINE_BYTES // itemsize, dtype)
    start = -spare.ctypes.data % _LINE_BYTES // itemsize
    return spare[start : start + n_rows * width].reshape(n_rows, width)


def zeros_like(array: NDArray[np.floating], dtype: type[Float]) -> NDArray[Float]:
    return zero_lanes(array.shape[0], array.shape[1], dtype)


def in_lanes(
    matrix: NDArray[np.floating], dtype: type[Float], fill: float | None = None, width: int = WIDTH
) -> NDArray[Float]:
    """A copy laid out as by `zero_lanes`. The spare lanes hold `fill`, or the last column."""
    lanes = zero_lanes(len(matrix), matrix.shape[1], dtype, width)
    lanes[:, : matrix.shape[1]] = matrix
    lanes[:, matrix.shape[1] :] = matrix[:, -1:] if fill is None else fill
    return lanes


def _adder(width: int) -> Callable[..., None]:
    """``target.flat[at:][:width] += factor * source.flat[start:][:width]``, unchecked.

    On rows this short, the set-up of a loop that the compiler vectorises costs more than its sums.
    """
    vector = ir.VectorType(ir.DoubleType(), width)

    def meaning(target: FloatArray, at: int, factor: float, source: FloatArray, start: int) -> None:
        target.reshape(-1)[int(at) :][:width] += factor * source.reshape(-1)[int(start) :][:width]

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> None:
        def address(k: int) -> ir.Value:
            data = context.make_array(signature.args[k])(context, builder, args[k]).data
            return builder.bitcast(builder.gep(data, [args[k + 1]]), vector.as_pointer())

        into, scale = address(0), emit_splat(builder, args[2], width)
        added = builder.fmul(scale, builder.load(address(3), align=8))
        builder.store(builder.fadd(builder.load(into, align=8), added), into, align=8)

    @in_python(meaning)
    @intrinsic
    def add(
        _: object, target: types.Array, at: object, by: object, source: types.Array, start: object
    ) -> object:
        return types.void(target, types.intp, types.float64, source, types.intp), generate

    return add


add_scaled, add_lanes = _adder(WIDTH), _adder(LANES)


@kernel
def exp_of_minus_abs(z: float) -> float:
    """To 1e-13, and floored at exp(-40). Unlike the library's exp, it vectorises."""
    x, value = min(abs(z), 40.0) * (-1 / 256), 0.0
    for coefficient in _EXP_SERIES:
        value = value * x + coefficient
    for _ in range(8):
        value *= value
    return value


@kernel
def log1p(x: float) -> float:
    """For x in [0, 1], as ``2 atanh(x / (2 + x))``."""
    t, value = x / (2 + x), 0.0
    for coefficient in _ATANH_SERIES:
        value = value * (t * t) + coefficient
    return value * t


@kernel
def aligned_zeros(size: int) -> Singles:
    """For kernels: zeros that start on a cache line, which holds 16."""
    spare = np.zeros(size + 16, np.float32)
    start = (16 - np.int64(spare.ctypes.data // 4) % 16) % 16
    return spare[start : start + size]
