"""Machine operations that numba does not offer. They are here for speed alone."""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core.cgutils import alloca_once, get_or_insert_function
from numba.extending import intrinsic

CACHE_LINE = 64
"""The bytes that a processor loads at once."""


def _intrinsic(definition: Callable[..., Any]) -> Callable[..., Any]:
    """Declare an intrinsic. Its callers leave out the first argument, `typing_context`."""
    return cast(Callable[..., Any], intrinsic(prefer_literal=True)(definition))


@_intrinsic
def unpredictable_choice(typing_context: Any, condition: Any, if_true: Any, if_false: Any) -> Any:
    """`if_true if condition else if_false`, which LLVM must not turn into a branch."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        choice = builder.select(*args)
        choice.set_metadata("unpredictable", builder.module.add_metadata([]))
        return choice

    return if_true(condition, if_true, if_true), build


def _expected(value: bool) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bit = ir.IntType(1)
        expect = get_or_insert_function(builder.module, ir.FunctionType(bit, [bit, bit]), "llvm.expect.i1")
        return builder.call(expect, [args[0], bit(value)])

    return types.boolean(types.boolean), build


@_intrinsic
def usually(typing_context: Any, condition: Any) -> Any:
    """The condition itself. It tells LLVM which branch to make fast, and to keep the registers for."""
    return _expected(True)


@_intrinsic
def rarely(typing_context: Any, condition: Any) -> Any:
    """`usually` for a condition that is seldom true."""
    return _expected(False)


def _prefetch_bytes(builder: Any, address: Any, size: int, item_size: int) -> None:
    pointer, flag = ir.IntType(8).as_pointer(), ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [pointer, flag, flag, flag])
    hint, start = get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), builder.bitcast(address, pointer)
    within_lines = item_size % CACHE_LINE == 0 or CACHE_LINE % item_size == 0  # the arrays start on a line
    for offset in sorted({*range(0, size, CACHE_LINE), 0 if within_lines else size - 1}):
        builder.call(hint, [builder.gep(start, [flag(offset)]), flag(0), flag(3), flag(1)])


@_intrinsic
def prefetch(typing_context: Any, record: Any, size: Any) -> Any:
    """Start loading a record's first `size` (a constant) bytes into the cache."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        _prefetch_bytes(builder, args[0], size.literal_value, record.size)

    return types.void(record, size), build


@_intrinsic
def prefetch_at(typing_context: Any, array: Any, index: Any, size: Any) -> Any:
    """`prefetch` from an array's item on. An index outside the array does no harm."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        data = context.data_model_manager[array].get(builder, args[0], "data")
        item_size = context.get_abi_sizeof(context.get_data_type(array.dtype))
        _prefetch_bytes(builder, builder.gep(data, [args[1]]), size.literal_value, item_size)

    return types.void(array, types.intp, size), build


def _on_stack(kind: Any, count: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        item = context.get_value_type(kind)
        return builder.bitcast(alloca_once(builder, ir.ArrayType(item, count.literal_value)), item.as_pointer())

    return types.CPointer(kind)(count), build


@_intrinsic
def scratch_floats(typing_context: Any, count: Any) -> Any:
    """A pointer to `count` (a constant) float64s on the stack, valid until the caller returns."""
    return _on_stack(types.float64, count)


@_intrinsic
def scratch_indices(typing_context: Any, count: Any) -> Any:
    """`scratch_floats` for uint64s."""
    return _on_stack(types.uint64, count)


@_intrinsic
def scratch_like(typing_context: Any, example: Any, count: Any) -> Any:
    """`scratch_floats` for values of the example's type."""
    signature, build = _on_stack(example, count)
    return signature.return_type(example, count), build


@_intrinsic
def store_clipped(typing_context: Any, target: Any, source: Any, count: Any, bound: Any) -> Any:
    """`target[:count] = clip(source[:count], -bound, bound)` from `scratch_floats` to float32s, in vector registers."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        vector = ir.VectorType(ir.FloatType(), count.literal_value)
        into = builder.bitcast(context.make_array(target)(context, builder, args[0]).data, vector.as_pointer())
        out_of = builder.bitcast(args[1], ir.VectorType(ir.DoubleType(), vector.count).as_pointer())
        # An empty instruction that may read the source. Without it, LLVM holds each value in a register, and runs out.
        builder.asm(ir.FunctionType(ir.VoidType(), [out_of.type]), "", "r,~{memory}", [out_of], side_effect=True)
        first = builder.insert_element(vector(ir.Undefined), args[3], ir.IntType(32)(0))
        high = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), vector.count)(None))
        values = builder.fptrunc(builder.load(out_of, align=8), vector)
        for comparison, limit in (("<", high), (">", builder.fneg(high))):
            values = builder.select(builder.fcmp_ordered(comparison, values, limit), values, limit)
        builder.store(values, into, align=4)

    return types.void(target, source, count, bound), build
