"""The listed chain, cut ever deeper, as the solver of each question takes it."""

import math

import attrs
import numpy as np

from isframework.base.arrays import Array
from isframework.base.errors import NotApplicableError, SolverError
from isframework.engines.clocks.listing import Column
from isframework.engines.clocks.structs import OnSet
from isframework.estimation.clocks.solving.exploration import (
    Exploration,
)
from isframework.estimation.clocks.target import Target
from isframework.models.capabilities import analysis
from isframework.models.clocks.form import ClockModel
from isframework.questions.problem import Problem
from isframework.questions.sets import Total
from isframework.solver.cuts import Cuts, Limits
from isframework.solver.graph import OUTSIDE, Graph
from isframework.solver.instant import at_instant
from isframework.solver.layout import PackedJumps
from isframework.solver.listed import Listed
from isframework.solver.long_run import Earnings, long_run
from isframework.solver.moments import Moments, mean
from isframework.solver.system import System
from isframework.solver.within import within

_MARGIN = 12  # How far the first cut lies past all that is known to be reached.


class ClockCuts(Cuts):
    """The graphs of a problem on clocks.

    The queues that have no capacity are cut together, and so is any other whole number.

    Attributes:
        reach: About how high the whole numbers rise within the first cut.
    """

    def __init__(self, problem: Problem, model: ClockModel, limits: Limits) -> None:
        self.target = target = Target(model, problem.event)
        if getattr(problem.event, "start", None) == "typical" and not target.is_steady:
            raise no_solve('on clocks, the start "typical" has one only for a busy cycle')
        self.layout = target.layout()
        self._graph: Listed | None = None
        self.goal = target.goal(self.layout, target.top)
        self.goal.follows = False
        stops = target.on_set == OnSet.STOP and not target.needs_all and not self.goal.is_custom
        sums = np.where(target.sums > 0, target.tops[:, None], np.inf).min(axis=0)
        longest = analysis(problem.model).ceiling(Total(1))
        longest = np.minimum(longest, sums) if stops else longest
        self._unbounded = np.isinf(longest)
        total = target.tops[0] if stops and target.sums.all() else 2**40
        self._held = min(longest[~self._unbounded].sum(), total)
        self._has_reward = target.is_mean_time or target.on_set == OnSet.EARN_REWARDS
        storm = model.largest_storm * (self._has_reward or target.is_steady)
        level = (problem.level or 0) * bool(self._unbounded.any())
        super().__init__(problem, None, limits, math.ceil(max(level, storm)) + _MARGIN)  # type: ignore[arg-type]
        self.reach = self._held + self._next * (self._unbounded.any() or not self._held)

    def solve(self) -> Moments:
        target = self.target
        if target.on_set == OnSet.EARN_AT_HORIZON:
            return at_instant(self, target.horizon, lambda _: self._table[:, Column.IS_INSIDE])
        if target.horizon < math.inf:
            return within(self, target.horizon)
        return long_run(self, self.earnings) if target.is_steady else mean(self)

    def seconds(self, found: Exploration, growth: float) -> float:
        """The nominal time for one cut, which has `growth` times what has been `found`."""
        return 1.3 * growth * found.seconds

    def explore(self) -> Exploration:
        highest = int(self._held) + self._next
        return Exploration(self.layout, self.goal, self._unbounded, self._next, highest)

    def is_cut(self, found: Exploration) -> bool:
        return any((moves.targets == OUTSIDE).any() for moves in found.moves())

    def graph(self) -> Graph:
        found = self._list()
        starts, moves, *_ = found.moves()
        kept = self._table[:, Column.IS_FOLLOWING] == 0
        return self._earning(found.graph(kept, moves, starts), self._rewards()[kept])

    def earnings(self, graph: Graph) -> Earnings:
        """What a step from each row of the last graph earns in the long run."""
        return Earnings(*(graph.tabulate(graph.model.step_durations) * self._rates.T))

    def _list(self) -> Exploration:
        self._found = found = self.explore()
        if not found.finishes(self._most, self.limits.work):
            if found.listing.rows > self._most:
                raise self._refusal(math.inf, self._most)
            raise SolverError(
                f"the first {found.listing.rows:,} states took all the work that is allowed. Use "
                "`isf estimate`."
            )
        self._table, self.depth = found.table, self._next if self.is_cut(found) else None
        return found

    def _rewards(self) -> Array:
        """The rates at which each row earns the answer and its divisor."""
        table, ones = self._table, np.ones(len(self._table))
        if self.target.on_set == OnSet.EARN_TIME:
            return np.column_stack([table[:, Column.IS_INSIDE], ones])
        score = ones if self.target.is_mean_time else table[:, Column.SCORE]
        return np.column_stack([score, table[:, Column.DIVISOR]])

    def _earning(self, graph: Listed, rates: Array) -> Graph:
        self._graph, self._rates = graph, rates
        paths = attrs.evolve(graph.paths, prize=0, reward=graph.model.per_step(rates[:, 0]))
        return attrs.evolve(graph, paths=paths) if self._has_reward else graph

    def _longest(self) -> str:
        if not self._unbounded.any():
            return "a number in the state"
        node = int(self._unbounded.argmax())
        if self._graph is not None:
            row = System.of(PackedJumps.of(self._graph), 0.0).busiest[0]
            node = int(np.where(self._unbounded, self._graph.model.queues[row], -1).argmax())
        return f"queue {self.target.model.node_names[node]!r}"


def no_solve(why: str) -> NotApplicableError:
    return NotApplicableError(f"there is no exact solve: {why}. Use `isf estimate`.")
