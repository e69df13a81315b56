"""A guess at h, with the stage that it is for."""

import math
from functools import cached_property

import attrs
import numpy as np

from isframework import Array, Rng
from isframework_plugins.fitted.basis import Basis
from isframework_plugins.fitted.lanes import aligned
from isframework_plugins.fitted.slopes import Readings, read
from isframework_plugins.fitted.stage import Stage
from isframework_plugins.fitted.step import Moves, Tables, new_desk


@attrs.frozen(eq=False, slots=False)
class Guess:
    """A guess h at the probability of reaching a stage's set from each state.

    Attributes:
        stage: The problem.
        basis: The functions that the pieces of h are made of.
        weights: A row for each function, and a column for each piece.
    """

    stage: Stage
    basis: Basis
    weights: Array

    @cached_property
    def tables(self) -> Tables:
        """h as kernels take it."""
        return self.basis.tables(self.weights)

    def log_pieces(self, states: Array) -> Array:
        """Return the logarithm of each piece in `states`, one column a piece."""
        return self.basis.log_pieces(self.weights, np.hstack([states, states @ self.stage.sums.T]))

    def log_h(self, states: Array) -> Array:
        """Return log h in `states`."""
        logs: Array = np.logaddexp.reduce(self.log_pieces(states), axis=1)
        return logs

    def readings(self, moves: Moves, points: Array, stretches: Array, slopes: bool) -> Readings:
        """Return the `Readings` on `stretches` of `points`, with gradients if `slopes`."""
        count, tables = len(stretches), self.tables
        gradients = np.empty((2, count * slopes, *self.weights.shape), dtype=np.float32)
        out = Readings(
            *np.empty((2, count)), *gradients, aligned(self.basis.size, tables.logs.shape[1])
        )
        read(moves, self.basis.shapes, tables, points, stretches, new_desk(moves, tables), out)
        return out

    @cached_property
    def start_logs(self) -> Array:
        """For each of the stage's open starts, the logarithm of its probability times Ph."""
        states, chances = self.stage.open_starts
        points = self.stage.points(states)
        out = self.readings(
            self.stage.moves(points), points, np.arange(len(points))[:, None], False
        )
        logs: Array = np.log(chances) + out.logs + out.residuals
        return logs

    @property
    def log_start(self) -> float:
        """The logarithm of what h says that the answer is."""
        return float(np.logaddexp.reduce(self.start_logs, initial=-math.inf))

    def draw_starts(self, runs: int, rng: Rng) -> Array:
        """Return which open start each of these `runs` has, drawn from `rng` by `start_logs`."""
        ladder = np.exp(self.start_logs - self.start_logs.max()).cumsum()
        return ladder.searchsorted(rng.random(runs) * ladder[-1], side="right").clip(
            max=len(ladder) - 1
        )
