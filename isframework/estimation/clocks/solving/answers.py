"""The exact answer on clocks, and how long it will take."""

import math

import numpy as np

from isframework.base.errors import NotApplicableError
from isframework.engines.clocks.listing import Column
from isframework.estimation.clocks.solving.cuts import ClockCuts, no_solve
from isframework.estimation.clocks.solving.delays import DelayCuts
from isframework.estimation.clocks.solving.exploration import (
    objection_to_listing,
)
from isframework.estimation.clocks.solving.timetables import RoundCuts
from isframework.models.capabilities import clock_form
from isframework.questions.customers import Delay
from isframework.questions.problem import Problem
from isframework.solver.cuts import MAX_STATES, Limits
from isframework.solver.moments import Moments

_PROBE = 0.1  # The nominal seconds of listing from which the whole is guessed.
_CUTS = 3


def solve_on_clocks(problem: Problem, limits: Limits) -> Moments:
    return _cuts(problem, limits).solve()


def work_on_clocks(problem: Problem) -> float:
    """Roughly the seconds that `solve_on_clocks` takes, or inf if it cannot run.

    Some states are listed, and the work is taken to grow as a power of how high they reach.
    """
    try:
        cuts = _cuts(problem, Limits())
        is_whole = (found := cuts.explore()).finishes(MAX_STATES, _PROBE)
    except NotApplicableError:
        return math.inf
    heights, growth = np.maximum.accumulate(found.table[:, Column.HEIGHT]), 0.0
    if not is_whole:
        if len(heights) < 2 or heights[-1] < 3:
            return math.inf
        rows = (heights.searchsorted([heights[-1] // 2 + 1, heights[-1]]) - 1).clip(0)
        efforts, reach = found.table[rows, Column.EFFORT], heights[rows] + 2
        power = math.log(efforts[1] / efforts[0]) / max(math.log(reach[1] / reach[0]), 0.1)
        growth = max(power, 1) * math.log(max((cuts.reach + 2) / reach[1], 1.2))
    if growth > math.log(1e5):
        return math.inf
    passes = _CUTS if not is_whole or cuts.is_cut(found) else 1
    return 0.01 + passes * cuts.seconds(found, math.exp(growth))


def _cuts(problem: Problem, limits: Limits) -> ClockCuts:
    model = clock_form(problem.model, problem.event)
    if model is None:
        raise no_solve(f"the {problem.model.name} model has no form that can answer that")
    if objection := objection_to_listing(model := model.for_listing()):
        raise no_solve(f"{problem.model.name} is not a jump model, and {objection}")
    if isinstance(problem.event, Delay):
        if model.period or problem.event.horizon:
            raise no_solve("a delay has none with a timetable or a horizon")
        return DelayCuts(problem, model, limits)
    return (RoundCuts if model.period else ClockCuts)(problem, model, limits)
