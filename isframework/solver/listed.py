"""A chain that is given by a table of moves, where a jump model has vectors and a formula."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from isframework.base.arrays import Array, show
from isframework.questions.functional import PathFunctional
from isframework.solver.graph import Graph
from isframework.solver.search import ENDED, OVERFLOW

_BLOCK = 2**20


@attrs.frozen(eq=False)
class Table:
    """It stands for the model. A state is its row, as an array of one number.

    Attributes:
        rates: Of each move from each row.
        queues: The queue lengths in each row.
        points: Coordinates for each row, in which moves are short and no two rows are the same.
    """

    rates: Array
    queues: Array
    points: Array

    def probabilities(self, states: Array) -> Array:
        return np.asarray(self.rates[states[:, 0]] * self.step_durations(states)[:, None])

    def step_durations(self, states: Array) -> Array:
        return np.asarray(1 / self.rates[states[:, 0]].sum(axis=1))

    def per_step(self, rates: Array) -> Callable[[Array], Array]:
        """The reward that is earned at these `rates`, one for each row."""
        return lambda states: rates[states[:, 0]] * self.step_durations(states)


@attrs.frozen(eq=False)
class Listed(Graph):
    """The graph of a `Table`. Its starts are rows, or OVERFLOW or ENDED."""

    @classmethod
    def from_table(
        cls, table: Table, successors: Array, starts: tuple[Array, Array], widest: int, **keys: Any
    ) -> "Listed":
        """The graph, whose paths have any further `keys` of a `PathFunctional`."""
        paths = PathFunctional(
            model=table,  # type: ignore[arg-type]
            starts=(starts[0][:, None], starts[1]),
            outcomes=lambda states: (states[:, 0] == OVERFLOW, states[:, 0] == ENDED),
            **keys,
        )
        return cls(paths, None, successors, widest)  # type: ignore[arg-type]

    @property
    def model(self) -> Any:
        return self.paths.model

    @property
    def states(self) -> Array:
        return np.arange(len(self))[:, None]

    @property
    def points(self) -> Array:
        return np.asarray(self.model.points)

    def find(self, states: Array) -> Array:
        return states[:, 0].astype(np.int32)

    def show(self, row: int) -> str:
        return show(self.model.queues[row])

    def blocks(self) -> list[slice]:
        size = max(_BLOCK // self.successors.shape[1], 1)
        return [slice(start, start + size) for start in range(0, len(self), size)]
