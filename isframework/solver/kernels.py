"""Compiled passes over a sparse system x = A x + b. Three spare places at the end hold zeros.

A number is held as value × 2 ** (512 × exponent), so that no probability is too small.
"""

import math
from typing import NamedTuple

import numpy as np

from isframework.base.arrays import Array
from isframework.base.compiled import inline, kernel

BITS = 512
ZERO = -(2**30)
"""The exponent of a value of zero."""

_STEP = 2.0**BITS
_LARGE = 2.0 ** (BITS // 2)

BLOCK = 128
"""The rows that a sweep visits or skips together."""


class IterateArrays(NamedTuple):
    """x, and beside it t = x + A t, which bounds its error and shares its exponents.

    Attributes:
        changes: For each block of rows, the largest relative change in x at its last visit.
    """

    value: Array
    steps: Array
    exponent: Array
    changes: Array


@inline
def _target(successors: Array, row: int, jump: int) -> np.uint32:
    """Where a jump leads, with every negative place as the first spare one."""
    return min(np.uint32(successors[np.uint32(row), np.uint32(jump)]), np.uint32(len(successors)))


@inline
def _shift(gap: int) -> float:
    """2 ** (512 × gap), or what it comes to beside numbers of the middle range."""
    if gap < 0:
        return 1 / _STEP if gap == -1 else 0.0
    return _STEP if gap == 1 else math.inf


@inline
def _update(
    successors: Array, weights: Array, source: Array, iterate: IterateArrays, row: int
) -> float:
    """Work one row out afresh. Returns the relative change in x, or inf if it was zero."""
    value, steps, exponent, own = iterate.value, iterate.steps, iterate.exponent, np.uint32(row)
    x, t = source[own], 0.0
    power = 0 if x > 0 else exponent[own]
    for jump in range(successors.shape[1]):
        target, weight = _target(successors, row, jump), weights[own, np.uint32(jump)]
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
    old = value[own] if power == exponent[own] else value[own] * _shift(exponent[own] - power)
    was_zero = value[own] == 0
    value[own], steps[own], exponent[own] = x, x + t, power
    return (math.inf if x > 0 else 0.0) if was_zero else abs(x - old) / x


@kernel
def sweep(
    successors: Array,
    weights: Array,
    source: Array,
    iterate: IterateArrays,
    stride: int,
    settled: float,
) -> int:
    """One Gauss-Seidel pass, toward the start if `stride` is −1, and outward if it is 1.

    Blocks whose last change was below `settled` are skipped. Returns how many were visited.
    """
    blocks, visited = len(iterate.changes), 0
    for turn in range(blocks):
        block = turn if stride > 0 else blocks - 1 - turn
        if 0 < iterate.changes[block] < settled:
            continue
        low, high, worst = block * BLOCK, min((block + 1) * BLOCK, len(successors)), 0.0
        for visit in range(high - low):
            row = low + visit if stride > 0 else high - 1 - visit
            change = _update(successors, weights, source, iterate, row)
            worst = change if change > worst else worst
        iterate.changes[block] = max(worst, 1e-300) if iterate.value[low] > 0 else worst
        visited += 1
    return visited


@kernel
def rescale(successors: Array, weights: Array, iterate: IterateArrays, out: Array) -> None:
    """P_ij = A_ij x_j / x_i. At the solution it is the chain conditioned on success."""
    value, exponent = iterate.value, iterate.exponent
    for row in range(len(successors)):
        for jump in range(successors.shape[1]):
            target = _target(successors, row, jump)
            entry = weights[row, jump] * value[target]
            if entry > 0 and exponent[target] != exponent[row]:
                entry *= _shift(exponent[target] - exponent[row])
            out[row, jump] = entry / value[row] if value[row] > 0 else 0.0


@inline
def _row_times(successors: Array, weights: Array, vector: Array, row: int) -> float:
    total = 0.0
    for jump in range(successors.shape[1]):
        total += weights[np.uint32(row), np.uint32(jump)] * vector[_target(successors, row, jump)]
    return total


@kernel
def multiply(successors: Array, weights: Array, vector: Array, out: Array) -> None:
    """out = A × vector."""
    for row in range(len(successors)):
        out[row] = _row_times(successors, weights, vector, row)


@kernel
def relax(successors: Array, weights: Array, source: Array, out: Array) -> None:
    """One Gauss-Seidel pass each way on out = A × out + source."""
    rows = len(successors)
    for visit in range(2 * rows):
        row = rows - 1 - visit if visit < rows else visit - rows
        out[np.uint32(row)] = source[np.uint32(row)] + _row_times(successors, weights, out, row)
