"""The chance of reaching the target by a time, where steps in time would be too many.

Let the horizon be the sum of k exponential stages. Each is one discounted solve, for which no rate
is too fast, and the answer tends to the true one as k grows (Post and Widder's formula).
"""

import math

import numpy as np

from isframework.base.arrays import Array
from isframework.base.budget import checkpoint
from isframework.base.errors import SolverError
from isframework.solver import wide
from isframework.solver.graph import OUTSIDE, OVERFLOW
from isframework.solver.layout import PackedJumps
from isframework.solver.moments import ROUGH, Moment
from isframework.solver.system import System

_COUNTS = [2 * 2**doubling for doubling in range(10)]


class Stages:
    """The horizon `time` on a layout, in stages."""

    def __init__(self, layout: PackedJumps, time: float) -> None:
        self.layout, self.time = layout, time
        self.eliminates = layout.eliminates_within(4 * layout.sweeping_seconds, math.inf)

    @property
    def least_seconds(self) -> float:
        """The nominal time of the three counts of stages that it takes at least."""
        return sum(map(self._seconds, _COUNTS[:3]))

    def solve(self, goal: float, work: float) -> tuple[Moment, float] | None:
        """The chance and the logarithm of a bound on that of leaving, or None if `work` is spent.

        The error is estimated: three answers in a row must agree, as they are or extrapolated in
        1 / k by Richardson's rule, which multiplies their own errors by less than 8.
        """
        table: list[list[float]] = [[]]
        for count in _COUNTS:
            if (work := work - self._seconds(count)) < 0:
                break
            system = System.of(self.layout, work, count / self.time)
            try:
                found = self._reach(system, OVERFLOW, count, goal / 16)
            except SolverError:
                checkpoint()
                break
            row = [found.log]
            for order, before in enumerate(table[-1][:4], 1):
                row.append(row[-1] + (row[-1] - before) / (2**order - 1))
            table.append(row)
            for column in (0, -1) if len(table) > 3 else ():
                error = float(np.ptp([each[column] for each in table[-3:]])) + 8 * found.error
                if error <= goal:
                    leaving = self._reach(system, OUTSIDE, count, ROUGH)
                    # The stages outlast the horizon with a chance that is above 1 / e.
                    return Moment(row[column], error), leaving.log + leaving.error + 1
        return None

    def _seconds(self, count: int) -> float:
        if self.eliminates and (plan := self.layout.plan):
            return plan.seconds + count * plan.solving_seconds
        return (2 + count) * self.layout.sweeping_seconds

    def _reach(self, system: System, place: int, count: int, goal: float) -> Moment:
        """The chance of reaching a spare place before the discount has lapsed `count` times."""
        assert system.lapses is not None
        graph = self.layout.graph
        rows, chances = graph.find(graph.paths.starts[0]), graph.paths.starts[1]
        source, inside = wide.widen(system.into(place)), rows >= 0
        total, error = np.where(rows == place, 0.0, -math.inf), 0.0
        for stage in range(count if source[0].any() else 0):
            checkpoint("Following the paths in time", stage / count)
            values, own = self._solve(system, source, goal / count)
            total[inside] = np.logaddexp(total[inside], wide.log(values[:, rows[inside]]))
            source, error = wide.widen(values[0] * system.lapses, values[1]), error + own
        log = float(np.logaddexp.reduce(total[chances > 0] + np.log(chances[chances > 0])))
        return Moment(log, error + (count * math.ulp(log) if math.isfinite(log) else 0.0))

    def _solve(self, system: System, source: Array, goal: float) -> tuple[Array, float]:
        """x in wide numbers, and its relative error in every row.

        That of elimination is far below its bound, and would show in the spread of the answers.
        """
        if self.eliminates:
            return system.factors().solve(source), 100 * wide.ROUNDING
        gaps = source[1] - (top := source[1].max())
        if gaps[source[0] > 0].min() < -1000:
            raise SolverError("the values span more than a double.")
        solution = system.solve(source[0] * 2**gaps, np.arange(len(gaps)), goal)
        powers, fractions = np.divmod(solution.log_values.clip(wide.NOTHING) / math.log(2), 1)
        live = solution.log_values > -math.inf
        return wide.widen(live * 2**fractions, powers + top), solution.error
