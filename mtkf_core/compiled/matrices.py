"""Vector and matrix types for Numba that cost next to nothing to create.

Numba's own arrays take a heap allocation and a BLAS call for each operation, which is most of
the time of a filter step. These are a pointer and a shape. New ones are cut from one arena, and
all are given up together after each sample. Compiled code holds the GIL, so threads can share it.
"""

from __future__ import annotations

import operator
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import extending, types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, make_attribute_wrapper, models, register_model

intrinsic: Any = extending.intrinsic
POINTER = types.CPointer(types.float64)
_SYMBOL = "mtkf_arena"
_bounds = np.zeros(2, dtype=np.intp)  # the addresses of the arena's first free byte and its end
_arena = np.empty(0)
binding.add_symbol(_SYMBOL, _bounds.ctypes.data)


def reserve(floats: int) -> None:
    """Make the arena at least this large. Only the part that gets used takes up memory."""
    global _arena
    if floats > len(_arena):
        larger = np.empty(floats)
        _bounds[:] = larger.ctypes.data, larger.ctypes.data + larger.nbytes
        _arena = larger


class Dense(types.Type):
    """Floats stored by rows. A vector is one column."""

    def __init__(self, ndim: int) -> None:
        self.ndim = ndim
        super().__init__(f"mtkf_dense{ndim}")


VECTOR, MATRIX = Dense(1), Dense(2)
_MEMBERS = [("data", POINTER), ("rows", types.intp), ("columns", types.intp)]


@register_model(Dense)
class _Model(models.StructModel):
    def __init__(self, manager: Any, kind: Dense) -> None:
        super().__init__(manager, kind, _MEMBERS)


for _name, _ in _MEMBERS:
    make_attribute_wrapper(Dense, _name, _name)


def _pack(context: Any, builder: Any, kind: Dense, data: Any, rows: Any, columns: Any) -> Any:
    value = cgutils.create_struct_proxy(kind)(context, builder)
    value.data, value.rows, value.columns = data, rows, columns
    return value._getvalue()


def _bound(builder: Any, index: int) -> Any:
    """Where the arena's first free address (0) or its end (1) is kept."""
    pair = ir.ArrayType(ir.DoubleType().as_pointer(), 2)
    symbol = builder.module.globals.get(_SYMBOL) or ir.GlobalVariable(builder.module, pair, _SYMBOL)
    return cgutils.gep_inbounds(builder, symbol, 0, index)


def _allocator(kind: Dense) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = builder.load(_bound(builder, 0))
        end = builder.gep(data, [builder.mul(*arguments)])
        with cgutils.if_unlikely(
            builder, builder.icmp_unsigned(">", end, builder.load(_bound(builder, 1)))
        ):
            context.call_conv.return_user_exc(builder, MemoryError, ("the arena is too small",))
        builder.store(end, _bound(builder, 0))
        return _pack(context, builder, kind, data, *arguments)

    return kind(types.intp, types.intp), generate


def _viewer(kind: Dense) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data, start, rows, columns = arguments
        return _pack(context, builder, kind, builder.gep(data, [start]), rows, columns)

    return kind(POINTER, types.intp, types.intp, types.intp), generate


@intrinsic
def new_vector(typer: Any, rows: Any, columns: Any) -> Any:
    return _allocator(VECTOR)


@intrinsic
def new_matrix(typer: Any, rows: Any, columns: Any) -> Any:
    return _allocator(MATRIX)


@intrinsic
def new_like(typer: Any, model: Any, rows: Any, columns: Any) -> Any:
    """A new vector if `model` is one, else a new matrix."""
    _, allocate = _allocator(model)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return allocate(context, builder, signature, arguments[1:])

    return model(model, types.intp, types.intp), generate


@intrinsic
def vector_view(typer: Any, data: Any, start: Any, rows: Any, columns: Any) -> Any:
    return _viewer(VECTOR)


@intrinsic
def matrix_view(typer: Any, data: Any, start: Any, rows: Any, columns: Any) -> Any:
    return _viewer(MATRIX)


@intrinsic
def address(typer: Any, array: Any) -> Any:
    """The data of a contiguous NumPy array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.make_array(array)(context, builder, arguments[0]).data

    return POINTER(array), generate


@intrinsic
def mark(typer: Any) -> Any:
    """The arena's present fill, for `release`."""
    return POINTER(), lambda context, builder, signature, _: builder.load(_bound(builder, 0))


@intrinsic
def release(typer: Any, fill: Any) -> Any:
    """Give up everything that was created since `mark`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[0], _bound(builder, 0))
        return context.get_dummy_value()

    return types.none(POINTER), generate


def _element(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """The address of `vector[i]` or `matrix[i, j]`. Nothing checks that it is within bounds."""
    dense = cgutils.create_struct_proxy(signature.args[0])(context, builder, arguments[0])
    index = arguments[1]
    if signature.args[0] == MATRIX:
        row, column = cgutils.unpack_tuple(builder, index, 2)
        index = builder.add(builder.mul(row, dense.columns), column)
    return builder.gep(dense.data, [index])


def _index_type(kind: Any, index: Any) -> Any:
    if kind == VECTOR and isinstance(index, types.Integer):
        return types.intp
    return types.UniTuple(types.intp, 2) if kind == MATRIX else None


@infer_global(operator.getitem)
class _Read(AbstractTemplate):
    def generic(self, arguments: Any, keywords: Any) -> Any:
        index = _index_type(*arguments)
        return None if index is None else types.float64(arguments[0], index)


@infer_global(operator.setitem)
class _Write(AbstractTemplate):
    def generic(self, arguments: Any, keywords: Any) -> Any:
        index = _index_type(*arguments[:2])
        return None if index is None else types.none(arguments[0], index, types.float64)


@lower_builtin(operator.getitem, Dense, types.Integer)
@lower_builtin(operator.getitem, Dense, types.UniTuple)
def _read(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(_element(context, builder, signature, arguments))


@lower_builtin(operator.setitem, Dense, types.Integer, types.Float)
@lower_builtin(operator.setitem, Dense, types.UniTuple, types.Float)
def _write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    builder.store(arguments[2], _element(context, builder, signature, arguments))
    return context.get_dummy_value()
