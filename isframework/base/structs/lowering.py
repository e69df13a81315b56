"""Teaches numba the fields of structs, and the lists that they hold.

A reference is one pointer, which is null for None. Every use of one is checked, and so is every
index of a list, so that a slip in a user's handler is an exception and never a crash.
"""

# mypy: disable-error-code="empty-body"

import functools
import operator
import typing
from collections.abc import Callable
from typing import Any, TypeVar

from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils, imputils
from numba.core.datamodel import models
from numba.core.typeconv import Conversion
from numba.core.typing import signature, templates
from numba.extending import intrinsic, register_model, typeof_impl

from isframework.base.structs.layout import (
    WORD,
    Movable,
    StructClass,
    class_of,
    fields_of,
    item_of,
)

POINTER, INTEGER = cgutils.voidptr_t, ir.IntType(64)
_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean, type(None): types.none}


class BelowZeroError(ValueError):
    """A whole number that counts something was given a value below zero."""


class Reference(types.Type):  # type: ignore[misc]
    """A struct, or None. `item` is the class that its type variable stands for, if it has one."""

    def __init__(self, cls: Any, item: Any = None) -> None:
        self.cls, self.item = cls, item
        super().__init__(cls.__name__ + (f"[{item.__name__}]" if item else ""))

    @property
    def key(self) -> Any:
        return self.cls, self.item

    def can_convert_from(self, context: Any, other: Any) -> Any:
        other = other.type if isinstance(other, types.Optional) else other
        fits = isinstance(other, Reference) and issubclass(other.cls, self.cls)
        return Conversion.safe if fits or other == types.none else None


class Vector(types.IterableType):  # type: ignore[misc]
    """A list of fixed length: that length, and then the entries. `holder` is the struct's class."""

    def __init__(self, item: Any, holder: Any) -> None:
        self.item, self.holder = item, holder
        super().__init__(f"list[{item}]")

    @property
    def key(self) -> Any:
        return self.item, self.holder

    @property
    def iterator_type(self) -> Any:
        return _Entries(self)


class _Entries(types.SimpleIteratorType):  # type: ignore[misc]
    def __init__(self, vector: Vector) -> None:
        self.vector = vector
        super().__init__(f"iter({vector}, {id(vector.holder)})", vector.item)


class ClassValue(types.Dummy):  # type: ignore[misc]
    """The class of a struct, as a value."""

    def __init__(self, cls: Any) -> None:
        self.cls = cls
        super().__init__(f"type[{cls.__name__}]")

    @property
    def key(self) -> Any:
        return self.cls


class PointerModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, POINTER)


for _kind in (Reference, Vector, ClassValue):
    register_model(_kind)(PointerModel)
typeof_impl.register(StructClass)(lambda cls, _: ClassValue(cls))


@register_model(_Entries)
class _EntriesModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        members = [("vector", kind.vector), ("index", types.EphemeralPointer(types.int64))]
        super().__init__(manager, kind, members)


def type_of(shape: Any, holder: Any = None, item: Any = None) -> Any:
    """The numba type of a shape in the struct `holder`, or None if it is not of a known form."""
    if isinstance(shape, TypeVar) and item:
        return Reference(item)
    if cls := class_of(shape):
        inner = [class_of(one) for one in typing.get_args(shape) if not isinstance(one, TypeVar)]
        return Reference(cls, *inner)
    if (entry := item_of(shape)) is not None:
        return Vector(type_of(entry, holder), holder)
    if hasattr(shape, "__metadata__"):
        return types.CPointer(from_dtype(shape.__metadata__[0]))
    return _SCALARS.get(shape) if isinstance(shape, type) else None


def field_type(struct: Reference, name: str) -> Any:
    field = fields_of(struct.cls).get(name)
    return field and type_of(field.shape, struct.cls, struct.item)


def fail_if(context: Any, builder: Any, failed: Any, error: type, message: str) -> None:
    """Raise on a condition. All the checks of a function that have one message share a block."""
    blocks = vars(builder.function).setdefault("failures", {})
    if message not in blocks:
        blocks[message] = builder.append_basic_block("failure")
        context.call_conv.return_user_exc(ir.IRBuilder(blocks[message]), error, (message,))
    sound = builder.append_basic_block("sound")
    builder.cbranch(failed, blocks[message], sound).set_weights([1, 2000])
    builder.position_at_end(sound)


