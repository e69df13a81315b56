"""The share of customers who are late, from the chain that follows one of them."""

import math

import numpy as np

from isframework.base.arrays import Array
from isframework.engines.clocks.listing import Column
from isframework.estimation.clocks.solving.cuts import ClockCuts
from isframework.estimation.clocks.solving.exploration import (
    Exploration,
    Moves,
)
from isframework.models.clocks.form import ClockModel
from isframework.questions.problem import Problem
from isframework.solver.cuts import Limits
from isframework.solver.graph import OUTSIDE, OVERFLOW, Graph
from isframework.solver.instant import Steps, require_range
from isframework.solver.layout import PackedJumps
from isframework.solver.long_run import Earnings
from isframework.solver.moments import ROUGH, Moments
from isframework.solver.system import System


class DelayCuts(ClockCuts):
    """An arrival earns its chance of being late, which is solved on the states that follow it."""

    def __init__(self, problem: Problem, model: ClockModel, limits: Limits) -> None:
        super().__init__(problem, model, limits)
        # The followed customer earns when it is served, or else when it fails if that is late.
        self.goal.follows = True
        self.goal.mark_values = np.array([1e300 if self.goal.is_failure_late else 1.0])

    def solve(self) -> Moments:
        solved = super().solve()
        if self._table[:, Column.IS_FOLLOWING].any():
            require_range(math.exp(solved.first.log))
        return solved

    def seconds(self, found: Exploration, growth: float) -> float:
        return 3 * super().seconds(found, growth)

    def earnings(self, graph: Graph) -> Earnings:
        _, moves, (origins, targets, rates), _ = self._found.moves()
        following = self._table[:, Column.IS_FOLLOWING] > 0
        late, hidden = np.zeros((2, len(following) + 3))
        late[OVERFLOW], hidden[OUTSIDE], error = self.goal.is_failure_late, 1.0, 0.0
        if following.any():
            start = Moves(np.zeros(1), np.array([following.argmax()]), np.ones(1))
            fates = self._fates(self._found.graph(following, moves, start))
            late[:-3][following], hidden[:-3][following], error = fates
        origins = ((~following).cumsum() - 1)[origins]
        durations = graph.tabulate(graph.model.step_durations)
        part, doubt = (
            durations * np.bincount(origins, rates * chances[targets], len(graph))
            for chances in (late, hidden)
        )
        return Earnings(part, durations * self._rates[:, 1], doubt, error)

    def _fates(self, graph: Graph) -> tuple[Array, Array, float]:
        """The chances of being late and of meeting the cut, and the error of the first."""
        system, rows = System.of(PackedJumps.of(graph), self.limits.work), np.arange(len(graph))
        system.weights[system.endless()] = 0.0
        late, error, goal = np.ones(len(graph)), 0.0, self.limits.tolerance / 16
        if not self.goal.is_failure_late:
            served = system.solve(system.into(OVERFLOW), rows, goal)
            late, error = np.exp(served.log_values), served.error
        if time := self.target.promise:
            prize = float(self.goal.is_failure_late)
            late, own = Steps(graph, time).mean(late, prize, goal, self.limits.work)
            error += own
        leaves = system.solve(system.into(OUTSIDE), rows, ROUGH)
        return late[: len(graph)], np.exp(leaves.log_values) * (1 + leaves.error), error
