"""The form of h: a sum of pieces, each the exponential of a few functions of each axis."""

from functools import cached_property
from typing import Self

import attrs
import numpy as np

from isframework import Array
from isframework_plugins.fitted.lanes import WIDTH, aligned
from isframework_plugins.fitted.slopes import Shapes, tabulate
from isframework_plugins.fitted.stage import FAR, Stage
from isframework_plugins.fitted.step import Tables

_LAYERS = 0.8, 4.0  # The widths of the boundary layers, in customers.
_EMPTYING = 12.0  # The width of the layer in which a path is likely to end.
_MOST_MODES = 12  # A coordinate with no more values than this has a weight for each.
_LONGEST = 200_000  # The most places that one axis has.
_UNUSED = -1e9  # The constant of a lane that holds no piece.


@attrs.frozen(eq=False, slots=False)
class Basis:
    """The functions of each axis. The first of each is a line, and the very last is 1.

    Attributes:
        functions: For each axis, an array with a row a function and a column for each value.
    """

    functions: list[Array]

    @classmethod
    def on(cls, stage: Stage, usual: Array) -> Self:
        """Return the functions for a `stage`, around the `usual` state.

        All stages of a problem have as many, so that weights carry over from one to the next.
        """
        final, middle, nodes = stage.final, stage.points(usual[None])[0], stage.model.nodes
        reach = max(stage.level, stage.points(stage.starts[0]).max(), middle.max())
        tops = np.minimum(stage.fixed.limits, stage.goals)
        walled = np.minimum(final.fixed.limits, final.goals) < FAR
        functions = []
        for axis, limit in enumerate(final.fixed.limits):
            y = np.arange(np.clip(stage.fixed.limits[axis], 1, min(2 * reach + 64, _LONGEST)) + 1.0)
            rows = [(y - middle[axis]) / 4]
            if nodes <= axis < len(usual) and limit <= _MOST_MODES:
                rows += [1.0 * (y == value) for value in range(1, limit)]
            else:
                gaps = [y, np.maximum(tops[axis] - y, 0)][: 1 + walled[axis]]
                rows += [np.exp(-gap / width) for gap in gaps for width in _LAYERS][: limit - 1]
            if axis < nodes and _pull(final, usual, axis).any():
                pull = np.pad(_pull(stage, usual, axis), (0, len(y)), "edge")[: len(y)]
                rows += [pull.cumsum() / 4, np.square(pull).cumsum() / 4]
            if axis == stage.total_axis:
                rows.append(np.log(-np.expm1(-(y + 0.3) / _EMPTYING)))
            functions.append(np.array(rows))
        functions[-1] = np.vstack([functions[-1], np.ones(functions[-1].shape[1])])
        return cls(functions)

    @cached_property
    def shapes(self) -> Shapes:
        """The functions as kernels take them."""
        counts, lengths = np.array([table.shape for table in self.functions]).T
        first, values = lengths.cumsum() - lengths, np.zeros((lengths.sum(), counts.max()))
        for row, table in zip(first, self.functions, strict=True):
            values[row : row + table.shape[1], : len(table)] = table.T
        return Shapes(first, lengths - 1, np.append(0, counts.cumsum()), values)

    @property
    def size(self) -> int:
        """The number of functions, which is the number of weights that a piece has."""
        return int(self.shapes.offsets[-1])

    def tables(self, weights: Array) -> Tables:
        """Return h for these `weights`, which have a row a function and a column a piece."""
        shapes, pieces = self.shapes, weights.shape[1]
        blocks = -(-pieces // WIDTH)
        padded = np.zeros((len(weights), blocks * WIDTH))
        padded[:, :pieces], padded[-1, pieces:] = weights, _UNUSED
        padded = padded.reshape(-1, blocks, WIDTH).transpose(1, 0, 2).copy()
        factors = aligned(blocks * 3 * len(shapes.values)).reshape(blocks, -1, WIDTH)
        tables = Tables(shapes.first, shapes.last, factors)
        tabulate(shapes, padded, tables)
        return tables

    def log_pieces(self, weights: Array, points: Array) -> Array:
        """Return the logarithm of each piece at `points`, which need not be whole numbers."""
        logs = np.zeros((len(points), weights.shape[1]))
        for table, offset, y in zip(self.functions, self.shapes.offsets, points.T, strict=False):
            factor = np.einsum("fy,fp->yp", table, weights[offset : offset + len(table)])
            below = np.clip(y, 0, len(factor) - 2).astype(np.intp)
            logs += factor[below] + (y - below)[:, None] * (factor[below + 1] - factor[below])
        return logs


def _pull(stage: Stage, usual: Array, queue: int) -> Array:
    """By length, the logarithm of how much harder than usual a queue is pulled down.

    Rates that change with the length, as those of many servers do, bend log h by its running sum.
    """
    model, first = stage.model, max(int(usual[queue]), 1)
    count = int(min(2 * stage.level + first, model.limits[queue], _LONGEST)) - first
    while count > 1:
        states = np.tile(usual, (count, 1))
        states[:, queue] = first + np.arange(count)
        if (rates := stage.rates_if_any(states)) is not None:
            varies, rises = np.ptp(rates, axis=0) > 1e-9 * rates[0], model.vectors[:, queue] > 0
            down = rates[:, varies & ~rises | (model.vectors[:, queue] < 0)].sum(axis=1)
            up = rates[:, rises].sum(axis=1)
            pull = _log_change(down) - _log_change(up)
            return np.pad(pull * (abs(pull) > 1e-9), (first, 0))
        count = 3 * count // 4
    return np.zeros(1)


def _log_change(rates: Array) -> Array:
    return np.log(rates / rates[0]) if rates.min() > 0 else np.zeros(len(rates))
