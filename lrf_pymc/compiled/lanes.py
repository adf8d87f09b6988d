"""A Numba number that holds `WIDTH` doubles and maps onto the processor's vector registers.

A recursion in time cannot be vectorised along time, but `WIDTH` independent copies of it can
run side by side. Code written with this type reads like scalar code. LLVM splits the vector
to suit the machine, so nothing here depends on an instruction set.

`scratch(n)` and `address(array)` give pointers, indexed by a flat integer with no bounds check.
"""

import itertools
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from llvmlite.ir import IRBuilder, Value
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic, models, overload, register_model
from numba.types import Type

#: A number of this type, and a pointer to such numbers. Both exist only in compiled code.
Lanes: TypeAlias = Any
Pointer: TypeAlias = Any

WIDTH = 16
_BYTES = 8 * WIDTH
# The side of a square that is transposed within the registers.
_SQUARE = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _Lanes(Type):
    def __init__(self) -> None:
        super().__init__(name=f"lanes{WIDTH}")


_lanes = _Lanes()
_pointer = types.CPointer(_lanes)


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: object, numba_type: Type) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def zeros(*shape: int) -> np.ndarray:
    """An array of shape `(*shape, WIDTH)`, aligned as `address` requires."""
    size = int(np.prod(shape)) * WIDTH
    raw = np.zeros(size + WIDTH)
    start = -raw.ctypes.data % _BYTES // 8
    return raw[start : start + size].reshape(*shape, WIDTH)


@intrinsic
def address(typing: object, array: Type) -> tuple:
    """Point at an array from `zeros`. The caller keeps the array alive."""

    def emit(context: BaseContext, builder: IRBuilder, call: Signature, args: tuple) -> Value:
        data = context.make_array(array)(context, builder, args[0]).data
        return builder.bitcast(data, _VECTOR.as_pointer())

    return _pointer(array), emit


@intrinsic
def scratch(typing: object, count: Type) -> tuple:
    """Uninitialised stack space, freed when the calling function returns."""

    def emit(context: BaseContext, builder: IRBuilder, call: Signature, args: tuple) -> Value:
        return builder.alloca(_VECTOR, size=args[0])

    return _pointer(types.intp), emit


def _widen(context: BaseContext, builder: IRBuilder, value: Value, kind: Type) -> Value:
    if kind == _lanes:
        return value
    value = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_VECTOR(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _lanewise(instruction: Callable[..., Value], arity: int) -> Callable[..., Lanes]:
    """Make an intrinsic from `instruction(builder, *vectors)`; scalars are broadcast."""

    def emit(context: BaseContext, builder: IRBuilder, call: Signature, args: tuple) -> Value:
        pairs = zip(args, call.args, strict=True)
        return instruction(builder, *(_widen(context, builder, *pair) for pair in pairs))

    typers: dict[int, Callable[..., tuple]] = {
        1: lambda typing, a: (_lanes(a), emit),
        2: lambda typing, a, b: (_lanes(a, b), emit),
        3: lambda typing, a, b, c: (_lanes(a, b, c), emit),
    }
    return intrinsic(typers[arity])


def _llvm(name: str, arity: int = 1) -> Callable[..., Lanes]:
    def call(builder: IRBuilder, *args: Value) -> Value:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * arity)
        symbol = f"llvm.{name}.v{WIDTH}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, symbol), args)

    return _lanewise(call, arity)


splat = _lanewise(lambda builder, a: a, 1)
muladd = _llvm("fmuladd", 3)
absolute = _llvm("fabs")
sqrt = _llvm("sqrt")
log = _llvm("log")  # It goes lane by lane.
# It returns its first argument if that is NaN, so that a failure is never hidden.
maximum = _lanewise(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), b, a), 2)
# 1 where a > b, else 0.
greater = _lanewise(
    lambda builder, a, b: builder.uitofp(builder.fcmp_ordered(">", a, b), _VECTOR), 2
)


