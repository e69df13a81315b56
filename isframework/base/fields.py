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
    """Return an attrs field whose value passes through a reader, from a file or from Python alike.

    Args:
        read: Takes the key's name and its raw value, and returns the clean value.
        default: With None the key is optional. With none at all it is required.
        doc: A few words for `isf list`.

    Example:
        >>> import attrs
        >>> @attrs.frozen
        ... class Mine(isf.Scheme):
        ...     width: float = isf.fields.field(isf.fields.positive, 1.0, "how far pieces blend")
        >>> Mine(width=-1)
        Traceback (most recent call last):
        isframework.base.errors.InputError: width must be positive, not -1.
    """

    def convert(value: Any, attribute: "attrs.Attribute[Any]") -> Any:
        return None if value is None and default is None else read(attribute.name, value)

    converter = attrs.Converter(convert, takes_field=True)
    return attrs.field(default=default, converter=converter, metadata={"doc": doc})


def number(name: str, value: Any) -> float:
    """Return `value` as a finite float, or raise `InputError` about the key `name`."""
    if isinstance(value, bool) or not isinstance(value, Real):
        remedy = " Write it with no quotes, and no decimal comma." * isinstance(value, str | list)
        raise InputError(f"{name} must be a number, not {value!r}.{remedy}")
    if not abs(value) <= 1e300:  # type: ignore[operator]
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def positive(name: str, value: Any) -> float:
    """Return `value` as a finite float above zero, or raise about the key `name`."""
    if number(name, value) <= 0:
        raise InputError(f"{name} must be positive, not {value!r}.")
    return float(value)


def non_negative(name: str, value: Any) -> float:
    """Return `value` as a finite float, zero or more, or raise about the key `name`."""
    if number(name, value) < 0:
        raise InputError(f"{name} must not be negative, but is {value!r}.")
    return float(value)


def whole(least: float = -math.inf, most: float = math.inf) -> Reader[int]:
    """Return a reader of a whole number from `least` to `most`. It may be written 100.0 or 1e2."""

    def read(name: str, value: Any) -> int:
        if not number(name, value).is_integer():
            raise InputError(f"{name} must be a whole number, not {value!r}.")
        if value < least:
            raise InputError(f"{name} must be at least {least:,}, not {value!r}.")
        if value > most:
            raise InputError(f"{name} is {int(value):,}, past the limit. Use at most {most:,}.")
        return int(value)

    return read


def flag(name: str, value: Any) -> bool:
    """Return `value` as True or False, or raise about the key `name`."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, with no quotes, not {value!r}.")
    return bool(value)


def one_of(*words: str) -> Reader[str]:
    """Return a reader of one of these `words`, in any letter case."""

    def read(name: str, value: Any) -> str:
        word = fold(value)
        if word not in words:
            raise unknown(name, value, words)
        return word

    return read


def each(read: Reader[T]) -> Reader[tuple[T, ...]]:
    """Return a reader of a list that is not empty, which passes every entry through `read`."""

    def read_all(name: str, values: Any) -> tuple[T, ...]:
        if isinstance(values, np.ndarray):
            values = values.tolist()
        if not isinstance(values, list | tuple | range) or not values:
            raise InputError(f"{name} must be a list of values in brackets, not {values!r}.")
        return tuple(read(f"{name} (entry {i})", value) for i, value in enumerate(values, 1))

    return read_all


def one_each(name: str, values: Sized | None, count: int, things: str) -> None:
    """Raise unless the `values` of the key `name`, if given, number one for each of some things.

    `count` is how many there are, and `things` what they are, such as "nodes".
    """
    if values is not None and len(values) != count:
        raise InputError(
            f"{name} has length {len(values)}, but the number of {things} is {count}. "
            "Give one entry for each."
        )


def fold(word: object) -> str:
    """Return a `word` as it is looked up, whatever its letter case, hyphens or underscores."""
    return str(word).strip().lower().removesuffix("_").replace("_", "-")
