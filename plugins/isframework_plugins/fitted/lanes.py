"""Sixteen numbers that a kernel treats as one, so that all pieces move in a few instructions.

numba does not vectorise loops this short. LLVM maps these vectors onto any processor. Besides
+, − and ×, `a & b` is the lesser in each lane, `a | b` the greater, and `a > b` is 1 or 0.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from isframework import Array

Lanes: TypeAlias = Any
"""What `load` and `spread` give. It exists only inside a kernel."""

WIDTH = 16
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_SINGLES = ir.VectorType(ir.FloatType(), WIDTH)
_INTEGERS = ir.VectorType(ir.IntType(64), WIDTH)
_LARGEST_EXPONENT = 300.0  # Products of two such powers neither overflow nor turn subnormal.
_FUSED = ("contract",)


def aligned(rows: int) -> Array:
    """Return a table of zeros with this many `rows` of lanes, on cache lines of its own."""
    padded = np.zeros(rows * WIDTH + 32)
    first = 8 + -padded.ctypes.data % 64 // 8
    return padded[first : first + rows * WIDTH].reshape(rows, WIDTH)


class _Vector(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = _Vector()


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _all(number: float) -> Any:
    return ir.Constant(_VECTOR, [number] * WIDTH)


def _either(builder: Any, comparison: str, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(comparison, a, b), a, b)


def _define(symbol: Callable[..., Any], build: Callable[[Any, Any, Any], Any]) -> None:
    type_callable(symbol)(lambda _: lambda a, b: _LANES if a == b == _LANES else None)
    lower_builtin(symbol, _Vector, _Vector)(lambda _, builder, __, pair: build(builder, *pair))


_define(operator.add, lambda builder, a, b: builder.fadd(a, b, flags=_FUSED))
_define(operator.sub, lambda builder, a, b: builder.fsub(a, b, flags=_FUSED))
_define(operator.mul, lambda builder, a, b: builder.fmul(a, b, flags=_FUSED))
_define(operator.and_, lambda builder, a, b: _either(builder, "<", a, b))
_define(operator.or_, lambda builder, a, b: _either(builder, ">", a, b))
_define(
    operator.gt,
    lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), _all(1.0), _all(0.0)),
)


def _address(context: Any, builder: Any, signature: Any, values: Any, vector: Any = _VECTOR) -> Any:
    """Where a row of lanes begins in a table of doubles, or else where an entry does."""
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    index = [context.cast(builder, values[1], signature.args[1], types.intp)]
    if vector is _VECTOR:
        return builder.gep(builder.bitcast(data, vector.as_pointer()), index)
    return builder.bitcast(builder.gep(data, index), vector.as_pointer())


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order)
    return builder.shuffle_vector(vector, vector, mask)


def _folded(builder: Any, vector: Any, join: Callable[[Any, Any], Any]) -> Any:
    while half := vector.type.count // 2:
        low, high = list(range(half)), list(range(half, 2 * half))
        vector = join(_shuffled(builder, vector, low), _shuffled(builder, vector, high))
    return builder.extract_element(vector, ir.IntType(32)(0))


def _load(_: Any, table: Any, row: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8)

    return _LANES(table, row), build


def _store(_: Any, table: Any, row: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values), align=8)

    return types.void(table, row, lanes), build


def _store_singles(_: Any, array: Any, entry: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, signature, values, _SINGLES)
        builder.store(builder.fptrunc(values[2], _SINGLES), address, align=4)

    return types.void(array, entry, lanes), build


def _lane(_: Any, table: Any, row: Any, column: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        row = _address(context, builder, signature, values)
        first = builder.bitcast(row, _VECTOR.element.as_pointer())
        return builder.load(builder.gep(first, [values[2]]))

    return types.float64(table, row, types.intp), build


def _spread(_: Any, number: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.insert_element(_all(0.0), values[0], ir.IntType(32)(0))
        return _shuffled(builder, first, [0] * WIDTH)

    return _LANES(types.float64), build


def _total(_: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _folded(builder, values[0], builder.fadd)

    return types.float64(lanes), build


def _largest(_: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _folded(builder, values[0], lambda a, b: _either(builder, ">", a, b))

    return types.float64(lanes), build


def _exp(_: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def multiply_add(a: Any, b: Any, c: Any) -> Any:
            return builder.fadd(builder.fmul(a, b, flags=_FUSED), c, flags=_FUSED)

        x = _either(builder, ">", values[0], _all(-_LARGEST_EXPONENT))
        x = _either(builder, "<", x, _all(_LARGEST_EXPONENT))
        # Adding this rounds x / ln 2 to a whole number, and leaves its biased exponent in the bits.
        rounder = _all(1.5 * 2**52 + 1023)
        rounded = multiply_add(x, _all(1 / math.log(2)), rounder)
        rest = multiply_add(builder.fsub(rounded, rounder), _all(-math.log(2)), x)
        series = _all(1 / math.factorial(10))
        for power in range(9, -1, -1):
            series = multiply_add(series, rest, _all(1 / math.factorial(power)))
        bits = builder.shl(builder.bitcast(rounded, _INTEGERS), _INTEGERS([52] * WIDTH))
        return builder.fmul(series, builder.bitcast(bits, _VECTOR))

    return _LANES(lanes), build


load: Callable[[Array, Any], Any] = intrinsic(_load)
"""The lanes in a row of a table."""
lane: Callable[[Array, Any, Any], float] = intrinsic(_lane)
"""One lane in a row of a table."""
store: Callable[[Array, Any, Any], None] = intrinsic(_store)
"""Writes lanes into a row of a table."""
store_singles: Callable[[Array, Any, Any], None] = intrinsic(_store_singles)
"""Writes lanes into a flat array of single precision, from some entry on."""
spread: Callable[[float], Any] = intrinsic(_spread)
"""One number in every lane."""
total: Callable[[Any], float] = intrinsic(_total)
"""The sum of the lanes."""
largest: Callable[[Any], float] = intrinsic(_largest)
"""The largest of the lanes."""
exp: Callable[[Any], Any] = intrinsic(_exp)
"""The exponential of each lane, to twelve digits, with the exponent held within ±300."""
