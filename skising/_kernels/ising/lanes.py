"""Vector arithmetic in float64, for the regressions of `LANES` units at once.

These are compiled into their callers: after an edit here, delete numba's cache.
"""

from collections.abc import Callable

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Signature

from skising._kernels.jit import in_python, intrinsic, kernel
from skising._values import FloatArray

LANES = 8

_EXP_SERIES = tuple(1 / np.cumprod([1.0, *range(1, 11)])[::-1])
_ATANH_SERIES = tuple(2 / np.arange(27.0, 0, -2))


def _add_in_python(target: FloatArray, to: int, source: FloatArray, at: int) -> None:
    target.flat[int(to) : int(to) + LANES] += source.flat[int(at) : int(at) + LANES]


@in_python(_add_in_python)
@intrinsic
def add_lanes(
    _: object, target: types.Array, to: types.Integer, source: types.Array, at: types.Integer
) -> tuple[Signature, Callable[..., None]]:
    """``target.flat[to : to + LANES] += source.flat[at : at + LANES]``, unchecked.

    On rows this short, the set-up of a loop that the compiler vectorises costs more than its sums.
    """

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: list[ir.Value]
    ) -> None:
        pointer, addresses = ir.VectorType(ir.DoubleType(), LANES).as_pointer(), []
        for array_type, array, offset in ((target, *args[:2]), (source, *args[2:])):
            data = context.make_array(array_type)(context, builder, array).data
            addresses.append(builder.bitcast(builder.gep(data, [offset]), pointer))
        total = builder.fadd(*(builder.load(address, align=8) for address in addresses))
        builder.store(total, addresses[0], align=8)

    return types.void(target, types.intp, source, types.intp), generate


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
