"""The importance function h, with the stage that it is for."""

import math
from functools import cached_property

import attrs
import numpy as np

from isframework import Array, Rng
from isframework_plugins.fitted.basis import Basis
from isframework_plugins.fitted.lanes import WIDTH, aligned
from isframework_plugins.fitted.slopes import Readings, read
from isframework_plugins.fitted.stage import Stage
from isframework_plugins.fitted.step import Tables, new_workspace
from isframework_plugins.fitted.successors import REACHES, Moves
from isframework_plugins.fitted.walking import NO_FAN, Fan


@attrs.frozen(eq=False, slots=False)
class ImportanceFunction:
    """h, which approximates the probability of reaching a stage's set from each state.

    Attributes:
        stage: The problem.
        basis: The functions that the pieces of h are made of.
        weights: A row for each function, and a column for each piece.
        fan: How paths are split as they begin to climb.
    """

    stage: Stage
    basis: Basis
    weights: Array
    fan: Fan = NO_FAN

    @cached_property
    def tables(self) -> Tables:
        """h as kernels take it."""
        return self.basis.tables(self.weights)

    def log_pieces(self, states: Array) -> Array:
        """Return the logarithm of each piece in `states`, one column a piece."""
        return self.basis.log_pieces(self.weights, np.hstack([states, states @ self.stage.sums.T]))

    def log_sum(self, states: Array) -> Array:
        """Return the logarithm of the sum of the pieces in `states`, which need not be whole."""
        pieces = self.log_pieces(states)
        top = pieces.max(axis=1)
        logs: Array = top + np.log(np.exp(pieces - top[:, None]).sum(axis=1))
        return logs

    def log_h(self, states: Array) -> Array:
        """Return log h in `states`. That is `log_sum`, but 0 in the set."""
        reached = self.stage.fates(np.rint(states).astype(np.int64)) == REACHES
        return np.where(reached, 0.0, self.log_sum(states))

    def readings(
        self, points: Array, length: int = 1, moves: Moves | None = None, slopes: bool = False
    ) -> Readings:
        """Return the `Readings` on stretches of some `points`.

        Args:
            points: The stretches, one after another.
            length: The points in each.
            moves: The stage's at these points, if they are at hand.
            slopes: Whether to find gradients too. They come as two arrays (stretches, weights).
        """
        count, tables, size = len(points) // length, self.tables, self.weights.size
        rows = (count + 1 + WIDTH // size) * slopes
        room = np.empty((2 * rows, *self.weights.shape), np.float32)
        out = Readings(np.empty(count), np.empty(count), room)
        if count:
            moves = moves or self.stage.moves(points)
            sums = aligned(len(tables.factors) * self.basis.size).reshape(
                -1, self.basis.size, WIDTH
            )
            read(moves, self.basis.shapes, tables, points, new_workspace(moves, tables), sums, out)
        return out._replace(slopes=out.slopes.reshape(2, rows, size)[:, :count])

    @cached_property
    def start_logs(self) -> Array:
        """For each of the stage's open starts, the logarithm of its probability times Ph."""
        states, chances = self.stage.open_starts
        out = self.readings(self.stage.points(states))
        logs: Array = np.log(chances) + out.logs + out.residuals
        return logs

    @property
    def log_start(self) -> float:
        """The logarithm of what h says that the answer is."""
        return float(np.logaddexp.reduce(self.start_logs, initial=-math.inf))

    def draw_starts(self, runs: int, rng: Rng) -> Array:
        """Return which open start each of these `runs` has, drawn from `rng` by `start_logs`."""
        ladder = np.exp(self.start_logs - self.start_logs.max()).cumsum()
        chosen: Array = ladder[:-1].searchsorted(rng.random(runs) * ladder[-1], side="right")
        return chosen
