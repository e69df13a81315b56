"""Exact answers for a model that has a timetable."""

import math

import attrs
import numpy as np

from isframework.base.arrays import Array, log
from isframework.engines.clocks.listing import Column
from isframework.estimation.clocks.solving.cuts import ClockCuts, no_solve
from isframework.estimation.clocks.solving.exploration import (
    Exploration,
)
from isframework.solver import rounds
from isframework.solver.graph import ENDED, OUTSIDE, OVERFLOW, Graph
from isframework.solver.instant import require_range
from isframework.solver.listed import Listed, Table
from isframework.solver.moments import Moment, Moments, log_share


class RoundCuts(ClockCuts):
    """With a timetable, a step of the graph is a whole round."""

    def solve(self) -> Moments:
        solved = self._by_horizon() if self.target.horizon < math.inf else super().solve()
        if self._table[:, Column.IS_INSIDE].any() or self._table[:, Column.SCORE].any():
            require_range(math.exp(min(solved.first.log, 0.0)))
        error = solved.first.error + rounds.rounding(self._slots)
        return attrs.evolve(solved, first=attrs.evolve(solved.first, error=error))

    def seconds(self, found: Exploration, growth: float) -> float:
        slots = len(found.listing.instants) - 1
        size = growth * found.listing.rows / slots
        dense = rounds.rounds_seconds(size, slots) if size <= rounds.MOST_IN_A_SLOT else math.inf
        return super().seconds(found, growth) + dense

    def graph(self) -> Graph:
        starts, queues = self._list_slots()
        matrix, size = rounds.whole_round(self._slots)[: len(queues)], len(queues)
        chances, rewards = np.split(matrix, [-rounds.REWARDS], axis=1)
        rows = np.arange(size, dtype=np.int32)
        successors = np.append(rows, [OUTSIDE, ENDED, OVERFLOW]).astype(np.int32)
        successors = np.where(chances > 0, successors, rows[:, None])
        table = Table(chances, queues, rows[:, None].astype(float))
        return self._earning(Listed.from_table(table, successors, starts, size), rewards)

    def _list_slots(self) -> tuple[tuple[Array, Array], Array]:
        """The starts and the queues, of the rows of the first slot."""
        found = self._list()
        places = self._table[:, Column.SLOT].astype(int)
        size, slots = np.bincount(places).max(), len(found.listing.instants) - 1
        if size > rounds.MOST_IN_A_SLOT or rounds.rounds_seconds(size, slots) > self.limits.work:
            raise no_solve(f"{size:,} states in one slot of a timetable are too many")
        self._slots, starts = found.slots(self._rewards()), found.moves()[0]
        number = np.append((places == 0).cumsum() - 1, [OUTSIDE, ENDED, OVERFLOW])
        return (number[starts.targets], starts.rates), found.queues[places == 0]

    def _by_horizon(self) -> Moments:
        while True:
            (rows, chances), _ = self._list_slots()
            matrix, slot = rounds.until(self._slots, self.target.horizon)
            law = chances @ matrix[: -rounds.REWARDS][rows, : -rounds.REWARDS]
            inside = self._table[self._table[:, Column.SLOT] == slot, Column.IS_INSIDE]
            found, leaving = log(np.array([law[OVERFLOW] + law[:-3] @ inside, law[OUTSIDE]]))
            if self.is_harmless(share := log_share(leaving, found), leaving):
                return Moments(self._table, self.depth, Moment(found, 0.0).within(share), None)  # type: ignore[arg-type]
