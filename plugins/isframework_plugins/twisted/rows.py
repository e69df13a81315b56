"""Rows of 32 floats that stay in the processor's vector registers, for the network's kernels."""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing import templates
from numba.extending import intrinsic, lower_builtin, models, register_model

WIDTH = 32

_FLOATS, _WHOLES = ir.VectorType(ir.FloatType(), WIDTH), ir.VectorType(ir.IntType(32), WIDTH)
_FAST = ("contract", "afn", "arcp", "nnan", "ninf", "nsz")


class _Row(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("Row")


_ROW = _Row()


@register_model(_Row)
class _RowModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


def _as_row(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _ROW:
        return value
    number = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(_FLOATS(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _WHOLES(None))


def _elementwise(generate: Any) -> Any:
    """A function of one row or two. A number stands for a row that is full of it."""

    def code(context: Any, builder: Any, sig: Any, values: Any) -> Any:
        pairs = zip(values, sig.args, strict=True)
        return generate(builder, *(_as_row(context, builder, *pair) for pair in pairs))

    if generate.__code__.co_argcount == 2:
        return intrinsic(lambda context, one: (_ROW(one), code))
    return intrinsic(lambda context, one, other: (_ROW(one, other), code))


def _call(builder: Any, name: str, *rows: Any) -> Any:
    kind = ir.FunctionType(_FLOATS, [_FLOATS] * len(rows))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f32")
    return builder.call(function, rows, fastmath=_FAST)


def _exponential(builder: Any, row: Any) -> Any:
    """2^n times a polynomial in the rest, good to a millionth."""
    powers = builder.fmul(row, _FLOATS([1.442695] * WIDTH))
    whole = _call(builder, "floor", powers)
    rest, value = builder.fsub(powers, whole), _FLOATS([0.0018775767] * WIDTH)
    for coefficient in (0.0089893397, 0.055826318, 0.24015361, 0.69315308, 1.0):
        value = _call(builder, "fmuladd", value, rest, _FLOATS([coefficient] * WIDTH))
    exponent = builder.shl(builder.fptosi(whole, _WHOLES), _WHOLES([23] * WIDTH))
    return builder.bitcast(builder.add(builder.bitcast(value, _WHOLES), exponent), _FLOATS)


full: Any = _elementwise(lambda builder, row: row)
root: Any = _elementwise(lambda builder, row: _call(builder, "sqrt", row))
exponential: Any = _elementwise(_exponential)
least: Any = _elementwise(lambda builder, one, other: _call(builder, "minnum", one, other))
greatest: Any = _elementwise(lambda builder, one, other: _call(builder, "maxnum", one, other))


def _arithmetic(function: Any, instruction: str) -> None:
    def generate(context: Any, builder: Any, sig: Any, values: Any) -> Any:
        rows = (_as_row(context, builder, *pair) for pair in zip(values, sig.args, strict=True))
        return getattr(builder, instruction)(*rows, flags=_FAST)

    def generic(self: Any, arguments: Any, keywords: Any) -> Any:
        return _ROW(*arguments) if _ROW in arguments else None

    templates.infer_global(function)(
        type("Rows", (templates.AbstractTemplate,), {"generic": generic})
    )
    for kinds in ((_Row, _Row), (_Row, types.Number), (types.Number, _Row)):
        lower_builtin(function, *kinds)(generate)


for _pair in (
    (operator.add, "fadd"),
    (operator.sub, "fsub"),
    (operator.mul, "fmul"),
    (operator.truediv, "fdiv"),
):
    _arithmetic(*_pair)


def _place(builder: Any, array: Any, index: Any) -> Any:
    return builder.gep(builder.bitcast(array, _FLOATS.as_pointer()), [index])


@intrinsic  # type: ignore[untyped-decorator]
def row(context: Any, array: Any, index: Any) -> Any:
    """The row of this index, in an array of 32-bit floats."""
    return _ROW(array, types.int64), lambda _, builder, sig, values: builder.load(
        _place(builder, *values), align=4
    )


@intrinsic  # type: ignore[untyped-decorator]
def put(context: Any, array: Any, index: Any, value: Any) -> Any:
    """Write the row of this index."""

    def generate(context: Any, builder: Any, sig: Any, values: Any) -> None:
        builder.store(values[2], _place(builder, *values[:2]), align=4)

    return types.none(array, types.int64, value), generate
