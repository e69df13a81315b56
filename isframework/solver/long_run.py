"""Long-run ratios, from the cycles between two visits to a regeneration state.

Any state would do, and the empty system is the usual choice. But a large system almost never
empties, and the busiest state keeps cycles short whatever the load.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from isframework.base.arrays import Array
from isframework.base.errors import InputError
from isframework.questions.functional import PathFunctional
from isframework.questions.overflow import Overflow
from isframework.questions.problem import Problem
from isframework.solver.cuts import Cuts
from isframework.solver.graph import Graph
from isframework.solver.layout import PackedJumps
from isframework.solver.moments import ROUGH, Moment, Moments, log_share
from isframework.solver.system import System


def endless_paths(problem: Problem) -> PathFunctional:
    """The paths that never stop, from the problem's start or else from the empty system."""
    model, event = problem.model, problem.event
    start = event.start_state if isinstance(event, Overflow) else None
    starts = model.starts(start or (0,) * model.nodes)
    return PathFunctional.until_home(
        model, starts, np.full(model.nodes, -1), problem.jump_model.step_durations
    )


class Cycles:
    """The cycles of a graph on which paths never stop.

    The cut is a wall, so that a spell in which a queue grows lasts as long as it truly does. Where
    the wall would trap a path, one that meets it begins anew at the regeneration state.
    """

    def __init__(self, graph: Graph, work: float) -> None:
        self.graph, walled = graph, System.of(PackedJumps.of(graph.walled_in()), work)
        self.regeneration = walled.busiest[0]
        self.system = walled.ending_at(self.regeneration)
        if self.system.endless().any():
            self.system = (whole := System.of(PackedJumps.of(graph), work)).ending_at(
                self.regeneration
            )
            if self.system.endless().any():
                self.regeneration = _row_that_recurs(graph)
                self.system = whole.ending_at(self.regeneration)

    def earn(self, reward: Array, goal: float) -> Moment:
        """The mean sum over a cycle of what a step from each row earns."""
        solution = self.system.solve(
            self.system.repeats * reward, np.array([self.regeneration]), goal
        )
        return Moment(
            float(solution.log_values[self.regeneration]), solution.error, solution.log_values
        )

    def log_leaving(self) -> float:
        """The logarithm of a bound on how often a cycle meets the cut."""
        found = self.earn(self.graph.chances_of_leaving(), ROUGH)
        return found.log + math.log1p(found.error)


class Earnings(NamedTuple):
    """What a step from each row earns.

    Attributes:
        part: For the numerator.
        whole: For the divisor.
        doubt: The most that the cut may hide of `part` itself.
        error: The relative error of `part`.
    """

    part: Array
    whole: Array
    doubt: Array | None = None
    error: float = 0.0


def long_run(cuts: Cuts, earnings: Callable[[Graph], Earnings]) -> Moments:
    """The ratio of two rewards' sums over a long path.

    Each meeting with the cut is taken to change either sum by at most twice what a path from any
    state inside earns of the larger before it is back at the regeneration state.
    """
    problem, limits = cuts.problem, cuts.limits
    while True:
        cycles = Cycles(graph := cuts.graph(), limits.work)
        earned = earnings(graph)
        goal = (limits.tolerance / 2 - earned.error) / 2
        part, whole = cycles.earn(earned.part, goal), cycles.earn(earned.whole, goal)
        if whole.log == -math.inf and cuts.depth is None:
            state = graph.show(cycles.regeneration)
            raise InputError(
                f"the {problem.event.answer_quantity.words} is 0 / 0: in the long run the system "
                f"stays near the state {state}, where nothing is counted."
            )
        answer = log_share(part.log, whole.log)
        rounding = 2 * math.ulp(abs(part.log) + abs(whole.log)) if math.isfinite(answer) else 0.0
        found = Moment(answer, part.error + whole.error + earned.error + rounding)
        if cuts.depth is None:
            return Moments(graph, None, found, None)
        leaving = cycles.log_leaving()
        most = max(part.log_values.max(), whole.log_values.max() + max(answer, 0))
        hidden = leaving + math.log(4) + most
        if earned.doubt is not None:
            doubt = cycles.earn(earned.doubt, ROUGH).log + math.log1p(ROUGH)
            hidden, leaving = np.logaddexp(doubt, [hidden, leaving]).tolist()
        share = log_share(hidden, part.log)
        if cuts.is_harmless(share, leaving - whole.log):
            return Moments(graph, cuts.depth, found.within(share), None)


def _row_that_recurs(graph: Graph) -> int:
    """A row of the one set of states that paths end up in."""
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    rows, jumps = (graph.successors >= 0).nonzero()
    targets = graph.successors[rows, jumps]
    links = sparse.csr_array((np.ones(len(rows)), (rows, targets)), shape=(len(graph),) * 2)
    labels = connected_components(links, connection="strong")[1]
    passing = np.append(rows[labels[rows] != labels[targets]], (graph.successors < 0).nonzero()[0])
    closed = np.flatnonzero(~np.isin(labels, labels[passing]))
    if len(others := closed[labels[closed] != labels[closed[0]]]):
        raise InputError(
            "the system has no single steady state: by chance it ends up either around the state "
            f"{graph.show(closed[0])} or around {graph.show(others[0])}, and never "
            "gets from one to the other. Add the jumps that lead back."
        )
    return int(closed[0])
