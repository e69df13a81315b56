"""Wide numbers: a mantissa and a power of two, both doubles, so that nothing underflows.

An array of them has the mantissas in its first row and the powers in its second. None is negative.
"""

import math

import numpy as np

from isframework.base import arrays
from isframework.base.arrays import Array
from isframework.base.compiled import inline

NOTHING = -1e18
"""The power of zero."""

ROUNDING = float(np.finfo(float).eps)


def widen(values: Array, powers: Array | float = 0.0) -> Array:
    """`values` × 2 ** `powers`, as wide numbers."""
    mantissas, own = np.frexp(values)
    return np.stack([mantissas, np.where(mantissas > 0, own + powers, NOTHING)])


def log(numbers: Array) -> Array:
    """The logarithms of wide numbers."""
    logs: Array = arrays.log(numbers[0]) + numbers[1] * math.log(2)
    return logs


@inline
def shrunk(gap: float) -> float:
    """2 ** gap, for a whole gap of at most 0. It stops at 2 ** -200, which no sum can feel."""
    biased = (gap if gap > -200.0 else -200.0) + (2.0**52 + 1023)
    return np.int64(np.float64(biased).view(np.int64) << 52).view(np.float64)


@inline
def add(left: float, left_power: float, right: float, right_power: float) -> tuple[float, float]:
    """A sum, with no branch, so that a loop over it vectorises."""
    power = left_power if left_power > right_power else right_power
    return left * shrunk(left_power - power) + right * shrunk(right_power - power), power


@inline
def normal(mantissa: float, power: float) -> tuple[float, float]:
    """The same number with its mantissa from 1 to 2, as products need."""
    bits = np.float64(mantissa).view(np.int64)
    fraction = np.int64((bits & (2**52 - 1)) | (1023 << 52)).view(np.float64)
    return (fraction, power + ((bits >> 52) - 1023)) if mantissa > 0 else (0.0, NOTHING)
