"""Control over the machine code of kernels, where numba has no word for it."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_BIT, _WORD, _WIDE = ir.IntType(1), ir.IntType(64), ir.IntType(128)


@intrinsic
def high_product(_: Any, x: Any, y: Any) -> Any:
    """The upper word of a 128-bit product."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        product = builder.mul(*(builder.zext(value, _WIDE) for value in arguments))
        return builder.trunc(builder.lshr(product, _WIDE(64)), _WORD)

    return types.uint64(types.uint64, types.uint64), build


@intrinsic
def choose(_: Any, condition: Any, yes: Any, no: Any) -> Any:
    """Never branches, since no processor can predict chance."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        chosen = builder.select(*arguments)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    kind = types.unliteral(no)
    return kind(types.boolean, kind, kind), build


@intrinsic
def rarely(_: Any, condition: Any) -> Any:
    """The condition, with what it guards kept out of the fast path."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_BIT, [_BIT, _BIT])
        expect = cgutils.get_or_insert_function(builder.module, kind, "llvm.expect.i1")
        return builder.call(expect, [arguments[0], _BIT(0)])

    return types.boolean(types.boolean), build


@intrinsic
def opaque(_: Any, word: Any) -> Any:
    """The word, hidden from the optimiser. A short loop that counts with it is not unrolled."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.asm(ir.FunctionType(_WORD, [_WORD]), "", "=r,0", arguments, False)

    return types.uint64(types.uint64), build


@intrinsic
def lowest_bit(_: Any, word: Any) -> Any:
    """The position of the lowest set bit. There must be one."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], _BIT(1))

    return types.int64(types.uint64), build


@intrinsic
def call(_: Any, address: Any, words: Any) -> Any:
    """Call the machine code at an address with a tuple of 64-bit words, for the one it returns."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_WORD, [_WORD] * len(words))
        function = builder.inttoptr(arguments[0], ir.PointerType(kind))
        return builder.call(function, cgutils.unpack_tuple(builder, arguments[1]))

    return types.int64(types.int64, words), build


@intrinsic
def call_for_float(_: Any, address: Any, words: Any) -> Any:
    """The same for code that returns a float."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [_WORD] * len(words))
        function = builder.inttoptr(arguments[0], ir.PointerType(kind))
        return builder.call(function, cgutils.unpack_tuple(builder, arguments[1]))

    return types.float64(types.int64, words), build


def _reader(element: Any) -> Any:
    @intrinsic
    def read(_: Any, address: Any, index: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            first = builder.inttoptr(arguments[0], context.get_value_type(element).as_pointer())
            return builder.load(builder.gep(first, [arguments[1]]))

        return element(types.int64, types.int64), build

    return read


byte_at, int32_at, float_at = map(_reader, (types.uint8, types.int32, types.float64))
"""An element of the array that starts at an address, as in `float_at(address, index)`."""


def _recast(source: Any, target: Any) -> Any:
    @intrinsic
    def recast(_: Any, value: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(source), build

    return recast


bits_of, float_of = _recast(types.float64, types.int64), _recast(types.int64, types.float64)
"""The same 64 bits as the other kind of number."""
