"""The product of two small matrices. BLAS first copies both, which takes a third of its time."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types

from labrador.arrays import Array
from labrador.runtime import compiled

LANES = 16  # Of a `_Lanes`. Two registers of AVX2, which has room for six such sums.

# An intrinsic is given the types of its arguments, and gives a signature and a writer of LLVM code.
_intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic


class _Lanes(types.Type):
    """Numbers that are kept in vector registers. numba has no such type of its own."""


_LANES, _VECTOR = _Lanes("lanes"), ir.VectorType(ir.FloatType(), LANES)


@extending.register_model(_Lanes)
class _LanesModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _start_of(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.bitcast(builder.gep(array.data, [arguments[1]]), _VECTOR.as_pointer())


@_intrinsic
def _load(_: Any, array: Any, start: Any) -> Any:
    """array.flat[start : start + LANES], of a contiguous array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_start_of(context, builder, signature, arguments), align=4)

    return _LANES(array, start), generate


@_intrinsic
def _store(_: Any, array: Any, start: Any, lanes: Any) -> Any:
    """The inverse of `_load`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _start_of(context, builder, signature, arguments), align=4)

    return types.void(array, start, lanes), generate


@_intrinsic
def _plus(_: Any, total: Any, factor: Any, lanes: Any) -> Any:
    """total + factor * lanes"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total, factor, lanes = arguments
        empty, first = ir.Constant(_VECTOR, None), ir.Constant(ir.IntType(32), 0)
        everywhere = ir.Constant(ir.VectorType(first.type, LANES), None)
        factors = builder.shuffle_vector(
            builder.insert_element(empty, factor, first), empty, everywhere
        )
        fused = ("contract",)
        return builder.fadd(total, builder.fmul(factors, lanes, flags=fused), flags=fused)

    return _LANES(total, types.float32, lanes), generate


@compiled
def add_product(left: Array, right: Array, total: Array) -> None:
    """total += left @ right

    `right` and `total` are contiguous, and the length of their rows is a multiple of `LANES`.
    """
    length, last = right.shape[1], len(left) - 1
    for start in range(0, length, LANES):
        for i0 in range(0, last + 1, 6):  # Past the end, the last row is summed again.
            i1, i2, i3 = min(i0 + 1, last), min(i0 + 2, last), min(i0 + 3, last)
            i4, i5 = min(i0 + 4, last), min(i0 + 5, last)
            sum0, sum1 = _load(total, i0 * length + start), _load(total, i1 * length + start)
            sum2, sum3 = _load(total, i2 * length + start), _load(total, i3 * length + start)
            sum4, sum5 = _load(total, i4 * length + start), _load(total, i5 * length + start)
            for k in range(left.shape[1]):
                lanes = _load(right, k * length + start)
                sum0, sum1 = _plus(sum0, left[i0, k], lanes), _plus(sum1, left[i1, k], lanes)
                sum2, sum3 = _plus(sum2, left[i2, k], lanes), _plus(sum3, left[i3, k], lanes)
                sum4, sum5 = _plus(sum4, left[i4, k], lanes), _plus(sum5, left[i5, k], lanes)
            _store(total, i0 * length + start, sum0)
            _store(total, i1 * length + start, sum1)
            _store(total, i2 * length + start, sum2)
            _store(total, i3 * length + start, sum3)
            _store(total, i4 * length + start, sum4)
            _store(total, i5 * length + start, sum5)
