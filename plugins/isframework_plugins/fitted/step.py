"""One step of the h-transform, with one piece of h in each lane. Sampler and fit both use it."""

import math
from typing import NamedTuple

import numpy as np

from isframework import Array
from isframework.compiled import inline
from isframework_plugins.fitted.lanes import (
    Lanes,
    aligned,
    exp,
    lane,
    largest,
    load,
    spread,
    store,
    total,
)
from isframework_plugins.fitted.successors import Moves, Successors, new_successors

DEEPEST = 600.0
"""A jump into the set counts as raising log h by at most this."""


class Tables(NamedTuple):
    """h as a sum of pieces, each the product of one factor an axis.

    Attributes:
        first: The place of each axis's value 0.
        last: The largest value of each axis that has a place. Beyond it, logarithms go on straight.
        factors: By block of pieces, three rows for each place: the logarithm of the factor, and
            what the factor is multiplied by on a step up and on a step down.
    """

    first: Array
    last: Array
    factors: Array


class Workspace(NamedTuple):
    """What `look` works from and leaves behind about a point.

    Attributes:
        successors: What can happen at its group of points.
        ratios: For each edge, what it multiplies each piece of a block by.
        pieces: By block, each piece, on a scale at which the largest is 1.
        flows: By block, the running sum over the jumps that go on of rate times ratios.
        masses: By block, `pieces` times the last of `flows`.
    """

    successors: Successors
    ratios: Array
    pieces: Array
    flows: Array
    masses: Array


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


def new_workspace(moves: Moves, tables: Tables) -> Workspace:
    """Return a `Workspace` with room for these `moves` and `tables`."""
    blocks, ratios = len(tables.factors), aligned(len(moves.axes))
    ratios[-1] = 1
    flows = aligned(blocks * len(moves.edges))
    return Workspace(new_successors(moves), ratios, aligned(blocks), flows, aligned(blocks))


@inline
def _row(tables: Tables, block: int, axis: int, value: int) -> int:
    place = tables.first[axis] + min(value, tables.last[axis])
    row: int = block * tables.factors.shape[1] + 3 * place
    return row


@inline
def _log_factor(tables: Tables, block: int, axis: int, value: int) -> Lanes:
    row = _row(tables, block, axis, value)
    logs = load(tables.factors, row)
    if value > tables.last[axis]:
        logs = logs + (logs - load(tables.factors, row - 3)) * spread(value - tables.last[axis])
    return logs


@inline
def _flow(
    moves: Moves, tables: Tables, point: Array, column: int, workspace: Workspace, block: int
) -> float:
    """Fill in `flows` for a block, put the logarithms in `pieces`, and return their largest."""
    logs = flow = spread(0.0)
    for axis in range(len(point)):
        row = _row(tables, block, axis, point[axis])
        logs = logs + _log_factor(tables, block, axis, point[axis])
        store(workspace.ratios, 2 * axis, load(tables.factors, row + 1))
        store(workspace.ratios, 2 * axis + 1, load(tables.factors, row + 2))
    for edge in range(2 * len(point), len(moves.axes) - 1):
        on = moves.axes[edge]
        after = _log_factor(tables, block, on, max(point[on] + moves.changes[edge], 0))
        store(workspace.ratios, edge, exp(after - _log_factor(tables, block, on, point[on])))
    edges, jumps = moves.edges, len(moves.edges)
    for jump in range(jumps):
        part = spread(lane(workspace.successors.onward, jump, column)) * load(
            workspace.ratios, edges[jump, 0]
        )
        for place in range(2, edges.shape[1]):
            part = part * load(workspace.ratios, edges[jump, place])
        flow = flow + part * load(workspace.ratios, edges[jump, 1])
        store(workspace.flows, block * jumps + jump, flow)
    store(workspace.pieces, block, logs)
    store(workspace.masses, block, flow)
    return largest(logs)


@inline
def look(moves: Moves, tables: Tables, point: Array, column: int, workspace: Workspace) -> View:
    """Return the `View` from a `point`, which is this `column` of the `workspace`'s successors."""
    scale, size, onward = -np.inf, 0.0, 0.0
    for block in range(len(workspace.pieces)):
        scale = max(scale, _flow(moves, tables, point, column, workspace, block))
    for block in range(len(workspace.pieces)):
        pieces = exp(load(workspace.pieces, block) - spread(scale))
        masses = pieces * load(workspace.masses, block)
        store(workspace.pieces, block, pieces)
        store(workspace.masses, block, masses)
        size, onward = size + total(pieces), onward + total(masses)
    winning = lane(workspace.successors.totals, 1, column)
    if winning > 0:
        winning *= math.exp(min(-scale, DEEPEST))
    return View(scale, size, lane(workspace.successors.totals, 0, column), onward, winning)
