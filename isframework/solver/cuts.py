"""Cuts what is unbounded, ever deeper, until what lies beyond the cut cannot matter."""

import math
from decimal import Decimal

import attrs
import numpy as np

from isframework.base.errors import NotApplicableError, SolverError
from isframework.models.capabilities import analysis
from isframework.questions.functional import PathFunctional
from isframework.questions.problem import Problem
from isframework.solver.graph import Graph, size_of
from isframework.solver.layout import PackedJumps
from isframework.solver.region import Region, target_of
from isframework.solver.system import System

MAX_STATES = 20_000_000

_MOST_STALLED = 500_000  # States, while deeper cuts show no sign of settling.


@attrs.frozen
class Limits:
    """What a solve must reach, and what it may spend.

    Attributes:
        tolerance: The relative error. Half is for the cut and half for the equations.
        max_states: The most states in a graph.
        work: The nominal seconds after which one system that is slow to converge fails.
    """

    tolerance: float = 1e-6
    max_states: int = MAX_STATES
    work: float = 3000.0


def first_depth(problem: Problem) -> int:
    """The depth of the first cut that is tried."""
    level = problem.level or 20
    return level + 10 if target_of(problem) else math.ceil(1.2 * level) + 20


class Cuts:
    """The graphs of a problem. A solver takes one, and says how much its cut may hide.

    Attributes:
        depth: How far above the start the present graph is cut, or None if it is whole.
        stalled: Whether the last deepening did little, as it does where a queue is unstable.
    """

    def __init__(
        self, problem: Problem, paths: PathFunctional, limits: Limits, depth: int = 0
    ) -> None:
        self.problem, self.paths, self.limits = problem, paths, limits
        self.depth: int | None = None
        self.stalled = False
        self._next, self._before = depth or first_depth(problem), (0, 0.0)
        self._zeros = 0  # How many cuts gave the answer 0.
        self._last: tuple[Graph, Region] | None = None

    def graph(self) -> Graph:
        """The graph with the next cut."""
        region, most = Region.of(self.problem, self.paths, self._next), self._most
        size = size_of(self.paths, region)
        if size > most + 1 or len(graph := Graph.of(self.paths, region, most + 1)) > most:
            raise self._refusal(size, most)
        self.depth, self._last = self._next if graph.is_cut else None, (graph, region)
        return graph

    def is_harmless(self, log_share: float, log_leaving: float) -> bool:
        """Whether the present cut will do. If not, choose the next.

        Args:
            log_share: The logarithm of the most that the cut hides, over the answer.
            log_leaving: That of the chance or rate of leaving, which should fall linearly.
        """
        excess = log_share - math.log(self.limits.tolerance / 2)
        if self.depth is None or excess <= 0:
            return True
        self._zeros = self._zeros + 1 if excess == math.inf else 0
        (depth_before, leaving_before), depth = self._before, self.depth
        fall = leaving_before - log_leaving
        self.stalled = depth_before > 0 and fall < 2.5 * math.log(depth / depth_before)
        slope, self._before = fall / (depth - depth_before), (depth, log_leaving)
        growth = 1 + 1.15 * excess / slope / depth if slope > 0 and excess < math.inf else 2.0
        self.deepen(min(max(growth, 1.5 if log_share > 0 else 1.15), 3 if self.stalled else 4))
        return False

    def deepen(self, growth: float) -> None:
        """Make the next cut so many times as deep."""
        self._next = math.ceil(self._next * growth)

    @property
    def _most(self) -> int:
        most = self.limits.max_states
        return min(most, _MOST_STALLED) if self.stalled or self._zeros > 2 else most

    def _refusal(self, size: float, most: int) -> Exception:
        if self._zeros > 2:
            return SolverError(
                f"the answer is 0 with the unbounded queues cut {self.depth:,} above the start, "
                "but may not be beyond. See that the event can happen, or give them a capacity."
            )
        if self.stalled:
            why = analysis(self.problem.model).overload() or "it is unstable, or too nearly so"
            return SolverError(
                f"{self._longest()} keeps growing, and a cut at {self.depth:,} is left about as "
                f"often as a shallower one: {why}. Speed it up, or give it a capacity."
            )
        if self.depth is not None:
            return SolverError(
                f"{self._longest()} must be cut {self._next:,} or more above the start, which "
                f"takes over {most:,} states. If it is unstable, give it a capacity. Otherwise "
                "raise --max-states, or use `isf estimate`."
            )
        count = f"about {size:,.0f}" if size < 1e15 else f"about {Decimal(size):.2e}"
        return NotApplicableError(
            f"the problem has {count if most < size < math.inf else 'too many'} states, past the "
            f"limit of {most:,} for an exact solve. Use `isf estimate`, or raise --max-states."
        )

    def _longest(self) -> str:
        """The queue, or other coordinate, that is the longest of those that are cut."""
        assert self._last is not None
        (graph, region), model = self._last, self.problem.jump_model
        state = graph.states[System.of(PackedJumps.of(graph), 0.0).busiest[0]].astype(np.int64)
        lengths = np.append(model.queues(state[None])[0], state[model.nodes :])
        is_cut = np.append(region.unbounded, np.isfinite(region.highest))
        axis = int(np.where(is_cut, lengths, -1).argmax())
        if axis >= model.nodes:
            return f"coordinate {axis + 1} of the state"
        names = self.problem.model.node_names
        return f"queue {names[axis]!r}" if names else f"queue {axis + 1}"
