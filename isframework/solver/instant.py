"""The mean of a function of the state at one instant, by steps at the ticks of a Poisson clock."""

import math
from collections.abc import Callable

import numpy as np

from isframework.base.arrays import Array, log
from isframework.base.budget import checkpoint
from isframework.base.errors import SolverError
from isframework.solver.cuts import Cuts
from isframework.solver.graph import OVERFLOW, Graph
from isframework.solver.layout import PackedJumps
from isframework.solver.moments import Moment, Moments, log_share
from isframework.solver.uniformisation import ENTRY_SECONDS, Ticks
from isframework.solver.wide import ROUNDING

LEAST = 1e-280
"""These steps are in plain doubles, so a smaller answer is refused."""

_STEP_SECONDS = 1e-5
_ROUND = 32


def at_instant(cuts: Cuts, time: float, inside: Callable[[Graph], Array]) -> Moments:
    """The chance that the endless paths of `cuts` are at `time` in the rows that are `inside`.

    The cut is a wall, and the mean number of times that a path has met it bounds the error.
    """
    while True:
        graph, goal = cuts.graph(), cuts.limits.tolerance / 2
        meeting = graph.chances_of_leaving() / graph.tabulate(graph.model.step_durations)
        steps = Steps(graph.walled_in(), time)
        rows, chances = graph.find(graph.paths.starts[0]), graph.paths.starts[1]
        values, error = steps.mean(inside(graph), 0.0, goal, cuts.limits.work)
        chance = float(chances @ values[rows])
        met = time * steps.peak(meeting, rows, chances) if cuts.depth else 0.0
        found, leaving = log(np.array([chance, met])).tolist()
        if cuts.is_harmless(share := log_share(leaving, found), leaving):
            if inside(graph).any():
                require_range(chance)
            return Moments(graph, cuts.depth, Moment(found, error).within(share), None)


def require_range(answer: float) -> None:
    if answer < LEAST:
        raise SolverError(
            f"the answer is below {LEAST:g}, which is the limit of an exact solve for this "
            "question. Use `isf estimate`."
        )


class Steps:
    """The steps of a graph up to a `time`."""

    def __init__(self, graph: Graph, time: float) -> None:
        from scipy import sparse

        ticks, size = Ticks(PackedJumps.of(graph), time), len(graph)
        weights, self._ticks, self._done, self._rest = ticks.weights, ticks.mean, 0, 1.0
        ends = weights.shape[1] * np.arange(size + 1)
        entries = weights.ravel(), ticks.successors.ravel(), ends
        self._matrix = sparse.csr_array(entries, shape=(size, size + 3))
        self._stops = bool((graph.successors < 0).any())
        self._rounding = (weights.shape[1] + 4) * ROUNDING
        self._seconds = _STEP_SECONDS + 2 * ENTRY_SECONDS * weights.size

    def mean(self, values: Array, prize: float, goal: float, work: float) -> tuple[Array, float]:
        """From each row and spare place, the mean of `values` at the time, and a relative error.

        A path that has overflowed by then is worth the `prize`, and one that has stopped nothing.
        Once the values of all rows agree, they do for ever, and no more steps are taken.
        """
        from scipy.special import gammaln, pdtrc

        values, total = np.append(values, np.zeros(3)), np.zeros(len(values) + 3)
        values[OVERFLOW], ticks, step = prize, self._ticks, 0
        while step * self._seconds < work:
            checkpoint("Following the paths in time", min(step / ticks, 1.0))
            counts = np.arange(step, step := step + _ROUND)
            for chance in np.exp(counts * math.log(ticks) - ticks - gammaln(counts + 1)):
                total += chance * values
                values[:-3] = self._matrix @ values
            rest = pdtrc(step - 1, ticks)
            self._rest, self._done = rest, step
            low, high = values[:-3].min() * (not self._stops), values.max()
            unknown = rest * (high - low) / max(total[:-3].min() + rest * low, LEAST)
            error = unknown + step * (self._rounding + 4 * ROUNDING * math.log(2 + ticks))
            if unknown <= goal / 2 and error <= goal:
                return total + rest * values, error
        raise SolverError(
            f"the time holds about {ticks:.1e} jumps, and after {step:,} the chance had not "
            "settled. Use `isf estimate`."
        )

    def peak(self, values: Array, rows: Array, chances: Array) -> float:
        """A bound on the mean of `values` at any instant, from some starts. `mean` comes first."""
        values, most = np.append(values, np.zeros(3)), 0.0
        for step in range(self._done):
            checkpoint("Following the paths in time", step / self._done)
            most = max(most, float(chances @ values[rows]))
            values[:-3] = self._matrix @ values
        return float(most + self._rest * values.max())
