"""One step of the h-transform, which both the sampler and the fit are built on.

A point is a state followed by some sums of its queues. Each entry of a point is an axis. An edge is
a change of one axis by some amount, and a jump is a few edges.
"""

import math
from typing import NamedTuple

import numpy as np

from isframework import Array, RateForm
from isframework.compiled import inline, scratch
from isframework_plugins.fitted.lanes import (
    WIDTH,
    aligned,
    exp,
    largest,
    load,
    spread,
    store,
    total,
)

GOES_ON, REACHES, ENDS = range(3)
DEEPEST = 600.0
"""A jump into the set counts as raising log h by at most this."""

# One sum over a jump's edges counts the axes away from home, at their goal, and out of bounds.
_MET, _BLOCKED = 1 << 20, 1 << 40


class Moves(NamedTuple):
    """What can happen next at some points.

    Attributes:
        axes: The axis of each edge. The last edge changes nothing.
        changes: The amount of each edge.
        edges: The edges of each jump, one row a jump, filled up with the last edge.
        limits: The largest value of each axis.
        goals: The value at which each axis is met.
        needed: The set is reached when this many are met.
        home: Otherwise a path ends when no axis is above its entry here.
        discount: The rate at which a path's weight fades.
        form: The rates, unless `rates` has columns.
        rates: Worked out in Python, with a row for each jump and a column for each point.
        fates: Likewise `GOES_ON`, `REACHES` or `ENDS`, in place of `goals` and `home`.
    """

    axes: Array
    changes: Array
    edges: Array
    limits: Array
    goals: Array
    needed: int
    home: Array
    discount: float
    form: RateForm
    rates: Array
    fates: Array


class Tables(NamedTuple):
    """h as a sum of pieces, each the product of one factor an axis. There is a column a piece.

    Attributes:
        first: The row of each axis for the value 0.
        last: The largest value of each axis that has a row. Beyond it, `logs` goes on straight.
        logs: The logarithm of the factor.
        ratios: Row 2i is the factor one step up from row i over that at i, and 2i + 1 one down.
    """

    first: Array
    last: Array
    logs: Array
    ratios: Array


class Desk(NamedTuple):
    """What `look` leaves behind about a point.

    Attributes:
        codes: For each edge, what it does to the counts that decide a jump's fate.
        onward: The rate of each jump after which the path goes on, and otherwise 0.
        winning: The rate of each jump that reaches the set, and otherwise 0.
        factors: For each edge, the factor by which it changes each piece.
        flows: The running sum over the jumps of `onward` times those factors.
        pieces: Row 0 is each piece, on a scale at which the largest is 1. Row 1 is that times the
            last row of `flows`.
    """

    codes: Array
    onward: Array
    winning: Array
    factors: Array
    flows: Array
    pieces: Array


class View(NamedTuple):
    """The sums of `look`. Ph / h is (`onward` + `winning`) / (`size` × `speed`).

    Attributes:
        scale: The logarithm of the largest piece.
        size: h on that scale.
        speed: The total rate of the jumps that are not blocked, plus the discount.
        onward: The sum of rate times h, on that scale, over the jumps that go on.
        winning: The same over those that reach the set.
    """

    scale: float
    size: float
    speed: float
    onward: float
    winning: float


def new_desk(moves: Moves, tables: Tables) -> Desk:
    """Return a `Desk` with room for these `moves` and `tables`."""
    edges, jumps, width = len(moves.axes), len(moves.edges), tables.logs.shape[1]
    lanes = aligned(edges, width), aligned(jumps, width), aligned(2, width)
    return Desk(scratch(edges, dtype=np.int64), scratch(jumps), scratch(jumps), *lanes)


@inline
def _log_factor(tables: Tables, axis: int, value: int, block: int) -> Array:
    last = tables.last[axis]
    row = tables.first[axis] + min(value, last)
    logs: Array = load(tables.logs, row, block)
    if value > last:
        logs = logs + (logs - load(tables.logs, row - 1, block)) * spread(value - last)
    return logs


