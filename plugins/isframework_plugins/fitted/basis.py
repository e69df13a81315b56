"""The form of h: a sum of pieces, each the exponential of a few functions of each axis."""

from functools import cached_property
from typing import Self

import attrs
import numpy as np

from isframework import Array
from isframework_plugins.fitted.knobs import O
from isframework_plugins.fitted.lanes import WIDTH, aligned
from isframework_plugins.fitted.slopes import Shapes, tabulate
from isframework_plugins.fitted.stage import FAR, Stage
from isframework_plugins.fitted.step import Tables

_LAYERS = 0.8, 4.0  # The widths of the boundary layers, in customers.
_EMPTYING = 12.0  # The width of the layer in which a path is likely to end.
_UNUSED = -1e9  # The constant of a lane that holds no piece.


@attrs.frozen(eq=False, slots=False)
class Basis:
    """The functions of each axis. The first of each is a line, and the very last is 1.

    Attributes:
        functions: For each axis, an array with a row a function and a column for each value.
    """

    functions: list[Array]

    @classmethod
    def on(cls, stage: Stage, final: Stage, usual: Array) -> Self:
        """Return the functions for a `stage` on the way to `final`, around the `usual` state."""
        moves, middle = stage.fixed, stage.points(usual[None])[0]
        reach = max(stage.level, stage.points(stage.starts[0]).max(), middle.max())
        walls = np.minimum(final.fixed.limits, final.fixed.goals) < FAR
        tops = np.minimum(moves.limits, (moves if O["movetop"] else final.fixed).goals)
        total = int(
            (stage.points(np.eye(len(usual), dtype=np.int64))[: stage.model.nodes]).all(0).argmax()
        )
        functions = []
        for axis, limit in enumerate(final.fixed.limits):
            y = np.arange(min(max(moves.limits[axis], 1), 2 * reach + 64) + 1.0)
            rows = [(y - middle[axis]) / 4]
            if stage.model.nodes <= axis < len(usual) and limit <= 8:
                rows += [1.0 * (y == value) for value in range(1, limit)]
            else:
                gaps = [y, np.maximum(tops[axis] - y, 0)][: 1 + walls[axis]]
                rows += [np.exp(-gap / width) for gap in gaps for width in _LAYERS][: limit - 1]
            if O['wide'] and limit > 20:
                rows.append(np.exp(-y / O['wide']))
            if axis < stage.model.nodes:
                rows += _bends(final, usual, axis, len(y))
            if axis == total:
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
            factor = table.T @ weights[offset : offset + len(table)]
            below = np.clip(y, 0, len(factor) - 2).astype(np.intp)
            logs += factor[below] + (y - below)[:, None] * (factor[below + 1] - factor[below])
        return logs


def _bends(stage: Stage, usual: Array, queue: int, length: int) -> list[Array]:
    """Rates that change with a queue's length, as with many servers, bend log h along it."""
    model, level = stage.model, stage.level
    states = np.tile(usual, (int(min(max(length, 2 * level), model.limits[queue] + 1)), 1))
    states[:, queue] = np.arange(len(states))
    rates = model.probabilities(states) / model.step_durations(states)[:, None]
    leaving = rates[:, model.vectors[:, queue] < 0].sum(axis=1)[1:]
    if len(leaving) < 2 or leaving.min() <= 0 or np.ptp(leaving) < 1e-9 * leaving[0]:
        return []
    logs = np.log(leaving / leaving[np.clip(usual[queue] - 1, 0, len(leaving) - 1)])
    logs[: usual[queue]] = 0
    return [np.pad(logs, (1, length), "edge")[:length].cumsum() / 4]
