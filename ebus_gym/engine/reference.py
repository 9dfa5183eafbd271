"""Passing a named tuple of records and arrays between compiled functions as one pointer.

Numba passes each array as seven numbers, so a tuple of a dozen makes every call slow, and slow to compile.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, lower_builtin, lower_getattr_generic, models, register_model

from ebus_gym.engine.intrinsics import _intrinsic


class _Table(types.Array):
    """An array of records whose index never counts from the end, which spares a test at each use."""

    def __init__(self, dtype: Any) -> None:
        super().__init__(dtype, 1, "C", name=f"table({dtype})")


class _Reference(types.Type):
    """A pointer to a named tuple's fields on the stack. Of an array, only the address and the length are there."""

    def __init__(self, target: Any) -> None:
        kinds = (_Table(kind.dtype) if isinstance(kind, types.Array) else kind for kind in target)
        self.kinds = dict(zip(target.fields, kinds, strict=True))
        super().__init__(f"reference({target})")

    @property
    def mangling_args(self) -> Any:
        return "reference", [self._code]  # type: ignore[attr-defined]

    def place(self, builder: Any, pointer: Any, field: str, half: int, kind: Any) -> Any:
        """The address of a field's first or second word."""
        offset = cgutils.intp_t(16 * list(self.kinds).index(field) + 8 * half)
        return builder.bitcast(builder.gep(pointer, [offset], inbounds=True), kind.as_pointer())


register_model(_Table)(models.ArrayModel)
register_model(_Reference)(models.OpaqueModel)


@_intrinsic
def by_reference(typing_context: Any, target: Any, slot: Any, slots: Any) -> Any:
    """A stand-in for a named tuple. It is valid until the caller returns, or makes this call again with this slot.

    `slots` is a constant, and `slot` is below it.
    """

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        room = cgutils.alloca_once(builder, ir.ArrayType(cgutils.intp_t, 2 * len(target)), slots.literal_value)
        pointer, reference = builder.bitcast(builder.gep(room, [args[1]]), cgutils.voidptr_t), signature.return_type
        for (field, kind), value in zip(reference.kinds.items(), cgutils.unpack_tuple(builder, args[0]), strict=True):
            model = context.data_model_manager[kind]
            words = [model.get(builder, value, x) for x in ("data", "nitems")] if isinstance(kind, _Table) else [value]
            for half, word in enumerate(words):
                builder.store(word, reference.place(builder, pointer, field, half, word.type))
        return pointer

    return _Reference(target)(target, types.intp, types.intp), build


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, reference: _Reference, field: str) -> Any:  # type: ignore[override]
        return reference.kinds.get(field)


@lower_getattr_generic(_Reference)  # type: ignore[untyped-decorator]
def _read_field(context: Any, builder: Any, reference: _Reference, pointer: Any, field: str) -> Any:
    kind = reference.kinds[field]
    model = context.data_model_manager[kind]
    if not isinstance(kind, _Table):
        return builder.load(reference.place(builder, pointer, field, 0, model.get_value_type()))
    item = context.get_data_type(kind.dtype)
    data = builder.load(reference.place(builder, pointer, field, 0, item.as_pointer()))
    rows = builder.load(reference.place(builder, pointer, field, 1, cgutils.intp_t))
    table, size = model.get_value_type()(None), cgutils.intp_t(context.get_abi_sizeof(item))
    shape, strides = (cgutils.pack_array(builder, [x]) for x in (rows, size))
    for name, value in {"data": data, "nitems": rows, "itemsize": size, "shape": shape, "strides": strides}.items():
        table = model.set(builder, table, value, name)
    return table


@lower_builtin(operator.getitem, _Table, types.Integer)  # type: ignore[untyped-decorator]
def _read_row(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    model = context.data_model_manager[signature.args[0]]
    index = context.cast(builder, args[1], signature.args[1], types.intp)
    if context.enable_boundscheck:
        cgutils.do_boundscheck(context, builder, index, model.get(builder, args[0], "nitems"))
    return builder.gep(model.get(builder, args[0], "data"), [index], inbounds=True)
