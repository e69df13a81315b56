"""The chance that a path reaches its target by a time."""

import math

import numpy as np

from isframework.base.budget import checkpoint
from isframework.base.errors import SolverError
from isframework.chain import wide
from isframework.chain.cuts import Cuts
from isframework.chain.graph import OUTSIDE, OVERFLOW, leading_to
from isframework.chain.layout import Layout
from isframework.chain.moments import Moment, Moments, log_share
from isframework.chain.system import System
from isframework.chain.uniformisation import Ticks

_STAGES = [4 * 2**doubling for doubling in range(9)]
_USUAL_STAGES = 5  # How many of those it mostly takes.
_BATCH_SECONDS = 0.05


def within(cuts: Cuts, time: float) -> Moments:
    """The chance that the paths of `cuts` are in their target by `time`.

    A path that leaves the cut by then might be or not, so the chance of that bounds the error.
    """
    while True:
        layout = Layout.of(graph := cuts.graph())
        if not leading_to(graph.successors, [OVERFLOW])[graph.find(cuts.paths.starts[0])].any():
            if cuts.depth is None:
                return Moments(graph, None, Moment(-math.inf, 0.0), None)
            cuts.is_harmless(math.inf, 0.0)
            continue
        found, leaving = _on_one_cut(layout, time, cuts)
        if cuts.is_harmless(share := log_share(leaving, found.log), leaving):
            return Moments(graph, cuts.depth, found.within(share), None)


def _on_one_cut(layout: Layout, time: float, cuts: Cuts) -> tuple[Moment, float]:
    """The chance, and the logarithm of a bound on that of leaving. A shallow cut is given up.

    Steps are tried first, since their error is proved. On a stiff chain they would take too long,
    so once they have cost as much as stages would, those are tried.
    """
    ticks, goal, spent = Ticks(layout, time), cuts.limits.tolerance / 2, 0.0
    may_stage = True
    while spent <= cuts.limits.work:
        steps = int(min(64 + ticks.done / 4, 1 + _BATCH_SECONDS / ticks.step_seconds))
        ticks.advance(steps := max(steps, 4))
        spent += steps * ticks.step_seconds
        checkpoint("Following the paths in time", min(ticks.done / ticks.mean, 1.0))
        (low, high), leaving = ticks.bounds()
        error = math.expm1(min(high - low, 9)) + ticks.rounding + 4 * math.ulp(high)
        is_harmless = leaving.high <= low + math.log(goal)
        if error <= goal and (is_harmless or leaving.high < leaving.low + 0.1):
            return Moment(low, error), leaving.high
        if leaving.low > high + math.log(goal) and leaving.high < leaving.low + 1:
            return Moment(low, error), leaving.high
        if ticks.rounding > goal and not may_stage:
            break
        if may_stage and spent > 0.1 and spent > _staging_seconds(layout):
            if staged := _by_stages(layout, time, goal):
                return staged
            may_stage = False
    raise SolverError(
        f"the horizon holds about {ticks.mean:.1e} jumps, and after {ticks.done:,} the chance of "
        "reaching the set had not settled. Use a larger --tolerance, or `isf estimate`."
    )


def _staging_seconds(layout: Layout) -> float:
    if (plan := layout.plan) is None:
        return math.inf
    return _USUAL_STAGES * plan.seconds + sum(_STAGES[:_USUAL_STAGES]) * plan.solving_seconds


def _by_stages(layout: Layout, time: float, goal: float) -> tuple[Moment, float] | None:
    """Let the horizon be the sum of k exponential stages, and extrapolate in 1 / k (Richardson).

    No rate is too fast for this. Its error is estimated: three orders in a row must agree.
    """
    table: list[float] = []
    best: list[float] = []
    for stages in _STAGES:
        system = System.of(layout, math.inf, stages / time)
        row = [_staged(system, OVERFLOW, stages)]
        for order, before in enumerate(table[:4], 1):
            row.append(row[-1] + (row[-1] - before) / (2**order - 1))
        table, best = row, [*best, row[-1]]
        rounding = 8 * stages * math.ulp(row[0]) + 8 * system.factors().plan.error
        if len(best) >= 3 and (error := max(best[-3:]) - min(best[-3:]) + rounding) <= goal:
            leaving = _staged(system, OUTSIDE, stages) if layout.graph.is_cut else -math.inf
            return Moment(best[-1], error), leaving + 1  # Over 1 / e of horizons are long enough.
    return None


def _staged(system: System, place: int, stages: int) -> float:
    """The logarithm of the chance of reaching a spare place before so many discounts lapse."""
    assert system.lapses is not None
    graph, factors = system.layout.graph, system.factors()
    rows, chances = graph.find(graph.paths.starts[0]), graph.paths.starts[1]
    source, total = wide.widen(system.into(place)), np.where(rows == place, 0.0, -math.inf)
    for stage in range(stages):
        checkpoint("Following the paths in time", stage / stages)
        values = factors.solve(source)
        total[rows >= 0] = np.logaddexp(total[rows >= 0], wide.log(values[:, rows[rows >= 0]]))
        source = wide.widen(values[0] * system.lapses, values[1])
    return float(np.logaddexp.reduce(total[chances > 0] + np.log(chances[chances > 0])))