@intrinsic
def anywhere(typing: object, x: Type) -> tuple:
    """Whether any lane is not zero."""

    def emit(context: BaseContext, builder: IRBuilder, call: Signature, args: tuple) -> Value:
        mask = builder.bitcast(
            builder.fcmp_ordered("!=", args[0], _VECTOR(None)), ir.IntType(WIDTH)
        )
        return builder.icmp_unsigned("!=", mask, mask.type(0))

    return types.boolean(_lanes), emit


def _define(symbols: tuple[Callable, ...], name: str) -> None:
    apply = _lanewise(lambda builder, a, b: getattr(builder, name)(a, b, flags=("contract",)), 2)

    def choose(a, b):  # type: ignore[no-untyped-def]  # Numba compares the two signatures.
        if _lanes in (a, b):
            return lambda a, b: apply(a, b)
        return None

    for symbol in symbols:
        overload(symbol)(choose)


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub, operator.isub), "fsub")
_define((operator.mul, operator.imul), "fmul")
_define((operator.truediv, operator.itruediv), "fdiv")


def _transposed(builder: IRBuilder, rows: list[Value]) -> list[Value]:
    """Each round swaps one bit of the row number with the same bit of the lane number."""
    size, order = len(rows), ir.VectorType(ir.IntType(32), len(rows))
    for bit in (1 << k for k in range(size.bit_length() - 1)):
        low = order([k - bit + size if k & bit else k for k in range(size)])
        high = order([k + size if k & bit else k + bit for k in range(size)])
        rows = [
            builder.shuffle_vector(rows[i & ~bit], rows[i | bit], high if i & bit else low)
            for i in range(size)
        ]
    return rows


@intrinsic
def transpose_tile(
    typing: object, out: Type, slots: Type, first: Type, source: Type, start: Type, stride: Type
) -> tuple:
    """For k < WIDTH, lane i of `out[slots[first + k]]` = `source.flat[start + i stride + k]`.

    A lane that would read beyond the end gets the last `WIDTH` entries instead.
    """

    def emit(context: BaseContext, builder: IRBuilder, call: Signature, args: tuple) -> Value:
        table = context.make_array(slots)(context, builder, args[1]).data
        array = context.make_array(source)(context, builder, args[3])
        integer, limit = args[2].type, builder.sub(array.nitems, args[2].type(WIDTH))
        part = ir.VectorType(ir.DoubleType(), _SQUARE).as_pointer()
        lanes = []
        for i in range(WIDTH):
            index = builder.add(args[4], builder.mul(args[5], integer(i)))
            lanes.append(builder.select(builder.icmp_signed("<", index, limit), index, limit))
        for i, k in itertools.product(range(0, WIDTH, _SQUARE), repeat=2):
            places = [builder.add(lane, integer(k)) for lane in lanes[i : i + _SQUARE]]
            pointers = [builder.bitcast(builder.gep(array.data, [at]), part) for at in places]
            rows = _transposed(builder, [builder.load(pointer, align=8) for pointer in pointers])
            for j, row in enumerate(rows, k):
                slot = builder.load(builder.gep(table, [builder.add(args[2], integer(j))]))
                vector = builder.bitcast(builder.gep(args[0], [slot]), part)
                builder.store(row, builder.gep(vector, [integer(i // _SQUARE)]))
        return context.get_dummy_value()

    return types.void(_pointer, slots, types.intp, source, types.intp, types.intp), emit


@intrinsic
def prefetch(typing: object, data: Type, index: Type) -> tuple:
    """Start to bring `data.flat[index]` into the cache. An index out of range is harmless."""

    def emit(context: BaseContext, builder: IRBuilder, call: Signature, args: tuple) -> Value:
        pointer = builder.gep(context.make_array(data)(context, builder, args[0]).data, [args[1]])
        word = cgutils.int32_t
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.bitcast(pointer, kind.args[0]), word(0), word(2), word(1)])
        return context.get_dummy_value()

    return types.void(data, types.intp), emit
