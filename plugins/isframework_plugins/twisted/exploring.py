"""One thread's share of a round: runs from the start, and runs from off the beaten path.

The present twist avoids any way to the event that it has not learnt. So training also starts from
stored states of every sort, half of the time after stalling or rushing one clock for a while.
"""

from typing import NamedTuple

import numpy as np

from isframework import Array, Rng, guides
from isframework_plugins.twisted.fitting import SUMS, Lesson
from isframework_plugins.twisted.guide import LearntGuide
from isframework_plugins.twisted.shelf import Shelf

_MOST_STARTS = 200
_LONGEST_DETOUR = 150
_EXPLORING = 0.7  # Ticks from stored states, for each from the start.


class Found(NamedTuple):
    """What the runs of a round showed. Scores are in units of what the network expected.

    Attributes:
        scores: Of each run from the start.
        ticks: That those took.
        events: In those ticks.
        reached: As in `Ladder.climb`.
    """

    scores: Array
    ticks: int
    events: int
    reached: Array


class Explorer:
    """A workspace, the lesson that its runs leave, and its shelf of states."""

    def __init__(
        self,
        design: guides.Design,
        guide: LearntGuide,
        steering: guides.Steering,
        stock: guides.Stock,
        room: int,
    ) -> None:
        self.design, self.stock, layout = design, stock, design.layout
        self.lesson = Lesson(trace=guides.trace_for(layout, room), targets=np.empty(SUMS * room))
        self.pilot = guide.own(design)
        self.pilot.shelf = self.shelf = Shelf.empty(layout)
        self.space = guides.Workspace(layout, steering, self.pilot, self.lesson.trace)
        self.kicked = np.flatnonzero(layout.is_leading_head)

    def round(self, goal: guides.Goal, worths: Array, ticks: int, rng: Rng, halt: Array) -> Found:
        """Record about this many `ticks` from the start, and then from stored states."""
        stock, work, trace = self.stock, self.space.work, self.lesson.trace
        trace.ticks = trace.entries = 0
        chances = 0.9 * np.exp(worths - work.steering.log_worth) + 0.1 / len(worths)
        # The true start may be unlike all the rest, and worth far more than the network thinks.
        chances[~stock.is_cut] += 0.1
        chances /= chances.sum()
        chosen = rng.choice(len(chances), ticks // 2, p=chances)
        rows = self.design.restart(
            self.space,
            goal,
            stock.addresses[chosen],
            stock.log_weights[chosen] - np.log(chances[chosen]),
            rng,
            halt,
            stock.is_cut[chosen],
            ticks=ticks,
            run_ticks=ticks,
        )
        found = Found(rows[:, guides.Run.TOTAL], work.ticks, work.events, work.reached.copy())
        self.pilot.is_stuck = bool(np.count_nonzero(found.scores) < 3)
        self._explore(goal, int(_EXPLORING * ticks), rng, halt)
        self.pilot.explores = self.pilot.is_stuck = False
        return found

    def _explore(self, goal: guides.Goal, ticks: int, rng: Rng, halt: Array) -> None:
        shelf, pilot, steering = self.shelf, self.pilot, self.space.work.steering
        places = np.flatnonzero(shelf.log_weights > steering.log_worth - pilot.roof - 7)
        if not len(places) or not ticks:
            return
        addresses, log_weights = shelf.addresses(places), shelf.log_weights[places]
        seen = self.design.restart(self.space, goal, addresses, log_weights - np.inf, rng, halt)
        # No state is reached more often than the event over its chance from there.
        worths = np.minimum(log_weights + seen[:, guides.Run.LOG_H] - steering.log_worth, 0)
        shelf.log_weights[places] = log_weights = (
            worths - seen[:, guides.Run.LOG_H] + steering.log_worth
        )
        chances, count = np.exp(0.2 * worths.clip(-200)), max(ticks // 4, 20)
        drawn = rng.choice(len(places), min(count, _MOST_STARTS), p=chances / chances.sum())
        copies = shelf.copies(places[drawn])
        chosen = np.arange(count) % len(drawn)
        addresses, log_weights = copies.ctypes.data + chosen * copies[0].nbytes, log_weights[drawn]
        longest = 2 * max(shelf.spans.max() / steering.tick_events, 4)
        lengths = np.floor(min(longest, _LONGEST_DETOUR) ** rng.random(count) + 0.3)
        detours = lengths * (rng.random(count) < 0.6)
        pilot.explores = True
        self._draw_kicks(np.maximum(4 * longest / lengths**2, 4), rng)
        self.design.restart(
            self.space,
            goal,
            addresses,
            log_weights[chosen],
            rng,
            halt,
            np.full(count, -1),
            detours * (len(self.kicked) > 0),
            ticks=ticks,
            run_ticks=max(ticks // 12, 50),
        )

    def _draw_kicks(self, rushes: Array, rng: Rng) -> None:
        """Give each run a head to stall, or to multiply by one of the `rushes`, or by more."""
        layout, bases, count = self.design.layout, self.space.work.steering.bases, len(rushes)
        heads = (
            rng.choice(self.kicked, count) if len(self.kicked) else np.zeros(count, dtype=np.int64)
        )
        is_rare = np.zeros(len(layout.head_names), dtype=bool)
        is_rare[
            layout.cell_heads[
                (bases > 1) & ((layout.cell_bands < 0) | (layout.cell_bands >= guides.SHORT_BANDS)),
                0,
            ]
        ] = True
        is_short = heads >= layout.main_heads
        rushes = np.where(
            is_short, 10 ** rng.uniform(2, 13, count), np.where(is_rare[heads], 25.0, 1.0) * rushes
        )
        stalls = np.where(rng.random(count) < 0.5, 1e-3, 0.3)
        self.pilot.kicked_heads = heads
        self.pilot.kicks = np.where((rng.random(count) < 0.5) | is_short, rushes, stalls)
        self.pilot.is_plain, self.pilot.may_follow = rng.integers(2, size=(2, count))
        self.pilot.is_untwisted = (rng.random(count) < 0.3).astype(np.int64)
        self.pilot.is_bold = (rng.random(count) < 0.3 * self.design.target.follows).astype(np.int64)
