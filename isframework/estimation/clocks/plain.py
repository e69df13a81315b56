"""Plain Monte Carlo on a model with clocks."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from isframework.base.arrays import Array, Rng, log
from isframework.engines.clocks.runs import Mode, Run
from isframework.engines.clocks.structs import Goal, OnSet
from isframework.engines.clocks.workspace import Workspace
from isframework.estimation.clocks.design import Design
from isframework.measures.checks import Check
from isframework.measures.means import Means
from isframework.measures.sampler import Batch, Sampler

EVENT_COST = 90e-9

_SEEN = 30  # So many firings show what follows a clock.
_SUSPECTS = 40


class PlainClocks(Sampler):
    """In the long run, each run is a stretch of a path that has settled. Otherwise it is a path."""

    engine, step_cost = "direct", EVENT_COST

    def __init__(self, design: Design) -> None:
        self.design, self.until = design, design.target.horizon
        self.runs_are_sums = design.target.is_steady
        self._chances, self._suspects = np.eye(1, len(design.strata))[0], np.zeros(0, dtype=int)
        if design.target.is_steady:
            pace, period, shares = (
                design.settling.pace,
                design.target.model.period,
                design.strata.shares,
            )
            length = min(max(3 * design.warm, 2000 / pace), max(design.warm / 2, 1e6 / pace))
            if period and not design.strata.is_slow:
                length = period * math.ceil(length / period)
            self.until = design.warm + length
            self._chances = 0.7 * shares + 0.3 * (shares > 0) / (shares > 0).sum()
            reach = [self._longest(kind, 1e-9) for kind in range(design.layout.tables.aged)]
            self._suspects = np.argsort(reach)[-_SUSPECTS:]

    def goal(self) -> Goal:
        """Return the question as the engine takes it."""
        return self.design.target.goal(self.design.layout, self.design.target.top)

    def sample(self, runs: int, rng: Rng, halt: Array) -> Batch:
        design, target, scale = self.design, self.design.target, self.design.layout.scale
        fields: dict[str, Any] = {"until": np.rint(self.until * scale) or 0.5}
        if not target.is_steady:
            fields |= {"warm": 0.0, "origins": np.zeros(runs), "recipes": np.full(runs, -1)}
        goal, strata = self.goal(), np.zeros(runs, dtype=int)
        if target.is_steady:
            strata = rng.choice(len(self._chances), runs, p=self._chances)
        plan = design.plan(Mode.PLAIN, strata, rng, goal, design.columns(goal), **fields)
        space = Workspace(design.layout, design.steering())
        space.run(plan, rng, halt)
        out, events = plan.out, space.work.events + 2 * runs
        marks = beyond_marks(out, goal) if goal.marks > 1 else out[:, :0]
        if not target.is_steady:
            scores = out[:, Run.SURVIVED] / scale if target.is_mean_time else out[:, Run.TOTAL]
            return Batch(log(scores), events, None, marks)
        weights = design.strata.shares[strata] / self._chances[strata]
        fired = np.tile(space.work.fired[self._suspects] / runs, (runs, 1))
        divisors = weights * divisors_of(design, out, self.until)
        columns = np.hstack([fired, weights[:, None] * marks])
        return Batch(log(weights * out[:, Run.TOTAL]), events, divisors, columns)

    def guards(self, means: Means | None) -> Iterator[Check]:
        """What paths have hardly seen must take too little time to matter, whatever it does."""
        if means is None or not self.design.target.is_steady or not means.values[:2].all():
            return
        matters = min(math.exp(means.mean.log) * max(means.mean.rel_error, 1e-3) / 2, 0.01)
        counts = np.exp(means.logs[2 : 2 + len(self._suspects)]) * means.runs
        for kind, count in zip(self._suspects.tolist(), counts, strict=True):
            name = self.design.target.model.all_clocks[kind].name
            yield Check(
                "unseen times",
                self._is_shown(kind, count, means.runs * self.until, matters),
                f"Plain paths have hardly seen the clock {name!r}, or its longest times, and what "
                "follows those could change the answer. Use --scheme twisted.",
            )

    def _is_shown(self, kind: int, count: float, time: float, matters: float) -> bool:
        """Whether `count` firings in some time leave less than the share that `matters` unseen."""
        settling, layout = self.design.settling, self.design.layout
        law, hazard = layout.model.all_clocks[kind].law, layout.kinds[kind].hazard
        lasts = settling.regimes.rates.sum(axis=1) * settling.warm < 1
        if law is None or (kind in settling.regimes.kinds and lasts.all()):
            return True
        if count < _SEEN and kind in settling.rare:
            return settling.rare[kind] * settling.warm < matters
        if count < _SEEN or hazard is None:
            return count >= _SEEN or (3 + count) * law.expectation / time < matters
        longest = self._longest(kind, matters * time / (count * law.expectation))
        level = np.interp(0.99 * longest * layout.scale, hazard.knots, hazard.values)
        return bool(count * math.exp(-level) >= 1 and longest < 4 * settling.warm)

    def _longest(self, kind: int, share: float) -> float:
        """The age that a clock has passed for only this `share` of the time in which it runs."""
        layout = self.design.layout
        left, level = layout.kinds[layout.tables.aged + kind], -math.log(min(share, 1))
        if left.hazard is None:
            return max(left.mean, 0) * level / layout.scale
        return float(np.interp(level, left.hazard.values, left.hazard.knots) / layout.scale)


def divisors_of(design: Design, out: Array, until: float) -> Array:
    """What the score of each run is divided by, in the long run."""
    if design.target.on_set == OnSet.EARN_TIME:
        return np.full(len(out), (until - design.warm) * design.settling.pace)
    return out[:, Run.DIVISOR]


def beyond_marks(out: Array, goal: Goal) -> Array:
    """For each run, what it earned beyond each of the goal's marks."""
    return np.asarray(out[:, : -goal.marks - 1 : -1].cumsum(axis=1)[:, ::-1])
