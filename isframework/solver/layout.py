"""Where the entries of a sparse system lie, and what each way of solving it should cost."""

import math
from functools import cached_property

import attrs
import numpy as np

from isframework.base.arrays import Array
from isframework.base.budget import checkpoint
from isframework.solver.dissection import dissect
from isframework.solver.elimination import EliminationPlan
from isframework.solver.graph import ENDED, Graph
from isframework.solver.sweeps import ENTRY_SECONDS

_MOST_ENTRIES = 200_000_000  # In the factors, at 16 bytes each.
_EASY_ENTRIES = 50_000_000  # Past this, sweeps are tried first to spare the memory.
_MOST_SECONDS = 300.0


@attrs.frozen(eq=False, slots=False)
class PackedJumps:
    """The jumps of a graph that lead somewhere, moved to the left if that saves room.

    Attributes:
        successors: As in the graph.
        jumps: The jump in each column of each row, or None if none was moved.
    """

    graph: Graph
    successors: Array
    jumps: Array | None

    @classmethod
    def of(cls, graph: Graph) -> "PackedJumps":
        """The layout of a graph."""
        idle = graph.successors == np.arange(len(graph))[:, None]
        width = max(idle.shape[1] - int(idle.sum(axis=1).min(initial=idle.shape[1])), 1)
        if width > 0.8 * idle.shape[1]:
            return cls(graph, graph.successors, None)
        jumps = np.empty((len(graph), width), dtype=np.int32)
        for rows in graph.blocks():
            checkpoint()
            jumps[rows] = idle[rows].argsort(axis=1, kind="stable")[:, :width]
        return cls(graph, np.take_along_axis(graph.successors, jumps, axis=1), jumps)

    def packed(self, rows: slice, table: Array) -> Array:
        """A table with a column for each jump of these rows, in this layout."""
        return table if self.jumps is None else np.take_along_axis(table, self.jumps[rows], axis=1)

    def ending_at(self, row: int) -> "PackedJumps":
        """The layout in which a jump to this row ends the path."""
        ended = np.where(self.successors == row, np.int32(ENDED), self.successors)
        return attrs.evolve(self, successors=ended)

    @property
    def seconds(self) -> float:
        """Roughly the nominal time to eliminate the states, with no plan made."""
        return elimination_seconds(len(self.graph), self.graph.widest)

    @property
    def sweeping_seconds(self) -> float:
        """Roughly the nominal time of sweeps."""
        return sweeping_seconds(self.successors.size, len(self.graph) / self.graph.widest)

    @cached_property
    def plan(self) -> EliminationPlan | None:
        """How to eliminate the states, or None if that would take too long or too much memory."""
        if len(self.graph) > 4e6 or self.seconds > _MOST_SECONDS:
            return None
        fronts = dissect(self.graph.points, self.successors)
        if fronts is None or (plan := EliminationPlan(fronts)).seconds > _MOST_SECONDS:
            return None
        return plan if plan.entries.sum() <= _MOST_ENTRIES else None

    def eliminates_within(self, seconds: float, most: float) -> bool:
        """Whether elimination takes at most about `seconds`, at most `most`, and modest memory."""
        if self.seconds > 2 * seconds or (plan := self.plan) is None:
            return False
        return plan.seconds <= min(1.5 * seconds, most) and plan.entries.sum() <= _EASY_ENTRIES


def elimination_seconds(size: float, widest: float) -> float:
    """Roughly the nominal time to eliminate `size` states, with `widest` at one distance."""
    return size * (2e-7 * math.log2(2 + widest) + 4e-9 * widest) + 1.5e-8 * widest**3


def sweeping_seconds(entries: float, layers: float) -> float:
    """Roughly the nominal time to sweep `entries` until they settle, over so many `layers`."""
    return ENTRY_SECONDS * entries * (150 + 5 * layers)
