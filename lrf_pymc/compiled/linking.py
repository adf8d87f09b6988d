"""Reaching machine code that was made at run time, from Numba code that is cached on disk."""

import llvmlite.binding
from llvmlite import ir
from llvmlite.ir import IRBuilder, Value
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic, overload
from numba.types import Type


def address_of(symbol: str) -> int:
    """Of a symbol that was published with `add_symbol`. In compiled code the name must be a
    constant, and the linker fills in the address that it has in each process."""
    return int(llvmlite.binding.address_of_symbol(symbol))


@overload(address_of, prefer_literal=True)
def _linked(symbol):  # type: ignore[no-untyped-def]  # Numba compares the two signatures.
    if not isinstance(symbol, types.StringLiteral):
        return None
    name = symbol.literal_value

    @intrinsic
    def address(typing: object) -> tuple:
        def emit(context: BaseContext, builder: IRBuilder, call: Signature, args: tuple) -> Value:
            kind = ir.FunctionType(ir.VoidType(), [])
            target = cgutils.get_or_insert_function(builder.module, kind, name)
            return builder.ptrtoint(target, cgutils.intp_t)

        return types.intp(), emit

    return lambda symbol: address()


@intrinsic
def integer_at(typing: object, address: Type, index: Type) -> tuple:
    """Entry `index` of the 64-bit integers at an address."""

    def emit(context: BaseContext, builder: IRBuilder, call: Signature, args: tuple) -> Value:
        table = builder.inttoptr(args[0], ir.IntType(64).as_pointer())
        return builder.load(builder.gep(table, [args[1]]))

    return types.int64(types.intp, types.intp), emit


@intrinsic
def invoke(typing: object, address: Type, pointers: Type) -> tuple:
    """Call the C function at an address, on a tuple of addresses. It returns nothing."""

    def emit(context: BaseContext, builder: IRBuilder, call: Signature, args: tuple) -> Value:
        words = cgutils.unpack_tuple(builder, args[1])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(words))
        function = builder.inttoptr(args[0], kind.as_pointer())
        builder.call(function, [builder.inttoptr(word, cgutils.voidptr_t) for word in words])
        return context.get_dummy_value()

    return types.void(types.intp, types.UniTuple(types.intp, len(pointers))), emit
