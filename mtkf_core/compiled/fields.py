"""The records of `mtkf_core.algebra.records` for Numba: a pointer, and fields at fixed offsets.

Numba's own records are copied when they stand in a tuple, so writes to them would be lost.
"""

from __future__ import annotations

import ctypes
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core.imputils import lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr

from mtkf_core.compiled.matrices import POINTER, intrinsic
from mtkf_core.compiled.operations import implements

_BYTES = ir.IntType(8).as_pointer()
_SCALARS = {ctypes.c_double: types.float64, ctypes.c_int64: types.int64, ctypes.c_bool: types.bool_}


class Fields(types.Type):
    def __init__(self, structure: Any) -> None:
        self.members = {
            name: (_SCALARS.get(kind) or Fields(kind), getattr(structure, name).offset)
            for name, kind in structure._fields_
        }
        super().__init__(f"mtkf_{structure.__name__}")


extending.register_model(Fields)(extending.models.OpaqueModel)


def register(viewer: Any, structure: Any) -> None:
    """Give a record's viewer its compiled form."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(builder.gep(arguments[0], [arguments[1]]), _BYTES)

    at = intrinsic(lambda typer, data, start: (Fields(structure)(POINTER, types.intp), generate))
    implements(viewer)(lambda flat, start: at(flat.data, start))


@infer_getattr
class _Attributes(AttributeTemplate):
    key = Fields

    def generic_resolve(self, fields: Fields, name: str) -> Any:  # type: ignore[override]
        return fields.members[name][0] if name in fields.members else None


def _member(context: Any, builder: Any, fields: Fields, value: Any, name: str) -> tuple[Any, Any]:
    """A field's type, and a pointer to it."""
    kind, offset = fields.members[name]
    pointer = builder.gep(value, [ir.IntType(64)(offset)])
    if isinstance(kind, Fields):
        return kind, pointer
    return kind, builder.bitcast(pointer, context.get_data_type(kind).as_pointer())


@lower_getattr_generic(Fields)
def _read(context: Any, builder: Any, fields: Fields, value: Any, name: str) -> Any:
    kind, pointer = _member(context, builder, fields, value, name)
    return pointer if isinstance(kind, Fields) else context.unpack_value(builder, kind, pointer)


@lower_setattr_generic(Fields)
def _write(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    kind, pointer = _member(context, builder, signature.args[0], arguments[0], name)
    value = context.cast(builder, arguments[1], signature.args[1], kind)
    context.pack_value(builder, kind, value, pointer)