@inline
def weigh(tables: Tables, point: Array, pieces: Array) -> tuple[float, float]:
    """Fill row 0 of `pieces` for a `point`, and return `View.scale` and `View.size`."""
    scale, size = -np.inf, 0.0
    for block in range(0, pieces.shape[1], WIDTH):
        logs = spread(0.0)
        for axis in range(len(point)):
            logs = logs + _log_factor(tables, axis, point[axis], block)
        store(pieces, 0, block, logs)
        scale = max(scale, largest(logs))
    for block in range(0, pieces.shape[1], WIDTH):
        values = exp(load(pieces, 0, block) - spread(scale))
        store(pieces, 0, block, values)
        size += total(values)
    return scale, size


@inline
def _survey(moves: Moves, point: Array, column: int, desk: Desk) -> tuple[float, float]:
    """Fill in `onward` and `winning`. Return the rate of all free jumps, and of those that win."""
    here = 0
    for axis in range(len(point)):
        here += (point[axis] > moves.home[axis]) + _MET * (point[axis] >= moves.goals[axis])
    for edge in range(len(moves.axes) - 1):
        on = moves.axes[edge]
        before, home, goal = point[on], moves.home[on], moves.goals[on]
        after = before + moves.changes[edge]
        code = np.int64(after > home) - np.int64(before > home)
        code += _MET * (np.int64(after >= goal) - np.int64(before >= goal))
        desk.codes[edge] = code + _BLOCKED * (np.uint64(after) > np.uint64(moves.limits[on]))
    form, speed, winning, enough = moves.form, 0.0, 0.0, _MET * moves.needed
    for jump in range(len(moves.edges)):
        code = here + desk.codes[moves.edges[jump, 0]] + desk.codes[moves.edges[jump, 1]]
        for place in range(2, moves.edges.shape[1]):
            code += desk.codes[moves.edges[jump, place]]
        if moves.rates.shape[1]:
            rate = moves.rates[jump, column]
        else:
            count = point[form.axis[jump]] - form.shift[jump]
            rate = form.base[jump] * min(max(count, form.low[jump]), form.high[jump])
        rate *= code < _BLOCKED
        wins, stays = code >= enough, (code & (_MET - 1)) > 0
        if moves.fates.shape[1]:
            wins, stays = moves.fates[jump, column] == REACHES, moves.fates[jump, column] != ENDS
        desk.winning[jump], desk.onward[jump] = rate * wins, rate * (stays > wins)
        speed += rate
        winning += rate * wins
    return speed, winning


@inline
def _flow(moves: Moves, tables: Tables, point: Array, desk: Desk, block: int) -> float:
    """Fill in `factors` and `flows` for one block of pieces, and return its part of `onward`."""
    for edge in range(len(moves.axes) - 1):
        axis, change = moves.axes[edge], moves.changes[edge]
        value = point[axis]
        if abs(change) == 1:
            row = tables.first[axis] + min(value, tables.last[axis])
            factor = load(tables.ratios, 2 * row + (change < 0), block)
        else:
            after = _log_factor(tables, axis, max(value + change, 0), block)
            factor = exp(after - _log_factor(tables, axis, value, block))
        store(desk.factors, edge, block, factor)
    store(desk.factors, len(moves.axes) - 1, block, spread(1.0))
    flow = spread(0.0)
    for jump in range(len(moves.edges)):
        factor = spread(desk.onward[jump]) * load(desk.factors, moves.edges[jump, 0], block)
        for place in range(2, moves.edges.shape[1]):
            factor = factor * load(desk.factors, moves.edges[jump, place], block)
        flow = flow + factor * load(desk.factors, moves.edges[jump, 1], block)
        store(desk.flows, jump, block, flow)
    flow = flow * load(desk.pieces, 0, block)
    store(desk.pieces, 1, block, flow)
    return total(flow)


@inline
def look(moves: Moves, tables: Tables, point: Array, column: int, desk: Desk) -> View:
    """Return the `View` from a `point`, which has this `column` in `moves`, and fill the `desk`."""
    scale, size = weigh(tables, point, desk.pieces)
    speed, winning = _survey(moves, point, column, desk)
    onward = 0.0
    for block in range(0, desk.pieces.shape[1], WIDTH):
        onward += _flow(moves, tables, point, desk, block)
    if winning > 0:
        winning *= math.exp(min(-scale, DEEPEST))
    return View(scale, size, max(speed + moves.discount, 1e-300), onward, winning)
