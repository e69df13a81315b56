"""The kernels of the fit: tables from weights, and how log h and log(Ph / h) depend on them."""

import math
from typing import NamedTuple

from isframework import Array
from isframework.compiled import inline, kernel
from isframework_plugins.fitted.lanes import WIDTH, exp, load, spread, store
from isframework_plugins.fitted.step import Desk, Moves, Tables, View, look


class Shapes(NamedTuple):
    """The functions that the logarithm of a factor is a weighted sum of.

    Attributes:
        first: As in `Tables`.
        last: As in `Tables`.
        offsets: The weights of axis a are the rows from `offsets[a]` to `offsets[a + 1]`.
        values: For each row of the tables, the value of each function of its axis.
    """

    first: Array
    last: Array
    offsets: Array
    values: Array


class Readings(NamedTuple):
    """What `read` finds on stretches of points, one row a stretch.

    Attributes:
        residuals: The sum of log(Ph / h) along it.
        logs: log h at its last point.
        residual_slopes: The gradient of `residuals` in the weights, if there are rows for it.
        log_slopes: The same for `logs`.
        sums: Room to add up both gradients, one above the other.
    """

    residuals: Array
    logs: Array
    residual_slopes: Array
    log_slopes: Array
    sums: Array


@kernel
def tabulate(shapes: Shapes, weights: Array, tables: Tables) -> None:
    """Fill the `tables` for these `weights`, which have one column for each of theirs."""
    for block in range(0, weights.shape[1], WIDTH):
        for axis in range(len(shapes.first)):
            first, offset = shapes.first[axis], shapes.offsets[axis]
            for row in range(first, first + shapes.last[axis] + 1):
                logs = spread(0.0)
                for shape in range(offset, shapes.offsets[axis + 1]):
                    value = spread(shapes.values[row, shape - offset])
                    logs = logs + value * load(weights, shape, block)
                store(tables.logs, row, block, logs)
                if row > first:
                    below = load(tables.logs, row - 1, block)
                    rise = exp(logs - below)
                    store(tables.ratios, 2 * row - 2, block, rise)
                    store(tables.ratios, 2 * row, block, rise)
                    store(tables.ratios, 2 * row + 1, block, exp(below - logs))


@inline
def _add(shapes: Shapes, axis: int, value: int, lanes: Array, sums: Array, block: int) -> None:
    """Add `lanes` times each function of an `axis` at a `value` to that function's row."""
    row, offset = shapes.first[axis] + max(min(value, shapes.last[axis]), 0), shapes.offsets[axis]
    for shape in range(offset, shapes.offsets[axis + 1]):
        amount = lanes * spread(shapes.values[row, shape - offset])
        store(sums, shape, block, load(sums, shape, block) + amount)


@inline
def _add_residual_slope(
    moves: Moves, shapes: Shapes, point: Array, view: View, desk: Desk, sums: Array
) -> None:
    """The gradient of log Ph less that of log h. It turns `desk.factors` into flows by edge."""
    edges, scale = len(moves.axes) - 1, spread(1 / max(view.onward + view.winning, 1e-300))
    for block in range(0, sums.shape[1], WIDTH):
        pieces, before = load(desk.pieces, 0, block), spread(0.0)
        for edge in range(edges):
            store(desk.factors, edge, block, before)
        for jump in range(len(moves.edges)):
            after = load(desk.flows, jump, block)
            for place in range(moves.edges.shape[1]):
                edge = moves.edges[jump, place]
                store(desk.factors, edge, block, load(desk.factors, edge, block) + (after - before))
            before = after
        moved = load(desk.pieces, 1, block) * scale - pieces * spread(1 / view.size)
        edge = 0
        for axis in range(len(point)):
            still = moved
            while edge < edges and moves.axes[edge] == axis:
                flow = load(desk.factors, edge, block) * pieces * scale
                _add(shapes, axis, point[axis] + moves.changes[edge], flow, sums, block)
                still, edge = still - flow, edge + 1
            _add(shapes, axis, point[axis], still, sums, block)


@inline
def _move_out(sums: Array, slopes: Array) -> None:
    """Empty `sums` into `slopes`, less what is so small that its square would be subnormal."""
    for shape in range(len(slopes)):
        for piece in range(slopes.shape[1]):
            slopes[shape, piece] = sums[shape, piece] * (abs(sums[shape, piece]) > 1e-9)
        for block in range(0, sums.shape[1], WIDTH):
            store(sums, shape, block, spread(0.0))


@kernel
def read(
    moves: Moves,
    shapes: Shapes,
    tables: Tables,
    points: Array,
    stretches: Array,
    desk: Desk,
    out: Readings,
) -> None:
    """Fill `out` for the `stretches`, each of which is a row of indices into `points`."""
    for stretch in range(len(stretches)):
        residual = 0.0
        for place in range(stretches.shape[1]):
            column = stretches[stretch, place]
            point = points[column]
            view = look(moves, tables, point, column, desk)
            residual += math.log(max((view.onward + view.winning) / (view.size * view.speed), 1e-9))
            if len(out.residual_slopes):
                _add_residual_slope(moves, shapes, point, view, desk, out.sums)
        out.residuals[stretch], out.logs[stretch] = residual, view.scale + math.log(view.size)
        if len(out.residual_slopes):
            _move_out(out.sums, out.residual_slopes[stretch])
            for block in range(0, out.sums.shape[1], WIDTH):
                shares = load(desk.pieces, 0, block) * spread(1 / view.size)
                for axis in range(len(point)):
                    _add(shapes, axis, point[axis], shares, out.sums, block)
            _move_out(out.sums, out.log_slopes[stretch])
