"""Numbers as text."""

import math
from typing import Any


def scientific(log10: float, decimals: int = 6) -> str:
    """10 ** log10 as text, at any magnitude."""
    if log10 == -math.inf:
        return "0"
    exponent = math.floor(log10)
    digits, carry = f"{10 ** (log10 - exponent):.{decimals}e}".split("e")
    return f"{digits}e{exponent + int(carry):+03d}"


def brief(value: Any, digits: int = 4) -> str:
    """Plain data on one line, with numbers to this many digits."""
    if isinstance(value, list):
        return "[" + ", ".join(brief(entry, digits) for entry in value) + "]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{k} = {brief(v, digits)}" for k, v in value.items()) + "}"
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)


def duration(seconds: float) -> str:
    """A time to two digits, in a unit that suits it."""
    units = {"years": 3.156e7, "days": 86400, "hours": 3600, "minutes": 60}
    name = next((name for name, length in units.items() if seconds >= 2 * length), "s")
    return f"{float(f'{seconds / units.get(name, 1):.2g}'):g} {name}"
