"""Checked fields for models, events, laws and schemes.

A reader takes a key's name and its raw value, and returns the clean value or raises `InputError`.
It serves a problem file, `--set` and a Python call alike:

    service: tuple[float, ...] = fields.field(fields.each(fields.positive))
"""

from isframework.base.component import table
from isframework.base.errors import unknown
from isframework.base.fields import (
    each,
    field,
    flag,
    fold,
    non_negative,
    number,
    one_each,
    one_of,
    positive,
    whole,
)
from isframework.base.units import positive_rate, positive_time, rate, time
from isframework.laws.law import read_law

__all__ = [
    "each",
    "field",
    "flag",
    "fold",
    "non_negative",
    "number",
    "one_each",
    "one_of",
    "positive",
    "positive_rate",
    "positive_time",
    "rate",
    "read_law",
    "table",
    "time",
    "unknown",
    "whole",
]
