"""Readers of times and rates, which may be written with a unit, as in "18 ms" and "2400/s"."""

import functools
import re
from typing import Any

from isframework.base.errors import InputError
from isframework.base.fields import Reader, non_negative, positive

_AMOUNT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*((?:/|[^\W\d])[^\d]*)")
_KINDS = {"time": (1, "18 ms"), "rate": (-1, "2400/s")}
"""The power of seconds in each kind of amount, and an example."""


def time(name: str, value: Any, check: Reader[float] = non_negative) -> float:
    """Return a time as a number. One that is written with a unit is turned into seconds.

    Args:
        name: The key, for errors.
        value: A number, or text such as "18 ms" or "1.5 h".
        check: The reader that the number must then pass.

    Example:
        >>> isf.fields.time("patience", "18 ms")
        0.018
    """
    return check(name, _in_seconds(name, value, "time") if isinstance(value, str) else value)


def rate(name: str, value: Any, check: Reader[float] = non_negative) -> float:
    """Return a rate as a number. One that is written with a unit is turned into a rate a second.

    Args:
        name: The key, for errors.
        value: A number, or text such as "2400/s" or "180 per hour".
        check: The reader that the number must then pass.

    Example:
        >>> isf.fields.rate("arrival", "180/h")
        0.05
    """
    return check(name, _in_seconds(name, value, "rate") if isinstance(value, str) else value)


def positive_time(name: str, value: Any) -> float:
    """Return `value` as a `time` above zero, or raise about the key `name`."""
    return time(name, value, positive)


def positive_rate(name: str, value: Any) -> float:
    """Return `value` as a `rate` above zero, or raise about the key `name`."""
    return rate(name, value, positive)


def _in_seconds(name: str, text: str, kind: str) -> float:
    # Pint gets only the unit, since it would read "1,5 ms" as 15 ms and "1 234 ms" as 234 ms.
    amount = _AMOUNT.fullmatch(text)
    size, power = meaning(amount[2]) if amount else (1.0, 0)
    wanted, example = _KINDS[kind]
    if amount and power == wanted:
        return float(f"{float(amount[1]) * size:.15g}")  # So that "18 ms" is 0.018 exactly.
    if power == -wanted:
        found = "rate" if kind == "time" else "time"
        raise InputError(
            f'{name} must be a {kind}, such as "{example}", but {text!r} is a {found}. '
            "Give its reciprocal."
        )
    raise InputError(
        f'{name} must be a number with no quotes, or a {kind} with its unit, such as "{example}", '
        f"not {text!r}."
    )


@functools.cache
def meaning(unit: str) -> tuple[float, int]:
    """The size of a `unit` such as "ms" or "/h", and its power of seconds, or else 0 for that."""
    registry = _registry()
    try:
        root = registry.Quantity(1.0, re.sub(r"^(/|per\b)", "1/", unit.strip())).to_root_units()
    except Exception:  # Pint's parser raises errors of many classes.
        return 1.0, 0
    powers = {registry.second: 1, registry.second**-1: -1}
    return float(root.magnitude), powers.get(root.units, 0)


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
