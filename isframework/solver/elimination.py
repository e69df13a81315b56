"""Solves x = A x + b by elimination in wide numbers, front by front.

Where the rows of A are probabilities, a pivot is the sum of the ways to leave its state, and not 1
less the way to stay (Grassmann, Taksar and Heyman, 1985). Then nothing is subtracted, and every
entry of x is accurate however long paths are (O'Cinneide, 1993).
"""

import functools
from typing import NamedTuple

import attrs
import numpy as np

from isframework.base.arrays import Array
from isframework.base.budget import checkpoint, in_parallel
from isframework.base.compiled import inline, kernel
from isframework.base.errors import SolverError
from isframework.solver.dissection import Fronts, ends
from isframework.solver.wide import NOTHING, ROUNDING, add, normal, shrunk

_BATCH = 2e8  # The multiplications between two reports of progress.
_LEAST_PIVOT = 1e-9  # Where pivots are found by subtraction, one this near 0 has no known sign.


class DivergenceError(Exception):
    """The least solution is infinite."""


class _Matrix(NamedTuple):
    successors: Array
    weights: Array
    leaks: Array  # Empty if the rows are not probabilities.


class _Workspace(NamedTuple):
    factors: Array  # For each front, its pivots' rows with their leaks, then its multipliers.
    starts: Array  # Where each front begins in `factors`.
    front: Array
    remainders: Array  # A stack of what fronts hand to their parents.
    stack: Array  # The front behind each remainder, and where that ends. Row 0 has the depth.
    column: Array  # Each place's column in the present front.


@attrs.frozen(eq=False, slots=False)
class EliminationPlan:
    """The fronts of a graph, and what eliminating them takes."""

    fronts: Fronts

    @functools.cached_property
    def sizes(self) -> Array:
        """The members of each front."""
        return np.diff(self.fronts.offsets)

    @functools.cached_property
    def entries(self) -> Array:
        """The numbers that each front stores."""
        entries: Array = self.fronts.pivots * (2 * self.sizes - self.fronts.pivots + 1)
        return entries

    @functools.cached_property
    def products(self) -> Array:
        """The multiplications up to the end of each front."""
        sizes = self.sizes.astype(float)
        return np.cumsum((sizes**3 - (sizes - self.fronts.pivots) ** 3) / 3)

    @property
    def seconds(self) -> float:
        """The nominal time to factorise, by `costs` in tests/benchmarks/solver.py."""
        return float(5e-10 * self.products[-1] + 2e-8 * self.entries.sum())

    @property
    def solving_seconds(self) -> float:
        """The nominal time of each solve after that."""
        return float(4e-9 * self.entries.sum())

    @property
    def error(self) -> float:
        """A bound on the relative error in every entry of x, if nothing is subtracted.

        A change of ε in the entries of k rows moves x by at most 2kε, and each multiplier stands
        for a few roundings in one row.
        """
        return 4 * ROUNDING * float(self.entries.sum() + self.fronts.next_jump.size)


