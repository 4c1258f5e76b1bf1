"""Arrays whose rows are whole vectors of `WIDTH` lanes, and one operation on such a vector."""

from collections.abc import Callable, Sequence
from typing import TypeAlias, TypeVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numpy.typing import NDArray

from skising._kernels.jit import in_python, intrinsic
from skising._kernels.simd import WIDTH
from skising._values import FloatArray

Singles: TypeAlias = NDArray[np.float32]
Float = TypeVar("Float", np.float32, np.float64)

_LINE_BYTES = 64


def zero_lanes(n_rows: int, n_columns: int, dtype: type[Float]) -> NDArray[Float]:
    """Zeros, widened to whole vectors, that start on a cache line: this halves a kernel's time."""
    width, itemsize = -(-n_columns // WIDTH) * WIDTH, np.dtype(dtype).itemsize
    spare = np.zeros(n_rows * width + _LINE_BYTES // itemsize, dtype)
    start = -spare.ctypes.data % _LINE_BYTES // itemsize
    return spare[start : start + n_rows * width].reshape(n_rows, width)


def zeros_like(array: NDArray[np.floating], dtype: type[Float]) -> NDArray[Float]:
    return zero_lanes(array.shape[0], array.shape[1], dtype)


def in_lanes(
    matrix: NDArray[np.floating], dtype: type[Float], fill: float | None = None
) -> NDArray[Float]:
    """A copy laid out as by `zero_lanes`. The spare lanes hold `fill`, or the last column."""
    lanes = zeros_like(matrix, dtype)
    lanes[:, : matrix.shape[1]] = matrix
    lanes[:, matrix.shape[1] :] = matrix[:, -1:] if fill is None else fill
    return lanes


def _add_scaled(target: FloatArray, at: int, factor: float, source: FloatArray, start: int) -> None:
    target.reshape(-1)[at : at + WIDTH] += factor * source.reshape(-1)[start : start + WIDTH]


@in_python(_add_scaled)
@intrinsic
def add_scaled(
    _: object, target: types.Array, at: object, factor: object, source: types.Array, start: object
) -> tuple[Signature, Callable[..., None]]:
    """``target.flat[at:][:WIDTH] += factor * source.flat[start:][:WIDTH]``, in float64."""
    vector, index = ir.VectorType(ir.DoubleType(), WIDTH), ir.IntType(32)

    def generate(
        context: BaseContext, builder: ir.IRBuilder, _: Signature, args: Sequence[ir.Value]
    ) -> None:
        def address(kind: types.Array, array: ir.Value, offset: ir.Value) -> ir.Value:
            data = context.make_array(kind)(context, builder, array).data
            return builder.bitcast(builder.gep(data, [offset]), vector.as_pointer())

        blank, into = ir.Constant(vector, ir.Undefined), address(target, *args[:2])
        first = builder.insert_element(blank, args[2], index(0))
        scale = builder.shuffle_vector(first, blank, ir.Constant(ir.VectorType(index, WIDTH), None))
        added = builder.fmul(scale, builder.load(address(source, *args[3:]), align=8))
        builder.store(builder.fadd(builder.load(into, align=8), added), into, align=8)

    return types.void(target, types.intp, types.float64, source, types.intp), generate