def place_of(context: Any, builder: Any, struct: Reference, value: Any, name: str) -> Any:
    """The address of a field."""
    if not getattr(struct.cls, "is_signed", True):
        message = "a record was used that is None"
        fail_if(context, builder, cgutils.is_null(builder, value), AttributeError, message)
    return builder.gep(value, [INTEGER(fields_of(struct.cls)[name].offset)], inbounds=True)


def _is_relative(kind: Any, holder: Any) -> bool:
    moves = isinstance(kind, Vector) or issubclass(getattr(kind, "cls", object), Movable)
    return moves and issubclass(holder, Movable)


def _load(context: Any, builder: Any, place: Any, kind: Any, holder: Any) -> Any:
    is_word = kind == types.boolean or _is_relative(kind, holder)
    held = INTEGER if is_word else context.get_value_type(kind)
    value = builder.load(builder.bitcast(place, held.as_pointer()))
    if not is_word:
        return value
    is_set = builder.icmp_signed("!=", value, INTEGER(0))
    if kind == types.boolean:
        return is_set
    target = builder.gep(place, [value])
    return target if isinstance(kind, Vector) else builder.select(is_set, target, POINTER(None))


def _store(context: Any, builder: Any, place: Any, value: Any, kind: Any, holder: Any) -> None:
    if kind == types.boolean:
        value = builder.zext(value, INTEGER)
    elif _is_relative(kind, holder):
        gap = builder.sub(builder.ptrtoint(value, INTEGER), builder.ptrtoint(place, INTEGER))
        value = builder.select(cgutils.is_null(builder, value), INTEGER(0), gap)
    builder.store(value, builder.bitcast(place, value.type.as_pointer()))


def _require_count(
    context: Any, builder: Any, value: Any, kind: Any, holder: Any, name: str
) -> None:
    if kind == types.int64 and not getattr(holder, "is_signed", True):
        below = builder.icmp_signed("<", value, INTEGER(0))
        fail_if(context, builder, below, BelowZeroError, f"{name} went below zero")


def _fits(given: Any, wanted: Any) -> bool:
    """Whether a value may be stored. A fraction is not a whole number."""
    given = types.unliteral(given.type if isinstance(given, types.Optional) else given)
    if wanted == types.float64 or wanted == types.int64:
        is_whole = isinstance(given, types.Integer | types.Boolean)
        return is_whole or (wanted == types.float64 and isinstance(given, types.Float))
    is_reference = isinstance(wanted, Reference) and wanted.can_convert_from(None, given)
    return bool(is_reference) or given == wanted


@templates.infer_getattr
class _Fields(templates.AttributeTemplate):  # type: ignore[misc]
    key = Reference

    def generic_resolve(self, struct: Reference, name: str) -> Any:
        return field_type(struct, name)


@imputils.lower_setattr_generic(Reference)  # type: ignore[untyped-decorator]
def _set(context: Any, builder: Any, sig: Any, values: Any, name: str) -> None:
    struct, given = sig.args
    kind = field_type(struct, name)
    value = context.cast(builder, values[1], given, kind)
    _require_count(context, builder, value, kind, struct.cls, name)
    place = place_of(context, builder, struct, values[0], name)
    _store(context, builder, place, value, kind, struct.cls)


def load_field(context: Any, builder: Any, struct: Reference, value: Any, name: str) -> Any:
    place = place_of(context, builder, struct, value, name)
    return _load(context, builder, place, field_type(struct, name), struct.cls)


def _length(builder: Any, vector: Any) -> Any:
    return builder.load(builder.bitcast(vector, INTEGER.as_pointer()))


def _entry(context: Any, builder: Any, vector: Any, index: Any) -> Any:
    length = _length(builder, vector)
    index = builder.select(cgutils.is_neg_int(builder, index), builder.add(index, length), index)
    outside = builder.icmp_unsigned(">=", index, length)
    fail_if(context, builder, outside, IndexError, "list index out of range")
    return builder.gep(vector, [builder.mul(builder.add(index, INTEGER(1)), INTEGER(WORD))])


def _operator(function: Any, typer: Any, *kinds: Any) -> Callable[[Any], Any]:
    """A decorator for the code of an operator, whose signature `typer` gives for these `kinds`."""

    def generic(self: Any, arguments: Any, keywords: Any) -> Any:
        applies = len(arguments) == len(kinds) and all(map(isinstance, arguments, kinds))
        return typer(*arguments) if applies else None

    template = type("Operator", (templates.AbstractTemplate,), {"generic": generic})
    templates.infer_global(function)(template)
    return typing.cast(Callable[[Any], Any], imputils.lower_builtin(function, *kinds))


