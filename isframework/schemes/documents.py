"""The JSON documents of results, and numbers as text."""

import math
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

from isframework.base.component import plain
from isframework.base.errors import InputError

FORMAT_VERSION = 1


def scientific(log10: float, decimals: int = 6) -> str:
    """10 ** log10 as text, at any magnitude."""
    if log10 == -math.inf:
        return "0"
    exponent = math.floor(log10)
    digits, carry = f"{10 ** (log10 - exponent):.{decimals}e}".split("e")
    return f"{digits}e{exponent + int(carry):+03d}"


def document(**keys: Any) -> dict[str, Any]:
    """A JSON document with the keys that every one has."""
    return {"format_version": FORMAT_VERSION, "version": version("isframework"), **plain(keys)}


def require_format(stored: Mapping[str, Any]) -> None:
    """Refuse a document that this version cannot read."""
    if stored.get("format_version") != FORMAT_VERSION:
        raise InputError(
            f"the results have format_version {stored.get('format_version')!r}, but this version "
            f"of isframework reads {FORMAT_VERSION}. Upgrade it."
        )


def brief(value: Any, digits: int = 4) -> str:
    """Plain data on one line, with numbers to this many digits."""
    if isinstance(value, list):
        return "[" + ", ".join(brief(entry, digits) for entry in value) + "]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{k} = {brief(v, digits)}" for k, v in value.items()) + "}"
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)
