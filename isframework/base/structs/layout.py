"""The two kinds of struct, and where their fields lie."""

import types
import typing
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, NamedTuple, Self, TypeAlias, TypeVar

import numpy as np

from isframework.base.arrays import Array

WORD = 8

T = TypeVar("T")

Floats: TypeAlias = Annotated[Array, np.float64]
Singles: TypeAlias = Annotated[Array, np.float32]
Ints: TypeAlias = Annotated[Array, np.int64]
"""Arrays in a `Fixed` struct. A kernel sees only their first address, and checks no index."""

Hidden: TypeAlias = Annotated[T, "hidden"]
"""Marks a field that only speeds things up, so that states which differ in it alone are one."""


class Field(NamedTuple):
    """Where a field lies, in bytes, and its annotation without any `Hidden` or `| None`."""

    offset: int
    shape: Any
    is_hidden: bool


class StructClass(type):
    """The type of every struct's class, by which numba knows one that is passed as a value."""

    words: dict[str, dict[Any, int]]
    constants: dict[str, Any]
    is_compiled: bool


class Struct(metaclass=StructClass):
    """Fields that are not given start as 0, False or None."""

    words: ClassVar[dict[str, dict[Any, int]]] = {}
    """For a parameter of any method, the number that each name or class passed to it stands for."""

    constants: ClassVar[dict[str, Any]] = {}
    """For its methods, attributes of any struct that always have one value. See `folding`."""
    is_compiled: ClassVar[bool] = True
    """If not, it is for Python alone, and as an annotation it stands for a compiled twin."""

    def __init__(self, **values: Any) -> None:
        for name, field in fields_of(type(self)).items():
            setattr(self, name, field.shape() if field.shape in (int, float, bool) else None)
        for name, value in values.items():
            if name not in fields_of(type(self)):
                raise TypeError(f"{type(self).__name__} has no field {name!r}. Annotate it.")
            setattr(self, name, value)


class Movable(Struct):
    """Lies in one block of memory with all that it refers to, so a copy of the block is whole."""

    is_signed: ClassVar[bool] = True
    """Whether its whole numbers may go below zero."""


class Fixed(Struct):
    """A struct with its own memory, which Python and kernels share. It keeps alive what it holds.

    Annotate its fields, and give their first values as `keywords`. It takes no other `arguments`.
    """

    def __new__(cls, *arguments: Any, **keywords: Any) -> Self:
        self = super().__new__(cls)
        vars(self)["_memory"] = np.zeros(len(fields_of(cls)) + 16, dtype=np.int64)[8:]
        return self

    @property
    def address(self) -> int:
        """What a kernel is handed, to `view`."""
        return int(vars(self)["_memory"].ctypes.data)

    def word(self, name: str) -> int:
        """The word that holds a field, such as an address that a kernel has put there."""
        return int(vars(self)["_memory"][fields_of(type(self))[name].offset // WORD])

    if not typing.TYPE_CHECKING:

        def __getattr__(self, name):
            if (field := fields_of(type(self)).get(name)) is None:
                raise AttributeError(f"{type(self).__name__} has no field {name!r}")
            memory = self._memory.view(float) if field.shape is float else self._memory
            return field.shape(memory[field.offset // WORD])

        def __setattr__(self, name, value):
            if (field := fields_of(type(self)).get(name)) is not None:
                kept = vars(self).setdefault("_kept", {})[name] = []
                self._memory[field.offset // WORD] = fixed_word(field.shape, value, kept)
            if field is None or field.shape not in (int, float, bool):
                vars(self)[name] = value

        def __reduce__(self):
            values = {name: getattr(self, name) for name in fields_of(type(self))}
            return Fixed.__new__, (type(self),), values

        def __setstate__(self, values):
            Struct.__init__(self, **values)


def fields_of(cls: type) -> dict[str, Field]:
    """The fields of a struct. Those of its bases come first, so it can stand for any of them."""
    if "_fields" not in vars(cls):
        cls._fields = _annotated(cls)  # type: ignore[attr-defined]
    found: dict[str, Field] = vars(cls)["_fields"]
    return found


def _annotated(cls: type) -> dict[str, Field]:
    hints = typing.get_type_hints(cls, localns={cls.__name__: cls}, include_extras=True)
    own = [(name, hint) for name, hint in hints.items() if typing.get_origin(hint) is not ClassVar]
    return {
        name: Field(WORD * place, shape_of(hint), "hidden" in getattr(hint, "__metadata__", ()))
        for place, (name, hint) in enumerate(own)
    }


def shape_of(hint: Any) -> Any:
    """An annotation without its `Hidden` or `| None`."""
    arguments = [one for one in typing.get_args(hint) if one is not type(None)]
    is_union = typing.get_origin(hint) in (typing.Union, types.UnionType)
    if "hidden" in getattr(hint, "__metadata__", ()) or (is_union and len(arguments) == 1):
        return shape_of(arguments[0])
    return hint


def class_of(shape: Any) -> Any:
    """The class of a struct's shape, such as `Line` for `Line[Task]`, and None for other shapes."""
    if isinstance(shape, TypeVar):
        shape = shape.__bound__
    cls = typing.get_origin(shape) or shape
    return cls if isinstance(cls, StructClass) else None


def item_of(shape: Any) -> Any:
    """The shape of a list's entries, and None for other shapes."""
    return shape_of(typing.get_args(shape)[0]) if typing.get_origin(shape) is list else None


def is_function(shape: Any) -> bool:
    return typing.get_origin(shape) is typing.get_origin(Callable[[], None])


def scalar_word(shape: Any, value: Any) -> int:
    """The word that holds a number."""
    return int(np.float64(value).view(np.int64)) if shape is float else int(value)


def fixed_word(shape: Any, value: Any, kept: list[Any]) -> int:
    """The word that holds a value or its address. Any memory made for that is put in `kept`."""
    if value is None:
        return 0
    if shape in (int, float, bool):
        return scalar_word(shape, value)
    if (item := item_of(shape)) is not None:
        words = [len(value), *(fixed_word(item, entry, kept) for entry in value)]
        kept.append(block := np.array(words, dtype=np.int64))
        return int(block.ctypes.data)
    if isinstance(value, np.ndarray):
        assert value.flags.c_contiguous
        assert value.dtype == shape.__metadata__[0]
        return int(value.ctypes.data)
    return int(value.address)
