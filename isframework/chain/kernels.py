"""Compiled passes over a sparse system x = A x + b. Three spare places at the end hold zeros.

A number is held as value × 2 ** (512 × exponent), so that no probability is too small.
"""

import math
from typing import NamedTuple

from isframework.base.arrays import Array
from isframework.base.compiled import inline, kernel

BITS = 512
ZERO = -(2**30)
"""The exponent of a value of zero."""

_STEP = 2.0**BITS
_LARGE = 2.0 ** (BITS // 2)


class Guess(NamedTuple):
    """x, and beside it t = x + A t, which bounds its error and shares its exponents."""

    value: Array
    steps: Array
    exponent: Array


@inline
def _shift(gap: int) -> float:
    """2 ** (512 × gap), or what it comes to beside numbers of the middle range."""
    if gap < 0:
        return 1 / _STEP if gap == -1 else 0.0
    return _STEP if gap == 1 else math.inf


@kernel
def sweep(successors: Array, weights: Array, source: Array, guess: Guess, outward: bool) -> float:
    """One Gauss-Seidel pass on x and t, toward the start or `outward` from it.

    Returns the largest relative change in x, which is inf if a zero became positive.
    """
    value, steps, exponent = guess
    worst = 0.0
    for visit in range(len(successors)):
        row = visit if outward else len(successors) - 1 - visit
        x, t = source[row], 0.0
        power = 0 if x > 0 else exponent[row]
        for jump in range(successors.shape[1]):
            target, weight = successors[row, jump], weights[row, jump]
            if exponent[target] != power and weight * value[target] > 0:
                if exponent[target] > power or x == 0:
                    scale = _shift(power - exponent[target]) if x > 0 else 0.0
                    x, t, power = x * scale, t * scale, exponent[target]
                else:
                    weight *= _shift(exponent[target] - power)
            x += weight * value[target]
            t += weight * steps[target]
        if x > _LARGE:
            x, t, power = x / _STEP, t / _STEP, power + 1
        elif 0 < x < 1 / _LARGE:
            x, t, power = x * _STEP, t * _STEP, power - 1
        old = value[row]
        if power != exponent[row]:
            worst = math.inf if old == 0 else worst
            old *= _shift(exponent[row] - power)
        if abs(x - old) > worst * x:
            worst = abs(x - old) / x
        value[row], steps[row], exponent[row] = x, x + t, power
    return worst


@kernel
def rescale(successors: Array, weights: Array, guess: Guess, out: Array) -> None:
    """P_ij = A_ij x_j / x_i. At the solution it is the chain conditioned on success."""
    value, _, exponent = guess
    for row in range(len(successors)):
        for jump in range(successors.shape[1]):
            target = successors[row, jump]
            entry = weights[row, jump] * value[target]
            if entry > 0 and exponent[target] != exponent[row]:
                entry *= _shift(exponent[target] - exponent[row])
            out[row, jump] = entry / value[row] if value[row] > 0 else 0.0


@kernel
def multiply(successors: Array, weights: Array, vector: Array, out: Array) -> None:
    """out = A × vector."""
    for row in range(len(successors)):
        total = 0.0
        for jump in range(successors.shape[1]):
            total += weights[row, jump] * vector[successors[row, jump]]
        out[row] = total


@kernel
def relax(successors: Array, weights: Array, source: Array, out: Array) -> None:
    """One Gauss-Seidel pass each way on out = A × out + source."""
    rows = len(successors)
    for visit in range(2 * rows):
        row = rows - 1 - visit if visit < rows else visit - rows
        total = source[row]
        for jump in range(successors.shape[1]):
            total += weights[row, jump] * out[successors[row, jump]]
        out[row] = total
