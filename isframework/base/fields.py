"""Readers, which take a key's name and its raw value, and return it clean or raise."""

import math
from collections.abc import Callable, Sized
from numbers import Real
from typing import Any, TypeVar

import attrs
import numpy as np

from isframework.base.errors import InputError, unknown

T = TypeVar("T")
Reader = Callable[[str, Any], T]


def field(read: Reader[Any], default: Any = attrs.NOTHING, doc: str = "") -> Any:
    """An attrs field that passes through `read`. A default of None makes it optional."""

    def convert(value: Any, attribute: "attrs.Attribute[Any]") -> Any:
        return None if value is None and default is None else read(attribute.name, value)

    converter = attrs.Converter(convert, takes_field=True)
    return attrs.field(default=default, converter=converter, metadata={"doc": doc})


def number(name: str, value: Any) -> float:
    """A finite number."""
    if isinstance(value, bool) or not isinstance(value, Real):
        remedy = " Write it with no quotes, and no decimal comma." * isinstance(value, str | list)
        raise InputError(f"{name} must be a number, not {value!r}.{remedy}")
    if not abs(value) <= 1e300:  # type: ignore[operator]
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def positive(name: str, value: Any) -> float:
    """A finite number above zero."""
    if number(name, value) <= 0:
        raise InputError(f"{name} must be positive, not {value!r}.")
    return float(value)


def non_negative(name: str, value: Any) -> float:
    """A finite number that is zero or more."""
    if number(name, value) < 0:
        raise InputError(f"{name} must not be negative, but is {value!r}.")
    return float(value)


def whole(least: float = -math.inf, most: float = math.inf) -> Reader[int]:
    """A whole number in a range. It may be written 100.0 or 1e2."""

    def read(name: str, value: Any) -> int:
        if not number(name, value).is_integer():
            raise InputError(f"{name} must be a whole number, not {value!r}.")
        if value < least:
            raise InputError(f"{name} must be at least {least:,}, not {value!r}.")
        if value > most:
            raise InputError(f"{name} is {int(value):,}, past the limit. Use at most {most:,}.")
        return int(value)

    return read


def one_of(*words: str) -> Reader[str]:
    """One of these words, in any letter case."""

    def read(name: str, value: Any) -> str:
        word = fold(value)
        if word not in words:
            raise unknown(name, value, words)
        return word

    return read


def each(read: Reader[T]) -> Reader[tuple[T, ...]]:
    """A list that is not empty, with every entry passed through `read`."""

    def read_all(name: str, values: Any) -> tuple[T, ...]:
        if isinstance(values, np.ndarray):
            values = values.tolist()
        if not isinstance(values, list | tuple | range) or not values:
            raise InputError(f"{name} must be a list of values in brackets, not {values!r}.")
        return tuple(read(f"{name} (entry {i})", value) for i, value in enumerate(values, 1))

    return read_all


def one_each(name: str, values: Sized | None, count: int, things: str) -> None:
    """Require a list, if given, to have one entry for each of `count` things."""
    if values is not None and len(values) != count:
        raise InputError(
            f"{name} has length {len(values)}, but the number of {things} is {count}. "
            "Give one entry for each."
        )


def fold(word: object) -> str:
    """A name as it is looked up, whatever its letter case and its hyphens or underscores."""
    return str(word).strip().lower().replace("_", "-")
