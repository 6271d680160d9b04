"""Arrays that no kernel changes. Told so, the compiler takes their loads out of loops that store.

An index is never negative, which spares a test for each load and much of the time to compile.
"""

import operator
from typing import Any

import numpy as np
from numba import from_dtype, types
from numba.core import boxing
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import NativeValue, lower_builtin, models, register_model, typeof_impl, unbox


class KernelTable(np.ndarray):
    """An array of one or two dimensions that is cheap to pass between compiled functions."""


def as_table(values: Any) -> Any:
    return np.ascontiguousarray(values).view(KernelTable)


class _TableType(types.Type):
    def __init__(self, dtype: Any, dimensions: int) -> None:
        self.dtype, self.dimensions = dtype, dimensions
        super().__init__(name=f"Table({dtype}, {dimensions})")


@typeof_impl.register(KernelTable)
def _type_of(table: KernelTable, context: Any) -> _TableType:
    return _TableType(from_dtype(table.dtype), table.ndim)


@register_model(_TableType)
class _TableModel(models.StructModel):
    """A table is two words, where an array has seven or nine that every call would copy."""

    def __init__(self, manager: Any, kind: _TableType) -> None:
        super().__init__(manager, kind, [("data", types.CPointer(kind.dtype)), ("width", types.intp)])


@unbox(_TableType)
def _unbox(kind: _TableType, value: Any, c: Any) -> Any:
    as_array = types.Array(kind.dtype, kind.dimensions, "C")
    native = boxing.unbox_array(as_array, value, c)
    array, table = (
        c.context.make_array(as_array)(c.context, c.builder, native.value),
        c.context.make_helper(c.builder, kind),
    )
    table.data, table.width = array.data, c.builder.extract_value(array.shape, kind.dimensions - 1)
    return NativeValue(table._getvalue(), is_error=native.is_error)


@infer_global(operator.getitem)
class _Item(AbstractTemplate):
    def generic(self, arguments: Any, keywords: Any) -> Any:
        table = arguments[0]
        if not isinstance(table, _TableType):
            return None
        index = types.intp if table.dimensions == 1 else types.UniTuple(types.intp, 2)
        return (types.intp if isinstance(table.dtype, types.Integer) else table.dtype)(table, index)


@lower_builtin(operator.getitem, _TableType, types.Any)
def _item(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind, position = signature.args[0], arguments[1]
    table = context.make_helper(builder, kind, arguments[0])
    if kind.dimensions == 2:
        row, column = (builder.extract_value(position, i) for i in range(2))
        position = builder.add(builder.mul(row, table.width), column)
    value = builder.load(builder.gep(table.data, [position]))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return context.cast(builder, value, kind.dtype, signature.return_type)
