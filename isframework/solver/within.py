"""The chance that a path reaches its target by a time."""

import math

from isframework.base.budget import checkpoint
from isframework.base.errors import SolverError
from isframework.solver.cuts import Cuts
from isframework.solver.graph import OVERFLOW, leading_to
from isframework.solver.layout import PackedJumps
from isframework.solver.moments import Moment, Moments, log_share
from isframework.solver.stages import Stages
from isframework.solver.uniformisation import Ticks

_MOMENT = 0.1  # In nominal seconds. Steps always get so long.
_BATCH_SECONDS = 0.05


def within(cuts: Cuts, time: float) -> Moments:
    """The chance that the paths of `cuts` are in their target by `time`.

    A path that leaves the cut by then might be or not, so the chance of that bounds the error.
    """
    while True:
        layout = PackedJumps.of(graph := cuts.graph())
        if not leading_to(graph.successors, [OVERFLOW])[graph.find(graph.paths.starts[0])].any():
            if cuts.depth is None:
                return Moments(graph, None, Moment(-math.inf, 0.0), None)
            cuts.is_harmless(math.inf, 0.0)
            continue
        found, leaving = _on_one_cut(layout, time, cuts)
        if cuts.is_harmless(share := log_share(leaving, found.log), leaving):
            return Moments(graph, cuts.depth, found.within(share), None)


def _on_one_cut(layout: PackedJumps, time: float, cuts: Cuts) -> tuple[Moment, float]:
    """The chance, and the logarithm of a bound on that of leaving.

    Steps have a proved error, so they come first. Stages are tried where they should be quicker:
    on a chain that is stiff, or large and thin.
    """
    ticks, goal, work = Ticks(layout, time), cuts.limits.tolerance / 2, cuts.limits.work
    found = _by_steps(ticks, goal, min(_MOMENT, work))
    whole_way = min(ticks.mean * ticks.step_seconds, work)
    if not found and (stages := Stages(layout, time)).least_seconds < whole_way / 2:
        settling = settling_steps(len(layout.graph) / layout.graph.widest) * ticks.step_seconds
        if stages.least_seconds > settling:
            found = _by_steps(ticks, goal, stages.least_seconds)
        found = found or stages.solve(goal, whole_way)
    if found := found or _by_steps(ticks, goal, work):
        return found
    raise SolverError(
        f"the horizon holds about {ticks.mean:.1e} jumps, and after {ticks.done:,} the chance of "
        "reaching the set had not settled. Use a larger --tolerance, or `isf estimate`."
    )


def settling_steps(layers: float) -> float:
    """Roughly the steps after which the hazard has settled, on a graph with so many `layers`."""
    return 300 + 40 * layers


def _by_steps(ticks: Ticks, goal: float, work: float) -> tuple[Moment, float] | None:
    """Step until the bounds meet, or show the cut to be too shallow, or `work` is spent in all."""
    while ticks.done * ticks.step_seconds <= work and ticks.rounding < goal:
        ticks.advance(int(min(64 + ticks.done / 4, 4 + _BATCH_SECONDS / ticks.step_seconds)))
        checkpoint("Following the paths in time", min(ticks.done / ticks.mean, 1.0))
        (low, high), leaving = ticks.bounds()
        error = math.expm1(min(high - low, 9)) + ticks.rounding + 4 * math.ulp(high)
        is_harmless = leaving.high <= low + math.log(goal)
        if error <= goal and (is_harmless or leaving.high < leaving.low + 0.1):
            return Moment(low, error), leaving.high
        if leaving.low > high + math.log(goal) and leaving.high < leaving.low + 1:
            return Moment(low, error), leaving.high
    return None
