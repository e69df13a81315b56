"""The kernels of the fit: tables from weights, and how log h and log(Ph / h) depend on them."""

import math
from typing import Any, NamedTuple

import numpy as np

from isframework import Array
from isframework.compiled import inline, kernel
from isframework_plugins.fitted.lanes import WIDTH, Lanes, exp, load, spread, store, store_singles
from isframework_plugins.fitted.step import Tables, View, Workspace, look
from isframework_plugins.fitted.successors import Moves, successors


class Shapes(NamedTuple):
    """The functions that the logarithm of a factor is a weighted sum of.

    Attributes:
        first: As in `Tables`.
        last: As in `Tables`.
        offsets: The weights of axis a are the rows from `offsets[a]` to `offsets[a + 1]`.
        values: For each place, the value of each function of its axis.
    """

    first: Array
    last: Array
    offsets: Array
    values: Array


class Readings(NamedTuple):
    """What `read` finds on stretches of points, one entry a stretch.

    Attributes:
        residuals: The sum of log(Ph / h) along it.
        logs: log h at its last point.
        slopes: If it is not empty, by function and piece, the gradients in the weights of all
            `residuals` and then those of all `logs`.
    """

    residuals: Array
    logs: Array
    slopes: Array


@kernel
def tabulate(shapes: Shapes, weights: Array, tables: Tables) -> None:
    """Fill the `tables` for these `weights`, which are by block, function and lane."""
    factors = tables.factors
    for block in range(len(weights)):
        for axis in range(len(shapes.first)):
            first, offset = shapes.first[axis], shapes.offsets[axis]
            for place in range(first, first + shapes.last[axis] + 1):
                logs, row = spread(0.0), block * factors.shape[1] + 3 * place
                for shape in range(offset, shapes.offsets[axis + 1]):
                    value = spread(shapes.values[place, shape - offset])
                    logs = logs + value * load(weights, block * weights.shape[1] + shape)
                store(factors, row, logs)
                if place > first:
                    rise = logs - load(factors, row - 3)
                    store(factors, row - 2, exp(rise))
                    store(factors, row + 1, load(factors, row - 2))
                    store(factors, row + 2, exp(spread(0.0) - rise))


@inline
def _place(shapes: Shapes, axis: int, value: int) -> Any:
    return np.uint64(shapes.first[axis] + max(min(value, shapes.last[axis]), 0))


@inline
def _add(shapes: Shapes, axis: Any, value: int, lanes: Lanes, sums: Array) -> None:
    """Add `lanes` times each function of an `axis` at a `value` to that function's row."""
    values, offset = shapes.values[_place(shapes, axis, value)], shapes.offsets[axis]
    for shape in range(shapes.offsets[axis + 1] - offset):
        store(sums, offset + shape, load(sums, offset + shape) + lanes * spread(values[shape]))


@inline
def _flows_by_edge(moves: Moves, workspace: Workspace, block: int) -> None:
    """Put in `workspace.ratios` the flow along each edge."""
    before, edges = spread(0.0), moves.edges
    for edge in range(len(moves.axes)):
        store(workspace.ratios, edge, before)
    for jump in range(len(edges)):
        after = load(workspace.flows, block * len(edges) + jump)
        flow, before = after - before, after
        store(workspace.ratios, edges[jump, 0], load(workspace.ratios, edges[jump, 0]) + flow)
        store(workspace.ratios, edges[jump, 1], load(workspace.ratios, edges[jump, 1]) + flow)
        for place in range(2, edges.shape[1]):
            store(
                workspace.ratios,
                edges[jump, place],
                load(workspace.ratios, edges[jump, place]) + flow,
            )
    store(workspace.ratios, len(moves.axes) - 1, spread(1.0))


@inline
def _add_residual_slope(
    moves: Moves,
    shapes: Shapes,
    point: Array,
    view: View,
    workspace: Workspace,
    block: int,
    sums: Array,
) -> None:
    """Add the gradient of log Ph less that of log h to the `sums` of a block."""
    _flows_by_edge(moves, workspace, block)
    pieces, per_mass = (
        load(workspace.pieces, block),
        spread(1 / max(view.onward + view.winning, 1e-300)),
    )
    moved = load(workspace.masses, block) * per_mass - pieces * spread(1 / view.size)
    pieces = pieces * per_mass
    for axis in range(len(point)):
        up, down = (
            load(workspace.ratios, 2 * axis) * pieces,
            load(workspace.ratios, 2 * axis + 1) * pieces,
        )
        still, offset, value = moved - up - down, shapes.offsets[axis], point[axis]
        here = shapes.values[_place(shapes, axis, value)]
        above = shapes.values[_place(shapes, axis, value + 1)]
        below = shapes.values[_place(shapes, axis, value - 1)]
        for shape in range(shapes.offsets[axis + 1] - offset):
            slope = load(sums, offset + shape) + still * spread(here[shape])
            slope = slope + up * spread(above[shape]) + down * spread(below[shape])
            store(sums, offset + shape, slope)
    for edge in range(2 * len(point), len(moves.axes) - 1):
        on, flow = np.int64(moves.axes[edge]), load(workspace.ratios, edge) * pieces
        _add(shapes, on, point[on] + moves.changes[edge], flow, sums)
        _add(shapes, on, point[on], spread(0.0) - flow, sums)


@inline
def _move_out(sums: Array, slopes: Array, row: int) -> None:
    """Empty `sums` into a row of `slopes`. It spills over into what follows."""
    blocks, shapes, pieces = len(sums), slopes.shape[1], slopes.shape[2]
    rounder = spread(2.0**22)  # It drops what is so small that its square would be subnormal.
    for shape in range(shapes):
        for block in range(blocks):
            rounded = load(sums, block * shapes + shape) + rounder - rounder
            store_singles(slopes, (row * shapes + shape) * pieces + block * WIDTH, rounded)
            store(sums, block * shapes + shape, spread(0.0))


@kernel
def read(
    moves: Moves,
    shapes: Shapes,
    tables: Tables,
    points: Array,
    workspace: Workspace,
    sums: Array,
    out: Readings,
) -> None:
    """Fill `out` for `points`, which it cuts into equal stretches. `sums` is room to work in.

    `out.slopes` needs spare room after each of its halves.
    """
    length, half = len(points) // len(out.logs), len(out.slopes) // 2
    for stretch in range(len(out.logs)):
        residual, gain = 0.0, 1.0
        for row in range(stretch * length, (stretch + 1) * length):
            if row % WIDTH == 0:
                successors(moves, points[row:], row // WIDTH, workspace.successors)
            view = look(moves, tables, points[row], row % WIDTH, workspace)
            gain *= max((view.onward + view.winning) / (view.size * view.speed), 1e-9)
            if not 1e-9 < gain < 1e9:
                residual, gain = residual + math.log(gain), 1.0
            for block in range(len(sums) * (half > 0)):
                _add_residual_slope(moves, shapes, points[row], view, workspace, block, sums[block])
        out.residuals[stretch] = residual + math.log(gain)
        out.logs[stretch] = view.scale + math.log(view.size)
        if half:
            _move_out(sums, out.slopes, stretch)
            for block in range(len(sums)):
                shares = load(workspace.pieces, block) * spread(1 / view.size)
                for axis in range(points.shape[1]):
                    _add(shapes, axis, points[row, axis], shares, sums[block])
            _move_out(sums, out.slopes, half + stretch)