class Factorisation:
    """I − A, factorised.

    Args:
        plan: That of `successors`.
        successors: The column of each entry of A. Negative ones are left out.
        weights: The entries.
        leaks: If the rows of A are probabilities, what each lacks of 1.
    """

    def __init__(
        self, plan: EliminationPlan, successors: Array, weights: Array, leaks: Array | None
    ) -> None:
        self.plan, self._room = plan, _room_for(plan)
        matrix = _Matrix(successors, weights, np.empty(0) if leaks is None else leaks)
        batches = (np.flatnonzero(np.diff(plan.products // _BATCH, append=np.inf)) + 1).tolist()

        def eliminate(span: tuple[int, int], halt: Array) -> float:
            return _factorise(plan.fronts, matrix, self._room, *span, halt)

        for span in zip([0, *batches], batches, strict=False):
            checkpoint("Eliminating the states", plan.products[span[0]] / plan.products[-1])
            if (pivot := in_parallel(eliminate, [span])[0]) < -_LEAST_PIVOT:
                raise DivergenceError
            if pivot <= _LEAST_PIVOT:
                raise SolverError(
                    "paths are so long that rounding hides whether the variance is finite. Leave "
                    "out --scheme, or measure its error with `isf estimate`."
                )

    def solve(self, source: Array) -> Array:
        """x for b = `source`, both in wide numbers."""
        fronts, room = self.plan.fronts, self._room
        values = source.take(fronts.order, axis=1)
        _substitute(fronts, room.factors, room.starts, values)
        return values.take(fronts.place, axis=1)


def _room_for(plan: EliminationPlan) -> _Workspace:
    """The stack of remainders has room for the largest at each depth."""
    starts, left = np.append(0, plan.entries.cumsum()), plan.sizes - plan.fronts.pivots
    depths = np.cumsum(1 - plan.fronts.children)
    largest = np.zeros(depths.max() + 1, dtype=np.int64)
    np.maximum.at(largest, depths, left * (left + 1))
    return _Workspace(
        np.empty((2, starts[-1])),
        starts,
        np.empty((2, (plan.sizes.max() + 1) ** 2)),
        np.empty((2, largest.sum())),
        np.zeros((len(largest) + 1, 2), dtype=np.int64),
        np.empty(len(plan.fronts.order), dtype=np.int64),
    )


@inline
def _increase(numbers: Array, at: int, mantissa: float, power: float) -> None:
    numbers[0, at], numbers[1, at] = add(numbers[0, at], numbers[1, at], mantissa, power)


@inline
def _assemble(fronts: Fronts, matrix: _Matrix, room: _Workspace, index: int) -> None:
    """Add up the jumps of the front's pivots, and what its children left."""
    members = fronts.members[fronts.offsets[index] : fronts.offsets[index + 1]]
    front, stack, size = room.front, room.stack, len(members)
    for at in range(size * (size + 1)):
        front[0, at], front[1, at] = 0.0, NOTHING
    for at in range(size):
        room.column[members[at]] = at
    for at in range(fronts.pivots[index]):
        if len(matrix.leaks):
            leak, power = normal(matrix.leaks[fronts.order[members[at]]], 0.0)
            _increase(front, at * (size + 1) + size, leak, power)
        jump = fronts.first_jump[members[at]]
        while jump >= 0:
            origin, target = ends(fronts, matrix.successors, jump)
            row = fronts.order[origin]
            weight, power = normal(matrix.weights[row, jump - row * matrix.weights.shape[1]], 0.0)
            _increase(front, room.column[origin] * (size + 1) + room.column[target], weight, power)
            jump = fronts.next_jump[jump]
    for _ in range(fronts.children[index]):
        child, source = stack[stack[0, 0], 0], stack[stack[0, 0] - 1, 1]
        stack[0, 0] -= 1
        low, high = fronts.offsets[child] + fronts.pivots[child], fronts.offsets[child + 1]
        for down in range(low, high):
            begin = room.column[fronts.members[down]] * (size + 1)
            for across in range(low, high + 1):
                at = begin + (room.column[fronts.members[across]] if across < high else size)
                _increase(front, at, room.remainders[0, source], room.remainders[1, source])
                source += 1


@inline
def _reduce(front: Array, row: int, pivots: int, width: int) -> None:
    """Route a row's jumps past the pivots before it, and leave the multipliers in their place."""
    values, powers = front[0, row * width :], front[1, row * width :]
    for pivot in range(min(row, pivots)):
        if values[pivot] > 0:
            above, raised = front[0, pivot * width :], front[1, pivot * width :]
            share, power = normal(values[pivot] / above[pivot], powers[pivot] - raised[pivot])
            values[pivot], powers[pivot] = share, power
            for step in range(width - pivot - 1):
                at = np.uint64(pivot + 1 + step)
                values[at], powers[at] = add(
                    values[at], powers[at], share * above[at], power + raised[at]
                )
    for column in range(min(row, pivots), width):
        values[column], powers[column] = normal(values[column], powers[column])


@inline
def _leaving(front: Array, low: int, high: int) -> tuple[float, float]:
    """The sum of some entries, compensated for rounding (Kahan, 1965)."""
    power, total, lost = NOTHING, 0.0, 0.0
    for at in range(low, high):
        power = front[1, at] if front[1, at] > power else power
    for at in range(low, high):
        term = front[0, at] * shrunk(front[1, at] - power) - lost
        total, lost = total + term, ((total + term) - total) - term
    return total, power


@kernel
def _factorise(
    fronts: Fronts, matrix: _Matrix, room: _Workspace, first: int, last: int, halt: Array
) -> float:
    """Eliminate some fronts. Returns 1, or else the first pivot that is not safely positive."""
    front, stack = room.front, room.stack
    for index in range(first, last):
        _assemble(fronts, matrix, room, index)
        pivots, width = fronts.pivots[index], fronts.offsets[index + 1] - fronts.offsets[index] + 1
        kept, passed = room.starts[index], stack[stack[0, 0], 1]
        for row in range(width - 1):
            if halt[0]:
                return 1.0
            _reduce(front, row, pivots, width)
            begin, own = row * width, row * width + row
            if row < pivots:
                pivot, power = _leaving(front, own + 1, begin + width)
                if not len(matrix.leaks):
                    stay = front[0, own] * shrunk(front[1, own]) if front[1, own] <= 0 else 2.0
                    pivot, power = 1 - stay, 0.0
                if pivot <= _LEAST_PIVOT:
                    return pivot
                front[0, own], front[1, own] = normal(pivot, power)
            split = begin + (width if row < pivots else pivots)
            for at in range(begin, split):
                room.factors[0, kept], room.factors[1, kept] = front[0, at], front[1, at]
                kept += 1
            for at in range(split, begin + width):
                room.remainders[0, passed], room.remainders[1, passed] = front[0, at], front[1, at]
                passed += 1
        stack[0, 0] += 1
        stack[stack[0, 0], 0], stack[stack[0, 0], 1] = index, passed
    return 1.0


@inline
def _product(factors: Array, begin: int, values: Array, members: Array) -> tuple[float, float]:
    """The inner product of part of a stored row with the values of some members."""
    power, total = NOTHING, 0.0
    for at in range(len(members)):
        own = factors[1, np.uint64(begin + at)] + values[1, np.uint32(members[at])]
        power = own if own > power else power
    for at in range(len(members)):
        entry, member = np.uint64(begin + at), np.uint32(members[at])
        gap = factors[1, entry] + values[1, member] - power
        total += factors[0, entry] * values[0, member] * shrunk(gap)
    return total, power


@kernel
def _substitute(fronts: Fronts, factors: Array, starts: Array, values: Array) -> None:
    """Turn b into x, in the order of the places: forward by the multipliers, and then back."""
    for index in range(len(fronts.pivots)):
        members = fronts.members[fronts.offsets[index] : fronts.offsets[index + 1]]
        pivots, begin = fronts.pivots[index], starts[index]
        for row in range(len(members)):
            at = members[row]
            total, power = _product(factors, begin, values, members[: min(row, pivots)])
            total, power = add(values[0, at], values[1, at], total, power)
            values[0, at], values[1, at] = normal(total, power)
            begin += len(members) + 1 if row < pivots else pivots
    for index in range(len(fronts.pivots) - 1, -1, -1):
        members = fronts.members[fronts.offsets[index] : fronts.offsets[index + 1]]
        for row in range(fronts.pivots[index] - 1, -1, -1):
            at, own = members[row], starts[index] + row * (len(members) + 2)
            total, power = _product(factors, own + 1, values, members[row + 1 :])
            total, power = add(values[0, at], values[1, at], total, power)
            values[0, at], values[1, at] = normal(total / factors[0, own], power - factors[1, own])
