"""Damped least squares by the normal equations.

BLAS would do, but its rounding depends on its number of threads, so a seed would not fix the
result. Its threads also spin, which made training five times slower on a busy machine.
"""

import math

import numpy as np

import isframework as isf
from isframework import Array
from isframework.compiled import kernel
from isframework_plugins.fitted.lanes import WIDTH, aligned, lane, load, spread, store, total

_ROWS = 128  # Of the work that one call of a kernel does.


class NormalEquations:
    """The curvature and the gradient of a sum of losses, in this many `unknowns`."""

    def __init__(self, unknowns: int) -> None:
        self._unknowns, self._width = unknowns, (unknowns // WIDTH + 1) * WIDTH
        self._lower = self._zeros(self._width)  # The gradient is the row after the curvature.

    def add(self, slopes: Array, first: Array, second: Array) -> None:
        """Add losses with `first` and `second` derivatives in readings with these `slopes`."""
        used, part = np.flatnonzero(second > 0), self._zeros(_ROWS)
        for start in range(0, len(used), _ROWS):
            isf.checkpoint()
            rows = used[start : start + _ROWS]
            roots, filled = np.sqrt(second[rows]), part[: len(rows)]
            filled[:, : self._unknowns] = slopes[rows]
            filled[:, self._unknowns] = first[rows] / second[rows]
            filled *= roots[:, None]
            _add_products(filled, self._lower)

    def add_ridge(self, weight: float, offsets: Array) -> None:
        """Add a `weight` times the squares of the unknowns' `offsets` from some origin."""
        places = np.arange(self._unknowns)
        self._lower[places, places] += weight
        self._lower[self._unknowns, places] += weight * offsets

    def step(self, damping: float) -> Array:
        """Return the gradient over the curvature, with some `damping`. It is NaN if that fails."""
        size, factor = self._unknowns, self._zeros(self._width)
        for start in range(0, size + 1, _ROWS):
            isf.checkpoint()
            _factorise(self._lower, damping, factor, start, min(start + _ROWS, size + 1))
        _substitute(factor, size)
        return factor[size, :size]

    def _zeros(self, rows: int) -> Array:
        return aligned(rows * self._width // WIDTH).reshape(rows, self._width)


@kernel
def _add_products(rows: Array, lower: Array) -> None:
    """Add the transpose of `rows` times `rows` to the lower triangle, four rows at a time."""
    blocks = rows.shape[1] // WIDTH
    for block in range(blocks):
        for top in range(block * WIDTH, rows.shape[1], 4):
            at = top * blocks + block
            a, b = load(lower, at), load(lower, at + blocks)
            c, d = load(lower, at + 2 * blocks), load(lower, at + 3 * blocks)
            for row in range(0, len(rows) * blocks, blocks):
                lanes = load(rows, row + block)
                a = a + lanes * spread(lane(rows, row, top))
                b = b + lanes * spread(lane(rows, row, top + 1))
                c = c + lanes * spread(lane(rows, row, top + 2))
                d = d + lanes * spread(lane(rows, row, top + 3))
            store(lower, at, a)
            store(lower, at + blocks, b)
            store(lower, at + 2 * blocks, c)
            store(lower, at + 3 * blocks, d)


@kernel
def _factorise(lower: Array, damping: float, factor: Array, start: int, stop: int) -> None:
    """Fill some rows of Cholesky's factor, which come as zeros."""
    blocks = factor.shape[1] // WIDTH
    for column in range(stop):
        for row in range(max(column, start), stop):
            known = spread(0.0)
            for block in range(column // WIDTH + 1):
                above = load(factor, column * blocks + block)
                known = known + load(factor, row * blocks + block) * above
            rest = lower[row, column] - total(known)
            if row == column:
                factor[row, row] = math.sqrt(rest + damping * (1 + lower[row, row] / 100))
            else:
                factor[row, column] = rest / factor[column, column]


@kernel
def _substitute(factor: Array, size: int) -> None:
    """Row `size` has been through the forward substitution. Take it through the backward one."""
    for row in range(size - 1, -1, -1):
        value = factor[size, row] / factor[row, row]
        factor[size, row] = value
        for column in range(row):
            factor[size, column] -= value * factor[row, column]