@_operator(len, lambda vector: types.int64(vector), Vector)
def _len(context: Any, builder: Any, sig: Any, values: Any) -> Any:
    return _length(builder, values[0])


@_operator(
    operator.getitem, lambda of, _: signature(of.item, of, types.int64), Vector, types.Integer
)
def _get_entry(context: Any, builder: Any, sig: Any, values: Any) -> Any:
    place = _entry(context, builder, *values)
    return _load(context, builder, place, sig.return_type, sig.args[0].holder)


def _storing(vector: Vector, index: Any, given: Any) -> Any:
    return types.none(vector, types.int64, vector.item) if _fits(given, vector.item) else None


@_operator(operator.setitem, _storing, Vector, types.Integer, types.Type)
def _set_entry(context: Any, builder: Any, sig: Any, values: Any) -> None:
    vector, place = sig.args[0], _entry(context, builder, *values[:2])
    _require_count(context, builder, values[2], vector.item, vector.holder, "an entry of a list")
    _store(context, builder, place, values[2], vector.item, vector.holder)


@imputils.lower_builtin("getiter", Vector)  # type: ignore[untyped-decorator]
def _iterate(context: Any, builder: Any, sig: Any, values: Any) -> Any:
    entries = context.make_helper(builder, sig.return_type)
    entries.vector, entries.index = values[0], cgutils.alloca_once_value(builder, INTEGER(0))
    return entries._getvalue()


@imputils.lower_builtin("iternext", _Entries)  # type: ignore[untyped-decorator]
@imputils.iternext_impl(imputils.RefType.UNTRACKED)  # type: ignore[untyped-decorator]
def _next(context: Any, builder: Any, sig: Any, values: Any, result: Any) -> None:
    vector, entries = sig.args[0].vector, context.make_helper(builder, sig.args[0], values[0])
    index = builder.load(entries.index)
    result.set_valid(more := builder.icmp_signed("<", index, _length(builder, entries.vector)))
    with builder.if_then(more):
        place = _entry(context, builder, entries.vector, index)
        result.yield_(_load(context, builder, place, vector.item, vector.holder))
        builder.store(builder.add(index, INTEGER(1)), entries.index)


@_operator(bool, lambda struct: types.boolean(struct), Reference)
def _truth(context: Any, builder: Any, sig: Any, values: Any) -> Any:
    """As in Python, a struct that has a length is true if that is not 0."""
    if not hasattr(sig.args[0].cls, "__len__"):
        return cgutils.is_not_null(builder, values[0])
    return builder.icmp_signed("!=", _size(context, builder, sig, values), INTEGER(0))


@_operator(len, lambda of: types.int64(of) if hasattr(of.cls, "__len__") else None, Reference)
def _size(context: Any, builder: Any, sig: Any, values: Any) -> Any:
    return load_field(context, builder, sig.args[0], values[0], "length")


@imputils.lower_builtin(operator.is_, Reference, Reference)  # type: ignore[untyped-decorator]
def _is(context: Any, builder: Any, sig: Any, values: Any) -> Any:
    return builder.icmp_unsigned("==", *values)


@imputils.lower_builtin(operator.is_, Reference, types.NoneType)  # type: ignore[untyped-decorator]
def _is_none(context: Any, builder: Any, sig: Any, values: Any) -> Any:
    return cgutils.is_null(builder, values[0])


for _kind in (Reference, ClassValue):
    imputils.lower_constant(_kind)(lambda *_: POINTER(None))
imputils.lower_cast(Reference, Reference)(lambda context, builder, given, wanted, value: value)
imputils.lower_cast(types.NoneType, Reference)(lambda *_: POINTER(None))


@imputils.lower_cast(Reference, types.Optional)  # type: ignore[untyped-decorator]
def _to_optional(context: Any, builder: Any, given: Any, wanted: Any, value: Any) -> Any:
    """numba takes a variable that is set to None, and later to a struct, for an optional one."""
    optional = context.make_helper(builder, wanted)
    optional.data, optional.valid = value, cgutils.is_not_null(builder, value)
    return optional._getvalue()


