"""The states of a jump problem and the jumps between them, for the table engine and the solver."""

import attrs
import numpy as np

from isframework.base.arrays import Array, show
from isframework.base.budget import checkpoint
from isframework.base.compiled import kernel
from isframework.measures.measure import ChangeOfMeasure, require_support, stated_law
from isframework.models.capabilities import chain_of
from isframework.models.jump import JumpModel
from isframework.questions.functional import PathFunctional, Reward
from isframework.questions.problem import Problem
from isframework.solver.region import Region
from isframework.solver.search import ENDED, OUTSIDE, OVERFLOW, Index, block_rows, codes, search

__all__ = ["ENDED", "OUTSIDE", "OVERFLOW", "Graph", "cut", "expected_size", "explore"]


@attrs.frozen(eq=False)
class Graph:
    """The states that paths can pass through, in order of their distance from the start.

    Attributes:
        paths: Where paths start and stop.
        successors: The row that each jump leads to, or OVERFLOW, ENDED or OUTSIDE. A blocked or
            impossible jump leads back to its own row.
        widest: The most states at one distance, which tells a flat state space from a thick one.
    """

    paths: PathFunctional
    _known: Index
    successors: Array
    widest: int

    @classmethod
    def of(cls, paths: PathFunctional, region: Region, most: int) -> "Graph":
        """At most `most` of the states that `paths` reach inside a `region`."""
        return cls(paths, *search(paths, region, most, paths.starts[0]))

    def __len__(self) -> int:
        return len(self.successors)

    @property
    def model(self) -> JumpModel:
        """What the paths move by."""
        model: JumpModel = chain_of(self.paths.model)
        return model

    @property
    def states(self) -> Array:
        """The state of each row."""
        return self._known.states[: len(self)]

    @property
    def points(self) -> Array:
        """Where each row lies, in units of the longest jump along each axis."""
        return np.ascontiguousarray(self.states / abs(self.model.vectors).max(axis=0).clip(1))

    def show(self, row: int) -> str:
        """The state of a row, for a message."""
        return show(self.states[row])

    @property
    def is_cut(self) -> bool:
        """Whether paths can leave the graph."""
        return bool((self.successors == OUTSIDE).any())

    def find(self, states: Array) -> Array:
        """The row of each state, or OVERFLOW, ENDED or OUTSIDE."""
        rows = codes(self.paths, states)
        self._known.find(states, rows)
        return rows

    def blocks(self) -> list[slice]:
        """The rows in parts that keep temporary arrays small."""
        size = block_rows(self.model)
        return [slice(start, start + size) for start in range(0, len(self), size)]

    def tabulate(self, reward: Reward) -> Array:
        """A function of the state, in each row."""
        values = np.empty(len(self))
        for rows in self.blocks():
            checkpoint("Reading the rewards", rows.start / len(self))
            values[rows] = reward(self.states[rows].astype(np.int64))
        return values

    def laws(self, rows: slice, measure: ChangeOfMeasure | None) -> tuple[Array, Array]:
        """The jump probabilities p of the model and q of the measure, both checked."""
        states = self.states[rows].astype(np.int64)
        old = self.model.probabilities(states)
        if measure is None:
            return old, old
        new = stated_law(measure, states)
        if (starved := (old > 0) & (new == 0) & (self.successors[rows] != ENDED)).any():
            require_support(measure.problem, states, starved & self.alive()[self.successors[rows]])
        return old, new

    def alive(self) -> Array:
        """Whether each row, and each spare place, might still lead to overflow."""
        return leading_to(self.successors, [OVERFLOW, OUTSIDE])

    def chances_of_leaving(self) -> Array:
        """The chance that the step from each row leads outside."""
        rows = np.flatnonzero((leaves := self.successors == OUTSIDE).any(axis=1))
        law = self.model.probabilities(self.states[rows].astype(np.int64))
        return np.bincount(rows, (law * leaves[rows]).sum(axis=1), len(self))

    def walled_in(self) -> "Graph":
        """The same graph, with every jump that would leave it blocked."""
        own = np.arange(len(self), dtype=np.int32)[:, None]
        blocked = np.where(self.successors == OUTSIDE, own, self.successors)
        return attrs.evolve(self, successors=blocked)


def leading_to(successors: Array, places: list[int]) -> Array:
    """Whether some path leads from each row, and from each spare place, to one of `places`."""
    marked = np.zeros(len(successors) + 3, dtype=np.bool_)
    marked[places] = True
    while _spread(successors, marked):
        checkpoint()
    return marked


def size_of(paths: PathFunctional, region: Region) -> float:
    """About how many states `paths` reach inside a `region`, without listing them."""
    return region.count() * float(chain_of(paths.model).mode_count(region.longest))


def cut(problem: Problem, depth: int) -> Array:
    """The longest that each queue may be in a graph: `depth` above the start if it is unbounded."""
    return Region.of(problem, problem.functional, depth).longest


def expected_size(problem: Problem, longest: Array) -> float:
    """About how many states `explore` would find with these `longest` queues."""
    return size_of(problem.functional, Region.box(problem, longest))


def explore(problem: Problem, longest: Array, most: int, seeds: Array | None = None) -> Graph:
    """Search from the start, or from `seeds`, for at most `most` states with no longer queues."""
    paths, seeds = problem.functional, problem.starts[0] if seeds is None else seeds
    return Graph(paths, *search(paths, Region.box(problem, longest), most, seeds))


@kernel
def _spread(successors: Array, marked: Array) -> bool:
    rows, changed = len(successors), False
    for visit in range(2 * rows):
        row = rows - 1 - visit if visit < rows else visit - rows
        for jump in range(successors.shape[1]):
            if marked[successors[row, jump]] and not marked[row]:
                marked[row] = changed = True
    return changed