@imputils.lower_cast(types.Optional, Reference)  # type: ignore[untyped-decorator]
def _from_optional(context: Any, builder: Any, given: Any, wanted: Any, value: Any) -> Any:
    optional = context.make_helper(builder, given, value)
    return builder.select(
        cgutils.as_bool_bit(builder, optional.valid), optional.data, POINTER(None)
    )


@intrinsic  # type: ignore[untyped-decorator]
def _view(context: Any, cls: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, sig: Any, values: Any) -> Any:
        is_number = isinstance(address, types.Integer)
        return builder.inttoptr(values[1], POINTER) if is_number else values[1]

    return Reference(cls.cls)(cls, address), generate


@intrinsic  # type: ignore[untyped-decorator]
def _address_of(context: Any, pointer: Any) -> Any:
    return types.int64(pointer), lambda _, builder, sig, values: builder.ptrtoint(
        values[0], INTEGER
    )


@intrinsic  # type: ignore[untyped-decorator]
def _bits_of(context: Any, number: Any) -> Any:
    def generate(context: Any, builder: Any, sig: Any, values: Any) -> Any:
        return builder.bitcast(values[0], INTEGER)

    return types.int64(types.float64), generate


@intrinsic  # type: ignore[untyped-decorator]
def _call_back(context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, sig: Any, values: Any) -> Any:
        function = builder.inttoptr(values[0], ir.FunctionType(INTEGER, []).as_pointer())
        return builder.call(function, [])

    return types.int64(types.int64), generate


def _array_of(entry: Any) -> Any:
    def generate(context: Any, builder: Any, sig: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(sig.return_type))

    return intrinsic(lambda context, address: (types.CPointer(entry)(types.int64), generate))


@intrinsic  # type: ignore[untyped-decorator]
def _copy_bytes(context: Any, target: Any, source: Any, size: Any) -> Any:
    def generate(context: Any, builder: Any, sig: Any, values: Any) -> None:
        places = [builder.inttoptr(value, POINTER) for value in values[:2]]
        cgutils.raw_memcpy(builder, *places, values[2], 1)

    return types.none(types.int64, types.int64, types.int64), generate


@intrinsic  # type: ignore[untyped-decorator]
def _either(context: Any, value: Any, default: Any) -> Any:
    given = types.unliteral(value.type if isinstance(value, types.Optional) else value)
    wanted = Reference(default.cls) if isinstance(default, ClassValue) else types.int64
    fits = _fits(given, wanted)

    def generate(context: Any, builder: Any, sig: Any, values: Any) -> Any:
        if fits:
            return context.cast(builder, values[0], value, wanted)
        return values[1] if wanted == types.int64 else POINTER(None)

    return wanted(value, types.unliteral(default)), generate


S = TypeVar("S")
F = TypeVar("F")


def _done_by(lowered: Any) -> Callable[[F], F]:
    """Give an intrinsic the signature and the docstring of a function with no body."""
    return lambda stub: functools.update_wrapper(lowered, stub)  # type: ignore[arg-type, return-value]


@_done_by(_view)
def view(cls: type[S], address: Any) -> S:
    """In a kernel, the struct of class `cls` that lies at an address, or where another does."""


@_done_by(_address_of)
def address_of(pointer: Any) -> int:
    """In a kernel, where a `pointer` leads: the address of a struct or an array."""


@_done_by(_bits_of)
def bits_of(number: float) -> int:
    """In a kernel, the bits of a float. Those of positive floats are in the floats' order."""


@_done_by(_array_of(types.int64))
def words_at(address: int) -> Any:
    """In a kernel, the array of whole numbers that begins at an address."""


@_done_by(_array_of(types.float64))
def floats_at(address: int) -> Any:
    """In a kernel, the array of floats that begins at an address."""


@_done_by(_array_of(types.float32))
def singles_at(address: int) -> Any:
    """In a kernel, the array of 32-bit floats that begins at an address."""


@_done_by(_call_back)
def call_back(address: int) -> int:
    """In a kernel, call the C function at an address, which takes nothing."""


@_done_by(_copy_bytes)
def copy_bytes(target: int, source: int, size: int) -> None:
    """In a kernel, copy `size` bytes from the address `source` to `target`."""


@_done_by(_either)
def either(value: Any, default: Any) -> Any:
    """In a kernel, `value` if it is a whole number as `default` is, or else `default`.

    With a class as `default`, it is `value` if that is such a struct, or else None.
    """
